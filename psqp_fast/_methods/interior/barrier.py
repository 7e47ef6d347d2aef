"""Sets up the barrier problem: g(x) = s with lower < (x, s) < upper, where the s of an equality stays at its bound."""

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import EQUAL
from ..._core.workspace import Workspace
from ..._ext.interior import Iterate, Step, push_inside, row_slopes
from ..._ext.point import Point

LARGEST_GRADIENT = 100  # steeper functions are scaled down to this at the start
TINY, VANISHED = 1e-4, 1e-14  # and those of a size between these are scaled up to 1
ROW_RELAXATION = 1e-3  # times μ: gives rows such as a·b <= 0 an interior, so that their multipliers stay bounded
DAMPING = 1e-5  # times μ: a pull toward a lone bound, without which the barrier could push x away for ever
LEAST_DISTANCE = 1e-70  # of a start that has to stay on its bound


class Barrier(Iterate):
    def __init__(self, ws: Workspace, point: Point, push: float, mu: float, mirrored: bool = False) -> None:
        """Starts at a linearized point whose x is inside its bounds.

        A `mirrored` slack starts as far inside its bound as its row is outside. That makes room for the way back
        where μ is too small to.
        """
        n, bounds = ws.n, np.array([point.instance.lower, point.instance.upper])
        fixed = bounds[0] == bounds[1]
        has = np.isfinite(bounds) & ~fixed
        upper, index = has.nonzero()
        sign, lone = 1.0 - 2 * upper, ~has[1 - upper, index]
        side = np.where(fixed, EQUAL, has.any(axis=0)).astype(np.int8)
        side[:n] *= fixed[:n]

        weight = np.concatenate([np.ones(n), _row_weights(ws, point)])
        relaxed = (lone & (index >= n)) * ROW_RELAXATION / weight[index]
        super().__init__(point, side, index.astype(np.int32), sign, DAMPING * lone * weight[index], relaxed, weight,
                         objective_scale(ws, point))
        self.ws, self.relaxation, here = ws, relaxed, self.here
        bounds[upper, index] -= mu * sign * relaxed
        here.v[:] = point.value
        if mirrored:
            nearest, half = here.v.clip(*bounds), (bounds[1] - bounds[0]) / 2
            here.v[n:] = (nearest + (nearest - here.v).clip(-half, half))[n:]
        push_inside(here.v[n:], bounds[0, n:], bounds[1, n:], push, weight[n:])
        here.distance[:] = np.maximum(sign * (here.v[index] - bounds[upper, index]), LEAST_DISTANCE)
        here.z[:] = weight[index] / self.cost
        self.measure()

    def try_step(self, step: Step, length: float, trial: Point) -> bool:
        """Finds f and g in `trial`, and the place `there`. False if they are not finite."""
        self.advance(step, length, trial)
        if not self.ws.evaluate_values(trial):
            return False
        self.arrive(step, length, trial)
        return True

    def has_idle_variable(self) -> bool:
        """Whether a free variable has neither a bound nor an entry in H or J."""
        model, n = self.ws.model, self.n
        used = np.diff(model.jac_indptr) + np.diff(model.hess_indptr) + self.side[:n]
        used[model.hess_indices] = used[model.outer_indices] = used[self.index[self.index < n]] = 1
        return not used.all()

    def room(self) -> Vector:
        """Two rows: each entry's distance to its lower and to its upper bound, infinite where it has none."""
        room = np.full((2, self.size), np.inf)
        room[(self.sign < 0).astype(int), self.index] = self.here.distance
        return room

    def largest_gap(self) -> float:
        return float(np.abs(self.here.gap * self.weight[self.n:]).max(initial=0))


def objective_scale(ws: Workspace, point: Point) -> float:
    """Of a linearized point."""
    slope = np.abs(point.gradient[(point.instance.lower < point.instance.upper)[:point.n]]).max(initial=0)
    size = slope if slope > TINY else np.abs(ws.kkt.entries[:ws.kkt.hess_nnz]).max(initial=slope)
    return float(_weights(slope, size))


def _row_weights(ws: Workspace, point: Point) -> Vector:
    """A flat row that is far from its bounds is not in tiny units: it starts at its own minimum, as |x|² at zero."""
    slopes, instance = row_slopes(point), point.instance
    nearest = np.minimum(np.abs(point.value - instance.lower), np.abs(instance.upper - point.value))
    return _weights(slopes, np.maximum(slopes, nearest[ws.n:]))


def _weights(slope: Vector, size: Vector) -> Vector:
    tiny = (size > VANISHED) & (size < TINY)
    return np.where(tiny, 1 / np.maximum(size, VANISHED), LARGEST_GRADIENT / np.maximum(slope, LARGEST_GRADIENT))
