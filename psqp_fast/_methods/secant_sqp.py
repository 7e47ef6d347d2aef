"""SQP for a quasi-Newton Hessian, from afar. Here calls of the model count, and factors do not.

So each step has a new factor, and is searched along by values alone, on Powell's ℓ1 merit function with room for noise.
"""

import numpy as np

from .._core.inputs import Vector
from .._core.sides import INACTIVE, held_at
from .._core.tolerances import LOCAL_STEP, SCALED_SLACK
from .._core.workspace import Workspace
from .._ext.point import Point
from .._ext.qp import Outcome
from .adaptive.corrector import solve_qp
from .attempt import CONVERGED, Attempt, Stop, Task
from .progress import OBJECTIVE_STEP, Progress

SMALL = 100  # variables: beyond this, an interior-point method finds a cold start's active set sooner
PATIENCE = 10  # steps without progress: an approximation may need that many to learn what it lacks
NEAR, HASTE = 1e-6, 2  # from this KKT error down they count double: noise ends the solve, and would end any other
QP_BUDGET = 30  # interior-point iterations' worth of work for one QP
FIRST_REACH, REACH_GROWTH = 2.0, 4.0  # the longest step, relative to max(1, |x|), and to the last one
RUNAWAY = 1e8  # times the start: from there the interior-point method decides whether f is unbounded
LINGERING = 4  # times the largest multiplier: the most that a penalty keeps of earlier, larger ones
MARGIN = 1.2  # by which the fall of the penalty must outweigh a rise of f
ARMIJO = 1e-4
SUSPECT = 1e-3  # one this short that fails may have met a jump
SHORTEST = 1e-7  # the share of a step below which it is no guide
MERIT_ROUNDING = 1e-14  # relative to its terms
UNSEEN, PROBE = 1e-7, 1e-5  # relative: a step that differenced gradients cannot see, and one that they see well
FAST = 0.1  # a step that leaves this share of the KKT error shows that the approximation is good enough
SHY, TOUCHING = 1e-2, 2e-4  # a cold step keeps this share of the way to a bound, until it is relatively that near


def secant_sqp(ws: Workspace, task: Task) -> Attempt | None:
    if not _suits(ws, task):
        return None
    cold = task.origin is None and task.reached is task.start
    point = _first_point(ws, task.reached, cold)
    trial = ws.new_point(point)
    best = ws.new_point(point)
    search = Search(ws, cold)
    progress = Progress()
    limit = RUNAWAY * max(1, np.abs(point.x).max())
    estimates = ws.model.estimates
    last_error = np.inf
    while ws.linearize(point):
        if point.error <= ws.tol and point.eta <= SCALED_SLACK * ws.tol:
            return Attempt(point, CONVERGED)
        if np.abs(point.x).max() > limit:
            return Attempt(best, Stop.STUCK)
        best.measure()  # the scaling may have changed
        if point.error < best.error:
            best.assign(point)
        if _has_idled(ws, progress, point, HASTE if best.error <= NEAR else 1) or not ws.monitor.next_iteration(point):
            break
        solved = _step(ws, point, trial)
        if solved and point.error > FAST * last_error and _has_probed(ws, point, trial.x - point.x):
            solved = ws.linearize(point) and _step(ws, point, trial)
        last_error = point.error
        if solved and search.move(point, trial):
            point, trial = trial, point
            ws.monitor.report(point, "step {:.1e}", search.share)
        elif estimates and estimates.refine():
            ws.evaluate(point)
        else:
            break
    if best.error <= ws.tol:
        return Attempt(best, CONVERGED)
    if estimates and estimates.is_noisy() and point.infeasibility <= ws.tol:  # any other method would be blinder
        return Attempt(point, Stop.AT_PRECISION)
    return Attempt(best, Stop.AT_PRECISION if best.error <= NEAR else Stop.STUCK)


def _suits(ws: Workspace, task: Task) -> bool:
    """Not where a branch is to be followed, unless noise blurs it; nor for a large cold start with cheap gradients."""
    estimates = ws.model.estimates
    if estimates and estimates.is_noisy():
        return True
    if not ws.approximate:
        return False
    if task.reached is not task.start:
        return True
    if task.origin is None:
        return bool(estimates) or ws.n <= SMALL
    return task.origin is task.target.p


def _first_point(ws: Workspace, start: Point, cold: bool) -> Point:
    """As in the interior-point method, a cold start touches only the bounds that it converges to: a function is often
    undefined on the others."""
    point = ws.new_point(start)
    if cold:
        lower, upper = start.instance.lower[:ws.n], start.instance.upper[:ws.n]
        margin = TOUCHING / 2 * np.minimum(np.maximum(1, np.abs(start.x)), upper - lower)
        point.x[:] = start.x.clip(lower + margin, upper - margin)
        point.side[:] = INACTIVE
        ws.reset()
        ws.evaluate(point)
    return point


def _has_idled(ws: Workspace, progress: Progress, point: Point, effort: float) -> bool:
    unit = ws.length_unit(point)**2 / ws.scaling.cost
    if ws.model.estimates:  # a decrease within the noise is none
        unit = max(unit, ws.model.estimates.noise()[0] / OBJECTIVE_STEP)
    return progress.note(point.eta, point.theta, point.f, unit, effort) > PATIENCE


def _step(ws: Workspace, point: Point, trial: Point) -> bool:
    """A shift that barely makes the approximation convex gives a long step along its errors. Twice that does not."""
    ws.allow(QP_BUDGET)
    ws.regularization.relax()
    solved = solve_qp(ws, point, trial, np.inf) is Outcome.SOLVED
    if solved and ws.qp.curvature() < ws.kkt.shift / 2:
        ws.regularization.damp(ws.kkt.shift, 0.5)
        ws.kkt.discard_factor()
        solved = solve_qp(ws, point, trial, np.inf) is Outcome.SOLVED
    ws.regularization.loosen(ws.qp.length, ws.qp.swing, point.eta, point.eta)
    return solved


def _has_probed(ws: Workspace, point: Point, step: Vector) -> bool:
    """Teaches the approximation the curvature along a step that is too short to show it in differenced gradients.

    Where the approximation is too stiff its steps are short, so without this it would stay stiff, and they would creep.
    """
    estimates = ws.model.estimates
    curvature = ws.model.curvature
    scale = np.maximum(1, np.abs(point.x))
    if not (estimates and curvature and ws.approximate and 0 < np.abs(step / scale).max() < UNSEEN):
        return False
    if estimates.is_noisy():  # there short steps add up until they teach
        return False
    curvature.product(point.x, point.instance.p, point.lam_g, step, PROBE * scale)
    return True


def violations(g: Vector, point: Point) -> Vector:
    return np.abs(g - g.clip(point.instance.lower[point.n:], point.instance.upper[point.n:]))


class Search:
    def __init__(self, ws: Workspace, shy: bool) -> None:
        self.ws = ws
        self.shy = shy
        self.reach = FIRST_REACH
        self.share = 1.0  # of the last step
        self.penalties = np.zeros(ws.m)

    @np.errstate(all="ignore")
    def move(self, point: Point, trial: Point) -> bool:
        """Takes `trial` from the QP's solution to an acceptable point on the way there, and evaluates it."""
        ws = self.ws
        step = trial.x - point.x
        turn = trial.lam - point.lam
        sides = trial.side.copy()
        slope = self._weigh(point, trial.lam_g, step)
        merit = self._merit(point)
        estimates = ws.model.estimates
        searched = False
        noise = estimates.noise() if estimates else 0
        room = np.append(1, self.penalties) @ (noise + MERIT_ROUNDING * np.abs(np.append(point.f, point.g)))
        length = np.abs(step / np.maximum(1, np.abs(point.x))).max()

        share = first = min(1.0, self.reach / length)
        while share > SHORTEST * first:
            trial.lam[:] = point.lam + share * turn
            rise = self._try(point, trial, point.x + share * step) - merit
            goal = np.inf if length <= LOCAL_STEP else ARMIJO * share * slope + room
            if rise < goal or (share == 1 and rise < np.inf and self._corrected(point, trial, merit + goal)):
                trial.side[:] = np.where((share < 1) & (point.side == INACTIVE), INACTIVE, sides)
                ws.evaluate(trial)
                if trial.eta < np.inf:
                    self.share = share
                    self.reach = max(FIRST_REACH, REACH_GROWTH * share * length)
                    return True
            if estimates and not searched and share * length <= SUSPECT:
                searched = True
                if estimates.finds_jump(point.x, trial.x):
                    trial.assign(point)
                    ws.evaluate(trial)
                    return True
            share *= np.clip(np.nan_to_num(-slope * share / (2 * (rise - slope * share))), 0.1, 0.5)
        return False

    def _weigh(self, point: Point, multipliers: Vector, step: Vector) -> float:
        """Sets penalties with which the step leads down, even where H curves down along it. Returns the slope."""
        ws = self.ws
        needed = np.abs(multipliers)
        unit = 1 / self.ws.scaling.dual[self.ws.n:]
        most = LINGERING * (needed / unit).max(initial=0) * unit
        self.penalties = np.maximum(needed, np.minimum((self.penalties + needed) / 2, most))
        linear = point.g + ws.kkt.multiply(np.append(step, np.zeros(ws.m)))[ws.n:]
        mended = violations(point.g, point) - violations(linear, point)
        climb = float(point.gradient @ step)
        if (lacking := MARGIN * climb - self.penalties @ mended) > 0 and unit @ mended > ws.tol / ws.scaling.cost:
            self.penalties += lacking / (unit @ mended) * unit
        return min(0.0, climb - float(self.penalties @ mended))

    def _merit(self, point: Point) -> float:
        return point.f + float(self.penalties @ violations(point.g, point))

    def _try(self, point: Point, trial: Point, x: Vector) -> float:
        lower, upper = point.instance.lower[:point.n], point.instance.upper[:point.n]
        if self.shy:
            near = TOUCHING * np.minimum(np.maximum(1, np.abs(point.x)), upper - lower)
            below, above = (np.where((near < room) & (room < np.inf), SHY * np.minimum(room, room**2 * TOUCHING / near),
                                     0) for room in (point.x - lower, upper - point.x))
            lower, upper = lower + below, upper - above
        trial.x[:] = x.clip(lower, upper)
        return self._merit(trial) if self.ws.evaluate_values(trial) else np.inf

    def _corrected(self, point: Point, trial: Point, goal: float) -> bool:
        """A second-order correction, where the rows' curvature is all that spoilt a whole step."""
        ws = self.ws
        missed = held_at(trial, trial.side) - trial.value
        if not (trial.f - missed[ws.n:] @ trial.lam_g < goal and missed[ws.n:].any() and ws.kkt.factored):
            return False
        missed[:ws.n] = 0
        return self._try(point, trial, trial.x + ws.kkt.solve(missed, 1e-3)[0][:ws.n]) < goal
