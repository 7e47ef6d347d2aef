"""Newton's method on one problem: stabilized QPs, on an old factor for as long as that is the cheaper way."""

import math

from .._core.halt import below_rounding
from .._core.workspace import Workspace
from .._ext.point import Point
from .._ext.qp import Outcome
from .._ext.regularization import MAX_SHIFT
from .guards import Guard, Patience

MAX_STEPS = 200  # a guard ends the iteration long before, unless it keeps making progress
SHARE, FEW = 4, 5  # where another method waits, this one gets a share of `max_iter` and a few steps
CONTRACTION = 0.8  # a step that takes η below this share of the least so far needs no further test
REACH_GROWTH = 1.25  # after each QP that was cut short, so that a long way takes few cuts
SCALED_SLACK = 10  # times tol: the η to go on to, so that odd units cannot fake convergence
LENIENT = 100  # an η this many times the KKT error shows such units
ALMOST = 1e-4  # below this η, each step that contracts fast earns the work of another
EXHAUSTED = 1e-20  # an η this small contracts to no purpose
CANCELLED = 1e-15  # the share of the terms of ∇L that is rounding
SIMILAR = 1e-2  # the scaled change of J and H up to which the last problem's factor makes the first step
DEAR = 2  # solves: a factor that costs more makes the first step also where J and H have changed by more
SLOWEST_REUSE = 0.2  # contraction beyond which an old factor is never worth keeping
STEP_OVERHEAD = 2e4  # the driver's work in a step, in multiplications
ROUNDING = 1e-12  # a KKT error that no longer falls from here has met the precision of the numbers

SOLVED, PART_WAY, INCONSISTENT = Outcome.SOLVED, Outcome.PART_WAY, Outcome.INCONSISTENT  # enums are slow to look up


def correct(ws: Workspace, point: Point, goal: float | None = None, guard: Guard | None = None) -> Point | None:
    """Iterates from an evaluated point until η <= goal, or without one to the solver's tolerance.

    `guard` decides on the steps that do not contract. Returns `point` itself, one of `ws.scratch` or the guard's best;
    None if the guard gives up.
    """
    monitor, tol, guard = ws.monitor, ws.tol, guard or Patience()
    final, goal = goal is None, goal or SCALED_SLACK * tol
    fresh = not ws.factor_is_near(point, SIMILAR)
    trial, spare = ws.scratch
    if fresh and ws.kkt.factor_cost > DEAR * ws.kkt.solve_cost:
        point = _head_start(ws, point, spare)
    least, reach, cleared = math.inf, 1.0, False
    for _ in range(MAX_STEPS if ws.qp.work_limit == math.inf else min(MAX_STEPS, monitor.max_iter // SHARE + FEW)):
        if (fresh and not ws.linearize(point)) or point.eta == math.inf:
            break
        before = point.eta
        if before <= goal and (not final or _is_accurate(point, tol)):
            return point
        if before <= goal and not cleared and point.cancellation() * CANCELLED > tol:
            point, trial, spare = _without_multipliers(ws, point, trial), spare, trial
            least, fresh, cleared = math.inf, True, True
            continue
        if ws.kkt.work + STEP_OVERHEAD > ws.qp.work_limit:
            if before >= min(SLOWEST_REUSE * least, ALMOST):
                break
            ws.qp.work_limit = ws.kkt.work + ws.interior_iteration_cost()
        least = min(least, before)

        monitor.next_iteration(point)
        ws.qp.work_limit -= STEP_OVERHEAD
        outcome = solve_qp(ws, point, trial, reach)
        taken = outcome is SOLVED or outcome is PART_WAY
        if taken:
            ws.evaluate(trial)
            if trial.eta > SLOWEST_REUSE * before or ws.kkt.shift or before < EXHAUSTED:
                left = trial.eta * ws.strictness(trial)
                loosened = fresh and ws.regularization.loosen(ws.qp.length, ws.qp.swing, left, left)
                if (trial.eta < CONTRACTION * least and before >= EXHAUSTED
                        and not (ws.kkt.shift and ws.qp.length > guard.near)):
                    ws.regularization.damp(0, 1, trial.eta / before)
                else:
                    taken = guard.admits(ws, point, trial, fresh, excused=loosened or outcome is PART_WAY)
        if not taken:
            if fresh:
                break
            fresh = True
            continue
        monitor.report(trial, "" if fresh else "old factor")

        after = trial.eta
        if after <= goal and (not final or _is_accurate(trial, tol)):
            return trial
        if outcome is PART_WAY:
            reach *= REACH_GROWTH
        rate = after / (before or 1)  # an approximation of H improves with each step, so it is never worth keeping
        fresh = rate > 0 and (rate >= SLOWEST_REUSE or ws.drift.outruns(rate, trial, goal, tol, STEP_OVERHEAD)
                              or ws.approximate)
        point, trial, spare = trial, spare, trial
    best = guard.finish(ws, point)
    return _settle(ws, best, final) if guard.stalled or best.eta <= goal else None


def _without_multipliers(ws: Workspace, point: Point, copy: Point) -> Point:
    """Dependent rows have let them drift until their rounding drowns ∇L. From zero, the QP finds the least ones."""
    copy.assign(point)
    copy.lam[:] = 0
    copy.measure()
    ws.regularization.reset()
    return copy


def _is_accurate(point: Point, tol: float) -> bool:
    """Where the user's units are far more lenient than the equilibrated ones, η alone has to meet the tolerance."""
    return point.error <= tol and point.eta <= max(tol, LENIENT * point.error)


def last_step(ws: Workspace, point: Point) -> Point:
    """From a linearized solution: one more step if it helps, which takes out what ρ and δ have left."""
    trial = ws.scratch[0]
    if point.error <= ROUNDING:
        return point
    ws.monitor.next_iteration(point)
    if ws.qp.solve(point, trial, 0) is not SOLVED:
        return point
    ws.evaluate(trial)
    ws.monitor.report(trial)
    return trial if trial.error < point.error else point


def _settle(ws: Workspace, best: Point, final: bool) -> Point | None:
    """Where Newton's method gets no further, the KKT error alone decides."""
    if best.error <= ws.tol:
        return best
    if final and best.error <= ROUNDING:
        raise below_rounding(best, ws.tol)
    return None


def _head_start(ws: Workspace, point: Point, trial: Point) -> Point:
    """One step on the last problem's factor, if it helps: a new factor from nearer the solution then lasts longer."""
    if not (ws.tol < point.error < math.inf and ws.drift.has_factor_for(point)):
        return point
    ws.monitor.next_iteration(point)
    if ws.qp.solve(point, trial, 0, None, False, 1) not in (SOLVED, PART_WAY):
        return point
    ws.evaluate(trial)
    ws.monitor.report(trial, "old factor")
    return trial if trial.eta < point.eta else point


def solve_qp(ws: Workspace, point: Point, trial: Point, reach: float) -> Outcome:
    outcome = ws.qp.solve(point, trial, MAX_SHIFT, None, False, reach)
    if outcome is INCONSISTENT:
        ws.regularization.give_way(point.eta)
        outcome = ws.qp.solve(point, trial, MAX_SHIFT, None, False, reach)
        ws.regularization.hold_firm()
    return outcome
