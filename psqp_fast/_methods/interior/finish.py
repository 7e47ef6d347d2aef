"""From an interior iterate to the exact KKT point of its active set."""

import numpy as np

from ..._core.sides import INACTIVE
from ..._core.tolerances import AT_ROUNDING
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..._ext.qp import Outcome
from .. import multipliers
from ..adaptive.corrector import correct
from ..adaptive.guards import Descent, Nearby
from ..attempt import CONVERGED, Attempt, Stop
from ..square import solve_square

EARLY_SHARE, LEAST_WORK = 0.25, 4  # of the iterations taken: beyond that much work, going on with them is cheaper
EARLY_STEPS, LAST_STEPS = 10, 25  # Newton's method needs few, unless the solution is singular


def finish(ws: Workspace, iterate: Point, taken: int, last: bool) -> Attempt | None:
    """The KKT point on the active set that the iterate suggests, if it is found soon.

    The `last` try may cost as much as the iterations `taken`, since later warm starts gain by it.
    """
    monitor = ws.monitor
    state = ws.regularization.suspend()
    ws.allow(LEAST_WORK + taken * (1 if last else EARLY_SHARE))
    inside = within_bounds(ws, iterate)
    steps = LAST_STEPS if last else min(EARLY_STEPS, EARLY_SHARE * (monitor.max_iter - monitor.iterations))
    with monitor.aside("polish", steps):
        found = _on_active_set(ws, ws.new_point(inside), far=last and inside.error > ws.tol)
    if found is None and 0 < inside.infeasibility < ws.tol:
        with monitor.aside("polish", EARLY_STEPS):
            found = _within_tolerance(ws, ws.new_point(inside))
    if found is None:
        ws.regularization.resume(state)
    return found


def within_bounds(ws: Workspace, iterate: Point) -> Point:
    """A copy of an iterate that relaxed bounds may have let out, with a working set."""
    point = ws.new_point(iterate)
    point.project()
    if not np.array_equal(point.x, iterate.x):
        ws.evaluate(point)
    point.guess_working_set()
    return point


def _on_active_set(ws: Workspace, guess: Point, far: bool) -> Attempt | None:
    if (root := solve_square(ws, guess)) is not None and root.stop is CONVERGED:
        return root
    multipliers.drop_huge(guess)
    point, stop = correct(ws, guess, Descent() if far else Nearby())
    if stop is CONVERGED and point is guess:
        point = _one_more_step(ws, guess)
    found = Attempt(point, stop) if stop in (CONVERGED, Stop.AT_PRECISION) else None
    if not ws.is_spent() and multipliers.have_drifted(ws, point if found else guess):
        found = found and Attempt(ws.new_point(point), stop)
        again = ws.new_point(point if found else guess)
        multipliers.clear(again)
        least = correct(ws, again)
        found = least if least.stop is CONVERGED else found
    return found


def _one_more_step(ws: Workspace, point: Point) -> Point:
    """From a linearized iterate that meets the tolerance already: it puts x on its bounds, and frees the others."""
    trial = ws.scratch[0]
    if point.error <= AT_ROUNDING and not point.lam[point.side == INACTIVE].any():
        return point
    if not ws.monitor.next_iteration(point) or ws.qp.solve(point, trial, 0) is not Outcome.SOLVED:
        return point
    ws.evaluate(trial)
    ws.monitor.report(trial)
    return trial if trial.error < point.error else point


def _within_tolerance(ws: Workspace, point: Point) -> Attempt | None:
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
    if point.cancellation() > multipliers.DRIFTED:  # rows that conflict by so little have driven them up
        multipliers.clear(point)
    solution, stop = correct(ws, point)
    solution.instance = target
    solution.measure()
    return Attempt(solution, stop) if stop is CONVERGED and solution.error <= ws.tol else None
