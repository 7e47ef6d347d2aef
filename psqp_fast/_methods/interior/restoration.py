"""Barrier methods on a quadratic penalty: to restore feasibility, and to find a start for a second attempt."""

from collections.abc import Callable

import numpy as np

from ..._core.halt import evaluation_error, infeasible, no_progress
from ..._core.inputs import Vector
from ..._ext.point import Point
from .barrier import Barrier, Step
from .newton import Newton

# μ times the number of bounds, over the violation: the barrier then no longer keeps x from a less infeasible point.
SMALLEST_MU = 1e-5
FIRST_MU = 1e-3  # relative to the largest violation
ARMIJO = 1e-4
SHORTEST_STEP = 1e-10
CREEP = 1e-6  # a relative decrease of the penalty that is not worth another step
KICKS = 2  # random moves off a saddle or maximum of the violation, such as x = 0 for |x|² = 1
KICK_SIZE = 0.1
PENALTIES = (1.0, 1e2, 1e4)
STEPS_PER_PENALTY = 25


class Penalty:
    """Minimizes cost · f + |weight · gap|² / (2 size) - μ Σ log(distance) by Newton steps on the barrier's iterate."""

    def __init__(self, barrier: Barrier, cost: float, size: float, mu: float) -> None:
        self.barrier, self.cost, self.mu, self.first_mu = barrier, cost, mu, mu
        self.stiffness = barrier.weight[barrier.n:] ** 2 / size
        self.trial, self.newton = barrier.ws.new_point(barrier.point), Newton(barrier, 1.0)
        self.newton.softness = 1 / self.stiffness
        barrier.z = mu * barrier.has / barrier.distance

    def violation(self, point: Point, v: Vector) -> float:
        return 0.5 * float(self.stiffness @ self.barrier.gap(point, v) ** 2)

    def merit(self, point: Point, v: Vector, distance: Vector) -> float:
        return self.cost * point.f + self.violation(point, v) + self.barrier.penalty(distance, self.mu)

    def step(self) -> tuple[float, float]:
        """Returns the decrease that the Newton step promised, and the one achieved."""
        barrier, point = self.barrier, self.barrier.point
        ws, n = barrier.ws, barrier.n
        point.lam_g[:] = y = self.stiffness * barrier.gap(point, barrier.v)
        point.measure()
        ws.monitor.next_iteration(point)
        if not ws.linearize(point, weight=self.cost):
            raise evaluation_error(point, ws.locate_nonfinite(point))
        gradient = self.cost * point.gradient + ws.kkt.multiply(np.concatenate([np.zeros(n), y]))[:n]
        # Keeps the first steps short where the rows leave x free, and fades faster than μ so as not to fake a minimum.
        self.newton.damping = self.mu**2 / self.first_mu / np.maximum(1, np.abs(point.x)) ** 2
        step = self.newton.step(gradient, y, np.zeros(ws.m), self.mu, may_drop_hessian=self.cost == 0)
        step.gap = step.y / self.stiffness
        promised = -float((np.concatenate([gradient, -y]) + barrier.penalty_gradient(self.mu)) @ step.v)
        achieved = self._backtrack(step, promised)
        ws.monitor.report(barrier.point, f"mu {self.mu:.1e}  shift {self.newton.shift:.1e}")
        return promised, achieved

    def _backtrack(self, step: Step, promised: float) -> float:
        barrier, trial = self.barrier, self.trial
        length, now = barrier.longest(step, 0.99), self.merit(barrier.point, barrier.v, barrier.distance)
        shortest = SHORTEST_STEP * length
        while length > shortest:
            tried = barrier.try_step(step, length, trial)
            if tried is not None and (achieved := now - self.merit(trial, *tried)) > max(ARMIJO * length * promised, 0):
                barrier.ws.evaluate(trial)
                if trial.eta < np.inf:
                    barrier.z = barrier.next_multipliers(step, tried[1], self.mu, 0.99)
                    barrier.point, self.trial, (barrier.v, barrier.distance) = trial, barrier.point, tried
                    return achieved
            length /= 2
        return 0.0


def restore(barrier: Barrier, goal: float, acceptable: Callable[[], bool], feasible: bool) -> None:
    """Moves the iterate until its infeasibility is at most `goal` and it is `acceptable()`, or raises Halt.

    `feasible` says that the problem is known to have a feasible point.
    """
    ws = barrier.ws
    ws.monitor.stage, stage = "restoration", ws.monitor.stage
    multipliers, kicks, rng = barrier.z, KICKS, np.random.default_rng(0)
    while True:
        size = np.abs(barrier.gap(barrier.point, barrier.v) * barrier.weight[barrier.n:]).max()
        penalty = Penalty(barrier, 0.0, size, FIRST_MU * size)
        if _descend(penalty, lambda: barrier.infeasibility(barrier.point, barrier.v) <= goal and acceptable()):
            break
        if barrier.point.violation <= ws.tol:  # feasible: only the filter objects, and the caller may clear it
            break
        if penalty.newton.convex or kicks == 0:
            raise no_progress(barrier.point) if feasible else infeasible(barrier.point)
        kicks -= 1
        _kick(barrier, rng)
    barrier.z = np.minimum(multipliers, 1e3 * barrier.weight / barrier.cost)
    barrier.point.lam[:] = 0
    barrier.point.measure()
    ws.monitor.stage = stage


def approach_by_penalty(barrier: Barrier, mu: float) -> Point:
    """A start found by weighing the objective against the rows, which passes where their linearizations mislead."""
    barrier.ws.monitor.stage = "restoration"
    _kick(barrier, np.random.default_rng(1))
    for weight in PENALTIES:
        penalty = Penalty(barrier, barrier.cost, 1 / weight, mu)
        for _ in range(STEPS_PER_PENALTY):
            promised, achieved = penalty.step()
            if promised <= mu or not achieved:
                break
    return barrier.point


def _descend(penalty: Penalty, done: Callable[[], bool]) -> bool:
    """Minimizes the violation for falling μ until `done()`. False at a stationary point."""
    barrier, tol = penalty.barrier, penalty.barrier.ws.tol
    while True:
        promised, achieved = penalty.step()
        if done():
            return True
        left = penalty.violation(barrier.point, barrier.v)
        if promised <= penalty.mu or achieved <= CREEP * left:
            if barrier.point.violation <= 0.1 * tol:
                return False
            if penalty.mu * (1 + barrier.has.sum()) <= SMALLEST_MU * left:
                if promised > 0.1 * left and barrier.point.violation > tol:
                    raise no_progress(barrier.point)
                return False
            penalty.mu /= 20


def _kick(barrier: Barrier, rng: "np.random.Generator") -> None:
    n, trial = barrier.n, barrier.ws.new_point(barrier.point)
    move = KICK_SIZE * np.maximum(1, np.abs(barrier.v)) * rng.uniform(-1, 1, len(barrier.v)) * ~barrier.fixed
    room = np.where(barrier.has, barrier.distance, np.inf)
    move = np.where(np.abs(move) > np.where(move < 0, *room), -move, move).clip(-room[0] / 2, room[1] / 2)
    move[n:] = 0
    tried = barrier.try_step(Step(move, move[n:], move[n:]), 1.0, trial)
    if tried is not None:
        barrier.ws.evaluate(trial)
        if trial.eta < np.inf:
            barrier.point, (barrier.v, barrier.distance) = trial, tried
