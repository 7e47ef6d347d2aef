"""Recognizes a stall where the derivatives jump."""

import numpy as np

from ..._core.inputs import Vector
from ..._core.workspace import Workspace
from ..._ext.point import Point

AROUND = 1e-3  # relative to x: how far to look on either side of a point
HALVINGS = 20  # of the way, over which a jump keeps its size
KEPT = 0.1  # the share of the change over the whole way that it keeps at least, and of the residual that it explains
LEAST_JUMP = 1e-9  # scaled, or relative to a smaller gradient: less is rounding


@np.errstate(all="ignore")
def jumping_variable(ws: Workspace, point: Point) -> int | None:
    """A variable by which ∇L jumps within a short step along its residual, to either side of the point."""
    n = ws.n
    dual = ws.scaling.dual[:n] * (point.instance.lower < point.instance.upper)[:n]
    residual = (point.residual + point.lam_x) * dual
    if not (0 < (length := np.abs(residual).max()) < np.inf and point.eta < np.inf):
        return None
    extent = np.maximum(np.minimum(1 / ws.scaling.primal[:n], 1), np.abs(point.x))
    stride = residual * extent * AROUND / length
    probe = ws.new_point(point)

    def gradient(share: float) -> Vector:
        probe.x[:] = point.x + share * stride
        probe.project()
        ws.evaluate(probe)
        return probe.residual[:n] * dual

    ends = [-1.0, 1.1]  # unequal, so that no sample falls on the point itself
    slopes = [gradient(share) for share in ends]
    least = max(KEPT * np.abs(slopes[1] - slopes[0]).max(), KEPT * np.abs(residual).max(),
                LEAST_JUMP * min(np.abs(point.gradient * dual).max() or 1, 1))
    for _ in range(HALVINGS):
        if not least < np.abs(slopes[1] - slopes[0]).max() < np.inf:
            return None
        slope = gradient(middle := (ends[0] + ends[1]) / 2)
        calmer = int(np.abs(slope - slopes[0]).max() > np.abs(slopes[1] - slope).max())
        ends[calmer] = middle
        slopes[calmer] = slope
    return int(np.abs(slopes[1] - slopes[0]).argmax())
