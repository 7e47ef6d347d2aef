"""Whether a point is feasible, and whether one that is not has the least violation near it."""

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE, beyond_bounds
from ..._core.workspace import Workspace
from ..._ext.point import Point

Mask = NDArray[np.bool_]

FAR_OUT = 1e-8  # the violation that a point on a ray may have, relative to each row's terms
BALANCED = 1e-6  # the share of what a column could exert up to which the force on it counts as none
NEGLIGIBLE = 1e-6  # the share of the violation that a variable may still gain before its curvature stops it
NEAR_BOUNDS = 0.1  # and that all may gain together before their bounds do: below 1, that leaves it positive
FLAT = 1e-4  # scaled, and relative to the largest weight: curvature above minus this is none


def row_terms(ws: Workspace, point: Point) -> Vector:
    """Σ |J x| of each row, at an evaluated point."""
    if point.pattern_version != ws.model.pattern_version:
        ws.evaluate(point)
    terms = np.abs(point.jacobian * point.x.repeat(np.diff(ws.model.jac_indptr)))
    return np.bincount(ws.model.jac_indices, terms, ws.m).astype(float)


def is_feasible_far_out(ws: Workspace, point: Point) -> bool:
    if point.eta == np.inf:
        return False
    allowed = ws.tol + FAR_OUT * row_terms(ws, point)
    return bool((beyond_bounds(point)[ws.n:] <= allowed).all())


def minimizes_violation(ws: Workspace, point: Point) -> bool:
    """Whether the sum of the violations, weighted by the point's multipliers, is least there.

    The point is linearized without f. Each variable is judged against its own column, room or curvature, so its unit
    cannot matter.
    """
    lower, upper = point.instance.lower[ws.n:], point.instance.upper[ws.n:]
    bound = np.where(point.lam_g > 0, upper, lower)
    y = np.where(np.isfinite(bound), point.lam_g, 0)
    shares = y * np.where(np.isfinite(bound), point.g - bound, 0)  # negative for a row with room
    violation = shares[shares > 0].sum()
    if not violation > 0:
        return False
    row_unit = ws.scaling.primal[ws.n:]
    heaviest = np.abs(y / row_unit).max()
    room = np.maximum(-beyond_bounds(point)[ws.n:], 0)
    # A barrier leaves a trace of a weight on every row. Any choice of the rows that count makes a valid test.
    violated = shares >= NEGLIGIBLE * violation
    active = np.abs(y / row_unit) * violation >= room * row_unit * heaviest**2
    return any(_is_stationary(ws, point, y * counts, float(shares @ counts), counts, counts & ~violated)
               for counts in (violated | active, violated))


def _is_stationary(ws: Workspace, point: Point, y: Vector, violation: float, counts: Mask, met: Mask) -> bool:
    """To first and second order, for the rows that count. Those that are `met` have to stay so."""
    n = ws.n
    instance = point.instance
    kkt = ws.kkt
    row_unit = ws.scaling.primal[n:]
    heaviest = np.abs(y / row_unit).max()
    rows = kkt.rows[kkt.hess_nnz:] - n
    columns = kkt.columns[kkt.hess_nnz:]
    entries = kkt.entries[kkt.hess_nnz:]
    force = np.bincount(columns, entries * y[rows], n)
    capacity = np.zeros(n)
    np.maximum.at(capacity, columns, np.abs(entries) * (heaviest * row_unit * counts)[rows])
    way = np.where(force > 0, point.x - instance.lower[:n], instance.upper[:n] - point.x)
    at_rest = (np.abs(force) <= BALANCED * capacity) | (force**2 <= NEGLIGIBLE * violation * _diagonal(ws))
    if not np.abs(force[~at_rest]) @ way[~at_rest] < NEAR_BOUNDS * violation:
        return False

    held = np.append(~at_rest | (instance.lower == instance.upper)[:n], met)
    side = np.where(held, EQUAL, INACTIVE).astype(np.int8)
    weighed = ws.new_point(point)
    weighed.lam_g[:] = y * (~met | (np.abs(y / row_unit) > BALANCED * heaviest))
    weighed.measure()
    ws.reset()
    return ws.approximate or (ws.linearize(weighed, 0.0) and ws.regularization.factorize(
        side, FLAT * np.abs(y * ws.scaling.dual[n:]).max()))


def _diagonal(ws: Workspace) -> Vector:
    """Of the H that is loaded."""
    kkt = ws.kkt
    rows, columns = kkt.rows[:kkt.hess_nnz], kkt.columns[:kkt.hess_nnz]
    return np.bincount(rows, kkt.entries[:kkt.hess_nnz] * (rows == columns), ws.n).astype(float)
