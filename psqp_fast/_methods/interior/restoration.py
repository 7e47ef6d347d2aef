"""Barrier methods on a quadratic penalty: to restore feasibility, and to find a start for a second attempt."""

from collections.abc import Callable

import numpy as np

from ..._core.halt import infeasible, no_progress
from ..._core.sides import EQUAL
from ..._ext.interior import Place, Step
from ..._ext.point import Point
from .barrier import Barrier
from .newton import Newton
from .start import linearize

# μ times the number of bounds, over the violation: the barrier then no longer keeps x from a less infeasible point.
SMALLEST_MU = 1e-5
FIRST_MU = 1e-3  # relative to the largest violation
TETHER = 0.1  # times the force of all bounds together, which would drive x to their centre however far that is
ARMIJO = 1e-4
SHORTEST_STEP = 1e-10
CREEP, PATIENCE = 1e-3, 5  # where so many steps lower the violation by less than this share, μ has done its work
EASING = 0.2  # of the damping after a whole step; a shortened one raises it in proportion
MAX_STEPS = 150  # a restoration that takes more is creeping along a curved valley
KICKS = 2  # random moves off a saddle or maximum of the violation, such as x = 0 for |x|² = 1
KICK_SIZE = 0.1
SAME = 1e-2  # relative, of two violations
PENALTIES = (1.0, 1e2, 1e4)
STEPS_PER_PENALTY = 25


class Penalty:
    """Minimizes cost · f + |weight · gap|² / (2 size) - μ Σ log(distance) by Newton steps on the barrier's iterate.

    Without f, a spring ties x to where μ last changed.
    """

    def __init__(self, barrier: Barrier, cost: float, size: float, mu: float) -> None:
        self.barrier, self.cost, self.first_mu, self.damping = barrier, cost, mu, 0.0
        self.stiffness = barrier.weight[barrier.n:] ** 2 / size
        self.trial, self.newton = barrier.ws.new_point(barrier.point), Newton(barrier, 1.0)
        self.newton.diagonal = self.diagonal = np.concatenate([np.zeros(barrier.n), -1 / self.stiffness])
        barrier.here.z[:] = mu / barrier.here.distance
        self.set_mu(mu)

    def set_mu(self, mu: float) -> None:
        """What holds x back fades faster than μ, so as not to fake a minimum."""
        self.mu, self.fading, self.anchor = mu, mu**2 / self.first_mu, self.barrier.point.x.copy()
        self.spring = (self.cost == 0) * TETHER * self.barrier.count * self.fading / np.maximum(1, self.anchor**2)

    def violation(self, place: Place) -> float:
        return 0.5 * float(self.stiffness @ place.gap**2)

    def merit(self, point: Point, place: Place) -> float:
        stretch = 0.5 * float(self.spring @ (point.x - self.anchor) ** 2)
        return self.cost * point.f + self.violation(place) + self.mu * place.penalty + stretch

    def step(self) -> tuple[float, float]:
        """Returns the decrease that the Newton step promised, and the one achieved."""
        barrier, point = self.barrier, self.barrier.point
        ws, n = barrier.ws, barrier.n
        point.lam_g[:] = y = self.stiffness * barrier.here.gap
        ws.monitor.next_iteration(point)
        linearize(ws, point, self.cost)
        gradient = self.cost * point.gradient + ws.kkt.multiply(np.concatenate([np.zeros(n), y]))[:n]
        gradient += self.spring * (point.x - self.anchor)
        self.damping = max(self.damping, self.fading)  # keeps the first steps short where the rows leave x free
        self.diagonal[:n] = self.damping / np.maximum(1, np.abs(point.x)) ** 2 + self.spring
        step = self.newton.find(gradient, np.zeros(ws.m), self.mu, may_drop_hessian=self.cost == 0)
        step.gap[:] = step.y / self.stiffness
        promised = float(y @ step.v[n:] - gradient @ step.v[:n]) - self.mu * step.barrier_slope
        achieved = self._backtrack(step, promised)
        ws.monitor.report(barrier.point, "mu {:.1e}  shift {:.1e}", self.mu, ws.regularization.shift)
        return promised, achieved

    def _backtrack(self, step: Step, promised: float) -> float:
        barrier, trial = self.barrier, self.trial
        length, now = step.longest(0.99), self.merit(barrier.point, barrier.here)
        longest = length
        while length > SHORTEST_STEP * longest:
            if barrier.try_step(step, length, trial) and (
                    achieved := now - self.merit(trial, barrier.there)) > max(ARMIJO * length * promised, 0):
                barrier.move_multipliers(step, length, self.mu, 0.99, trial)
                barrier.ws.evaluate(trial)
                if trial.eta < np.inf:
                    self.trial = barrier.accept(trial)
                    self.damping *= longest / length if length < longest else EASING
                    return achieved
            length /= 2
        return 0.0


def restore(barrier: Barrier, goal: float, acceptable: Callable[[], bool], feasible: bool, known: float) -> None:
    """Moves the iterate until its infeasibility is at most `goal` and it is `acceptable()`, or raises Halt.

    `feasible` says that the problem is known to have a feasible point, and `known` is a violation at which an
    earlier attempt has ended. To come to the same one again confirms it.
    """
    ws = barrier.ws
    ws.monitor.stage, stage = "restoration", ws.monitor.stage
    multipliers, kicks, rng = barrier.here.z.copy(), KICKS, np.random.default_rng(0)
    while True:
        size = barrier.largest_gap()
        penalty = Penalty(barrier, 0.0, size, FIRST_MU * size)
        if _descend(penalty, lambda: barrier.here.theta <= goal and acceptable()):
            break
        if barrier.point.infeasibility <= ws.tol:  # feasible: only the filter objects, and the caller may clear it
            break
        confirmed = abs(barrier.point.violation - known) <= SAME * barrier.point.violation
        if (penalty.newton.convex and not ws.approximate) or kicks == 0 or confirmed:
            raise no_progress(barrier.point) if feasible else infeasible(barrier.point)
        kicks, known = kicks - 1, barrier.point.violation
        _kick(barrier, rng)
    barrier.here.z[:] = np.minimum(multipliers, 1e3 * barrier.weight[barrier.index] / barrier.cost)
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
    mark, idle = penalty.violation(barrier.here), 0
    for _ in range(MAX_STEPS):
        promised, achieved = penalty.step()
        if done():
            return True
        left = penalty.violation(barrier.here)
        mark, idle = (left, 0) if left < (1 - CREEP) * mark else (mark, idle + 1)
        if promised <= penalty.mu or not achieved or idle >= PATIENCE:
            if barrier.point.infeasibility <= 0.1 * tol:
                return False
            if penalty.mu * (1 + barrier.count) <= SMALLEST_MU * left:
                if promised > 0.1 * left and barrier.point.infeasibility > tol:
                    raise no_progress(barrier.point)
                return False
            penalty.set_mu(penalty.mu / 20)
            idle = 0
    raise no_progress(barrier.point)


def _kick(barrier: Barrier, rng: "np.random.Generator") -> None:
    n, here, step, trial = barrier.n, barrier.here, Step(barrier), barrier.ws.new_point(barrier.point)
    move = KICK_SIZE * np.maximum(1, np.abs(here.v)) * rng.uniform(-1, 1, barrier.size) * (barrier.side != EQUAL)
    room = barrier.room()
    step.v[:n] = np.where(np.abs(move) > np.where(move < 0, *room), -move, move).clip(-room[0] / 2, room[1] / 2)[:n]
    if barrier.try_step(step, 1.0, trial):
        barrier.ws.evaluate(trial)
        if trial.eta < np.inf:
            barrier.there.z[:] = here.z
            barrier.accept(trial)
