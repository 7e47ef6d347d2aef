"""From an interior iterate to the exact KKT point of its active set."""

import numpy as np

from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..corrector import correct, last_step
from ..guards import Descent

EARLY_SHARE, LEAST_WORK = 0.25, 4  # of the iterations taken: beyond that much work, going on with them is cheaper
DRIFTED = 300  # times ∇f: terms of ∇L this large may be those of dependent rows, whose multipliers have drifted
REGROWTH = 4  # unless the least multipliers have lately had terms within this factor of them


def polish(ws: Workspace, iterate: Point, taken: int, solved: bool, stuck: bool) -> Point | None:
    """The KKT point on the active set that an interior iterate suggests, if it is found soon.

    Where the method ends anyway, this may cost as much as the iterations `taken`, since later warm starts gain by it.
    If the iterate is `solved` already, it serves otherwise.
    """
    ws.monitor.stage, interior = "polish", ws.regularization.suspend()
    allowed = LEAST_WORK + taken * (1 if solved or stuck else EARLY_SHARE)
    ws.qp.work_limit = ws.kkt.work + allowed * ws.interior_iteration_cost()
    guess = ws.new_point(iterate)
    guess.guess_working_set()
    guess.drop_huge_multipliers()
    polished = correct(ws, guess, None, Descent() if stuck and not solved else None)
    if polished is guess and ws.monitor.iterations < ws.monitor.max_iter:
        polished = last_step(ws, guess)
    if (polished or guess).cancellation() > max(DRIFTED, REGROWTH * ws.budget.least_cancellation):
        polished, guess = polished and ws.new_point(polished), ws.new_point(polished or guess)
        guess.lam[:] = 0  # from zero, the stabilized QP finds the least multipliers
        guess.measure()
        if (least := correct(ws, guess)) is not None:
            polished, ws.budget.least_cancellation = least, least.cancellation()
    if polished is None and 0 < iterate.infeasibility < ws.tol:
        polished = _correct_within_tolerance(ws, ws.new_point(iterate))
    ws.monitor.stage = "interior"
    if polished is None:
        ws.regularization.resume(interior)
        if solved:
            iterate.guess_working_set()
            return iterate
    return polished


def _correct_within_tolerance(ws: Workspace, point: Point) -> Point | None:
    """Solves the problem whose bounds give way by the point's tiny violation.

    Where no multipliers exist at the minimum, they do for that problem, and stop growing.
    """
    target = point.instance
    lower, upper = np.minimum(target.lower, point.value), np.maximum(target.upper, point.value)
    equal = target.lower == target.upper
    lower[equal] = upper[equal] = point.value[equal]
    point.instance = Instance(target.p, lower, upper)
    point.measure()
    point.guess_working_set()
    solution = correct(ws, point)
    if solution is None:
        return None
    solution.instance = target
    solution.measure()
    return solution if solution.error <= ws.tol else None
