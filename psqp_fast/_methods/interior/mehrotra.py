"""Mehrotra's predictor-corrector method, for as long as the problem behaves as a convex quadratic program.

Its minimum does not depend on the way there, so no line search is needed, μ can fall as fast as the steps allow, and
the steps may be regularized.
"""

import math

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE
from ..._core.workspace import Workspace
from ..._ext.interior import Step
from ..._ext.point import Point
from ..._ext.regularization import Verdict
from ..attempt import CONVERGED, Attempt, Stop
from ..progress import Progress
from .barrier import Barrier
from .finish import finish, within_bounds
from .pairs import beside

TO_THE_BOUNDARY = 0.995  # the share of a distance or multiplier that a step may use
PATIENCE = 8  # steps without progress, as on an infeasible or unbounded problem
LEAST_EFFORT = 0.3  # each counts by its length, down to this: steps stay short while multipliers grow to their size
RUNAWAY = 1e6  # times the first mean product, or 1: the multipliers have no size to grow to
CLEAR = 1e-6  # from this KKT error down, the active set can be read off an iterate
CENTRAL = 1e-6  # products that fall below this share of the residuals are no progress any more
MARGIN = 1.5  # of the start from its bounds, relative to the most by which the least-squares point is beyond one
BOX_SHARE = 1e-3  # of the widest box, likewise: from much nearer a bound, the steps across it are short
BLOCKED = 0.1  # a predictor that goes less far than this says little of the products at its end
OUTGROWN = 3  # times the mean product: a correction that leads there has outgrown the step that it corrects
CORRECTIONS, LONG_ENOUGH = 2, 0.7  # of a step that goes less far than this
LEFT_OVER = 1e-2  # the share of the gap that δ may keep open
SPOILT = 10  # times that: such a step is found again, and not only the next one mended

ACCURATE, AGAIN = Verdict.ACCURATE, Verdict.AGAIN  # enums are slow to look up


def is_convex_quadratic(ws: Workspace, point: Point) -> bool:
    """Whether H and J are the same at this evaluated point and at one beside it, and H is convex on the equalities."""
    if point.eta == np.inf or ws.approximate:
        return False
    other = beside(ws, point)
    if not (np.array_equal(other.jacobian, point.jacobian) and ws.linearize(other)):
        return False
    entries = ws.kkt.entries.copy()
    if not (ws.linearize(point) and np.array_equal(ws.kkt.entries, entries)) or ws.kkt.rank:
        return False
    kkt = ws.kkt
    if (kkt.rows == kkt.columns)[:kkt.hess_nnz].all() and (entries[:kkt.hess_nnz] >= 0).all():
        return True
    equalities = np.where(point.instance.lower == point.instance.upper, EQUAL, INACTIVE).astype(np.int8)
    state = ws.regularization.suspend()
    convex = ws.regularization.factorize(equalities, 0)
    ws.regularization.resume(state)
    return convex


def solve_quadratic(barrier: Barrier) -> Attempt:
    """From a linearized iterate. It is stuck if there is no progress, or if the matrices change after all."""
    ws = barrier.ws
    monitor = barrier.ws.monitor
    entries = ws.kkt.entries.copy()
    residuals = Progress()
    products = Progress()
    highest = RUNAWAY * max(barrier.errors(0, BarrierOptions.s_max)[2], 1)
    began = monitor.iterations
    tried_early = False
    effort = 1.0
    while barrier.count and np.array_equal(ws.kkt.entries, entries):
        point = barrier.point
        residual, _, mean, *_ = barrier.errors(0, BarrierOptions.s_max)
        idle = min(residuals.note(residual, barrier.here.theta, np.inf, 0, effort),
                   products.note(max(mean, residual * CENTRAL), 0, np.inf, 0, effort))
        stuck = idle > PATIENCE or not 0 < mean <= highest
        last = stuck or max(point.error, point.eta) <= ws.tol
        if min(point.error, point.eta if stuck else np.inf) <= max(CLEAR, ws.tol) and (last or not tried_early):
            if (found := finish(ws, point, monitor.iterations - began, last)) is not None:
                return found
            if last and (inside := within_bounds(ws, point)).error <= ws.tol:
                return Attempt(inside, CONVERGED)
            tried_early = True
            ws.linearize(point)
        if stuck or not monitor.next_iteration(point) or (step := _find_step(barrier, mean)) is None:
            break
        length = step.longest(TO_THE_BOUNDARY)
        effort = max(length, LEAST_EFFORT)
        if not barrier.try_step(step, length):
            break
        dual_length = step.longest_dual(TO_THE_BOUNDARY)
        barrier.move_multipliers(step, dual_length, dual_length, mean, BarrierOptions.kappa_sigma, barrier.trial)
        if not barrier.move():
            break
        monitor.report_barrier(barrier.point, mean, length)
    return Attempt(barrier.point, Stop.STUCK)


def _find_step(barrier: Barrier, mean: float) -> Step | None:
    """Mehrotra's step from this mean product, then Gondzio's corrections for as long as they let it go further."""
    barrier.ws.regularization.allow_steps_of(barrier.point.extent)
    barrier.load(barrier.ws.kkt)
    predictor = _solve(barrier, 0.0)
    if predictor is None:
        return None
    predictor = _with_less_regularization(barrier, predictor, mean)
    mu = mean * min(barrier.mean_product(predictor) / mean, 1) ** 3
    surplus = barrier.neglected(predictor, min(min(predictor.lengths()) / BLOCKED, 1))
    step = _solve(barrier, mu, surplus)
    if step is not None and barrier.mean_product(step) > OUTGROWN * mean:
        surplus[:] = 0
        step = _solve(barrier, mu)
    if step is None:
        return predictor
    for _ in range(CORRECTIONS):
        if min(step.lengths()) > LONG_ENOUGH:
            break
        surplus = surplus + barrier.outliers(step, mu, 1 - LONG_ENOUGH)
        corrected = _solve(barrier, mu, surplus)
        if corrected is None or math.prod(corrected.lengths()) <= math.prod(step.lengths()):
            break
        step = corrected
    return step


def _solve(barrier: Barrier, mu: float, surplus: Vector | None = None) -> Step | None:
    ws = barrier.ws
    step = Step(barrier)
    verdict = AGAIN
    while verdict == AGAIN and (ws.kkt.factored or ws.regularization.factorize_convex(barrier.side)):
        ws.monitor.poll()
        verdict = barrier.solve_regularized(ws.regularization, mu, step, surplus)
    return step if verdict == ACCURATE else None


def _with_less_regularization(barrier: Barrier, predictor: Step, mean: float) -> Step:
    """What ρ and δ leave of the residuals has to be small beside them, or beside the distances that μ keeps."""
    ws = barrier.ws
    point = barrier.point
    regularization = barrier.ws.regularization
    product = max(mean / barrier.cost * ws.scaling.cost, ws.tol / 100)
    residual = abs((point.residual + point.lam_x) * ws.scaling.dual[:ws.n]).max()
    dual = max(residual / 2, product / max(1, predictor.length))
    primal = LEFT_OVER * predictor.primal_load
    if regularization.delta * predictor.swing > primal:
        primal = max(primal, LEFT_OVER * product / max(1, point.largest_multiplier()))
    dual = dual * ws.strictness(point)
    primal = primal * ws.strictness(point)
    by_rho = regularization.rho * predictor.length > SPOILT * dual
    by_delta = regularization.delta * predictor.swing > SPOILT * primal
    if not ((by_rho or by_delta) and regularization.try_less(by_rho, by_delta)):
        regularization.loosen(predictor.length, predictor.swing, primal, dual)
        return predictor
    again = _solve(barrier, 0.0)
    if again is None:
        regularization.keep_less(math.nan, math.nan)
        return predictor
    kept = regularization.keep_less(again.length / (predictor.length or 1), again.swing / (predictor.swing or 1))
    return again if kept else predictor


def move_to_the_middle(barrier: Barrier) -> None:
    """Mehrotra's start, in equilibrated units: the nearest point on the rows, moved well inside all bounds."""
    ws = barrier.ws
    n = barrier.n
    point = barrier.point
    here = barrier.here
    index = barrier.index
    sign = barrier.sign
    primal, dual = ws.scaling.primal, ws.scaling.dual
    moves = barrier.side != EQUAL
    ws.kkt.extra[:n] = (primal / dual)[:n]
    ws.kkt.extra[n:] = -(dual / primal * moves)[n:]
    if not ws.regularization.factorize(barrier.side):
        return
    v = ws.kkt.solve(np.append(np.zeros(n), -here.gap))[0]
    y = ws.kkt.solve(np.append(-point.gradient, np.zeros(ws.m)))[0]
    ws.kkt.discard_factor()
    v[n:] *= (dual / primal * moves)[n:]
    force = np.append(y[:n] * primal[:n], (y * dual * moves)[n:])

    room = barrier.room()
    width = (room.sum(axis=0) * primal)[:n]
    width[ws.kkt.columns[:ws.kkt.hess_nnz]] = 0  # without curvature, a variable may well end at its far bound
    beyond = max(-((here.distance + sign * v[index]) * primal[index]).min(), ws.length_unit(point),
                 BOX_SHARE * width.max(where=width < np.inf, initial=0))
    margin = np.minimum(MARGIN * beyond / primal, room.sum(axis=0) / 2)
    step = Step(barrier)
    step.v[:] = np.minimum(np.maximum(v, margin - room[0]), room[1] - margin)
    if not barrier.try_step(step, 1.0):
        return
    mu = MARGIN * beyond * max(np.abs(force).max(), ws.length_unit(point) * CLEAR) / ws.scaling.cost
    barrier.there.z[:] = mu / np.maximum(barrier.there.distance, beyond / primal[index])
    barrier.trial.lam_x[:] = -np.bincount(index, sign * barrier.there.z, barrier.size)[:n]
    barrier.trial.lam_g[:] = y[n:]
    barrier.move()
