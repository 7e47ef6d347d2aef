"""Tells a minimum from a saddle by inertia, and finds the way down from a saddle."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE, Sides
from ..._core.tolerances import MEASURABLE
from ..._core.workspace import Workspace
from ..._ext.point import Point
from ..._ext.regularization import FIRM_DELTA, TIGHT
from .probing import probed_curvature

WEAK = 1e-7  # a scaled multiplier below this does not hold its row in place
FLAT = 1e-8  # scaled curvature above -FLAT is rounding, not a way down
ROUNDED = 1e-12  # the share of its diagonal that lets a singular H be factorized; far below FLAT in any fitting units
VALLEY = 100  # nor is curvature above -VALLEY η: beside a curved valley of minima it has that size and either sign
INVERSE_ITERATIONS = 25
MAX_FACES = 24  # of the cone of weakly active rows: searching all is NP-hard
TANGENT = 1e-6  # a unit direction that moves a scaled row by less keeps it in place
SLIDE = 1e-4  # the relative length of a step that probes a blocked direction


def old_factor_shows_minimum(ws: Workspace, point: Point) -> bool:
    """Whether a few solves show that the last factor has the inertia, and the scaling the units, of the KKT point.

    It is tried only where those cost less than a new factor. A constant H that is semidefinite has no saddles, and
    only the units are left to check.
    """
    kkt = ws.kkt
    affordable = int(kkt.factor_cost / kkt.solve_cost / 2)
    if ws.is_convex is None and affordable <= 1 and ws.drift.is_none(point):
        ws.is_convex = _is_semidefinite(ws)  # this costs the factor once, and spares all later solves a new one
    # A factor whose ρ or δ is left over from an earlier trouble loses digits with each update, and must not live on.
    is_current = kkt.factor_rho == ws.regularization.rho and kkt.factor_delta == ws.regularization.delta
    if ws.is_convex and is_current and ws.drift.check_units(point):
        ws.monitor.curvature_check = "inertia"
        return True
    if not (affordable > 1 and kkt.factored and kkt.factor_rho + kkt.shift <= FLAT) or ws.approximate:
        return False
    ws.monitor.curvature_check = "inertia"
    return kkt.update(point.strongly_active(math.inf, WEAK)) and ws.factor_stands_for(point, affordable, True)


def _is_semidefinite(ws: Workspace) -> bool:
    """Whether the loaded H is, to within the rounding of its own diagonal: no units enter. Drops the factor."""
    kkt = ws.kkt
    on_diagonal = kkt.rows == kkt.columns
    kkt.extra[:ws.n] = np.finfo(float).tiny  # a zero on the diagonal passes only if its whole row is zero
    kkt.extra[kkt.rows[on_diagonal]] += ROUNDED * np.abs(kkt.entries[on_diagonal])
    semidefinite = kkt.factorize(np.full(kkt.size, INACTIVE, np.int8), 0, TIGHT)
    kkt.discard_factor()
    return semidefinite


def way_down(ws: Workspace, point: Point) -> tuple[Vector, float] | None:
    """None if the linearized KKT point is a minimum to second order. Else a nearby x, and the Lagrangian's decrease."""
    strong = point.strongly_active(math.inf, WEAK)
    if ws.approximate:
        return _search_faces(ws, point, strong)
    ws.monitor.curvature_check = "inertia"
    if ws.regularization.factorize(strong, 0) and ws.kkt.factor_rho <= FLAT:
        return None

    usual = ws.kkt.factor_delta
    uncertain = VALLEY * min(point.eta, ws.tol)
    flat = max(FLAT, uncertain)
    strong = point.strongly_active(math.inf, min(WEAK, max(WEAK * ws.length_unit(point), uncertain)))
    if any(ws.kkt.factorize(strong, flat, delta) for delta in (usual, TIGHT, FIRM_DELTA)):
        return None
    found = _search_faces(ws, point, strong, flat)
    ws.kkt.discard_factor()
    return found


@np.errstate(all="ignore")  # a long probe may overflow, and is then rejected
def _search_faces(ws: Workspace, point: Point, strong: Sides, flat: float = FLAT) -> tuple[Vector, float] | None:
    """Looks for negative curvature that no weakly active row forbids, holding the rows that do, depth first."""
    instance, primal = point.instance, ws.scaling.primal
    extent = ws.length_unit(point)
    near = max(WEAK * extent, np.sqrt(point.eta * extent))
    at_lower, at_upper = np.array([point.value - instance.lower, instance.upper - point.value]) * primal <= near
    faces = [strong]
    for _ in range(MAX_FACES):
        if not faces:
            break
        held = faces.pop()
        lowest = probed_curvature(ws, point, held) if ws.approximate else _lowest_curvature(ws, held, flat)
        if lowest is None:
            continue
        direction, curvature = lowest
        blocked = []
        for signed in (direction, -direction):
            rate = signed * primal
            blocking = (held == INACTIVE) & ((at_lower & (rate < -TANGENT)) | (at_upper & (rate > TANGENT)))
            if blocking.any():
                blocked.append((np.linalg.norm(rate[blocking]), blocking))
                found = _slide(ws, point, signed)
            else:
                found = _descend(ws, point, signed, curvature, at_lower, at_upper)
            if found is not None:
                return found
        for _, blocking in sorted(blocked, key=lambda pair: -pair[0]):
            faces.append(np.where(blocking, EQUAL, held).astype(np.int8))
    return None


def _lowest_curvature(ws: Workspace, held: Sides, flat: float) -> tuple[Vector, float] | None:
    """A direction (dx, J dx) of scaled length 1 that keeps the held entries in place, and its dxᵀ H dx, if negative.

    The direction's own curvature decides, since rounding can spoil the inertia of a face that is only flat.
    """
    kkt, n, scaling = ws.kkt, ws.n, ws.scaling
    low = high = flat
    while not kkt.factorize(held, high, TIGHT):
        ws.monitor.poll()
        low, high = high, 10 * high
        if high > 1 / FLAT:
            return None
    if high == flat:
        return None
    for _ in range(4):  # the nearer the shift is to the lowest eigenvalue, the faster the iteration
        middle = np.sqrt(low * high)
        low, high = (low, middle) if kkt.factorize(held, middle, TIGHT) else (middle, high)
    if not kkt.factorize(held, 1.01 * high, TIGHT):  # only rounding can make the signs so erratic
        return None

    z = np.zeros(n + ws.m)
    z[:n] = np.random.default_rng(0).uniform(-0.5, 1, n) / scaling.primal[:n]
    for _ in range(INVERSE_ITERATIONS):
        before, z = z, kkt.solve(z * scaling.primal / scaling.dual)[0]
        z[n:] = 0
        length = np.abs(z * scaling.primal).max()
        if not 0 < length < np.inf:
            return None
        z /= length
        if np.abs((z - before) * scaling.primal).max() < TANGENT / 10:
            break
    image = kkt.multiply(z)
    curvature = float(z[:n] @ image[:n])
    return (np.concatenate([z[:n], image[n:]]), curvature) if scaling.cost * curvature < -flat else None


def _slide(ws: Workspace, point: Point, direction: Vector) -> tuple[Vector, float] | None:
    """A short step, bent along the bounds that block it, if it stays feasible and lowers f at first order.

    Huge multipliers can make a point pass for stationary where a row's gradient vanishes, as that of a·b does at 0.
    """
    trial = ws.new_point(point)
    trial.x[:] += SLIDE * np.maximum(1, np.abs(point.x)) * direction[:ws.n] / np.abs(direction[:ws.n]).max()
    trial.project()
    ws.evaluate(trial)
    decrease, moved = point.f - trial.f, np.abs(trial.x - point.x)
    steep = decrease > 0.01 * np.abs(point.gradient) @ moved + MEASURABLE * (0.1 + abs(point.f))
    return (trial.x, decrease) if steep and trial.violation <= point.violation else None


def _descend(ws: Workspace, point: Point, direction: Vector, curvature: float,
             at_lower: NDArray[np.bool_], at_upper: NDArray[np.bool_]) -> tuple[Vector, float] | None:
    """The longest step, short of the next bound, over which the Lagrangian falls as its curvature promises."""
    instance = point.instance
    room = np.where(direction > 0, instance.upper - point.value, point.value - instance.lower)
    ahead = np.where(direction > 0, ~at_upper, ~at_lower & (direction < 0))
    step = min(max(1.0, np.abs(point.x * ws.scaling.primal[:ws.n]).max()),
               0.5 * np.min(room[ahead] / np.abs(direction[ahead]), initial=np.inf))
    rounding = MEASURABLE * (0.1 + abs(point.f) + np.abs(point.lam_g) @ np.abs(point.g))
    # An interior iterate leaves so much of f open that a smaller decrease says nothing against it.
    slack = np.where(point.lam > 0, instance.upper - point.value, point.value - instance.lower)
    rounding += np.abs(point.lam) @ np.where(np.isfinite(slack), slack, 0).clip(0)
    if ws.model.estimates:
        rounding += 4 * ws.model.estimates.noise() @ np.abs(np.append(1, point.lam_g))
    trial = ws.new_point(point)
    while (promised := -0.5 * curvature * step**2) > rounding and step > FLAT:
        trial.x[:] = point.x + step * direction[:ws.n]
        trial.project()
        if ws.evaluate_values(trial):
            decrease = point.f - trial.f + float(point.lam_g @ (point.g - trial.g))
            doubt = float(np.abs(point.g - trial.g) @ np.minimum(ws.tol, np.abs(point.lam_g)))  # lam_g's own error
            if decrease > max(0.25 * promised, doubt):
                return trial.x, decrease
        step /= 2
    return None
