"""The backtracking line search, with second-order corrections."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.point import Point
from .barrier import Barrier, Step
from .filter import Filter
from .newton import Newton

CORRECTIONS = 4  # of second order, in one line search
TINY_STEP = 1e-14  # relative: rounding would decide the line search, so it is skipped
TO_THE_BOUNDARY = 0.99, 1 - 1e-12  # the share of a distance that a step may use: 1 - μ, within these


class LineSearch:
    """Moves the barrier's iterate. μ is that of the scaled problem."""

    def __init__(self, barrier: Barrier, newton: Newton) -> None:
        self.barrier, self.newton, self.trial = barrier, newton, barrier.ws.new_point(barrier.point)
        self.filter = Filter(barrier.infeasibility(barrier.point, barrier.v))

    def take(self, step: Step, mu: float) -> float:
        """Takes the longest acceptable part of the step and returns its length, or 0."""
        barrier, point = self.barrier, self.barrier.point
        self.mu, self.tau = mu, float(np.clip(1 - mu, *TO_THE_BOUNDARY))
        slope = barrier.cost * point.gradient @ step.v[:barrier.n] + barrier.penalty_gradient(mu) @ step.v
        self.filter.begin(*self._measures(point, barrier.v, barrier.distance), float(slope))
        tiny = (np.abs(step.v) / (1 + np.abs(barrier.v))).max() < TINY_STEP
        length, first = barrier.longest(step, self.tau), True
        while first or length >= self.filter.shortest_step():
            tried = barrier.try_step(step, length, self.trial)
            if tried is not None:
                theta, phi = self._measures(self.trial, *tried)
                if (tiny or self.filter.accepts(length, theta, phi)) and self._move(step, length, *tried):
                    self.filter.record(length, phi)
                    return length
                if first and theta >= self.filter.theta > 0 and self._correct(length, tried[0], theta):
                    return length
            length, first = length / 2, False
            barrier.ws.monitor.poll()
        return 0.0

    def admits_iterate(self) -> bool:
        return self.filter.admits(*self._measures(self.barrier.point, self.barrier.v, self.barrier.distance))

    def _measures(self, point: Point, v: Vector, distance: Vector) -> tuple[float, float]:
        """The infeasibility θ and the barrier objective φ."""
        barrier = self.barrier
        return barrier.infeasibility(point, v), barrier.cost * point.f + barrier.penalty(distance, self.mu)

    def _correct(self, first_length: float, v: Vector, theta: float) -> bool:
        """Second-order corrections of a step that the rows' curvature spoilt."""
        barrier, point = self.barrier, self.barrier.point
        gap, length = barrier.gap(point, barrier.v), first_length
        for _ in range(CORRECTIONS):
            gap = length * gap + barrier.gap(self.trial, v)
            step, error = self.newton.solve(point.residual, point.lam_g, gap, self.mu / barrier.cost)
            length = barrier.longest(step, self.tau)
            tried = barrier.try_step(step, length, self.trial) if error < 1 else None
            if tried is None:
                break
            before, v, (theta, phi) = theta, tried[0], self._measures(self.trial, *tried)
            if self.filter.accepts(first_length, theta, phi) and self._move(step, length, *tried):
                self.filter.record(first_length, phi)
                return True
            if theta > 0.99 * before:
                break
        return False

    def _move(self, step: Step, length: float, v: Vector, distance: Vector) -> bool:
        """Makes the trial point the iterate, unless its derivatives are not finite."""
        barrier, trial, n = self.barrier, self.trial, self.barrier.n
        z = barrier.next_multipliers(step, distance, self.mu / barrier.cost, self.tau)
        trial.lam_g[:], trial.lam_x[:] = barrier.point.lam_g + length * step.y, z[1, :n] - z[0, :n]
        barrier.ws.evaluate(trial)
        if trial.eta == np.inf:
            return False
        if barrier.fixed[:n].any():
            np.copyto(trial.lam_x, -trial.residual, where=barrier.fixed[:n])
            trial.measure()
        barrier.point, self.trial = trial, barrier.point
        barrier.v, barrier.distance, barrier.z = v, distance, z
        return True
