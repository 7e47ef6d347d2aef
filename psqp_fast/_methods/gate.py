"""The gate: the only code that can call a problem solved, infeasible or unbounded.

It judges the problem at the point that would be returned, with the derivatives there, in units that fit them. What a
stage believes only tells it which test is worth making. docs/statuses.md states the tests.
"""

from typing import NamedTuple

import numpy as np

from .._core import causes
from .._core.halt import Halt
from .._core.inputs import Vector
from .._core.options import Options
from .._core.tolerances import AT_ROUNDING, DIVERGED, LOCAL_STEP
from .._core.workspace import Workspace
from .._ext.point import Criterion, Instance, Point
from .._ext.record import Record
from .._result import Cause, Status
from .attempt import CONVERGED, Attempt, Stop
from .checks.acceptable import AcceptableLevel
from .checks.feasibility import is_feasible_far_out, minimizes_violation
from .checks.kinks import jumping_variable
from .checks.probing import sampled_bending
from .checks.second_order import old_factor_shows_minimum, way_down

CLEARLY = 1e-2  # the share of f, or of its natural unit if that is more, by which one point is clearly below another
ESCAPED = 0.1  # the share of the promised decrease that shows a saddle to have been left
ROOM = 1e-3  # relative: a row this far from its bound is not active, whatever trace of a multiplier it has

SOLVED = Status.SOLVED  # enums are slow to look up


class Verdict(NamedTuple):
    """The end of a solve. The point is evaluated, and `error` is its KKT error as the gate has measured it."""

    status: Status
    point: Point
    error: float
    cause: Cause


class Lead(NamedTuple):
    """No verdict, but a point from which one may be near. It lies `elsewhere` if it is not the one that was judged.

    After a `last` one, no other way is worth trying.
    """

    point: Point
    elsewhere: bool
    last: bool = False


class Saddle(NamedTuple):
    point: Point
    error: float
    decrease: float  # of the Lagrangian, at a point beside it
    lowers_f: bool  # whether that point is feasible, with a lower f
    step: Vector  # that leads there

    def is_at(self, point: Point) -> bool:
        return bool(np.abs(point.x - self.point.x).max() <= LOCAL_STEP * np.abs(self.step).max())


def crossed_bounds(low: float, high: float) -> Status:
    """For a variable whose bounds, some stated as rows, admit no value. No point has to be judged to know that."""
    return Status.INFEASIBLE if low > high else Status.EVALUATION_ERROR


class Gate:
    def __init__(self, ws: Workspace, options: Options) -> None:
        self.ws = ws
        self.options = options
        self.tol = options.tol
        self.criterion = Criterion(options.tol, *options._demands)
        self.strict = self.criterion.stricter()
        self.acceptable = None if options._acceptable is None else AcceptableLevel(options._acceptable)
        self.record = Record(ws.new_point(), options.tol)

    def begin(self, target: Instance) -> None:
        """Starts a solve of this problem, and forgets the last."""
        self.target = target
        self.record.begin(target)
        self.ws.monitor.record = self.record
        self._closest: Attempt | None = None  # the end of a stage with the least KKT error
        self._undefined: Point | None = None  # where a stage found the model not finite
        self._least_violation: Point | None = None  # a point that minimizes it
        self._saddle: Saddle | None = None
        if self.acceptable is not None:
            self.acceptable.begin()
            self.ws.monitor.good_enough = self.acceptable.note

    def judge(self, attempt: Attempt, may_settle: bool) -> Verdict | Lead | None:
        """None where the next stage should try. With `may_settle`, a point at the acceptable level is enough."""
        point, stop = attempt
        if stop is CONVERGED:
            found = self._minimum(point, may_settle)
        elif stop is Stop.DIVERGED:
            found = self._unbounded(point)
        elif stop is Stop.LEAST_VIOLATION:
            self._note_violation(point)
            found = None
        elif stop is Stop.UNDEFINED:
            self._undefined = self.ws.new_point(point)
            return None
        else:
            found = self._short_of_tolerance(attempt, may_settle)
        if type(found) is not Verdict:
            self._note_end(attempt)
        return found

    def judge_alone(self, point: Point) -> Verdict:
        """For an evaluated point that no stage will go on from."""
        self.begin(point.instance)
        self.ws.monitor.record = self.ws.monitor.good_enough = None
        found = self.judge(Attempt(point, CONVERGED), may_settle=False)
        return found if isinstance(found, Verdict) else self.give_up()

    def give_up(self) -> Verdict:
        """When no stage is left."""
        ws = self.ws
        closest = self._closest
        if closest is not None and self._is_acceptable(closest.point):
            found = self._minimum(ws.new_point(closest.point), may_settle=True)
            if isinstance(found, Verdict):
                return found
        best = self._best_seen()
        if self._least_violation is not None and not (best is not None and best.infeasibility <= self.tol):
            return self._failure(Status.INFEASIBLE, self._least_violation, causes.infeasible(self._least_violation))
        if self._saddle is not None and not (best is not None and self._is_clearly_lower(best, self._saddle.point)):
            cause = causes.not_a_minimum(int(np.abs(self._saddle.step).argmax()))
            return self._failure(Status.NOT_A_MINIMUM, self._saddle.point, cause)
        if self._undefined is not None and (closest is None or ws.monitor.iterations == 0):
            return self._failure(Status.EVALUATION_ERROR, self._undefined, causes.evaluation_error(ws, self._undefined))
        assert closest is not None
        point = self._afresh(self._evaluated(closest.point))
        if best is not None and self._is_better(best, point):
            point = best
        return self._failure(Status.STALLED, point, self._why_stalled(point, closest.stop))

    def cut_short(self, halt: Halt) -> Verdict:
        """A limit that was reached is reported as that limit. A callback that stops the solve has chosen its point."""
        ws = self.ws
        ws.monitor.deadline = np.inf
        chosen = halt.status is Status.STOPPED or self.record.empty
        point = ws.new_point(ws.monitor.point if chosen else self.record.point)
        point.instance = self.target
        point.project()
        if halt.status is Status.TIME_LIMIT and ws.model.estimates:  # differences would overrun it
            ws.evaluate_values(point)
        else:
            ws.evaluate(point)
        return self._failure(halt.status, point, halt.cause)

    # Solved

    def _minimum(self, point: Point, may_settle: bool) -> Verdict | Lead | None:
        ws = self.ws
        if point.instance is not self.target and not self._is_within_relaxation(point.instance):
            return None
        estimates = ws.model.estimates
        if estimates and not (estimates.vouch_for(point) and not (estimates.noise().any() and estimates.refine())):
            return Lead(self._evaluated(point), elsewhere=False)  # the next differences will be better

        shown = old_factor_shows_minimum(ws, point)
        if not (shown or ws.linearize(point, check_units=True)):
            self._undefined = ws.new_point(point)
            return None
        error = self._error(point)
        cause = causes.MINIMUM
        if not error <= self.tol:
            if not (may_settle and self._is_acceptable(self._in_doubt(point))):
                return self._not_stationary(point)
            cause = causes.ACCEPTABLE_MINIMUM
        if not shown and (down := way_down(ws, point)) is not None and not self._is_no_saddle_after_all(point):
            return self._leave_saddle(point, error, *down)
        if (known := self._saddle) is not None and known.error < error and known.is_at(point):
            point, error = known.point, known.error  # the way back to it ends less accurately
        if self.record.feasible and self.record.f < point.f and (lower := self._lower_point(point)) is not None:
            return Lead(lower, elsewhere=True)
        return Verdict(SOLVED, point, error, cause)

    def _error(self, point: Point) -> float:
        """The KKT error of a point whose H has just been read, with units that still fit it.

        Those units come from earlier points, so they may only make the test stricter. Where that fails, the point is
        judged in units of its own.
        """
        ws = self.ws
        if point.strict_bound <= self.tol and ws.is_compiled and not ws.approximate:
            return point.error
        bending = sampled_bending(ws, point) if point.faint and ws.approximate else None
        error = self._error_by(self.strict, point, bending)
        if error <= self.tol:
            return error
        self._afresh(point)
        return self._error_by(self.criterion, point, bending)

    def _error_by(self, criterion: Criterion, point: Point, bending: float | None) -> float:
        if bending is not None:  # in the place of the approximation's
            self.ws.scaling.bending = bending
            point.measure()
        return self._in_doubt(point).error_by(criterion)

    def _afresh(self, point: Point) -> Point:
        """Measures an evaluated point in units that are fitted to it alone, and leaves it linearized."""
        ws = self.ws
        ws.scaling.forget()
        slack = np.minimum(point.value - point.instance.lower, point.instance.upper - point.value)
        idle = (slack > ROOM * (1 + np.abs(point.value))) & (point.lam != 0)
        bare = point
        if idle[ws.n:].any():  # at the edge of a row's domain, a trace of a multiplier adds any amount of curvature
            bare = ws.new_point(point)
            bare.lam[idle] = 0
            bare.measure()
        ws.linearize(bare, check_units=True)
        point.measure()
        return point

    def _in_doubt(self, point: Point) -> Point:
        """Residuals within the doubt of noisy differences have counted as zero so far. Here it counts against them."""
        ws = self.ws
        estimates = self.ws.model.estimates
        if not (estimates and estimates.noise().any()):
            return point
        point = self._evaluated(point)
        ws.evaluate_values(point)
        point.gradient[:] += np.copysign(estimates.residual_doubt(point.lam_g, True), point.residual + point.lam_x)
        point.measure()
        return point

    def _not_stationary(self, point: Point) -> Verdict | Lead:
        estimates = self.ws.model.estimates
        if point.error > self.tol or not estimates:
            self.ws.sharpen()
            return Lead(self.ws.new_point(point), elsewhere=False)
        doubted = self._in_doubt(point)
        if self._is_acceptable(doubted):
            return self._minimum(point, may_settle=True) or Lead(point, elsewhere=False)
        return self._failure(Status.STALLED, doubted, causes.noise_remains(doubted, estimates.noise().max()))

    def _is_acceptable(self, point: Point) -> bool:
        return self.acceptable is not None and self.acceptable.is_met(point)

    def _is_within_relaxation(self, instance: Instance) -> bool:
        """Whether a problem is the target, but for bounds that are wider by no more than a drop-in allows."""
        target = self.target
        options = self.options
        stated, widened = np.array([target.lower, target.upper]), np.array([instance.lower, instance.upper])
        allowed = np.minimum(options._bound_relaxation * np.maximum(1, np.abs(stated)), options._demands.violation)
        allowed += np.spacing(np.abs(stated))
        return instance.p is target.p and instance.tilt is None and bool(
            ((widened == stated) | (np.abs(widened - stated) <= allowed)).all())

    def _leave_saddle(self, point: Point, error: float, x: Vector, decrease: float) -> Lead | None:
        """None if the solve has come back to a saddle that it had left."""
        ws = self.ws
        known = self._saddle
        if known is not None and point.f >= known.point.f - ESCAPED * known.decrease:
            return None
        saddle = ws.new_point(point)
        beside = ws.new_point(point)
        beside.x[:] = x
        ws.reset()
        ws.evaluate(beside)
        lowers_f = beside.infeasibility <= self.tol and beside.f < saddle.f
        self._saddle = Saddle(saddle, error, decrease, lowers_f, beside.x - saddle.x)
        return Lead(beside, elsewhere=True)

    def _is_no_saddle_after_all(self, point: Point) -> bool:
        """With dependent rows the multipliers are not unique, and a true minimum can look like a saddle under some of
        them. That is the case if no feasible point beside it had a lower f, and a descent from there has come back."""
        known = self._saddle
        return known is not None and not known.lowers_f and abs(point.f - known.point.f) <= ESCAPED * known.decrease

    def _lower_point(self, point: Point) -> Point | None:
        """A feasible point that this solve has seen, if it is clearly below this one."""
        if not self._falls_clearly(point, self.record.f):
            return None
        lower = self._evaluated(self.record.point)
        return lower if self._is_clearly_lower(lower, point) else None

    def _falls_clearly(self, point: Point, f: float) -> bool:
        unit = self.ws.length_unit(point) ** 2 / self.ws.scaling.cost
        return point.f - f > CLEARLY * max(abs(point.f), abs(f), unit)

    def _is_clearly_lower(self, point: Point, other: Point) -> bool:
        """What the point gains by violating a row within the tolerance does not count."""
        gained = point.violation * np.abs(other.lam).sum()
        return point.infeasibility <= self.tol and self._falls_clearly(other, point.f + gained)

    # Unbounded and infeasible

    def _unbounded(self, point: Point) -> Verdict | None:
        ran_away = point.f < -DIVERGED or np.abs(point.x).max() > DIVERGED
        has_fallen = point.f < min(self.record.first_f, 0) and point.f <= self.record.f
        if ran_away and (has_fallen or point.f < -DIVERGED) and is_feasible_far_out(self.ws, point):
            return self._failure(Status.UNBOUNDED, point, causes.unbounded(point))
        return None

    def _note_violation(self, point: Point) -> None:
        """Keeps a point that minimizes the violation. Another stage may still find a feasible one."""
        ws = self.ws
        ws.sharpen()
        point = self._evaluated(point)
        ws.scaling.forget()
        if not (ws.linearize(point, 0.0) and point.infeasibility > self.tol and minimizes_violation(ws, point)):
            return
        if self._least_violation is None or point.violation < self._least_violation.violation:
            self._least_violation = point

    # All else

    def _short_of_tolerance(self, attempt: Attempt, may_settle: bool) -> Verdict | Lead | None:
        ws = self.ws
        point = attempt.point
        final = attempt.stop is Stop.AT_PRECISION
        estimates = ws.model.estimates
        if final and not (estimates and estimates.is_noisy()) and ws.sharpen():
            return Lead(self._evaluated(point), elsewhere=False, last=True)
        if self.acceptable is not None:
            lasted = self.acceptable.has_lasted
            self.acceptable.begin()
            if (final or may_settle or lasted) and self.acceptable.is_met(point):
                return self._minimum(point, may_settle=True)
        if final:
            self._note_end(attempt)
            return self.give_up()
        return None

    def _note_end(self, attempt: Attempt) -> None:
        point = attempt.point
        self.record.note(point)
        if point.eta < np.inf and (self._closest is None or point.error < self._closest.point.error):
            self._closest = Attempt(self.ws.new_point(point), attempt.stop)
        elif point.eta == np.inf:
            self._undefined = self.ws.new_point(point)

    def _best_seen(self) -> Point | None:
        return None if self.record.empty else self._afresh(self._evaluated(self.record.point))

    def _is_better(self, point: Point, other: Point) -> bool:
        if other.infeasibility <= self.tol:
            return self._is_clearly_lower(point, other)
        return point.infeasibility <= self.tol or point.violation < other.violation

    def _why_stalled(self, point: Point, stop: Stop) -> Cause:
        ws = self.ws
        estimates = self.ws.model.estimates
        if stop is Stop.AT_PRECISION and estimates and estimates.is_noisy():
            return causes.noise_remains(point, estimates.noise().max())
        if stop is Stop.AT_PRECISION and point.error <= AT_ROUNDING:
            return causes.below_rounding(point, self.tol)
        if not self.options.fallback and ws.monitor.stage == self.options.method:
            return causes.path_lost(point, ws.monitor.t)
        variable = jumping_variable(ws, point)
        return causes.no_progress(ws, point) if variable is None else causes.kink(variable)

    def _evaluated(self, point: Point) -> Point:
        """A copy, within the bounds of the problem that was asked for."""
        copy = self.ws.new_point(point)
        copy.instance = self.target
        copy.project()
        self.ws.evaluate(copy)
        return copy

    def _failure(self, status: Status, point: Point, cause: Cause) -> Verdict:
        return Verdict(status, point, point.error, cause)
