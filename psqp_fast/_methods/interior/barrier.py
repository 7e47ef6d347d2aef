"""Sets up the barrier problem (3): g(x) = s with lower < (x, s) < upper. The s of an equality stays at its bound."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._core.sides import EQUAL, Sides
from ..._core.workspace import Workspace
from ..._ext.interior import Iterate, Step
from ..._ext.point import Instance, Point

LEAST_DISTANCE = 1e-70  # of a start that has to stay on its bound


class Layout(NamedTuple):
    """The first arguments of `Iterate`."""

    side: Sides
    entry: NDArray[np.int32]
    sign: Vector
    pull: Vector
    weight: Vector


def relaxed_bounds(instance: Instance, n: int, weight: Vector, options: BarrierOptions, confined: bool) -> Vector:
    """Section 3.5: the lower and the upper bounds, each a little wider. Those of a `confined` x only on request."""
    bounds = np.array([instance.lower, instance.upper])
    size = np.maximum(np.minimum(1 / weight, 1), np.abs(bounds))
    gives = np.isfinite(bounds) & (bounds[0] < bounds[1])
    gives[:, :n] &= options.relax_confined or not confined
    slack = np.where(gives, np.minimum(options.bound_relax_factor * size, options.constr_viol_tol), 0)
    return bounds + [[-1], [1]] * slack


def lay_out(bounds: Vector, n: int, weight: Vector, kappa_d: float) -> Layout:
    fixed = bounds[0] == bounds[1]
    has = np.isfinite(bounds) & ~fixed
    upper, entry = has.nonzero()
    side = np.where(fixed, EQUAL, has.any(axis=0)).astype(np.int8)
    side[:n] *= fixed[:n]
    lone = ~has[1 - upper, entry]
    return Layout(side, entry.astype(np.int32), 1.0 - 2 * upper, kappa_d * lone * weight[entry], weight)


class Barrier(Iterate):
    """An iterate with the workspace that evaluates it."""

    def __init__(self, ws: Workspace, point: Point, layout: Layout, cost: float, confined: bool, price: float = 0,
                 spring: Vector | None = None) -> None:
        super().__init__(point, *layout, cost, confined, price, spring)
        self.ws = ws
        self.trial = ws.new_point(point)
        self.weight_of_f = 0.0 if price else 1.0

    def place_at(self, v: Vector, bounds: Vector) -> None:
        here = self.here
        here.v[:] = v
        own = bounds[(self.sign < 0).astype(np.intp), self.index]
        here.distance[:] = np.maximum(self.sign * (v[self.index] - own), LEAST_DISTANCE)
        self.measure()

    def linearize(self) -> bool:
        """Loads the iterate's H and J, also after a change of its multipliers. False if they are not finite."""
        point = self.point
        point.measure()
        forces = np.bincount(self.index, self.sign * self.here.z, self.entries)[:self.n]
        point.lam_x[:] = -np.where(self.side[:self.n] == EQUAL, point.residual, forces)
        point.measure()
        return self.ws.linearize(self.point, self.weight_of_f)

    def try_step(self, step: Step, length: float) -> bool:
        """Finds f and g in `trial`, and the place `there`. False if they are not finite."""
        self.advance(step, length, self.trial)
        if not self.ws.evaluate_values(self.trial):
            return False
        self.arrive(self.trial)
        return True

    def move(self) -> bool:
        """Makes the trial point the linearized iterate, unless its first or second derivatives are not finite."""
        self.ws.evaluate(self.trial)
        if not self.ws.linearize(self.trial, self.weight_of_f, seldom=True):
            return False
        self.trial = self.accept(self.trial)
        return True

    def is_square(self) -> bool:
        """Whether there are as many equalities as free variables."""
        return int((self.side == EQUAL).sum()) == self.n

    def room(self) -> Vector:
        """Two rows: each entry's distance to its lower and to its upper bound, infinite where it has none."""
        room = np.full((2, self.size), np.inf)
        room[(self.sign < 0).astype(int), self.index] = self.here.distance
        return room
