"""The stages that run an interior-point method: each chooses its start, its units and its constants."""

import dataclasses

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._core.tolerances import PROMISING
from ..._core.workspace import Workspace
from ..._ext.point import Point
from ..attempt import CONVERGED, Attempt, Stop, Task
from .algorithm import iterate
from .barrier import Barrier
from .finish import finish, within_bounds
from .mehrotra import is_convex_quadratic, move_to_the_middle, solve_quadratic
from .method import FilterMethod
from .pairs import find_pairs
from .start import first_iterate, is_held_on_a_bound, pushed
from .units import Units, natural_units, published_units

PUBLISHED = BarrierOptions()
NEAR_THE_END = 2e-5  # the error (5) from which the active set can be read off an iterate
FINER = 1e-3  # how much further the error (5) is taken where the iterate itself has to be the solution
LEAST_WARM_MU, LEAST_WARM_PUSH = 1e-8, 1e-5  # the nearer a start is, the less room it needs, and the sooner it ends
CHOSEN = 2e-2  # from this μ down, a warm start is worth keeping
YIELDING = 1e-4  # its δc: rows that are dependent and do not quite agree then keep modest multipliers
LEAST_PUSH = 1e-12  # relative to a bound: enough for rounding to leave a start off it
MOVED = 0.1  # natural units by which a second attempt's start is moved, so that it is in no special place


def interior(ws: Workspace, task: Task) -> Attempt:
    """The method as published, from the user's start."""
    options = task.options._barrier
    start = task.cold_start(ws)
    if ws.is_compiled:
        start.x[:] = task.guess  # Ipopt scales by the slopes there, also outside the bounds
    ws.evaluate(start)
    start.project()
    if start.eta == np.inf:
        start = pushed(ws, start, ws.scaling.stated, options)
    if start.eta == np.inf:
        return Attempt(start, Stop.UNDEFINED)
    if ws.approximate and is_held_on_a_bound(ws, start):  # the row's multiplier would grow without end, and H with it
        options = dataclasses.replace(options, relax_confined=True)
    units = published_units(ws, start, options)
    tol = min(ws.tol, task.options._demands.complementarity * units.cost)
    return _run(ws, start, units, options, tol, confined=not ws.is_compiled)


def interior_in_natural_units(ws: Workspace, task: Task) -> Attempt:
    """The same in units that the problem's own matrices suggest, from a start that is moved a little."""
    start = task.cold_start(ws)
    ws.evaluate(start)
    if not ws.linearize(start):
        start = pushed(ws, start, ws.scaling.stated, PUBLISHED)
        if not ws.linearize(start):
            return Attempt(start, Stop.UNDEFINED)
    units = natural_units(ws, start)
    moved = _moved(ws, start, 1 / units.weight[:ws.n])
    options = dataclasses.replace(_unrelaxed(ws), bound_push=LEAST_PUSH, jacobian_regularization_value=YIELDING)
    return _run(ws, moved if moved.eta < np.inf else start, units, options, _scaled_tol(ws, units), confined=True)


def _moved(ws: Workspace, start: Point, unit: Vector) -> Point:
    """Into no special place, and off the bounds by a share of the unit, however far from zero they are."""
    lower, upper = start.instance.lower[:ws.n], start.instance.upper[:ws.n]
    margin = PUBLISHED.bound_push * np.minimum(unit, upper - lower)
    point = ws.new_point(start)
    point.x[:] += MOVED * unit * np.random.default_rng(0).uniform(-1, 1, ws.n)
    point.x[:] = point.x.clip(lower + margin, upper - margin)
    ws.evaluate(point)
    return point


def warm_interior(ws: Workspace, task: Task) -> Attempt | None:
    """From the point that earlier stages have reached, with its multipliers and a μ to suit its residual."""
    start = ws.new_point(task.reached)
    start.instance = task.target
    start.project()
    ws.reset(exact=True)
    ws.evaluate(start)
    if not ws.linearize(start):
        return None
    units = published_units(ws, start, PUBLISHED)
    options = _unrelaxed(ws)
    if start.mean_residual() <= PROMISING:
        mu = start.eta * start.eta * start.mean_residual() * units.cost / ws.scaling.cost
        options = _warm(options, min(max(mu, LEAST_WARM_MU), PUBLISHED.mu_init))
    elif task.origin is None or np.array_equal(task.start.x, task.guess):
        return None  # the cold stages begin there
    if options.mu_init < CHOSEN and is_convex_quadratic(ws, pushed(ws, start, units.weight, options)):
        found = solve_quadratic(first_iterate(ws, start, units, options, confined=True))
        if found.stop is CONVERGED:
            return found
    return _run(ws, start, units, options, _scaled_tol(ws, units), confined=True)


def mehrotra_if_convex(ws: Workspace, task: Task) -> Attempt | None:
    """For a convex QP or LP with inequalities. Its minimum does not depend on the way there."""
    bounds = task.target.lower, task.target.upper
    if not ((bounds[0] < bounds[1]) & np.isfinite(bounds).any(axis=0)).any():
        return None
    start = pushed(ws, task.cold_start(ws), ws.scaling.stated, PUBLISHED)
    if not is_convex_quadratic(ws, start):
        return None
    ws.reset(exact=True)
    options = dataclasses.replace(PUBLISHED, bound_relax_factor=0.0, constr_mult_init_max=0.0)
    barrier = first_iterate(ws, start, published_units(ws, start, PUBLISHED), options, confined=True)
    move_to_the_middle(barrier)
    return solve_quadratic(barrier)


def _run(ws: Workspace, start: Point, units: Units, options: BarrierOptions, tol: float, confined: bool) -> Attempt:
    """`tol` is that of the scaled problem."""
    pairs = find_pairs(ws, pushed(ws, start, units.weight, options))
    if pairs is not None:
        start.instance = pairs.merged()
    barrier = first_iterate(ws, start, units, options, confined)
    if barrier.point.eta == np.inf:
        attempt = Attempt(barrier.point, Stop.UNDEFINED)
    else:
        attempt = _converge(ws, barrier, options, tol)
    if pairs is not None:
        pairs.hand_back(attempt.point)
    return attempt


def _converge(ws: Workspace, barrier: Barrier, options: BarrierOptions, tol: float) -> Attempt:
    """Tries to finish on the active set as soon as that shows, and again at the end."""
    method = FilterMethod(barrier, options, options.mu_init, tol, options.theta_max_fact)
    began = ws.monitor.iterations
    end = iterate(method, tol if barrier.is_square() else max(tol, NEAR_THE_END))
    if end.stop is CONVERGED and method.error > tol:
        if (found := finish(ws, end.point, ws.monitor.iterations - began, last=False)) is not None:
            return found
        barrier.linearize()
        end = iterate(method, tol)
    if end.stop not in (CONVERGED, Stop.STUCK):
        return end
    return finish(ws, end.point, ws.monitor.iterations - began, last=True) or _stay_inside(ws, method)


def _stay_inside(ws: Workspace, method: FilterMethod) -> Attempt:
    """Where the active set stays unclear, as on a singular arc, an iterate itself has to meet the tolerance.

    The gate may find other natural units than the present ones, so it goes on a little for a margin.
    """
    barrier = method.barrier
    with_margin = ws.criterion.stricter()
    least = FINER * method.tol
    best = None
    while barrier.linearize():
        inside = within_bounds(ws, barrier.point)
        best = inside if inside.error <= ws.tol else best
        if inside.error_by(with_margin) <= ws.tol or method.error > method.tol or method.tol <= least:
            break
        method.tol /= 10
        iterate(method, method.tol)
    return Attempt(barrier.point, Stop.STUCK) if best is None else Attempt(best, CONVERGED)


def _unrelaxed(ws: Workspace) -> BarrierOptions:
    """Rows give way by less than the tolerance, so that an iterate can be a solution."""
    return dataclasses.replace(PUBLISHED, bound_relax_factor=ws.tol / 1000, constr_viol_tol=ws.tol / 10)


def _warm(options: BarrierOptions, mu: float) -> BarrierOptions:
    push = max(PUBLISHED.bound_push * mu / PUBLISHED.mu_init, LEAST_WARM_PUSH)
    return dataclasses.replace(options, warm_start_init_point="yes", bound_mult_init_method="mu-based", mu_init=mu,
                               warm_start_bound_push=push, warm_start_bound_frac=push,
                               warm_start_slack_bound_push=push, warm_start_slack_bound_frac=push, mirror_slacks=True)


def _scaled_tol(ws: Workspace, units: Units) -> float:
    return ws.tol * min(units.cost / ws.scaling.stated_cost, 1)
