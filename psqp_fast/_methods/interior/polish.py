"""From an interior iterate to the exact KKT point of its active set."""

import numpy as np

from ..._core.sides import INACTIVE
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..corrector import SCALED_SLACK, correct, last_step
from ..guards import Descent, Nearby

EARLY_SHARE, LEAST_WORK = 0.25, 4  # of the iterations taken: beyond that much work, going on with them is cheaper
DRIFTED = 300  # times ∇f: terms of ∇L this large may be those of dependent rows, whose multipliers have drifted
REGROWTH = 4  # unless the least multipliers have lately had terms within this factor of them
ROOM = 1e-3  # relative, in the user's unit: in its natural one, a steep row is near every bound
CLEAR = 1e-6  # the η up to which an interior iterate shows its active set


def polish(ws: Workspace, iterate: Point, taken: int, solved: bool, stuck: bool) -> Point | None:
    """The KKT point on the active set that an interior iterate suggests, if it is found soon.

    Where the method ends anyway, this may cost as much as the iterations `taken`, since later warm starts gain by it.
    If the iterate is `solved` already, it serves otherwise.
    """
    ws.monitor.stage, interior = "polish", ws.regularization.suspend()
    worth_it = not ws.budget.unpolished if solved else stuck
    allowed = LEAST_WORK + taken * (1 if worth_it else EARLY_SHARE)
    ws.qp.work_limit = ws.kkt.work + allowed * ws.interior_iteration_cost()
    guess = ws.new_point(iterate)
    guess.guess_working_set()
    guess.drop_huge_multipliers()
    polished = correct(ws, guess, None, Descent() if stuck and not solved else Nearby())
    if polished is guess and ws.monitor.iterations < ws.monitor.max_iter:
        polished = last_step(ws, guess)
    if ws.kkt.work < ws.qp.work_limit and _has_drifted(ws, polished or guess):
        polished, guess = polished and ws.new_point(polished), ws.new_point(polished or guess)
        guess.lam[:] = 0  # from zero, the stabilized QP finds the least multipliers
        guess.measure()
        polished = correct(ws, guess) or polished
        ws.budget.least_cancellation = 0.0 if polished is None else polished.cancellation()
    if polished is None and 0 < iterate.infeasibility < ws.tol:
        polished = _correct_within_tolerance(ws, ws.new_point(iterate))
    ws.monitor.stage = "interior"
    if polished is not None and not polished.lam[polished.side == INACTIVE].any():
        ws.budget.unpolished = False
        return polished
    for inner in (polished, iterate if solved else None):
        if inner is not None and judge_iterate(ws, inner) and inner.error <= ws.tol:
            ws.budget.unpolished = inner.eta > max(CLEAR, SCALED_SLACK * ws.tol)
            return inner
    ws.regularization.resume(interior)
    return None


def judge_iterate(ws: Workspace, iterate: Point) -> bool:
    """Gives an interior iterate its working set, and its error by the H of that set. False if H is not finite.

    A row with room keeps a trace of a multiplier. At the edge of the row's domain, that adds enough curvature to pass
    any gradient off as rounding.
    """
    iterate.guess_working_set()
    bare = ws.new_point(iterate)
    slack = np.minimum(bare.value - bare.instance.lower, bare.instance.upper - bare.value)
    bare.lam[(bare.side == INACTIVE) | (slack > ROOM * (1 + np.abs(bare.value)))] = 0
    bare.measure()
    finite = ws.linearize(bare)
    iterate.measure()
    return finite


def _has_drifted(ws: Workspace, point: Point) -> bool:
    """Whether large multipliers lie mostly where only δ holds them. Those of an ill-conditioned J do not."""
    if point.cancellation() <= max(DRIFTED, REGROWTH * ws.budget.least_cancellation):
        return False
    if not ws.kkt.factored:
        return True
    dual = ws.scaling.dual[ws.n:]
    pull = np.append(np.zeros(ws.n), ws.kkt.delta / ws.scaling.cost * dual**2 * point.lam_g)
    left = point.lam_g + ws.kkt.solve(pull, 1e-2)[0][ws.n:]
    return bool(np.abs(left * dual).max(initial=0) < np.abs(point.lam_g * dual).max(initial=0) / 2)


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
    if point.cancellation() > DRIFTED:  # rows that conflict by so little have driven the multipliers up
        point.lam[:] = 0
        point.measure()
    solution = correct(ws, point)
    if solution is None:
        return None
    solution.instance = target
    solution.measure()
    return solution if solution.error <= ws.tol else None
