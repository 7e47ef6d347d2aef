"""Looks for the cause of a stall: derivatives that jump."""

import numpy as np

from .._core.workspace import Workspace
from .._ext.point import Point

NEAR, FAR = 1e-5, 1e-4  # relative to x: a smooth gradient changes ten times as much over the second as over the first
LEAST_JUMP = 0.1  # relative to the residual that it is to explain


@np.errstate(all="ignore")
def jumping_variable(ws: Workspace, point: Point) -> int | None:
    """A variable along which ∇L changes as much over a very short way as over a longer one."""
    n, instance = ws.n, point.instance
    free = (instance.lower < instance.upper)[:n]
    residual = (point.residual + point.lam_x) * ws.scaling.dual[:n] * free
    if not 0 < (size := np.abs(residual).max()) < np.inf:
        return None
    way = residual / size * np.maximum(1 / ws.scaling.primal[:n], np.abs(point.x))
    probe = ws.new_point(point)

    def gradient(length: float) -> np.ndarray:
        probe.x[:] = point.x + length * way
        probe.project()
        ws.evaluate(probe)
        return probe.residual * ws.scaling.dual[:n] * free

    near, far = (np.abs(gradient(length) - gradient(-length)) for length in (NEAR, FAR))
    j = int(near.argmax())
    return j if near[j] > max(LEAST_JUMP * size, far[j] / 2) else None
