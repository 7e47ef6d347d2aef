"""A stall where the derivatives jump: recognizes it, and gets near the minimum all the same."""

import numpy as np

from .._core.halt import Halt, Kink, kink
from .._core.inputs import Vector
from .._core.workspace import Workspace
from .._ext.point import Point
from .corrector import correct
from .paper.tracking import moved
from .secant_sqp import descend

AROUND = 1e-3  # relative to x: how far to look on either side of a point
HALVINGS = 20  # of the way, over which a jump keeps its size
KEPT = 0.1  # the share of the change over the whole way that it keeps at least, and of the residual that it explains
ROUNDING = 1e-9  # scaled, or relative to a smaller gradient
OFF = 1e-2  # relative: a quasi-Newton method has to start beside a kink to learn of it
NEARLY_SOLVED = 1e-4  # a KKT error, or a violation


@np.errstate(all="ignore")
def jumping_variable(ws: Workspace, point: Point, step: Vector | None = None) -> int | None:
    """A variable by which ∇L jumps within a step on either side of the point, or else along the residual."""
    n, dual = ws.n, ws.scaling.dual[:ws.n] * (point.instance.lower < point.instance.upper)[:ws.n]
    residual, extent = (point.residual + point.lam_x) * dual, _extent(ws, point)
    way = residual if step is None else step / extent
    if not (0 < (length := np.abs(way).max()) < np.inf and point.eta < np.inf):
        return None
    stride, probe = way * extent * (AROUND / length if step is None else min(1, 1 / length)), ws.new_point(point)

    def gradient(share: float) -> Vector:
        probe.x[:] = point.x + share * stride
        probe.project()
        ws.evaluate(probe)
        return probe.residual[:n] * dual

    ends = [-1.0, 1.1]  # unequal, so that no sample falls on the point itself
    slopes = [gradient(share) for share in ends]
    least = max(KEPT * np.abs(slopes[1] - slopes[0]).max(), KEPT * np.abs(residual).max(),
                ROUNDING * min(np.abs(point.gradient * dual).max() or 1, 1))
    for _ in range(HALVINGS):
        if not least < np.abs(slopes[1] - slopes[0]).max() < np.inf:
            return None
        slope = gradient(middle := (ends[0] + ends[1]) / 2)
        calmer = int(np.abs(slope - slopes[0]).max() > np.abs(slopes[1] - slope).max())
        ends[calmer], slopes[calmer] = middle, slope
    return int(np.abs(slopes[1] - slopes[0]).argmax())


def past_kinks(ws: Workspace, stall: Halt) -> Point | None:
    """Where a kink is to blame, goes on by a quasi-Newton method, which takes it for great curvature and slides along.

    Returns a smooth KKT point, or raises Halt at a feasible one on the kink. None if it is neither.
    """
    point = stall.point = ws.new_point(stall.point)
    if not isinstance(stall, Kink):
        if (j := jumping_variable(ws, point)) is None:
            return None
        stall = kink(point, j)
    if ws.secant_functions is not None and not ws.approximate:
        secant = Workspace(ws.secant_functions, ws.tol, ws.monitor, ws.criterion, ws.linear_solver)
        start = ws.new_point(point)
        start.x[:] += OFF * _extent(ws, point) * np.random.default_rng(0).uniform(-1, 1, ws.n)
        start.project()
        end = descend(secant, moved(secant, start, point.instance), cold=False) or ws.monitor.point
        ws.evaluations += secant.evaluations
        ws.model.evaluation_seconds += secant.model.evaluation_seconds
        end = moved(ws, end, point.instance)
        ws.reset()
        if end.error <= NEARLY_SOLVED and (solution := correct(ws, end)) is not None:
            return solution
        stall.point = min(point, end, key=lambda each: (max(each.infeasibility, NEARLY_SOLVED), each.f))
    if stall.point.infeasibility <= NEARLY_SOLVED:
        raise stall
    return None


def _extent(ws: Workspace, point: Point) -> Vector:
    return np.maximum(np.minimum(1 / ws.scaling.primal[:ws.n], 1), np.abs(point.x))
