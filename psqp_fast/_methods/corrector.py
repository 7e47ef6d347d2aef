"""Newton's method on one problem: stabilized QPs, on an old factor for as long as that is the cheaper way."""

import math

from .._core.workspace import LEAST_REGULARIZATION, MAX_SHIFT, Workspace
from .._ext.point import Point
from .._ext.qp import Outcome

MAX_STEPS = 30
PROGRESS = 0.8  # a step makes progress if it takes η below this share of the best so far
PATIENCE = 3  # steps in a row without progress: Newton's method often overshoots once or twice
DIVERGED = 1e6  # growth of η beyond which patience is wasted
MAX_SWING = 1e3  # a step that multiplies the multipliers by more comes from inconsistent rows
YIELDING_DELTA = 1e-4  # for such rows: an indefinite H needs H + JᵀJ / δ to stay positive
LOOSENING = 1e3  # of ρ or δ, where one of them is all that slows the iteration
REACH_GROWTH = 1.25  # after each QP that was cut short, so that a long way takes few cuts
SCALED_SLACK = 10  # η in equilibrated units may exceed tol by this, so that odd units cannot fake convergence
EXTRA_STEPS = 4  # spent on that after the KKT error has reached tol
SIMILAR = 1e-2  # the scaled change of J and H up to which the last problem's factor makes the first step
DEAR = 4  # solves: a factor that costs more makes the first step also where J and H have changed by more
SLOWEST_REUSE = 0.2  # contraction beyond which an old factor is never worth keeping
STEP_OVERHEAD = 2e4  # the driver's work in a step, in multiplications

SOLVED, PART_WAY, INCONSISTENT = Outcome.SOLVED, Outcome.PART_WAY, Outcome.INCONSISTENT  # enums are slow to look up


def correct(ws: Workspace, point: Point, goal: float | None = None) -> Point | None:
    """Iterates from an evaluated point until η <= goal, or without one to the solver's tolerance.

    Returns `point` itself or one of `ws.scratch`; None if the iteration does not contract.
    """
    monitor, tol = ws.monitor, ws.tol
    final, goal = goal is None, goal or SCALED_SLACK * tol
    fresh = not ws.factor_is_near(point, SIMILAR)
    trial, spare = ws.scratch
    if fresh and ws.kkt.factor_cost > DEAR * ws.kkt.solve_cost:
        point = _head_start(ws, point, spare)
    best, idle, extra, reach = math.inf, 0, 0, 1.0
    for _ in range(MAX_STEPS):
        if (fresh and not ws.linearize(point)) or point.eta == math.inf:
            return None
        before, good = point.eta, point.error <= tol
        if (before <= goal and (good or not final)) or (good and extra == EXTRA_STEPS):
            return point
        best, extra = min(best, before), extra + good

        monitor.next_iteration(point)
        outcome = _solve_qp(ws, point, trial, reach)
        if outcome is not SOLVED and outcome is not PART_WAY:
            if fresh:
                return point if good else None
            fresh = True
            continue
        ws.evaluate(trial)
        monitor.report(trial, "" if fresh else "old factor")

        after = trial.eta
        if after <= goal and (trial.error <= tol or not final):
            return trial
        if good and fresh and not (trial.error <= tol and after < before):  # rounding has been reached
            return point
        if outcome is PART_WAY:
            reach *= REACH_GROWTH
        elif after < PROGRESS * best:
            idle = 0
        elif fresh:
            idle += 1
        if fresh and after > SLOWEST_REUSE * before and _loosen(ws, after):
            idle -= 1
        if idle > PATIENCE or after > DIVERGED * max(best, 1) or (after > before and _climbs(point, trial, tol)):
            return None
        fresh = _needs_new_factor(ws, after / (before or 1), min(goal / (after or goal), tol / (trial.error or tol)))
        point, trial, spare = trial, spare, trial
    return point if point.error <= tol else None


def _head_start(ws: Workspace, point: Point, trial: Point) -> Point:
    """One step on the last problem's factor, if it helps: a new factor from nearer the solution then lasts longer."""
    if not (ws.tol < point.error < math.inf and ws.drift.has_factor_for(point)):
        return point
    ws.monitor.next_iteration(point)
    if ws.qp.solve(point, trial, 0, None, MAX_SWING, 1) not in (SOLVED, PART_WAY):
        return point
    ws.evaluate(trial)
    ws.monitor.report(trial, "old factor")
    return trial if trial.eta < point.eta else point


def _solve_qp(ws: Workspace, point: Point, trial: Point, reach: float) -> Outcome:
    """Where the rows are inconsistent, δ = η as in (5.6) lets them give way, with modest multipliers."""
    qp = ws.qp
    outcome = qp.solve(point, trial, MAX_SHIFT, None, MAX_SWING, reach)
    if outcome is not INCONSISTENT:
        return outcome
    delta, qp.delta = qp.delta, max(qp.delta, min(point.eta, YIELDING_DELTA))
    ws.kkt.discard_factor()
    outcome = qp.solve(point, trial, MAX_SHIFT, reach=reach)
    qp.delta = delta
    ws.kkt.discard_factor()
    return outcome


def _loosen(ws: Workspace, eta: float) -> bool:
    """Lowers ρ or δ if its own term in the KKT system is what is left of η, as on badly conditioned problems."""
    qp = ws.qp
    rho = qp.shift == qp.rho > LEAST_REGULARIZATION and qp.rho * qp.length > eta / 2
    delta = qp.delta > LEAST_REGULARIZATION and qp.delta * qp.swing > eta / 2
    qp.rho, qp.delta = qp.rho / LOOSENING**rho, qp.delta / LOOSENING**delta
    return rho or delta


def _climbs(point: Point, trial: Point, tol: float) -> bool:
    """Uphill from one feasible point to another: patience would only lead into some other basin."""
    return point.instance.tilt is None and max(point.violation, trial.violation) <= tol and trial.f > point.f


def _needs_new_factor(ws: Workspace, rate: float, reduction: float) -> bool:
    """Whether a new factor reaches the reduction for less work.

    The old one goes on at about twice the last rate, and a new one at its square.
    """
    if not 0 < rate < SLOWEST_REUSE:
        return rate > 0
    kkt, needed = ws.kkt, math.log(reduction)
    steps_saved = math.ceil(needed / math.log(2 * rate)) - math.ceil(needed / (2 * math.log(rate)))
    return steps_saved * (2 * kkt.solve_cost + STEP_OVERHEAD) > kkt.factor_cost + kkt.solve_cost
