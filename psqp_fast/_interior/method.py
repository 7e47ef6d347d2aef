"""The filter line-search barrier method."""

from collections.abc import Callable

import numpy as np

from .._ext.point import Point
from .._halt import evaluation_error, no_progress, unbounded
from .._inputs import Vector
from .._workspace import TIGHT, Workspace
from .barrier import Barrier, Step, objective_scale, push_inside
from .filter import Filter
from .newton import Newton
from .restoration import approach_by_penalty, restore

FIRST_MU = 0.1
PUSH, WARM_PUSH = 1e-2, 1e-5  # the relative distance of the start from its bounds
CENTRED = 10  # a barrier problem counts as solved when its error is below this many μ
NEAR_THE_END = 1e-5  # from this μ down, the active set can be read off an iterate
LARGEST_FIRST_MULTIPLIER = 1e3
MISLEADING = 1e3  # multipliers that leave a residual this many times that of none at all are replaced
CORRECTIONS = 4  # of second order, in one line search
TINY_STEP = 1e-14  # relative: rounding decides the line search, so it is skipped
CRAWL, SHORT_STEP = 10, 1e-2  # so many steps in a row this short, at infeasible points, count as a failed line search
NO_CHANGE = 1e-6  # and so do steps that change the violation by no more than this share
DECREASE, CRAWL_DECREASE = 0.9, 0.1  # of the infeasibility, asked of restoration
REPEATED_DECREASE = 0.3  # and of that which the last restoration reached
EXPLODED = 1e13  # scaled multipliers, at an infeasible point: only restoration can help
SETBACKS = 5  # line searches that fail at feasible points, before the method gives up
STEPS_AT_THE_FLOOR = 25  # of μ, likewise
DIVERGED = 1e20
HUGE_STEP = 1e6  # relative to the start: worth following as a ray


class InteriorPoint:
    """μ is that of the scaled problem. Given `first_mu`, in the objective's units, it keeps close to the start."""

    def __init__(self, ws: Workspace, start: Point, first_mu: float | None = None) -> None:
        self.ws, self.n = ws, ws.n
        push = PUSH if first_mu is None else WARM_PUSH
        point = self._first_point(start, push)
        self.mu = FIRST_MU if first_mu is None else min(FIRST_MU, first_mu * objective_scale(point))
        self.barrier = barrier = Barrier(ws, point, push, self.mu)
        self.least_mu = min(1e-3 * ws.tol * barrier.cost, self.mu)
        self.trial, self.reach = ws.new_point(point), HUGE_STEP * max(1, np.abs(point.x).max())
        self.restored, self.was_feasible = np.inf, False
        self.newton, self.setbacks, self.crawl = Newton(barrier, 1 / barrier.cost), 0, 0
        self.filter = Filter(barrier.infeasibility(point, barrier.v))
        if first_mu is None:
            self._estimate_multipliers()
        else:
            barrier.z = np.maximum(self.mu / barrier.cost * barrier.has / barrier.distance, -barrier.sign * start.lam)
            point.lam_g[:] = start.lam_g * barrier.counted
            point.measure()

    def run(self, finish: Callable[[Point], Point | None], iterations: int) -> Point:
        """Iterates until `finish` makes a solution of a promising iterate, or raises Halt."""
        barrier, monitor = self.barrier, self.ws.monitor
        at_floor, last = 0, monitor.iterations + iterations
        while True:
            centred = self._lower_mu()
            at_floor += self.mu == self.least_mu
            stuck = at_floor > STEPS_AT_THE_FLOOR or self.setbacks > SETBACKS or monitor.iterations > last
            promising = barrier.point.error <= self.ws.tol or centred <= NEAR_THE_END
            if (promising or stuck) and (solution := finish(barrier.point)) is not None:
                return solution
            if stuck:
                raise no_progress(barrier.point)
            self._iterate()

    def _iterate(self) -> None:
        ws, barrier, point = self.ws, self.barrier, self.barrier.point
        ws.monitor.next_iteration(point)
        if self._multipliers_mislead():
            self._estimate_multipliers()
        if not ws.linearize(point):
            raise evaluation_error(point, ws.locate_nonfinite(point))
        step = self.newton.step(point.residual, point.lam_g, barrier.gap(point, barrier.v), self.mu / barrier.cost)
        length = self._line_search(step)
        if length:
            ws.monitor.report(barrier.point, f"mu {self.mu:.1e}  step {length:.1e}  shift {self.newton.shift:.1e}")
            self._check_divergence(step, length)
        idle = length < SHORT_STEP or abs(barrier.point.violation - point.violation) < NO_CHANGE * point.violation
        self.crawl = self.crawl + 1 if idle and barrier.point.violation > CENTRED * self.mu else 0
        self.was_feasible |= barrier.point.violation <= ws.tol
        if barrier.point.violation > CENTRED * self.mu and np.abs(point.lam).max() * barrier.cost > EXPLODED:
            self.crawl = CRAWL
        if not length or self.crawl >= CRAWL:
            self._recover()

    def other_start(self) -> Point:
        """Call in place of `run`, for a start from which a second attempt takes another way."""
        return approach_by_penalty(self.barrier, self.mu)

    def _first_point(self, start: Point, push: float) -> Point:
        """The start, pushed off its bounds; by less if the model is not finite there."""
        ws, point = self.ws, self.ws.new_point(start)
        lower, upper = start.instance.lower[:self.n], start.instance.upper[:self.n]
        point.lam[:] = 0
        for share in (push, 1e-4 * push, 0.0):
            point.x[:] = push_inside(start.x, lower, upper, share)
            ws.evaluate(point)
            if point.eta < np.inf and ws.linearize(point):
                return point
        raise evaluation_error(point, ws.locate_nonfinite(point))

    def _multipliers_mislead(self) -> bool:
        """Nearly dependent rows make the multipliers explode, and these would then rule the Hessian for long."""
        barrier, point = self.barrier, self.barrier.point
        scale = barrier.cost / barrier.weight
        without = np.abs(barrier.stationarity(point.gradient, 0 * point.lam_g) * scale).max()
        return np.abs(barrier.stationarity(point.residual, point.lam_g) * scale).max() > MISLEADING * max(1, without)

    def _estimate_multipliers(self) -> None:
        """By least squares, or zero if they come out large."""
        barrier, point, n = self.barrier, self.barrier.point, self.n
        point.lam_g[:] = 0
        point.measure()
        if not (barrier.counted.any() and self.ws.linearize(point)):
            return
        kkt = self.ws.kkt
        kkt.entries[:kkt.hess_nnz] = 0
        give = barrier.bounded[n:] * barrier.cost / barrier.weight[n:] ** 2
        kkt.extra[:n], kkt.extra[n:] = 1 / barrier.cost, -give
        if kkt.factorize(barrier.side, TIGHT, TIGHT):
            rhs = -barrier.stationarity(point.gradient, point.lam_g)
            rhs[n:] *= give
            y = kkt.solve(rhs)[0][n:]
            if np.abs(y / barrier.weight[n:]).max() * barrier.cost <= LARGEST_FIRST_MULTIPLIER:
                point.lam_g[:] = y
                point.measure()

    def _lower_mu(self) -> float:
        """Lowers μ while the iterate solves the barrier problem. Returns the last μ that it solved, or infinity."""
        barrier, point, n = self.barrier, self.barrier.point, self.n
        scale = barrier.cost / barrier.weight
        mean_z = (barrier.z * scale).sum() / max(barrier.has.sum(), 1)
        mean_y = np.abs(point.lam_g) @ scale[n:] / max(self.ws.m, 1)
        dual = np.abs(barrier.stationarity(point.residual, point.lam_g) * scale).max() / max(1, (mean_z + mean_y) / 200)
        primal = np.abs(barrier.gap(point, barrier.v) * barrier.weight[n:]).max(initial=0)
        products, centred = (barrier.z * barrier.distance)[barrier.has] * barrier.cost, np.inf
        while self.mu > self.least_mu and CENTRED * self.mu >= max(
                dual, primal, np.abs(products - self.mu).max(initial=0) / max(1, mean_z / 100)):
            centred = self.mu
            self._next_mu()
        return centred

    def _next_mu(self) -> None:
        mu, self.mu = self.mu, max(self.least_mu, min(0.2 * self.mu, self.mu**1.5))
        self.barrier.tighten(mu, self.mu)
        self.filter.pairs.clear()

    def _measures(self, point: Point, v: Vector, distance: Vector) -> tuple[float, float]:
        """The infeasibility θ and the barrier objective φ."""
        barrier = self.barrier
        return barrier.infeasibility(point, v), barrier.cost * point.f + barrier.penalty(distance, self.mu)

    def _line_search(self, step: Step) -> float:
        """Takes the longest acceptable part of the step and returns its length, or 0."""
        barrier, point = self.barrier, self.barrier.point
        slope = barrier.cost * point.gradient @ step.v[:self.n] + barrier.penalty_gradient(self.mu) @ step.v
        self.filter.begin(*self._measures(point, barrier.v, barrier.distance), float(slope))
        tiny = (np.abs(step.v) / (1 + np.abs(barrier.v))).max() < TINY_STEP
        length = longest = barrier.longest(step, self._tau())
        while length == longest or length >= self.filter.shortest_step():
            tried = barrier.try_step(step, length, self.trial)
            if tried is not None:
                theta, phi = self._measures(self.trial, *tried)
                if (tiny or self.filter.accepts(length, theta, phi)) and self._move(step, length, *tried):
                    self.filter.record(length, phi)
                    return length
                if length == longest and theta >= self.filter.theta > 0 and self._correct(length, tried[0], theta):
                    return length
            length /= 2
            self.ws.monitor.poll()
        return 0.0

    def _correct(self, first_length: float, v: Vector, theta: float) -> bool:
        """Second-order corrections of a step that the rows' curvature spoilt."""
        barrier, point = self.barrier, self.barrier.point
        gap, length = barrier.gap(point, barrier.v), first_length
        for _ in range(CORRECTIONS):
            gap = length * gap + barrier.gap(self.trial, v)
            step, error = self.newton.solve(point.residual, point.lam_g, gap, self.mu / barrier.cost)
            length = barrier.longest(step, self._tau())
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

    def _tau(self) -> float:
        return min(max(0.99, 1 - self.mu), 1 - 1e-12)

    def _move(self, step: Step, length: float, v: Vector, distance: Vector) -> bool:
        """Makes the trial point the iterate, unless its derivatives are not finite."""
        barrier, trial, n = self.barrier, self.trial, self.n
        z = barrier.next_multipliers(step, distance, self.mu / barrier.cost, self._tau())
        trial.lam_g[:], trial.lam_x[:] = barrier.point.lam_g + length * step.y, z[1, :n] - z[0, :n]
        self.ws.evaluate(trial)
        if trial.eta == np.inf:
            return False
        if barrier.fixed[:n].any():
            np.copyto(trial.lam_x, -trial.residual, where=barrier.fixed[:n])
            trial.measure()
        barrier.point, self.trial = trial, barrier.point
        barrier.v, barrier.distance, barrier.z = v, distance, z
        return True

    def _recover(self) -> None:
        """After a failed line search: restores feasibility, or where that is not the trouble, clears the filter."""
        barrier = self.barrier

        def acceptable() -> bool:
            return self.filter.admits(*self._measures(barrier.point, barrier.v, barrier.distance))

        self.filter.close()
        if np.abs(barrier.gap(barrier.point, barrier.v)).max(initial=0) > self.ws.tol:
            # Each restoration must beat the last, or the method could circle for ever on an infeasible problem.
            goal = (CRAWL_DECREASE if self.crawl >= CRAWL else DECREASE) * self.filter.theta
            restore(barrier, self.mu, min(goal, self.restored * REPEATED_DECREASE), acceptable, self.was_feasible)
            self.restored = np.inf if self.was_feasible else barrier.infeasibility(barrier.point, barrier.v)
        self.crawl = 0
        if not acceptable():
            self.setbacks += 1
            self._next_mu()

    def _check_divergence(self, step: Step, length: float) -> None:
        """The regularization caps each step, so a huge one is followed as a ray, to see if it ends."""
        barrier, point = self.barrier, self.barrier.point
        largest = np.abs(point.x).max()
        if largest > DIVERGED or (point.f < -DIVERGED and point.violation <= self.ws.tol * max(1, largest)):
            raise unbounded(point)
        stride = length * np.abs(step.v[:self.n]).max()
        if stride < self.reach:
            return
        ray, last = self.ws.new_point(point), point.f
        direction = step.v[:self.n] * (np.abs(step.v[:self.n]) > 1e-9 * stride / length)
        while np.abs(ray.x).max() <= DIVERGED:
            length *= 10
            ray.x[:] = point.x + length * direction
            ray.project()
            self.ws.evaluate(ray)
            if not (ray.f < last and ray.violation <= self.ws.tol * np.abs(ray.x).max()):
                return
            last = ray.f
        raise unbounded(ray)
