"""The corrector of section 2.1.3: Newton's method on one problem, by stabilized QPs.

Its first step at a new parameter is the predictor too, as in (3.4). It keeps an old factor for as long as that is the
cheaper way.
"""

import math

from ..._core.tolerances import AT_ROUNDING, ON_THE_PATH, SCALED_SLACK
from ..._core.workspace import Workspace
from ..._ext.point import Point
from ..._ext.qp import Outcome
from ..._ext.regularization import MAX_SHIFT
from .. import multipliers
from ..attempt import CONVERGED, Attempt, Stop
from .guards import Guard, Patience

MAX_STEPS = 200  # a guard ends the iteration long before, unless it keeps making progress
CONTRACTION = 0.8  # a step that takes η below this share of the least so far needs no further test
REACH_GROWTH = 1.25  # after each QP that was cut short, so that a long way takes few cuts
LENIENT = 100  # an η this many times the KKT error shows that the user's units are far more lenient than natural ones
EXHAUSTED = 1e-20  # an η this small contracts to no purpose
SIMILAR = 1e-2  # the scaled change of J and H up to which the last problem's factor makes the first step
DEAR = 2  # solves: a factor that costs more makes the first step also where J and H have changed by more
SLOWEST_REUSE = 0.2  # contraction beyond which an old factor is never worth keeping
STEP_OVERHEAD = 2e4  # the driver's work in a step, in multiplications

SOLVED, PART_WAY, INCONSISTENT = Outcome.SOLVED, Outcome.PART_WAY, Outcome.INCONSISTENT  # enums are slow to look up


def correct(ws: Workspace, point: Point, guard: Guard | None = None, goal: float | None = None) -> Attempt:
    """Iterates from an evaluated point to the solver's tolerance, or with a `goal` until η is below that.

    `guard` decides on the steps that do not contract. The result is `point` itself, one of `ws.scratch`, or a copy.
    """
    return Corrector(ws, guard or Patience(), goal).run(point)


class Corrector:
    __slots__ = "final", "fresh", "goal", "guard", "least", "reach", "ws"

    def __init__(self, ws: Workspace, guard: Guard, goal: float | None) -> None:
        self.ws = ws
        self.guard = guard
        self.final = goal is None
        self.goal = goal or SCALED_SLACK * ws.tol
        self.fresh = True  # whether the next step gets a factor of its own
        self.least = math.inf  # η so far
        self.reach = 1.0  # of a QP's step, before it is cut short

    def run(self, point: Point) -> Attempt:
        ws = self.ws
        trial, spare = ws.scratch
        point = self._begin(point, spare)
        cleared = False
        for _ in range(MAX_STEPS):
            if (self.fresh and not ws.linearize(point)) or point.eta == math.inf:
                return Attempt(point, Stop.UNDEFINED)
            if point.eta <= self.goal:
                if self._is_accurate(point):
                    return Attempt(point, CONVERGED)
                if not cleared and multipliers.drown_the_gradient(point, ws.tol):
                    cleared = True
                    point, trial, spare = self._without_multipliers(point, trial), spare, trial
                    continue
            if not ((ws.qp.spend(STEP_OVERHEAD) or self._earns_work(point)) and ws.monitor.next_iteration(point)):
                return self._give_up(point, Stop.SPENT)
            if self._step(point, trial):
                if trial.eta <= self.goal and self._is_accurate(trial):
                    return Attempt(trial, CONVERGED)
                self.fresh = self._needs_new_factor(point, trial)
                point, trial, spare = trial, spare, trial
            elif self.fresh:
                break
            else:
                self.fresh = True
        return self._give_up(point, Stop.STUCK)

    def _begin(self, point: Point, trial: Point) -> Point:
        """Decides whether the last problem's factor serves. A dear one that does not may still make one step: a new
        factor from nearer the solution then lasts longer."""
        ws = self.ws
        self.fresh = not ws.factor_is_near(point, SIMILAR)
        if not (self.fresh and ws.kkt.factor_cost > DEAR * ws.kkt.solve_cost and ws.tol < point.error < math.inf
                and ws.drift.has_factor_for(point) and ws.monitor.next_iteration(point)):
            return point
        if ws.qp.solve(point, trial, 0, None, False, 1) not in (SOLVED, PART_WAY):
            return point
        ws.evaluate(trial)
        ws.monitor.report(trial, "old factor")
        return trial if trial.eta < point.eta else point

    def _is_accurate(self, point: Point) -> bool:
        """Of a point whose η meets the goal. Where the user's units are lenient, η alone has to meet the tolerance."""
        tol = self.ws.tol
        return not self.final or (point.error <= tol and point.eta <= max(tol, LENIENT * point.error))

    def _earns_work(self, point: Point) -> bool:
        """Near a solution, each step that contracts fast earns the work of another."""
        if point.eta >= min(SLOWEST_REUSE * self.least, ON_THE_PATH):
            return False
        self.ws.allow(1)
        return self.ws.qp.spend(STEP_OVERHEAD)

    def _step(self, point: Point, trial: Point) -> bool:
        """Solves the QP into `trial`, and returns whether to go on from there."""
        ws = self.ws
        before = point.eta
        if before < self.least:
            self.least = before
        outcome = solve_qp(ws, point, trial, self.reach)
        if outcome is not SOLVED and outcome is not PART_WAY:
            return False
        ws.evaluate(trial)
        plainly_good = trial.eta <= SLOWEST_REUSE * before and not ws.kkt.shift and before >= EXHAUSTED
        if not (plainly_good or self._admits(point, trial, outcome is PART_WAY)):
            return False
        if outcome is PART_WAY:
            self.reach *= REACH_GROWTH
        ws.monitor.report(trial, "" if self.fresh else "old factor")
        return True

    def _admits(self, point: Point, trial: Point, cut_short: bool) -> bool:
        """A step that contracts slowly or not at all. The regularization may have held it back."""
        ws = self.ws
        left = trial.eta * ws.strictness(trial)
        held_back = self.fresh and ws.regularization.loosen(ws.qp.length, ws.qp.swing, left, left)
        contracts = trial.eta < CONTRACTION * self.least and point.eta >= EXHAUSTED
        if contracts and not (ws.kkt.shift and ws.qp.length > self.guard.near):
            ws.regularization.damp(0, 1, trial.eta / point.eta)
            return True
        return self.guard.admits(ws, point, trial, self.fresh, excused=held_back or cut_short)

    def _needs_new_factor(self, point: Point, trial: Point) -> bool:
        """An approximation of H improves with each step, so its factor is never worth keeping."""
        ws = self.ws
        rate = trial.eta / (point.eta or 1)
        return rate > 0 and (rate >= SLOWEST_REUSE or ws.drift.outruns(rate, trial, self.goal, ws.tol, STEP_OVERHEAD)
                             or ws.approximate)

    def _without_multipliers(self, point: Point, copy: Point) -> Point:
        copy.assign(point)
        multipliers.clear(copy)
        self.ws.regularization.reset()
        self.least = math.inf
        self.fresh = True
        return copy

    def _give_up(self, last: Point, stop: Stop) -> Attempt:
        """Where Newton's method gets no further, the KKT error alone decides."""
        best = self.guard.keep(self.ws, last)
        if self.guard.stalled or best.eta <= self.goal:
            if best.error <= self.ws.tol:
                return Attempt(best, CONVERGED)
            if self.final and best.error <= AT_ROUNDING:
                return Attempt(best, Stop.AT_PRECISION)
        return Attempt(best if best.eta <= ON_THE_PATH else self.ws.new_point(last), stop)


def solve_qp(ws: Workspace, point: Point, trial: Point, reach: float) -> Outcome:
    """Where the linearized rows have no common point, they give way."""
    outcome = ws.qp.solve(point, trial, MAX_SHIFT, None, False, reach)
    if outcome is INCONSISTENT:
        ws.regularization.give_way(point.eta)
        outcome = ws.qp.solve(point, trial, MAX_SHIFT, None, False, reach)
        ws.regularization.hold_firm()
    return outcome
