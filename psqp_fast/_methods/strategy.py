"""One solve from start to certified minimum: follow the path, fall back where it is lost, leave saddles."""

import math

import numpy as np

from .._core.halt import Final, Halt, evaluation_error, not_a_minimum
from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Point
from .._result import Status
from . import auto
from .concessions import AcceptableLevel, with_relaxed_bounds
from .corrector import correct
from .divergence import HUGE_STEP, check_rays
from .guards import Escape
from .interior.barrier import objective_scale
from .interior.method import InteriorPoint
from .interior.polish import judge_iterate
from .interior.restoration import approach_by_penalty
from .kinks import past_kinks
from .paper import psqp, stabilized
from .secant_sqp import descend, suits_secant_sqp
from .second_order import way_down

FOLLOW = {"auto": auto.follow, "psqp": psqp.follow, "stabilized": stabilized.follow}

PROMISING = 0.1  # the mean residual up to which a start is mostly right
LEAST_WARM_MU = 1e-8  # scaled. The nearer a start is, the less room the barrier method needs, and the sooner it ends
WARM_ATTEMPT, ATTEMPT = 100, 1000  # its iterations, after which another way is more promising
LOCAL_VERDICTS = Status.STALLED, Status.INFEASIBLE  # another way may end better
NOISE = 1e-5  # a barrier method that soon stalls at such a KKT error has found its minimum, and would again
ESCAPES = 20  # from one saddle after another


def solve(ws: Workspace, start: Point, origin: Vector | None, options: Options,
          acceptable: AcceptableLevel | None) -> Point:
    """A minimum, or Halt. A warm start is evaluated, and belongs to the parameter `origin`; a cold one has none."""
    try:
        if suits_secant_sqp(ws, start, origin, options) and (point := descend(ws, start, origin is None)) is not None:
            return _certify(ws, point, sqp=True, interior=options.fallback)
        if origin is not None:
            return _solve_warm(ws, start, origin, options)
        ws.scaling.forget()
        return _solve_cold(ws, start, options)
    except Halt as halt:
        if halt.status not in LOCAL_VERDICTS or halt.point.instance is not start.instance:
            raise
        best = halt.point = ws.new_point(halt.point)
        ws.monitor.good_enough = None
        ws.evaluate(best)
        if not judge_iterate(ws, best):  # restoration has left its own scaling
            raise
        if halt.status is Status.STALLED and acceptable is not None and acceptable.is_met(best):
            return _certify(ws, best, sqp=True, interior=options.fallback)
        raise


def _solve_warm(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    ws.regularization.relax()
    if not ws.scaling.refits:  # the residual has no units yet
        ws.linearize(start)
    eta = start.eta
    allowed = ws.budget.allow(eta, start.mean_residual() <= PROMISING) if options.fallback else math.inf
    ws.qp.work_limit = ws.kkt.work + allowed * ws.interior_iteration_cost()
    try:
        point = FOLLOW[options.method](ws, start, origin, options)
    except Halt as halt:
        if not _may_retry(halt):
            raise
        ws.budget.ran_out(eta)
        gained = halt.point.eta < start.eta or (halt.point.eta < math.inf and halt.point.theta <= start.theta)
        best = halt.point = ws.new_point(halt.point)
        if (relaxed := with_relaxed_bounds(ws, best if gained else start, options)) is not None:
            return _certify(ws, relaxed, sqp=True, interior=options.fallback)
        if not options.fallback:
            raise (halt if ws.linearize(start) else evaluation_error(start, ws.locate_nonfinite(start))) from None
        return _fall_back(ws, start, best if gained else start, options)
    ws.budget.was_enough()
    return _certify(ws, point, sqp=options.method == "auto", interior=options.fallback)


def _fall_back(ws: Workspace, start: Point, best: Point, options: Options) -> Point:
    """The interior-point method: from the best point seen and its multipliers if that is mostly right, then cold."""
    if ws.qp.length > HUGE_STEP:
        check_rays(ws, best)
    if best.mean_residual() > PROMISING:
        return _solve_cold(ws, start, options)
    mu = max(best.eta**2 * best.mean_residual() / ws.scaling.cost, LEAST_WARM_MU / objective_scale(ws, best))
    try:
        point = _attempt(ws, best, options, mu, WARM_ATTEMPT)
    except Halt as halt:
        if not _may_retry(halt):
            raise
        return _solve_cold(ws, start, options, halt.status)
    return _certify(ws, point, sqp=True, interior=True)


def _solve_cold(ws: Workspace, start: Point, options: Options, earlier: Status | None = None) -> Point:
    """`earlier` is the verdict of another attempt on this problem. Two that agree need no third."""
    try:
        point = _attempt(ws, start, options)
    except Halt as halt:
        if _may_retry(halt) and halt.status is Status.STALLED and (smooth := past_kinks(ws, halt)) is not None:
            return _certify(ws, smooth, sqp=True, interior=True)
        if not _may_retry(halt) or halt.status is earlier or (
                halt.point.error <= NOISE and ws.monitor.iterations <= WARM_ATTEMPT):
            raise
        point = _second_attempt(ws, start, options, halt)
    return _certify(ws, point, sqp=True, interior=True)


def _attempt(ws: Workspace, start: Point, options: Options, first_mu: float | None = None,
             iterations: int = ATTEMPT, known: float = 0.0) -> Point:
    """The interior-point method, and where it ends just short of feasible, the bounds that a drop-in lets give way."""
    try:
        return _interior_point(ws, start, first_mu, iterations, known)
    except Halt as halt:
        if _may_retry(halt) and options._bound_relaxation:
            end = halt.point = ws.new_point(halt.point)
            ws.monitor.stage = "interior"
            ws.evaluate(end)
            if judge_iterate(ws, end) and (relaxed := with_relaxed_bounds(ws, end, options)) is not None:
                return relaxed
        raise


def _may_retry(halt: Halt) -> bool:
    return halt.status in LOCAL_VERDICTS and not isinstance(halt, Final)


def _second_attempt(ws: Workspace, start: Point, options: Options, first: Halt) -> Point:
    """By another way from the same start. If that fails too, the first verdict stands."""
    first.point = ws.new_point(first.point)
    try:
        with np.errstate(all="ignore"):
            method = InteriorPoint(ws, start)
            start = approach_by_penalty(method.barrier, method.mu)
        return _attempt(ws, start, options, known=first.point.violation)
    except Halt as second:
        if isinstance(second, Final) or second.status in (Status.STOPPED, Status.TIME_LIMIT, Status.UNBOUNDED):
            raise
        raise first from None


def _interior_point(ws: Workspace, start: Point, first_mu: float | None = None, iterations: int = ATTEMPT,
                    known: float = 0.0) -> Point:
    ws.monitor.stage, ws.monitor.t, before = "interior", 1.0, ws.monitor.iterations
    ws.reset(exact=True)
    with np.errstate(all="ignore"):  # wild trial points overflow, and are then rejected for not being finite
        point = InteriorPoint(ws, start, first_mu).run(iterations, known)
    ws.budget.interior_iterations = ws.monitor.iterations - before
    return point


def _certify(ws: Workspace, point: Point, sqp: bool, interior: bool) -> Point:
    """The KKT point if it is a minimum; else a lower one, by whichever of the two methods are allowed."""
    for _ in range(ESCAPES):
        met, down = point.error <= ws.tol, way_down(ws, point)
        if met and point.error > ws.tol:  # the check has refitted the units, and in those a step is missing
            ws.qp.work_limit = math.inf
            point = ws.new_point(point)
            point = correct(ws, point) or point
            down = way_down(ws, point)
        if down is None:
            return point
        saddle, start = ws.new_point(point), ws.new_point(point)
        start.x[:], decrease = down
        ws.monitor.report(saddle, "saddle")
        ws.reset()
        ws.evaluate(start)
        start.guess_working_set()
        proven = start.infeasibility <= ws.tol and start.f < saddle.f
        lower = correct(ws, start, None, Escape()) if sqp else None
        if lower is not None and lower.f < saddle.f - 0.1 * decrease:
            point = lower
            continue
        if lower is not None and not proven:  # only the Lagrangian fell, and other multipliers would show the minimum
            return saddle
        if interior:
            point = _interior_point(ws, start, 0.01 * decrease)
            if point.f < saddle.f - 0.1 * decrease:
                continue
            if way_down(ws, point) is None:  # other multipliers may show the same x to be a minimum
                return point
        break
    raise not_a_minimum(saddle, int(np.abs(start.x - saddle.x).argmax()))
