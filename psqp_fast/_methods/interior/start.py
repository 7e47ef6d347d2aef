"""The first point of the barrier method, and first or fresh multipliers for its rows."""

import numpy as np

from ..._core.halt import evaluation_error
from ..._core.sides import EQUAL
from ..._core.workspace import Workspace
from ..._ext.interior import push_inside
from ..._ext.point import Point
from ..._ext.regularization import TIGHT
from .barrier import Barrier

LARGEST_ESTIMATE = 1e3  # scaled: a larger multiplier comes from nearly dependent rows, and zero is the better guess


def first_point(ws: Workspace, start: Point, push: float) -> Point:
    """The start, pushed off its bounds and linearized; by less if the model is not finite there."""
    point = ws.new_point(start)
    lower, upper = start.instance.lower[:ws.n], start.instance.upper[:ws.n]
    point.lam[:] = 0
    for share in (push, 1e-4 * push, 0.0):
        point.x[:] = start.x
        push_inside(point.x, lower, upper, share)
        ws.evaluate(point)
        if point.eta < np.inf and ws.linearize(point):
            return point
    raise evaluation_error(point, ws.locate_nonfinite(point))


def estimate_multipliers(barrier: Barrier) -> None:
    """By least squares, or zero if they come out large. Leaves the iterate linearized."""
    ws, point, n = barrier.ws, barrier.point, barrier.n
    point.lam_g[:] = 0
    if barrier.side[n:].any():
        ws.kkt.drop_hessian()
        give = (barrier.side[n:] != EQUAL) * barrier.cost / barrier.weight[n:] ** 2
        ws.kkt.extra[:n], ws.kkt.extra[n:] = barrier.weight[:n] ** 2 / barrier.cost, -give
        if ws.kkt.factorize(barrier.side, TIGHT, TIGHT):
            rhs = np.bincount(barrier.index, barrier.sign * barrier.here.z, barrier.size).astype(float)
            rhs[:n] -= point.gradient
            rhs[n:] *= give
            y = ws.kkt.solve(rhs)[0][n:]
            if np.abs(y / barrier.weight[n:]).max() * barrier.cost <= LARGEST_ESTIMATE:
                point.lam_g[:] = y
    linearize(ws, point)


def linearize(ws: Workspace, point: Point, weight: float = 1.0) -> None:
    """After a change of the multipliers."""
    point.measure()
    if not ws.linearize(point, weight):
        raise evaluation_error(point, ws.locate_nonfinite(point))
