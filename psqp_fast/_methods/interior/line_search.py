"""Steps A-5 to A-7: the backtracking filter line search, with second-order corrections and the heuristics of §3.2."""

from typing import NamedTuple

from ..._core.barrier_options import BarrierOptions
from ..._ext.filter import Filter
from ..._ext.interior import Place, Step
from ..._ext.point import Point
from .barrier import Barrier
from .inertia import InertiaCorrection


class Watchdog(NamedTuple):
    """The iterate and the step to go back to, if a few whole steps lead nowhere."""

    point: Point
    place: Place
    step: Step
    length: float


class LineSearch:
    """Moves the barrier's iterate, and leaves it linearized. `length` is that of the last step."""

    def __init__(self, barrier: Barrier, newton: InertiaCorrection, options: BarrierOptions, growth: float) -> None:
        self.barrier = barrier
        self.newton = newton
        self.options = options
        self.filter = Filter(barrier.here.theta, growth, options)
        self.length = 0.0
        self.step: Step | None = None  # the one that was last searched along
        self._resets_left = options.max_filter_resets
        self.restart(options.mu_init)

    def restart(self, mu: float) -> None:
        """For a new barrier problem."""
        self.mu = mu
        self.tau = max(self.options.tau_min, 1 - mu)  # (8)
        self.filter.pairs.clear()
        self.filter.blocked = False
        self.shortened = 0  # steps in a row that were not whole
        self._blocked = 0  # and that the filter's pairs cut short
        self._watchdog: Watchdog | None = None
        self._unchecked = 0  # steps since the watchdog started

    def take(self, step: Step) -> bool:
        """Takes the longest acceptable part of the step. False if there is none."""
        if self._watchdog is not None:
            return self._watch(step)
        self.begin(step)
        longest = step.longest(self.tau)
        if self.options.accept_every_trial_step == "yes" and self.force(step, longest):
            return True
        if 0 < self.options.watchdog_shortened_iter_trigger <= self.shortened:
            self._start_watchdog(step, longest)
            return self._watch(step)
        return self._backtrack(step, longest, whole=True)

    def begin(self, step: Step) -> None:
        """Makes the iterate the one that trial points must improve on."""
        here = self.barrier.here
        self.step = step
        self.filter.begin(here.theta, here.phi(self.mu), step.slope)

    def force(self, step: Step, length: float) -> bool:
        """Takes a step without judging it. False if the model is not finite there."""
        return self.barrier.try_step(step, length) and self._move(step, length)

    def give_up_watching(self) -> bool:
        """Goes back to where the watchdog started, if it has, and searches from there."""
        if self._watchdog is None:
            return False
        point, place, step, length = self._watchdog
        self._watchdog = None
        self.shortened = 0
        self.barrier.point.assign(point)
        self.barrier.here.assign(place)
        self.begin(step)
        return self._backtrack(step, length * self.options.alpha_red_factor, whole=False)

    def _backtrack(self, step: Step, length: float, whole: bool) -> bool:
        barrier = self.barrier
        shortest = self.filter.shortest_step()
        first = True
        while first or length > shortest:
            if barrier.try_step(step, length):
                spoilt = whole and barrier.there.theta >= barrier.here.theta > 0
                if self._accept(step, length, length) or (spoilt and self._correct(length)):
                    self.shortened = 0 if first else self.shortened + 1
                    return True
            length *= self.options.alpha_red_factor
            first = whole = False
            barrier.ws.monitor.poll()
        return False

    def _correct(self, first_length: float) -> bool:
        """Steps A-5.5 to A-5.9: second-order corrections of a whole step that the rows' curvature has spoilt."""
        barrier = self.barrier
        gap = barrier.here.gap
        length = first_length
        for _ in range(self.options.max_soc):
            theta = barrier.there.theta
            gap = length * gap + barrier.there.gap  # (27)
            step = self.newton.step_for(self.mu, gap)
            if step is None:
                break
            length = step.longest(self.tau)
            if not barrier.try_step(step, length):
                break
            if self._accept(step, length, first_length):
                return True
            if barrier.there.theta > self.options.kappa_soc * theta:
                break
        return False

    def _accept(self, step: Step, length: float, judged_as: float) -> bool:
        """Moves to the trial point if the filter takes it for a step of the length `judged_as`."""
        there = self.barrier.there
        phi = there.phi(self.mu)
        if not (self.filter.accepts(judged_as, there.theta, phi) and self._move(step, length)):
            return False
        self._blocked = self._blocked + 1 if self.filter.blocked else 0
        self.filter.blocked = False
        if self._blocked >= self.options.filter_reset_trigger and self._resets_left:
            self._resets_left -= 1
            self._blocked = 0
            self.filter.pairs.clear()
        self.filter.record(judged_as, phi)
        return True

    def _move(self, step: Step, length: float) -> bool:
        barrier = self.barrier
        barrier.move_multipliers(step, length, step.longest_dual(self.tau), self.mu, self.options.kappa_sigma,
                                 barrier.trial)
        self.length = length
        return barrier.move()

    def _start_watchdog(self, step: Step, length: float) -> None:
        barrier = self.barrier
        place = Place(barrier)
        place.assign(barrier.here)
        self._watchdog = Watchdog(barrier.ws.new_point(barrier.point), place, step, length)
        self._unchecked = 0

    def _watch(self, step: Step) -> bool:
        """Takes a whole step, and judges it against the iterate at which the watchdog started."""
        assert self._watchdog is not None
        length = step.longest(self.tau)
        if self.barrier.try_step(step, length):
            if self._accept(step, length, self._watchdog.length):
                self._watchdog = None
                self.shortened = 0
                return True
            self._unchecked += 1
            if self._unchecked <= self.options.watchdog_trial_iter_max and self._move(step, length):
                return True
        return self.give_up_watching()
