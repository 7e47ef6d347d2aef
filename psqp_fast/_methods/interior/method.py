"""The filter line-search barrier method."""

import numpy as np

from ..._core.halt import kink, no_progress
from ..._core.sides import INACTIVE
from ..._core.workspace import Workspace
from ..._ext.interior import Step
from ..._ext.point import Point
from ..divergence import DIVERGED, HUGE_STEP, check_divergence, check_rays
from ..kinks import jumping_variable
from ..progress import Progress
from .barrier import Barrier, objective_scale
from .line_search import LineSearch
from .newton import ACCURATE, Newton
from .polish import polish
from .predictor_corrector import is_convex_quadratic, move_to_the_middle, solve_quadratic
from .restoration import restore
from .start import estimate_multipliers, first_point, linearize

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
CLEARING = 10  # further steps from an iterate that meets the tolerance, to make its active set clear
PATIENCE = 15  # steps without progress count as a failed line search, and fewer if they backtrack
LOCAL = 1e-4  # a scaled step this short is trusted while there is progress: noise in f may outweigh its gain
CHOSEN = 2e-2  # from this μ down, the iterates stay in their basin
BLOCKED = 20  # a step that is cut by more than this says too little of the products at its end
GAIN = 0.8  # a correction has to take the cut below this share
KINKS = 2  # line searches that may fail at one: the way to a smooth minimum can cross kinks
LONG, FAR_OUT = 50, 1e5  # after every so many iterations, a scaled x this large is looked at for rays
LEAST_TOL = 1e-10  # the barrier goes no further than for this; polishing does the rest
MISLEADING = 1e3  # multipliers that leave a residual this many times that of none at all are replaced
JAM, JAMMED = 3, 10  # after so many shifted steps in a row that a bound cuts by this factor, the multipliers fade


class InteriorPoint:
    """μ is that of the scaled problem. Given `first_mu`, in the objective's units, it keeps close to the start."""

    def __init__(self, ws: Workspace, start: Point, first_mu: float | None = None) -> None:
        share = 1.0 if first_mu is None else min(first_mu * objective_scale(ws, start) / FIRST_MU, 1)
        push = max(share * PUSH, WARM_PUSH)
        self.ws, point = ws, first_point(ws, start, push)
        self.mu = FIRST_MU if first_mu is None else min(FIRST_MU, first_mu * objective_scale(ws, point))
        self.barrier = barrier = Barrier(ws, point, push, self.mu, mirrored=first_mu is not None)
        self.newton, self.search, self.progress = Newton(barrier, 1 / barrier.cost), LineSearch(barrier), Progress()
        self.corrected, self.kinks, self.warm = Step(barrier), 0, first_mu is not None
        self.newton.singular = first_mu is None and barrier.has_idle_variable()
        self.least_mu = min(1e-3 * max(ws.tol, LEAST_TOL) * min(barrier.cost, 1), self.mu)
        self.reach = HUGE_STEP * max(1, np.abs(point.x).max())
        self.restored, self.was_feasible, self.setbacks, self.crawl, self.jam = np.inf, False, 0, 0, 0
        if first_mu is None:
            estimate_multipliers(barrier)
        else:
            here = barrier.here
            here.z[:] = np.maximum(self.mu / barrier.cost / here.distance, -barrier.sign * start.lam[barrier.index])
            point.lam_g[:] = start.lam_g * (barrier.side[ws.n:] != INACTIVE)
            linearize(ws, point)

    def run(self, iterations: int, known: float) -> Point:
        """Returns a KKT point, or raises Halt. `known` is the violation at which an earlier attempt has ended."""
        ws, barrier, self.known = self.ws, self.barrier, known
        at_floor, began, last, early = 0, ws.monitor.iterations, iterations, ws.budget.polishes_early()
        solution: Point | None = None  # the latest iterate that met the tolerance
        while True:
            centred, point = self._lower_mu(), barrier.point
            at_floor += self.mu == self.least_mu
            taken = ws.monitor.iterations - began
            stuck = at_floor > STEPS_AT_THE_FLOOR or self.setbacks > SETBACKS or taken > last
            if point.error * (1 if stuck else max(barrier.cost, 1)) <= ws.tol:
                # While the active set is unclear, a smaller μ shows it sooner than pivots do.
                solution, last = ws.new_point(point), min(last, taken + CLEARING)
                stuck |= point.eta <= NEAR_THE_END or at_floor > 1 or ws.budget.unpolished
            if stuck or (early and centred <= NEAR_THE_END):
                solved = solution if stuck else None
                if (found := polish(ws, solved or point, taken, solved is not None, stuck)) is not None:
                    return found
                if stuck:
                    raise no_progress(point)
                ws.budget.polish_failed()
                linearize(ws, point)
            if taken % LONG == LONG - 1 and point.extent > FAR_OUT:
                check_rays(ws, point)
            violation, entries = point.violation, None if taken else ws.kkt.entries.copy()
            length = self._step()
            if not length or self._crawls(length, violation):
                if solution is not None:
                    last = -1
                elif (found := self._recover(taken)) is not None:
                    return found
            if entries is not None and is_convex_quadratic(barrier, entries):
                if (found := self._as_quadratic()) is not None:
                    return found
                linearize(ws, barrier.point)

    def _as_quadratic(self) -> Point | None:
        """On a barrier of its own, so that this method can go on from here if that fails."""
        ws, here = self.ws, self.barrier.here
        barrier = Barrier(ws, ws.new_point(self.barrier.point), PUSH, 0.0)
        if self.mu < CHOSEN and self.warm:
            barrier.here.v[:], barrier.here.distance[:], barrier.here.z[:] = here.v, here.distance, here.z
            barrier.here.v[barrier.index] += barrier.sign * self.mu * self.barrier.relaxation
            barrier.measure()
        else:
            move_to_the_middle(barrier)
        solution = solve_quadratic(barrier)
        if solution is None:
            ws.reset(exact=True)
        return solution

    def _step(self) -> float:
        ws, barrier = self.ws, self.barrier
        ws.monitor.next_iteration(barrier.point)
        if self.misled > MISLEADING:  # nearly dependent rows make the multipliers explode, and rule H for long
            estimate_multipliers(barrier)
        if self.jam >= JAM:  # they grow to balance the shift, and the shift with the curvature that they add to H
            barrier.point.lam_g[:] /= 2
            linearize(ws, barrier.point)
        step = self.newton.find(barrier.point.residual, barrier.here.gap, self.mu / barrier.cost)
        self.jam = self.jam + 1 if not self.newton.convex and step.nearness > JAMMED and barrier.here.theta else 0
        trusted = step.length <= LOCAL * ws.length_unit(barrier.point) and not self.progress.idle
        shift = ws.regularization.shift
        length = self._take_corrected(step) or self.search.take(step, self.mu, trusted)
        if length:
            ws.monitor.report(barrier.point, "mu {:.1e}  step {:.1e}  shift {:.1e}", self.mu, length, shift)
            if length * step.reach > self.reach or barrier.point.f < -DIVERGED:
                check_divergence(ws, barrier.point, length * step.v[:ws.n])
        self.was_feasible |= barrier.point.infeasibility <= ws.tol
        return length

    def _take_corrected(self, step: Step) -> float:
        """Mehrotra's correction of a step that a bound blocks, if it goes further. Returns its length, or 0.

        It waits until a small μ has chosen the basin, so that a cold start ends where Ipopt's does.
        """
        barrier, corrected, blocked = self.barrier, self.corrected, max(step.nearness, step.dual_nearness)
        if not (1 < blocked < BLOCKED and self.mu < CHOSEN and self.newton.convex and self.search.trials == 1):
            return 0.0
        verdict = self.newton.solve(barrier.point.residual, barrier.here.gap, self.mu / barrier.cost, corrected,
                                    barrier.neglected(step))
        if verdict != ACCURATE or max(corrected.nearness, corrected.dual_nearness) > max(1, GAIN * blocked):
            return 0.0
        return self.search.take(corrected, self.mu, trusted=False, backtrack=False)

    def _crawls(self, length: float, violation_before: float) -> bool:
        barrier, point = self.barrier, self.barrier.point
        phi = barrier.cost * point.f + self.mu * barrier.here.penalty
        unit = self.ws.length_unit(point) ** 2 * barrier.cost / self.ws.scaling.cost
        if self.progress.note(self.error, barrier.here.theta, phi, unit, (1 + self.search.trials) / 2) > PATIENCE:
            return True
        if length < SHORT_STEP**2:  # feasible or not, and whatever f still gains
            self.crawl += 1
        elif point.violation <= (self.ws.tol if length < SHORT_STEP and self.search.trials > 1 else CENTRED * self.mu):
            self.crawl = 0
        elif np.abs(point.lam).max() * barrier.cost > EXPLODED:
            self.crawl = CRAWL
        elif length < SHORT_STEP or abs(point.violation - violation_before) < NO_CHANGE * violation_before:
            self.crawl += 1
        else:
            self.crawl = 0
        return self.crawl >= CRAWL

    def _recover(self, taken: int) -> Point | None:
        """After a failed line search: restores feasibility, or where that is not the trouble, goes to the next μ.

        Near the end it returns a KKT point if Newton's method finds one: that needs no interior, which may be missing.
        """
        barrier, search = self.barrier, self.search
        if barrier.point.error <= NEAR_THE_END:
            if (found := polish(self.ws, barrier.point, taken, False, False)) is not None:
                return found
            linearize(self.ws, barrier.point)
        search.filter.close()
        if self.progress.idle > PATIENCE or barrier.point.infeasibility <= self.ws.tol:
            self._look_for_kink()
        infeasible, far = barrier.largest_gap() > max(self.ws.tol, LEAST_TOL), barrier.here.theta > CENTRED * self.mu
        if infeasible:
            # Each restoration must beat the last, or the method could circle for ever on an infeasible problem.
            goal = min((CRAWL_DECREASE if self.crawl >= CRAWL else DECREASE) * search.filter.theta,
                       REPEATED_DECREASE * self.restored)
            restore(barrier, goal, search.admits_iterate, self.was_feasible, self.known)
            self.restored = np.inf if self.was_feasible else barrier.here.theta
        if self.progress.idle > PATIENCE or not (infeasible and search.admits_iterate()):
            self.setbacks += 1 if self.mu > self.least_mu else SETBACKS + 1
            if not (far and search.admits_iterate()):  # far from the rows, a smaller μ only shortens the steps
                self._next_mu()
        self.crawl, self.progress = 0, Progress()
        linearize(self.ws, barrier.point)
        return None

    def _look_for_kink(self) -> None:
        point = self.barrier.point
        if (j := jumping_variable(self.ws, point, self.newton.step.v[:point.n])) is not None:
            self.kinks += 1
            if self.kinks > KINKS:
                raise kink(point, j)

    def _lower_mu(self) -> float:
        """Lowers μ while the iterate solves the barrier problem. Returns the last μ that it solved, or infinity."""
        residual, low, _, high, unit, self.misled = self.barrier.errors()
        centred = np.inf
        while True:
            self.error = max(residual, (high - self.mu) / unit, (self.mu - low) / unit)
            if self.mu <= self.least_mu or self.error > CENTRED * self.mu:
                return centred
            centred = self.mu
            self._next_mu()

    def _next_mu(self) -> None:
        mu, self.mu = self.mu, max(self.least_mu, min(0.2 * self.mu, self.mu**1.5))
        self.barrier.tighten(mu, self.mu)
        self.search.filter.pairs.clear()
        self.progress = Progress()
