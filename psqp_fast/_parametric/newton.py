"""Newton's method on a fixed working set. It never shifts H and must contract, so it stays on its branch."""

import numpy as np

from .._core.halt import Halt
from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides, conform, held_at
from .._ext.point import Point
from .._methods.adaptive.corrector import correct
from .._methods.attempt import Stop
from .system import LEAST_RESIDUAL, System
from .trouble import Cause, Trouble

# Lengths are in equilibrated units, relative to the state where that is above 1.
CONVERGED = 1e-13
ROUGHEST = 1e-8  # steps in x that stop shrinking below this are noise, as from finite differences
ROUGHEST_MULTIPLIER = 1e-3  # near the edge of the feasible set, theirs is the rounding in g over the distance to it
SAME_POINT = 1e-9  # H and J from this near serve for derivatives
CONTRACTION = 0.5  # slower steps mean a singular solution, or one on another branch
MAX_STEPS = 12
STEP_ACCURACY = 1e-6  # of a linear solve; the next step removes what is left
CONSISTENT = 1e-9  # the residual that dependent rows may leave
WEAK = 1e-9  # a slack or multiplier below this is zero


def state_of(point: Point) -> Vector:
    return np.concatenate([point.value, point.lam])


def refine(system: System, point: Point) -> Vector:
    """Solves the working set's equations to rounding, and leaves their factor in `system`. Raises Trouble.

    Returns the error left in (x, g) and that in the multipliers. It ignores the signs of slacks and multipliers.
    """
    ws, n, size = system.ws, system.n, system.size
    point.x[:] = held_at(point, point.side)[:n]
    point.lam[point.side == INACTIVE] = 0
    moved = last = np.inf
    for _ in range(MAX_STEPS):
        ws.evaluate(point)
        if point.eta == np.inf or (moved > SAME_POINT and not ws.linearize(point)):
            raise Trouble(Cause.NOT_FINITE)
        if moved > SAME_POINT:
            moved = 0
            if not system.factorize(point.side):
                raise Trouble(Cause.NONCONVEX)
        point.lam_x[:] = np.where(point.side[:n] == INACTIVE, 0, -point.residual)
        scale = system.scale()
        magnitude = np.maximum(1, np.abs(state_of(point)) * scale)
        step = newton_step(system, point)
        distance = np.abs(step) * scale
        error = distance.reshape(2, size).max(axis=1) / magnitude.reshape(2, size).max(axis=1)
        length = error.max()
        contracts = length < CONTRACTION * last
        at_noise = not contracts and error[0] <= ROUGHEST and error[1] <= ROUGHEST_MULTIPLIER
        if at_noise or (distance <= CONVERGED * magnitude).all():
            point.measure()
            return error
        if not contracts:
            break
        point.x[:] += step[:n]
        point.lam_g[:] += step[size + n:]
        moved, last = moved + length, length
    raise Trouble(Cause.SINGULAR)


def newton_step(system: System, point: Point) -> Vector:
    """The change of an evaluated point's state, by the factor that `system` has."""
    magnitude = max(1, np.abs(state_of(point) * system.scale()).max())
    load = point.value - held_at(point, point.side)
    load[:system.n] = point.residual + point.lam_x
    goal = STEP_ACCURACY * system.norm(load)
    z = system.solve(-load, goal + LEAST_RESIDUAL * magnitude, goal + CONSISTENT * magnitude)
    if z is not None:  # rounding over δ has moved z along K's kernel, where it would pile up; K z is free of that
        image = system.ws.kkt.multiply(z)
        z = system.solve(image, STEP_ACCURACY * system.norm(image) + LEAST_RESIDUAL**2, goal + CONSISTENT * magnitude)
    if z is None:
        raise Trouble(Cause.SINGULAR)
    return system.state_change(z, load)


def settle(system: System, point: Point) -> Vector:
    """`refine` for a solution to the solver's tolerance, whose working set may still be wrong."""
    conform(point)
    given = system.ws.new_point(point)
    try:
        error = refine(system, point)
        if point.eta <= WEAK:
            return error
    except Trouble:
        pass
    system.ws.reset()
    system.ws.evaluate(given)
    try:
        corrected, stop = correct(system.ws, given)
        point.assign(corrected if stop is Stop.CONVERGED else given)
    except Halt:
        point.assign(given)
    point.side[:] = np.where(point.side == INACTIVE, touching(system, point), point.side)  # convex, if any set is
    return refine(system, point)


def is_steady(system: System, point: Point) -> bool:
    """Whether the error that `refine` left is too small to change K⁻¹. At a singular solution no error is."""
    return system.ws.factor_stands_for(one_step_on(system, point), 1)


def one_step_on(system: System, point: Point) -> Point:
    """A new point, evaluated, that is one more step beyond a refined one."""
    beside, step = system.ws.new_point(point), newton_step(system, point)
    beside.x[:] += step[:system.n]
    beside.lam[:] += step[system.size:]
    system.ws.evaluate(beside)
    return beside


def touching(system: System, point: Point, within: float | Vector = WEAK) -> Sides:
    """The side of each entry that is at a bound, held there or not."""
    instance, primal = point.instance, system.ws.scaling.primal
    reach = within * np.maximum(1 / primal, np.abs(point.value))
    below, above = point.value - instance.lower, instance.upper - point.value
    near = np.where(np.minimum(below, above) > reach, INACTIVE, np.where(below <= above, LOWER, UPPER))
    return np.where(point.side == INACTIVE, near, point.side).astype(np.int8)


def weakly_active(system: System, point: Point) -> Sides:
    """The side of each inequality that is at its bound with no multiplier."""
    force = point.side * point.lam * system.ws.scaling.dual
    return touching(system, point) * ((point.side != EQUAL) & (force <= WEAK))
