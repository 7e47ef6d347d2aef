"""The one-sided derivative of a solution: the paper's QP (3.1), after the multiplier jump of section 5.1 if need be."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides
from .._ext.point import Instance, Point
from .._ext.qp import Outcome
from .newton import WEAK
from .system import ACCURATE, REGULARIZATIONS, TOLERANCE, System
from .trouble import Cause, Trouble

STILL = 1e-9  # a rate below this share of the fastest is zero
QP_ROUNDS = 4  # each starts from the exact answer of the last working set, so the QP's δ cannot mislead it for long
FIRST_TOLERANCE = 1e-3  # loose, or the first round would hold every copy of a row for the δ that the row gives way
SAME_ANSWER = 1e-4  # relative; two multipliers agree on dx to this even with a Hessian from finite differences
LP_UNBOUNDED = (2, 3)  # linprog's statuses; presolve may say "infeasible", though not moving is always feasible


def one_sided(system: System, point: Point, weak: Sides, dp: Vector,
              shift: Vector | None = None) -> tuple[Vector, bool]:
    """The rate of the state along dp, and whether the multipliers have to jump first. Raises Trouble.

    `system` is linearized at the point. The point gets the working set and multipliers that hold just beyond it.
    `shift` has the rates at which the active bounds move, and the rates of (x, g) are then relative to those.
    """
    load = _load(system, point, dp, shift)
    if not np.isfinite(load).all():
        raise Trouble(Cause.NOT_FINITE)
    rate = _solve_qp(system, point, weak, load)
    if rate is not None:
        return rate, False

    # No step keeps all strong rows in place. Of all multipliers, the right ones make the optimal value rise fastest.
    point.side[:] = np.where(weak == INACTIVE, point.side, weak)
    if not jump(system, point, load * ~system.is_variable):
        raise Trouble(Cause.SINGULAR)
    active = point.side.copy()
    point.side[(point.lam == 0) & (active != EQUAL)] = INACTIVE
    weak, point.side[:] = active - point.side, active
    system.ws.evaluate(point)
    if not system.ws.linearize(point):
        raise Trouble(Cause.NOT_FINITE)
    rate = _solve_qp(system, point, weak, _load(system, point, dp, shift))
    if rate is None:
        raise Trouble(Cause.SINGULAR)
    return rate, True


def _load(system: System, point: Point, dp: Vector, shift: Vector | None) -> Vector:
    load = system.load_along(point, dp)[0]
    if shift is None:
        return load
    return load + system.ws.kkt.multiply(shift * system.is_variable) - shift * ~system.is_variable


def stays(system: System, rate: Vector) -> NDArray[np.bool_]:
    """Which entries of (x, g) do not move, to the accuracy of a solve."""
    scaled = np.abs(rate) * system.scale()
    return scaled[:system.size] <= ACCURATE * scaled.max()


def is_indifferent(system: System, point: Point, freedom: Vector, dp: Vector, rate: Vector) -> bool:
    """Whether x would move at the same rate with other multipliers, as it does where the rank is constant."""
    n = point.n
    other = system.ws.new_point(point)
    other.lam_g[:] += freedom
    upper = system.ws.model.evaluate(point.x, point.instance.p, freedom, 0.0)[-1]
    load = system.load_along(other, dp)[0] - system.load_along(point, dp)[0]
    load[:n] += upper @ rate[:n] + upper.T @ rate[:n] - upper.diagonal() * rate[:n]
    columns, signs = system.ws.model.outer_term()
    load[:n] += columns @ (signs * (columns.T @ rate[:n]))
    change, scale = system.response(load), system.scale()
    return change is not None and np.abs(change * scale)[:n].max() <= SAME_ANSWER * np.abs(rate * scale).max()


def is_unloaded(system: System, point: Point, rate: Vector) -> NDArray[np.bool_]:
    """Which held inequalities have no multiplier, and gain none at this rate."""
    scaled = np.abs(rate) * system.scale()
    return ((np.abs(point.side) == UPPER) & (np.abs(point.lam) * system.ws.scaling.dual <= WEAK)
            & (scaled[system.size:] <= STILL * scaled.max()))


def _solve_qp(system: System, point: Point, weak: Sides, load: Vector) -> Vector | None:
    """Finds the working set of (3.1) by the QP kernel, and the answer on it exactly. None if there is none."""
    ws, n, size = system.ws, system.n, system.size
    strong = (point.side != INACTIVE) & (weak == INACTIVE)
    cone = Instance(point.instance.p, np.where(strong | (weak == LOWER), 0, -np.inf),
                    np.where(strong | (weak == UPPER), 0, np.inf))
    unit = np.abs(load * system.load_scale()).max() or 1
    start, end = ws.new_point(point), ws.new_point()
    start.instance = cone
    for attempt in range(QP_ROUNDS):
        if not system.factorize(point.side):
            point.side[:] = np.where(weak == INACTIVE, point.side, weak)
            if attempt or not system.factorize(point.side):
                raise Trouble(Cause.NONCONVEX)
        rate = system.response(load)
        if rate is not None:
            scaled = rate * system.scale()
            wrong = np.maximum(weak * scaled[:size], -weak * scaled[size:])
            if wrong.max() <= STILL * max(unit, np.abs(scaled).max()):
                return rate
            start.value[:], start.lam[:] = rate[:size] / unit, rate[size:] / unit
            start.residual[:] = -start.lam_x
        elif attempt:
            if system.has_flat_direction() and system.response(load * ~system.is_variable) is not None:
                raise Trouble(Cause.FLAT)
            return None
        else:
            start.value[:] = start.lam[:] = 0
            start.residual[:], start.g[:] = load[:n] / unit, load[n:] / unit
        start.side[:] = point.side
        ws.qp.tolerance = TOLERANCE if attempt else FIRST_TOLERANCE
        outcome = ws.qp.solve(start, end, REGULARIZATIONS[-1][0], conflicts=True)
        ws.qp.tolerance = TOLERANCE
        if outcome not in (Outcome.SOLVED, Outcome.INCONSISTENT):
            raise Trouble(Cause.NONCONVEX if outcome == Outcome.NONCONVEX else Cause.SINGULAR)
        point.side[~strong] = end.side[~strong]
    raise Trouble(Cause.SINGULAR)


def jump(system: System, point: Point, push: Vector) -> bool:
    """Moves to the multipliers on the working set that maximize lam . push, and returns whether they differ."""
    from scipy.optimize import linprog
    from scipy.sparse import csc_array, diags_array, eye_array, hstack

    ws, held = system.ws, np.flatnonzero(point.side)
    dual, side = ws.scaling.dual, point.side[held]
    jacobian = csc_array((point.jacobian, ws.model.jac_indices, ws.model.jac_indptr), (point.m, point.n))
    normals = hstack([eye_array(point.n), jacobian.T], format="csc")[:, held]
    normals = diags_array(dual[:point.n]) @ normals @ diags_array(1 / dual[held])
    lam, gain = point.lam[held] * dual[held], push[held] / dual[held]
    lam[(side != EQUAL) & (side * lam < 0)] = 0
    limits: Any = np.column_stack([np.where(side == UPPER, -lam, -np.inf), np.where(side == LOWER, -lam, np.inf)])
    if not gain.any():
        return False
    lp: Any = linprog(-gain / np.abs(gain).max(), A_eq=normals, b_eq=np.zeros(point.n), bounds=limits,
                      method="highs-ds")
    if not lp.success:
        raise Trouble(Cause.INFEASIBLE if lp.status in LP_UNBOUNDED else Cause.SINGULAR)
    if -lp.fun <= WEAK:
        return False
    lam += lp.x
    point.lam[held] = np.where((side != EQUAL) & (side * lam <= WEAK), 0, lam / dual[held])
    return True
