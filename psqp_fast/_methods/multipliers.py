"""Every rule that replaces multipliers. The methods themselves only step them.

    a start or an interior iterate has huge ones that cancel each other   `drop_huge`
    dependent rows have let them drift                                    `drown_the_gradient`, `have_drifted`, `clear`
    a start has none                                                      `fit`

The interior-point method's first multipliers, and those after its restoration phase, are as published.
"""

import numpy as np

from .._core.sides import INACTIVE, LOWER, UPPER, conform
from .._core.workspace import Workspace
from .._ext.point import Instance, Point
from .._ext.qp import Outcome

CANCELLED = 1e-15  # the share of the terms of ∇L that is rounding
DRIFTED = 300  # times ∇f: terms of ∇L this large may be those of dependent rows
FITTING_WORK = 2  # interior-point iterations' worth, to look for the multipliers of a start


def drop_huge(point: Point, own: Point | None = None) -> None:
    """They would rule H, and drown ∇L in rounding. See `Point.drop_huge_multipliers`."""
    if point.has_slope():
        point.drop_huge_multipliers(own)
    else:  # nothing is there for them to balance
        clear(point)


def drown_the_gradient(point: Point, tol: float) -> bool:
    """Whether their rounding alone keeps ∇L from meeting the tolerance."""
    return point.cancellation() * CANCELLED > tol


def have_drifted(ws: Workspace, point: Point) -> bool:
    """Whether large multipliers lie mostly where only δ holds them. Those of an ill-conditioned J do not."""
    if point.cancellation() <= DRIFTED:
        return False
    if not ws.kkt.factored:
        return True
    dual = ws.scaling.dual[ws.n:]
    pull = np.append(np.zeros(ws.n), ws.kkt.delta / ws.scaling.cost * dual**2 * point.lam_g)
    left = point.lam_g + ws.kkt.solve(pull, 1e-2)[0][ws.n:]
    return bool(np.abs(left * dual).max(initial=0) < np.abs(point.lam_g * dual).max(initial=0) / 2)


def clear(point: Point) -> None:
    """From zero, the stabilized QP finds the least multipliers."""
    point.lam[:] = 0
    point.measure()


def fit(ws: Workspace, point: Point) -> None:
    """Gives a linearized point the multipliers, of the right signs, that best balance ∇f at the bounds that it is on.

    They are those of the shortest step against ∇f that keeps these bounds.
    """
    n = ws.n
    instance = point.instance
    reach = ws.tol * np.minimum(1 / ws.scaling.primal, 1 / ws.scaling.stated)
    at_lower = point.value - instance.lower <= reach
    at_upper = instance.upper - point.value <= reach
    apex, end = ws.new_point(point), ws.new_point()
    apex.instance = Instance(instance.p, np.where(at_lower, point.value, -np.inf),
                             np.where(at_upper, point.value, np.inf))
    apex.side[:] = np.where(at_lower, LOWER, np.where(at_upper, UPPER, INACTIVE))
    ws.reset(exact=True)
    ws.allow(FITTING_WORK)
    ws.kkt.drop_hessian()
    ws.kkt.extra[:n] = (ws.scaling.primal / ws.scaling.dual)[:n]
    for _ in range(2):  # the second takes out what δ has left
        if ws.qp.solve(apex, end, 0) is not Outcome.SOLVED:
            break
        apex.lam[:] = end.lam
        apex.side[:] = end.side
        apex.measure()
    point.lam[:] = apex.lam
    point.side[:] = apex.side
    conform(point)
    point.measure()
    ws.reset()
