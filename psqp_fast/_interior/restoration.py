"""Feasibility restoration: a barrier method on the squared violation, for when the line search is stuck."""

from collections.abc import Callable

import numpy as np

from .._ext.point import Point
from .._halt import evaluation_error, infeasible, no_progress
from .._inputs import Vector
from .barrier import Barrier, Step

REQUIRED_DECREASE = 0.9
SMALLEST_MU = 1e-9  # relative to the violation: the barrier then no longer keeps x from a less infeasible point
ARMIJO = 1e-4
SHORTEST_STEP = 1e-10
KICKS = 2  # random moves off a stationary point of the violation, which may be its maximum, as x = 0 is for |x|² = 1
KICK_SIZE = 0.1


def restore(barrier: Barrier, mu: float, acceptable: Callable[[], bool]) -> None:
    """Moves the barrier's iterate until it is less infeasible and `acceptable()`, or raises Halt."""
    ws = barrier.ws
    ws.monitor.stage, stage = "restoration", ws.monitor.stage
    goal, multipliers = REQUIRED_DECREASE * barrier.infeasibility(barrier.point, barrier.v), barrier.z
    least, rng = ws.new_point(barrier.point), np.random.default_rng(0)
    for kick in range(KICKS + 1):
        if kick:
            _kick(barrier, rng)
        if _descend(barrier, mu, lambda: barrier.infeasibility(barrier.point, barrier.v) <= goal and acceptable()):
            break
        if barrier.point.violation <= ws.tol:  # feasible: only the filter objects, and the caller may clear it
            break
        if kick == 0 or barrier.point.violation < least.violation:
            least.assign(barrier.point)
    else:
        raise infeasible(least)
    barrier.z = np.minimum(multipliers, 1e3 * barrier.weight / barrier.cost)
    barrier.point.lam[:] = 0
    barrier.point.measure()
    ws.monitor.stage = stage


def _descend(barrier: Barrier, mu: float, done: Callable[[], bool]) -> bool:
    """Minimizes |weight · gap|² / (2 size) - μ Σ log(distance) for falling μ. False at a stationary point."""
    ws, n, trial = barrier.ws, barrier.n, barrier.ws.new_point(barrier.point)
    size = np.abs(barrier.gap(barrier.point, barrier.v) * barrier.weight[n:]).max(initial=0)
    if size == 0:
        return False
    stiffness = barrier.weight[n:] ** 2 / size
    mu = min(max(mu, 0.01 * size), 0.1 * size)
    barrier.z = mu * barrier.has / barrier.distance

    def merit(point: Point, v: Vector, distance: Vector) -> float:
        return 0.5 * float(stiffness @ barrier.gap(point, v) ** 2) + barrier.penalty(distance, mu)

    while True:
        point = barrier.point
        gap = barrier.gap(point, barrier.v)
        point.lam_g[:] = y = stiffness * gap
        point.measure()
        ws.monitor.next_iteration(point)
        if not ws.linearize(point, weight=0.0, rescale=False):
            raise evaluation_error(point, ws.locate_nonfinite(point))
        gradient = ws.kkt.multiply(np.concatenate([np.zeros(n), y]))[:n]
        damping = mu / np.maximum(1, np.abs(point.x)) ** 2  # keeps the step short where the rows leave x free
        step = barrier.newton_step(gradient, y, np.zeros(ws.m), mu, 1.0, 1 / stiffness, damping)
        slope = float((np.concatenate([gradient, -y]) + barrier.penalty_gradient(mu)) @ step.v)
        moved = _backtrack(barrier, step, trial, slope, mu, merit)
        if moved:
            barrier.point, trial = trial, point
        ws.monitor.report(barrier.point, f"mu {mu:.1e}")
        if done():
            return True
        if not moved or -slope <= mu:
            left = float(stiffness @ barrier.gap(barrier.point, barrier.v) ** 2)
            if mu <= SMALLEST_MU * left or barrier.point.violation <= 0.1 * ws.tol:
                if not moved and -slope > 1e-3 * left and barrier.point.violation > ws.tol:
                    raise no_progress(barrier.point)
                return False
            mu /= 10


def _backtrack(barrier: Barrier, step: Step, trial: Point, slope: float, mu: float,
               merit: Callable[[Point, Vector, Vector], float]) -> bool:
    length, now = barrier.longest(step, 0.99), merit(barrier.point, barrier.v, barrier.distance)
    shortest = SHORTEST_STEP * length
    while length > shortest:
        tried = barrier.try_step(step, length, trial)
        if tried is not None and merit(trial, *tried) < now + ARMIJO * length * slope:
            barrier.ws.evaluate(trial)
            if trial.eta < np.inf:
                barrier.z = barrier.next_multipliers(step, tried[1], mu, 0.99)
                barrier.v, barrier.distance = tried
                return True
        length /= 2
    return False


def _kick(barrier: Barrier, rng: np.random.Generator) -> None:
    n, trial = barrier.n, barrier.ws.new_point(barrier.point)
    move = KICK_SIZE * np.maximum(1, np.abs(barrier.v)) * rng.uniform(-1, 1, len(barrier.v)) * ~barrier.fixed
    room = np.where(barrier.has, barrier.distance, np.inf)
    move = np.where(np.abs(move) > np.where(move < 0, *room), -move, move).clip(-room[0] / 2, room[1] / 2)
    move[n:] = 0
    tried = barrier.try_step(Step(move, move[n:]), 1.0, trial)
    if tried is not None:
        barrier.ws.evaluate(trial)
        if trial.eta < np.inf:
            barrier.point, (barrier.v, barrier.distance) = trial, tried
