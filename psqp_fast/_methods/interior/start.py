"""Section 3.6: the first iterate."""

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE
from ..._core.workspace import Workspace
from ..._ext.exact import Exact
from ..._ext.interior import push_inside
from ..._ext.point import Point
from .barrier import Barrier, lay_out, relaxed_bounds
from .units import Units

SAME = 1e-11  # relative: a row's root and a bound that differ only by rounding


def pushed(ws: Workspace, start: Point, weight: Vector, options: BarrierOptions, bounds: Vector | None = None) -> Point:
    """A copy of the start, off its bounds and evaluated."""
    point = ws.new_point(start)
    lower, upper = (start.instance.lower, start.instance.upper) if bounds is None else bounds
    push_inside(point.x, lower, upper, weight, *_pushes(options, ""))
    ws.evaluate(point)
    return point


def is_held_on_a_bound(ws: Workspace, point: Point) -> bool:
    """Whether an equality in one variable puts that on a bound, which leaves no interior. The point is evaluated."""
    n = ws.n
    lower, upper = point.instance.lower, point.instance.upper
    sloped = np.flatnonzero(point.jacobian)
    rows = ws.model.jac_indices[sloped]
    columns = np.arange(n).repeat(np.diff(ws.model.jac_indptr))[sloped]
    root = point.x[columns] + (lower[n:] - point.g)[rows] / point.jacobian[sloped]
    alone = (np.bincount(rows, minlength=ws.m) == 1) & (lower[n:] == upper[n:])
    room = np.minimum(root - lower[columns], upper[columns] - root)
    on_bound = np.abs(room) <= SAME * np.maximum(np.abs(root), np.abs(point.x[columns]))
    return bool((alone[rows] & on_bound & (lower < upper)[columns]).any())


def first_iterate(ws: Workspace, start: Point, units: Units, options: BarrierOptions, confined: bool) -> Barrier:
    """It is linearized, unless the model is not finite there. The start's multipliers count only in a warm start."""
    n = ws.n
    weight = units.weight
    bounds = relaxed_bounds(start.instance, n, weight, options, confined)
    point = pushed(ws, start, weight, options, None if confined else bounds)
    barrier = Barrier(ws, point, lay_out(bounds, n, weight, options.kappa_d), units.cost, confined)
    if point.eta == np.inf:
        return barrier
    v = point.value.copy()
    if options.mirror_slacks:
        nearest = v.clip(*bounds)
        half = (bounds[1] - bounds[0]) / 2
        v[n:] = (nearest + (nearest - v).clip(-half, half))[n:]
    push_inside(v[n:], bounds[0, n:], bounds[1, n:], weight[n:], *_pushes(options, "slack_"))
    barrier.place_at(v, bounds)

    here = barrier.here
    unit = weight[barrier.index] / units.cost
    if options.bound_mult_init_method == "mu-based":
        least = options.mu_init / units.cost / here.distance
    elif options.warm_start_init_point == "yes":
        least = options.warm_start_mult_bound_push * unit
    else:
        least = options.bound_mult_init_val * unit
    if options.warm_start_init_point == "yes":
        here.z[:] = np.maximum(least, -barrier.sign * start.lam[barrier.index])
        point.lam_g[:] = start.lam_g * (barrier.side[n:] != INACTIVE)
    else:
        here.z[:] = least
        point.lam_g[:] = 0
        _estimate_multipliers(barrier, options.constr_mult_init_max)
    if not barrier.linearize():
        point.mark_undefined()
    return barrier


def _pushes(options: BarrierOptions, kind: str) -> tuple[float, float]:
    """κ₁ and κ₂, for x or for the slacks."""
    prefix = "warm_start_" * (options.warm_start_init_point == "yes") + kind
    return getattr(options, prefix + "bound_push"), getattr(options, prefix + "bound_frac")


def _estimate_multipliers(barrier: Barrier, largest: float) -> None:
    """By least squares (36). They stay zero if they come out large, and in a square problem."""
    ws = barrier.ws
    point = barrier.point
    n = barrier.n
    if not (largest and barrier.side[n:].any()) or barrier.is_square() or not barrier.linearize():
        return
    stiffness = barrier.weight**2 / barrier.cost
    give = (barrier.side[n:] != EQUAL) / stiffness[n:]
    ws.kkt.drop_hessian()
    ws.kkt.extra[:n] = stiffness[:n]
    ws.kkt.extra[n:] = -give
    exact = Exact(ws.kkt)
    if not exact.factorize(barrier.side) or exact.dependent:
        return
    rhs = np.bincount(barrier.index, barrier.sign * barrier.here.z, barrier.size).astype(float)
    rhs[:n] -= point.gradient
    rhs[n:] *= give
    solution = exact.solution(rhs)
    if solution is not None and np.abs(solution / barrier.weight)[n:].max() * barrier.cost <= largest:
        point.lam_g[:] = solution[n:]
