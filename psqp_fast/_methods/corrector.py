"""Newton's method on one problem: stabilized QPs, on an old factor for as long as that is the cheaper way."""

import math

from .._ext.point import Point
from .._ext.qp import Outcome
from .._workspace import LEAST_REGULARIZATION, Workspace

MAX_STEPS = 30
PROGRESS = 0.8  # a step makes progress if it takes η below this share of the best so far
PATIENCE = 3  # steps in a row without progress: Newton's method often overshoots once or twice
DIVERGED = 1e6  # growth of η beyond which patience is wasted
MAX_SHIFT = 1e4  # of H, in equilibrated units
MAX_SWING = 1e3  # a step that multiplies the multipliers by more comes from inconsistent rows
MAX_DELTA = 1e-4  # for such rows: an indefinite H needs H + JᵀJ / δ to stay positive
LOOSENING = 1e3
SCALED_SLACK = 10  # η in equilibrated units may exceed tol by this, so that odd units cannot fake convergence
EXTRA_STEPS = 4  # spent on that after the KKT error has reached tol
SIMILAR = 1e-2  # the scaled change of J and H up to which the last problem's factor makes the first step
SLOWEST_REUSE = 0.2  # contraction beyond which an old factor is never worth keeping
STEP_OVERHEAD = 2e4  # the driver's work in a step, in multiplications

SOLVED = Outcome.SOLVED


def correct(ws: Workspace, point: Point, goal: float | None = None) -> Point | None:
    """Iterates from an evaluated point until η <= goal, or without one to the solver's tolerance.

    Returns `point` itself or one of `ws.scratch`; None if the iteration does not contract.
    """
    monitor, tol = ws.monitor, ws.tol
    final, goal = goal is None, goal or SCALED_SLACK * tol
    fresh = not ws.factor_is_near(point, SIMILAR)
    trial, spare = ws.scratch
    best, idle, extra = math.inf, 0, 0
    for _ in range(MAX_STEPS):
        if fresh and not ws.linearize(point):
            return None
        before, good = point.eta, point.error <= tol
        if before == math.inf:
            return None
        if (before <= goal and (good or not final)) or (good and extra == EXTRA_STEPS):
            return point
        best, extra = min(best, before), extra + good

        monitor.next_iteration(point)
        if step(ws, point, trial):
            ws.evaluate(trial)
            monitor.report(trial, "" if fresh else "old factor")
        elif not fresh:
            fresh = True
            continue
        else:
            return point if good else None

        after = trial.eta
        if good and fresh and not (trial.error <= tol and after < before):  # rounding has been reached
            return point
        if after <= goal and (trial.error <= tol or not final):
            return trial
        if fresh and after > SLOWEST_REUSE * before and _loosen(ws, after):
            idle -= 1
        idle = 0 if after < PROGRESS * best else idle + fresh
        if idle > PATIENCE or after > DIVERGED * max(best, 1) or (after > before and _climbs(point, trial, tol)):
            return None
        fresh = _needs_new_factor(ws, after / (before or 1), min(goal / (after or goal), tol / (trial.error or tol)))
        point, trial, spare = trial, spare, trial
    return point if point.error <= tol else None


def step(ws: Workspace, point: Point, trial: Point) -> bool:
    """Solves the QP. Where its rows are inconsistent, δ = η as in (5.6) lets them give way, with modest multipliers."""
    qp = ws.qp
    qp.max_swing = MAX_SWING
    try:
        outcome = qp.solve(point, trial, MAX_SHIFT)
    finally:
        qp.max_swing = math.inf
    if outcome != Outcome.INCONSISTENT:
        return outcome == SOLVED
    delta, qp.delta = qp.delta, max(qp.delta, min(point.eta, MAX_DELTA))
    try:
        ws.kkt.discard_factor()
        return qp.solve(point, trial, MAX_SHIFT) == SOLVED
    finally:
        qp.delta = delta
        ws.kkt.discard_factor()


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
    """Whether a new factor reaches the reduction for less work. The old one goes on at about twice the last rate,
    and a new one at its square."""
    if not 0 < rate < SLOWEST_REUSE:
        return rate > 0
    kkt, needed = ws.kkt, math.log(reduction)
    steps_saved = math.ceil(needed / math.log(2 * rate)) - math.ceil(needed / (2 * math.log(rate)))
    return steps_saved * (2 * kkt.solve_cost + STEP_OVERHEAD) > kkt.factor_cost + kkt.solve_cost
