"""The backtracking line search, with second-order corrections."""

from ..._ext.filter import Filter
from ..._ext.interior import Place, Step
from ..._ext.point import Point
from .barrier import Barrier
from .newton import ACCURATE

CORRECTIONS = 4  # of second order, in one line search
TO_THE_BOUNDARY = 0.99, 1 - 1e-12  # the share of a distance that a step may use: 1 - μ, within these


class LineSearch:
    """Moves the barrier's iterate, and leaves it linearized. μ is that of the scaled problem."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.trial, self.corrected = barrier, barrier.ws.new_point(barrier.point), Step(barrier)
        self.filter, self.mu, self.trials = Filter(barrier.here.theta), 0.0, 1

    def take(self, step: Step, mu: float, trusted: bool, backtrack: bool = True) -> float:
        """Takes the longest acceptable part of the step and returns its length, or 0. A `trusted` one is not judged."""
        barrier, filter = self.barrier, self.filter
        self.mu, self.tau = mu, min(max(1 - mu, TO_THE_BOUNDARY[0]), TO_THE_BOUNDARY[1])
        filter.begin(*self._measures(barrier.point, barrier.here), barrier.cost * step.slope + mu * step.barrier_slope)
        length, self.trials = step.longest(self.tau), 1
        while self.trials == 1 or (backtrack and length >= filter.shortest_step()):
            if barrier.try_step(step, length, self.trial):
                theta, phi = self._measures(self.trial, barrier.there)
                if trusted or filter.accepts(length, theta, phi):
                    if self._move(step, length):
                        filter.record(length, phi)
                        return length
                elif backtrack and self.trials == 1 and theta >= filter.theta > 0 and self._correct(length, theta):
                    return length
            length, self.trials = length / 2, self.trials + 1
            barrier.ws.monitor.poll()
        return 0.0

    def admits_iterate(self) -> bool:
        return self.filter.admits(*self._measures(self.barrier.point, self.barrier.here))

    def _measures(self, point: Point, place: Place) -> tuple[float, float]:
        """The infeasibility θ and the barrier objective φ."""
        return place.theta, self.barrier.cost * point.f + self.mu * place.penalty

    def _correct(self, first_length: float, theta: float) -> bool:
        """Second-order corrections of a step that the rows' curvature spoilt."""
        barrier, step, regularization = self.barrier, self.corrected, self.barrier.ws.regularization
        gap, length = barrier.here.gap, first_length
        for _ in range(CORRECTIONS if barrier.ws.kkt.factored else 0):
            gap = length * gap + barrier.there.gap
            verdict = barrier.solve(regularization, barrier.point.residual, gap, self.mu / barrier.cost, step)
            length = step.longest(self.tau)
            if verdict != ACCURATE or not barrier.try_step(step, length, self.trial):
                break
            before, (theta, phi) = theta, self._measures(self.trial, barrier.there)
            if self.filter.accepts(first_length, theta, phi):
                if not self._move(step, length):
                    break
                self.filter.record(first_length, phi)
                return True
            if theta > 0.99 * before:
                break
        return False

    def _move(self, step: Step, length: float) -> bool:
        """Makes the trial point the iterate, unless its first or second derivatives are not finite."""
        barrier, trial = self.barrier, self.trial
        barrier.move_multipliers(step, length, self.mu / barrier.cost, self.tau, trial)
        barrier.ws.evaluate(trial)
        if not barrier.ws.linearize(trial):
            return False
        self.trial = barrier.accept(trial)
        return True
