"""Mehrotra's predictor-corrector method, for as long as the problem behaves as a convex quadratic program.

Its minimum does not depend on the way there, so no line search is needed, and μ can fall as fast as the steps allow.
"""

import math

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE
from ..._ext.interior import Step
from ..._ext.point import Point
from ..divergence import check_rays
from ..progress import Progress
from .barrier import Barrier
from .newton import ACCURATE, Newton
from .polish import polish
from .start import linearize

TO_THE_BOUNDARY = 0.995  # the share of a distance or multiplier that a step may use
PATIENCE = 8  # steps without progress, as on an infeasible or unbounded problem
LEAST_EFFORT = 0.3  # each counts by its length, down to this: steps stay short while multipliers grow to their size
RUNAWAY = 1e6  # times the first mean product, or 1: the multipliers have no size to grow to
NEAR_THE_END = 1e-6  # from this KKT error down, the active set can be read off an iterate
CENTRAL = 1e-6  # products that fall below this share of the residuals are no progress any more
MARGIN = 1.5  # of the start from its bounds, relative to the most by which the least-squares point is beyond one
BOX_SHARE = 1e-3  # of the widest box, likewise: from much nearer a bound, the steps across it are short
BLOCKED = 0.1  # a predictor that goes less far than this says little of the products at its end
OUTGROWN = 3  # times the mean product: a correction that leads there has outgrown the step that it corrects
CORRECTIONS, LONG_ENOUGH = 2, 0.7  # of a step that goes less far than this


def is_convex_quadratic(barrier: Barrier, earlier: Vector) -> bool:
    """Whether H and J have the `earlier` entries, and H is convex on the equalities. It drops the factor."""
    ws, kkt = barrier.ws, barrier.ws.kkt
    if not (barrier.count and np.array_equal(kkt.entries, earlier)) or ws.approximate or kkt.rank:
        return False
    diagonal = (kkt.rows == kkt.columns)[:kkt.hess_nnz]
    if diagonal.all() and (earlier[:kkt.hess_nnz] >= 0).all():
        return True
    state = ws.regularization.suspend()
    convex = ws.regularization.factorize(np.where(barrier.side == EQUAL, EQUAL, INACTIVE).astype(np.int8), 0)
    ws.regularization.resume(state)
    return convex


def solve_quadratic(barrier: Barrier) -> Point | None:
    """A KKT point, or None if there is no progress or the matrices change after all."""
    ws, entries, residuals, products = barrier.ws, barrier.ws.kkt.entries.copy(), Progress(), Progress()
    newton, trial = Newton(barrier, 1 / barrier.cost, True), ws.new_point(barrier.point)
    polished, began, effort = False, ws.monitor.iterations, 1.0
    highest = RUNAWAY * max(barrier.errors()[2], 1)
    while np.array_equal(ws.kkt.entries, entries):
        point, (residual, _, mean, *_) = barrier.point, barrier.errors()
        solved = point.error * max(barrier.cost, 1) <= ws.tol
        stuck = min(residuals.note(residual, barrier.here.theta, np.inf, 0, effort),
                    products.note(max(mean, residual * CENTRAL), 0, np.inf, 0, effort)) > PATIENCE or mean > highest
        if solved or (min(point.error, point.eta) <= NEAR_THE_END if stuck else (
                point.error <= NEAR_THE_END and not polished)):
            if (solution := polish(ws, point, ws.monitor.iterations - began, solved, stuck)) is not None:
                return solution
            polished = True
            linearize(ws, point)
        if stuck:
            check_rays(ws, point)
            break

        ws.monitor.next_iteration(point)
        taken = _find_step(newton, mean / barrier.cost)
        length = taken.longest(TO_THE_BOUNDARY)
        effort = max(length, LEAST_EFFORT)
        if not barrier.try_step(taken, length, trial):
            break
        barrier.move_multipliers(taken, TO_THE_BOUNDARY / max(TO_THE_BOUNDARY, taken.dual_nearness),
                                 mean / barrier.cost, TO_THE_BOUNDARY, trial)
        ws.evaluate(trial)
        if not ws.linearize(trial):
            break
        trial = barrier.accept(trial)
        ws.monitor.report(barrier.point, "mu {:.1e}  step {:.1e}", mean, length)
    return None


def _find_step(newton: Newton, mean: float) -> Step:
    """Mehrotra's step from this mean product, then Gondzio's corrections for as long as they let it go further."""
    barrier = newton.barrier
    gradient, gap, step = barrier.point.residual, barrier.here.gap, Step(barrier)
    predictor = newton.find(gradient, gap, 0.0, mean)
    mu = mean * min(barrier.mean_product(predictor) / barrier.cost / mean, 1) ** 3
    surplus = barrier.neglected(predictor, min(min(predictor.lengths()) / BLOCKED, 1))
    if newton.solve(gradient, gap, mu, step, surplus) != ACCURATE:
        return predictor
    if barrier.mean_product(step) > OUTGROWN * mean * barrier.cost:
        surplus[:] = 0
        if newton.solve(gradient, gap, mu, step) != ACCURATE:
            return predictor
    for _ in range(CORRECTIONS):
        if min(step.lengths()) > LONG_ENOUGH:
            break
        surplus, corrected = surplus + barrier.outliers(step, mu, 1 - LONG_ENOUGH), Step(barrier)
        if newton.solve(gradient, gap, mu, corrected, surplus) != ACCURATE or (
                math.prod(corrected.lengths()) <= math.prod(step.lengths())):
            break
        step = corrected
    return step


def move_to_the_middle(barrier: Barrier) -> None:
    """Mehrotra's start, in equilibrated units: the nearest point on the rows, moved well inside all bounds."""
    step, trial = Step(barrier), barrier.ws.new_point(barrier.point)
    ws, n, point, here, index, sign = barrier.ws, barrier.n, barrier.point, barrier.here, barrier.index, barrier.sign
    primal, dual, moves = ws.scaling.primal, ws.scaling.dual, barrier.side != EQUAL
    ws.kkt.extra[:n], ws.kkt.extra[n:] = (primal / dual)[:n], -(dual / primal * moves)[n:]
    if not ws.regularization.factorize(barrier.side):
        return
    v = ws.kkt.solve(np.append(np.zeros(n), -here.gap))[0]
    y = ws.kkt.solve(np.append(-point.gradient, np.zeros(ws.m)))[0]
    v[n:] *= (dual / primal * moves)[n:]
    force = np.append(y[:n] * primal[:n], (y * dual * moves)[n:])

    room = barrier.room()
    width = (room.sum(axis=0) * primal)[:n]
    width[ws.kkt.columns[:ws.kkt.hess_nnz]] = 0  # without curvature, a variable may well end at its far bound
    beyond = max(-((here.distance + sign * v[index]) * primal[index]).min(), ws.length_unit(point),
                 BOX_SHARE * width.max(where=width < np.inf, initial=0))
    margin = np.minimum(MARGIN * beyond / primal, room.sum(axis=0) / 2)
    step.v[:] = np.minimum(np.maximum(v, margin - room[0]), room[1] - margin)
    if not barrier.try_step(step, 1.0, trial):
        return
    mu = MARGIN * beyond * max(np.abs(force).max(), ws.length_unit(point) * NEAR_THE_END) / ws.scaling.cost
    barrier.there.z[:] = mu / np.maximum(barrier.there.distance, beyond / primal[index])
    trial.lam_x[:], trial.lam_g[:] = -np.bincount(index, sign * barrier.there.z, barrier.size)[:n], y[n:]
    ws.evaluate(trial)
    if ws.linearize(trial):
        barrier.accept(trial)
