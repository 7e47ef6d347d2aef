"""The first point of the barrier method, and first or fresh multipliers for its rows."""

import numpy as np

from ..._core.halt import evaluation_error
from ..._core.workspace import TIGHT, Workspace
from ..._ext.point import Point
from .barrier import Barrier, push_inside

LARGEST_ESTIMATE = 1e3  # scaled: a larger multiplier comes from nearly dependent rows, and zero is the better guess
MISLEADING = 1e3  # multipliers that leave a residual this many times that of none at all are replaced


def first_point(ws: Workspace, start: Point, push: float) -> Point:
    """The start, pushed off its bounds; by less if the model is not finite there."""
    point = ws.new_point(start)
    lower, upper = start.instance.lower[:ws.n], start.instance.upper[:ws.n]
    point.lam[:] = 0
    for share in (push, 1e-4 * push, 0.0):
        point.x[:] = push_inside(start.x, lower, upper, share)
        ws.evaluate(point)
        if point.eta < np.inf and ws.linearize(point):
            return point
    raise evaluation_error(point, ws.locate_nonfinite(point))


def multipliers_mislead(barrier: Barrier) -> bool:
    """Nearly dependent rows make the multipliers explode, and these would then rule the Hessian for long."""
    point, scale = barrier.point, barrier.cost / barrier.weight
    without = np.abs(barrier.stationarity(point.gradient, 0 * point.lam_g) * scale).max()
    return np.abs(barrier.stationarity(point.residual, point.lam_g) * scale).max() > MISLEADING * max(1, without)


def estimate_multipliers(barrier: Barrier) -> None:
    """By least squares, or zero if they come out large."""
    point, n = barrier.point, barrier.n
    point.lam_g[:] = 0
    point.measure()
    if not (barrier.counted.any() and barrier.ws.linearize(point)):
        return
    kkt = barrier.ws.kkt
    kkt.drop_hessian()
    give = barrier.bounded[n:] * barrier.cost / barrier.weight[n:] ** 2
    kkt.extra[:n], kkt.extra[n:] = 1 / barrier.cost, -give
    if kkt.factorize(barrier.side, TIGHT, TIGHT):
        rhs = -barrier.stationarity(point.gradient, point.lam_g)
        rhs[n:] *= give
        y = kkt.solve(rhs)[0][n:]
        if np.abs(y / barrier.weight[n:]).max() * barrier.cost <= LARGEST_ESTIMATE:
            point.lam_g[:] = y
            point.measure()
