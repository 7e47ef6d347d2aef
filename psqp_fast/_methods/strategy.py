"""One solve from start to certified minimum: follow the path, fall back where it is lost, leave saddles."""

import math

import numpy as np

from .._core.halt import Halt, evaluation_error, not_a_minimum
from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Point
from .._result import Status
from . import auto
from .corrector import correct
from .interior.barrier import objective_scale
from .interior.method import InteriorPoint
from .interior.restoration import approach_by_penalty
from .paper import psqp, stabilized
from .second_order import way_down

FOLLOW = {"auto": auto.follow, "psqp": psqp.follow, "stabilized": stabilized.follow}

# The work that a warm solve may use before it falls back, as a share of a cold start's.
PROMISING_SHARE, HOPELESS_SHARE = 0.7, 0.2
PROMISING = 0.1  # the mean residual up to which a start is mostly right
TYPICAL_COLD, LONGEST_COLD = 30, 100  # iterations of a cold start: before one has been seen, and at most
WARM_MU = 1e-4  # scaled: small enough to keep the barrier method in the basin of a promising start
WARM_ATTEMPT, ATTEMPT = 100, 1000  # its iterations, after which another way is more promising
LOCAL_VERDICTS = Status.STALLED, Status.INFEASIBLE  # another way may end better
ESCAPES = 20  # from one saddle after another


def solve_warm(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    """`start` is evaluated, and belongs to the parameter `origin`. Raises Halt if no minimum is found."""
    ws.relax_regularization()
    if not ws.scaling.refits:  # the residual has no units yet
        ws.linearize(start)
    promising = start.mean_residual() <= PROMISING
    cold_work = min(ws.cold_iterations or TYPICAL_COLD, LONGEST_COLD) * ws.interior_iteration_cost()
    share = (PROMISING_SHARE if promising else HOPELESS_SHARE) if options.fallback else math.inf
    ws.qp.work_limit = ws.kkt.work + share * cold_work
    try:
        point = FOLLOW[options.method](ws, start, origin, options)
    except Halt as halt:
        if halt.status is not Status.STALLED:
            raise
        if not options.fallback:
            raise (halt if ws.linearize(start) else evaluation_error(start, ws.locate_nonfinite(start))) from None
        return _fall_back(ws, start) if promising else solve_cold(ws, start)
    return _certify(ws, point, sqp=options.method == "auto", interior=options.fallback)


def _fall_back(ws: Workspace, start: Point) -> Point:
    try:
        point = _interior_point(ws, start, WARM_MU / objective_scale(start), WARM_ATTEMPT)
    except Halt as halt:
        if halt.status not in LOCAL_VERDICTS:
            raise
        return solve_cold(ws, start)
    return _certify(ws, point, sqp=True, interior=True)


def solve_cold(ws: Workspace, start: Point) -> Point:
    before = ws.monitor.iterations
    try:
        point = _interior_point(ws, start)
        ws.cold_iterations = ws.monitor.iterations - before
    except Halt as halt:
        if halt.status not in LOCAL_VERDICTS:
            raise
        point = _second_attempt(ws, start, halt)
    return _certify(ws, point, sqp=True, interior=True)


def _second_attempt(ws: Workspace, start: Point, first: Halt) -> Point:
    """By another way from the same start. If that fails too, the first verdict stands."""
    first.point = ws.new_point(first.point)
    try:
        with np.errstate(all="ignore"):
            method = InteriorPoint(ws, start)
            start = approach_by_penalty(method.barrier, method.mu)
        return _interior_point(ws, start)
    except Halt as second:
        if second.status in (Status.STOPPED, Status.TIME_LIMIT, Status.UNBOUNDED):
            raise
        raise first from None


def _interior_point(ws: Workspace, start: Point, first_mu: float | None = None, iterations: int = ATTEMPT) -> Point:
    ws.monitor.stage, ws.monitor.t = "interior", 1.0
    ws.reset()
    with np.errstate(all="ignore"):  # wild trial points overflow, and are then rejected for not being finite
        return InteriorPoint(ws, start, first_mu).run(iterations)


def _certify(ws: Workspace, point: Point, sqp: bool, interior: bool) -> Point:
    """The KKT point if it is a minimum; else a lower one, by whichever of the two methods are allowed."""
    for _ in range(ESCAPES):
        down = way_down(ws, point)
        if down is None:
            return point
        saddle, start = ws.new_point(point), ws.new_point(point)
        start.x[:], decrease = down
        ws.monitor.report(saddle, "saddle")
        ws.evaluate(start)
        start.guess_working_set()
        lower = correct(ws, start) if sqp else None
        if lower is not None and lower.f < saddle.f - 0.1 * decrease:
            point = lower
            continue
        if interior:
            point = _interior_point(ws, start, 0.01 * decrease)
            if point.f < saddle.f - 0.1 * decrease:
                continue
            if way_down(ws, point) is None:  # other multipliers may show the same x to be a minimum
                return point
        break
    raise not_a_minimum(saddle, int(np.abs(start.x - saddle.x).argmax()))
