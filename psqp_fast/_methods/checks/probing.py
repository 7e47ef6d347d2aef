"""Looks for negative curvature by samples of the model, where the Hessian in the factor is an approximation."""

from itertools import combinations

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import INACTIVE, Sides
from ..._core.workspace import Workspace
from ..._ext.point import LEAST_EXTENT, Point

FALSE_PASS = 1e-2  # about the chance that products miss a direction which curves down
MOST_PRODUCTS = 20
FEW = 12  # free directions: up to here, second differences of values cost less than differenced gradients
DOWN = 1e-2  # relative to the approximation's: curvature below minus this is more than the error of a difference
SPANNED = 1e-4  # the scaled size of a random load that the held rows and the directions found leave nothing of
REACH, ESTIMATED_REACH, NOISY_REACH = 2.0 ** -17, 2.0 ** -12, 2.0 ** -5  # of a sample, relative to x


class Basis:
    """Directions that keep the held entries in place, orthonormal in the approximation, which takes them to `loads`."""

    def __init__(self, ws: Workspace, held: Sides) -> None:
        self.ws = ws
        self.weight = ws.scaling.dual[:ws.n] * (held[:ws.n] == INACTIVE)
        self.loads, self.directions = np.zeros((2, 0, ws.n))
        self.random = np.random.default_rng(0)
        self.first_length = 0.0

    def random_load(self) -> Vector:
        return self.random.standard_normal(self.ws.n) / self.ws.scaling.dual[:self.ws.n]

    def extend(self, load: Vector, least: float) -> bool:
        """Adds the direction that answers the load, unless what is new of that has a scaled size below `least`."""
        kkt = self.ws.kkt
        n = self.ws.n
        for _ in range(2):  # once leaves too much of the rows' share, and of the earlier loads
            load = load - (self.directions @ load) @ self.loads
            solution = kkt.solve(np.append(load, np.zeros(self.ws.m)))[0]
            direction = solution[:n].copy()
            solution[:n] = 0
            load = (load - kkt.multiply(solution)[:n]) * (self.weight > 0)
        length = np.sqrt(max(float(direction @ load), 0.0))
        if not (np.linalg.norm(load * self.weight) > least and length > 0):
            return False
        self.first_length = self.first_length or length
        self.loads = np.vstack([self.loads, load / length])
        self.directions = np.vstack([self.directions, direction / length])
        return True


def sampled_bending(ws: Workspace, point: Point) -> float:
    """About the size of xᵀ H x for the true H, from one value of the Lagrangian."""
    n = ws.n
    estimates = ws.model.estimates
    share = NOISY_REACH if estimates and estimates.is_noisy() else ESTIMATED_REACH
    reach = share * np.maximum(np.abs(point.x), LEAST_EXTENT / ws.scaling.stated[:n])
    below, above = point.x - point.instance.lower[:n], point.instance.upper[:n] - point.x
    step = np.where(above >= below, np.minimum(reach, above / 2), -np.minimum(reach, below / 2))
    trial = ws.new_point(point)
    trial.x[:] += step * np.random.default_rng(0).uniform(0.5, 1, n)
    if not ws.evaluate_values(trial):
        return 0.0
    rise = trial.f - point.f + point.lam_g @ (trial.g - point.g) - point.residual @ (trial.x - point.x)
    return float(2 * abs(rise) / share**2)


def probed_curvature(ws: Workspace, point: Point, held: Sides) -> tuple[Vector, float] | None:
    """A direction (dx, J dx) of scaled length 1 that keeps the held entries in place, and its dxᵀ H dx, if negative."""
    if not ws.regularization.factorize(held):
        return None
    n = ws.n
    estimates = ws.model.estimates
    size = np.abs(point.x)
    share = REACH if estimates is None else NOISY_REACH if estimates.is_noisy() else ESTIMATED_REACH
    reach = share * np.minimum(np.maximum(1 / ws.scaling.primal[:n], size), np.maximum(1, size))
    ws.monitor.curvature_check = "differences"
    directions, curvatures = (estimates and _by_values(ws, point, held, reach)) or _by_products(ws, point, held, reach)
    if not (curvatures.size and np.isfinite(curvatures).all()):
        return None
    values, vectors = np.linalg.eigh(curvatures)
    if values[0] >= 0:
        return None
    direction = vectors[:, 0] @ directions
    length = np.abs(direction * ws.scaling.primal[:n]).max()
    image = ws.kkt.multiply(np.append(direction, np.zeros(ws.m)))
    return np.append(direction, image[n:]) / length, float(values[0] / length**2)


def _by_values(ws: Workspace, point: Point, held: Sides, reach: Vector) -> tuple[Vector, Vector] | None:
    """All free directions and the Hessian on them, in k (k + 1) / 2 calls. None if they are many, or near bounds."""
    basis = Basis(ws, held)
    n = ws.n
    while basis.extend(basis.random_load(), SPANNED):
        if len(basis.directions) > FEW:
            return None
    if not basis.directions.size:
        return basis.directions, np.zeros((0, 0))
    steps = np.linalg.qr((basis.directions / reach).T)[0].T * reach * (basis.weight > 0)
    below, above = point.x - point.instance.lower[:n], point.instance.upper[:n] - point.x
    steps[(-steps > below / 2).any(axis=1) | (steps > above / 2).any(axis=1)] *= -1
    if (-steps > below / 2).any() or (steps > above / 2).any():
        return None
    trial = ws.new_point(point)

    def rise(step: Vector) -> float:
        ws.monitor.poll()
        trial.x[:] = point.x + step
        trial.project()
        ws.evaluate_values(trial)
        return trial.f - point.f + float(point.lam_g @ (trial.g - point.g) - point.residual @ step)

    alone = np.array([rise(step) for step in steps])
    curvatures = np.diag(2 * alone)
    for i, j in combinations(range(len(steps)), 2):
        curvatures[i, j] = curvatures[j, i] = rise(steps[i] + steps[j]) - alone[i] - alone[j]
    return steps, curvatures


def _by_products(ws: Workspace, point: Point, held: Sides, reach: Vector) -> tuple[Vector, Vector]:
    """Lanczos' directions and the Hessian on them, with the approximation as preconditioner.

    From a random load, conjugate gradients cannot shrink the residual's share in a direction that curves down. So a
    small residual shows that there is none, after few products where the approximation is good.
    """
    basis = Basis(ws, held)
    curvature = ws.model.curvature
    assert curvature is not None
    images = np.zeros((0, ws.n))
    curvatures = np.zeros((0, 0))
    load = basis.random_load()
    least = SPANNED
    while basis.extend(load, least):
        if len(images) == MOST_PRODUCTS:
            ws.monitor.curvature_check = "sampled"
            break
        load = curvature.product(point.x, point.instance.p, point.lam_g, basis.directions[-1], reach)
        if not np.isfinite(load).all():
            ws.monitor.curvature_check = "sampled"
            break
        images = np.vstack([images, load])
        curvatures = (basis.directions @ images.T + images @ basis.directions.T) / 2
        values, vectors = np.linalg.eigh(curvatures)
        if values[0] < -DOWN:
            break
        residual = basis.first_length * abs(vectors[-1] @ (vectors[0] / values))  # per unit of the next load
        least = FALSE_PASS / residual if values[0] > 0 else SPANNED / basis.first_length
    return basis.directions[:len(images)], curvatures
