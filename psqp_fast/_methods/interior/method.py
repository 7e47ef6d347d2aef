"""The filter line-search barrier method."""

import numpy as np

from ..._core.halt import evaluation_error, no_progress
from ..._core.workspace import Workspace
from ..._ext.point import Point
from .barrier import Barrier, objective_scale
from .divergence import check_divergence
from .line_search import LineSearch
from .newton import Newton
from .polish import polish
from .restoration import restore
from .start import estimate_multipliers, first_point, multipliers_mislead

FIRST_MU = 0.1
PUSH, WARM_PUSH = 1e-2, 1e-5  # the relative distance of the start from its bounds
CENTRED = 10  # a barrier problem counts as solved when its error is below this many μ
NEAR_THE_END = 1e-5  # from this μ down, the active set can be read off an iterate
CRAWL, SHORT_STEP = 10, 1e-2  # so many steps in a row this short, at infeasible points, count as a failed line search
NO_CHANGE = 1e-6  # and so do steps that change the violation by no more than this share
EXPLODED = 1e13  # scaled multipliers, at an infeasible point: only restoration can help
DECREASE, CRAWL_DECREASE = 0.9, 0.1  # of the infeasibility, asked of restoration
REPEATED_DECREASE = 0.3  # and of that which the last restoration reached
SETBACKS = 5  # line searches that fail at feasible points, before the method gives up
STEPS_AT_THE_FLOOR = 25  # of μ, likewise
HUGE_STEP = 1e6  # relative to the start: a sign that the problem may be unbounded


class InteriorPoint:
    """μ is that of the scaled problem. Given `first_mu`, in the objective's units, it keeps close to the start."""

    def __init__(self, ws: Workspace, start: Point, first_mu: float | None = None) -> None:
        push = PUSH if first_mu is None else WARM_PUSH
        self.ws, point = ws, first_point(ws, start, push)
        self.mu = FIRST_MU if first_mu is None else min(FIRST_MU, first_mu * objective_scale(point))
        self.barrier = barrier = Barrier(ws, point, push, self.mu)
        self.newton = Newton(barrier, 1 / barrier.cost)
        self.search = LineSearch(barrier, self.newton)
        self.least_mu = min(1e-3 * ws.tol * barrier.cost, self.mu)
        self.reach = HUGE_STEP * max(1, np.abs(point.x).max())
        self.restored, self.was_feasible, self.setbacks, self.crawl = np.inf, False, 0, 0
        if first_mu is None:
            estimate_multipliers(barrier)
        else:
            barrier.z = np.maximum(self.mu / barrier.cost * barrier.has / barrier.distance, -barrier.sign * start.lam)
            point.lam_g[:] = start.lam_g * barrier.counted
            point.measure()

    def run(self, iterations: int) -> Point:
        """Returns a KKT point, or raises Halt."""
        ws, barrier = self.ws, self.barrier
        at_floor, last = 0, ws.monitor.iterations + iterations
        while True:
            centred = self._lower_mu()
            at_floor += self.mu == self.least_mu
            stuck = at_floor > STEPS_AT_THE_FLOOR or self.setbacks > SETBACKS or ws.monitor.iterations > last
            promising = barrier.point.error <= ws.tol or centred <= NEAR_THE_END
            if (promising or stuck) and (solution := polish(ws, barrier.point)) is not None:
                return solution
            if stuck:
                raise no_progress(barrier.point)
            violation = barrier.point.violation
            length = self._step()
            if not length or self._crawls(length, violation):
                self._recover()

    def _step(self) -> float:
        ws, barrier, point = self.ws, self.barrier, self.barrier.point
        ws.monitor.next_iteration(point)
        if multipliers_mislead(barrier):
            estimate_multipliers(barrier)
        if not ws.linearize(point):
            raise evaluation_error(point, ws.locate_nonfinite(point))
        step = self.newton.step(point.residual, point.lam_g, barrier.gap(point, barrier.v), self.mu / barrier.cost)
        length = self.search.take(step, self.mu)
        if length:
            ws.monitor.report(barrier.point, f"mu {self.mu:.1e}  step {length:.1e}  shift {self.newton.shift:.1e}")
            check_divergence(ws, barrier.point, length * step.v[:ws.n], self.reach)
        self.was_feasible |= barrier.point.violation <= ws.tol
        return length

    def _crawls(self, length: float, violation_before: float) -> bool:
        point = self.barrier.point
        if point.violation <= CENTRED * self.mu:
            self.crawl = 0
        elif np.abs(point.lam).max() * self.barrier.cost > EXPLODED:
            self.crawl = CRAWL
        elif length < SHORT_STEP or abs(point.violation - violation_before) < NO_CHANGE * violation_before:
            self.crawl += 1
        else:
            self.crawl = 0
        return self.crawl >= CRAWL

    def _recover(self) -> None:
        """After a failed line search: restores feasibility, or where that is not the trouble, goes to the next μ."""
        barrier, search = self.barrier, self.search
        search.filter.close()
        if np.abs(barrier.gap(barrier.point, barrier.v)).max(initial=0) > self.ws.tol:
            # Each restoration must beat the last, or the method could circle for ever on an infeasible problem.
            goal = min((CRAWL_DECREASE if self.crawl >= CRAWL else DECREASE) * search.filter.theta,
                       REPEATED_DECREASE * self.restored)
            restore(barrier, goal, search.admits_iterate, self.was_feasible)
            self.restored = np.inf if self.was_feasible else barrier.infeasibility(barrier.point, barrier.v)
        self.crawl = 0
        if not search.admits_iterate():
            self.setbacks += 1
            self._next_mu()

    def _lower_mu(self) -> float:
        """Lowers μ while the iterate solves the barrier problem. Returns the last μ that it solved, or infinity."""
        barrier, point, n = self.barrier, self.barrier.point, self.ws.n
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
        self.search.filter.pairs.clear()
