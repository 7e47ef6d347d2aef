"""The adjoint of a solution that is not regular. At a kink it is that of one smooth piece which meets there.

Releasing every weakly active bound would not do: x = (max(0, p), max(0, -p)) never has the slope (1, -1). So the piece
is the one that the solution takes along a fixed random direction, as the one-sided derivative finds it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides
from .._ext.point import Instance, Point
from .direction import is_indifferent, is_unloaded, one_sided, stays
from .linear_response import pressed_sides, settle_by_multipliers
from .newton import is_steady, weakly_active
from .system import ACCURATE, EXACT, System
from .trouble import Cause, Trouble


class Moving(NamedTuple):
    """The data in which the gradient is wanted."""

    p: bool
    lower: NDArray[np.bool_]  # for each entry of (x, g)
    upper: NDArray[np.bool_]


class Piece:
    """A solution on a working set that holds just beyond it. It uses `system` until that gets another job.

    `trouble` is why x has no derivative even there, or None. f may have one all the same.
    """

    def __init__(self, system: System, instance: Instance, x: Vector, lam: Vector, moving: Moving) -> None:
        self._system = system
        given = system.ws.new_point()
        given.instance = instance
        given.x[:] = x
        given.lam[:] = lam
        self.point = system.adopt(given)
        self.is_kink = False
        self.trouble: Trouble | None = None
        try:
            self._choose(moving)
        except Trouble as trouble:
            self.trouble = trouble
            self.point = given
            given.side[:] = np.sign(lam)
        self.side = pressed_sides(self.point.side, self.point.lam)

    def pull_back(self, seed: Vector) -> tuple[Vector, Vector]:
        """For the loss seed . (x, g): its weights on (∇L, g) at fixed x and lam_g, and its gradient in the bounds at
        which the entries are held. Raises Trouble.
        """
        system = self._system
        if not seed.any():
            return np.zeros(seed.size), np.zeros(seed.size)
        if self.trouble is not None:
            raise self.trouble
        held = self.side != INACTIVE
        on_loose_rows = seed * ~(held | system.is_variable)  # a held row moves with its bound alone
        on_x = (seed + system.ws.kkt.multiply(on_loose_rows)) * system.is_variable
        z = system.solve(on_x, EXACT * system.norm(on_x), ACCURATE * system.norm(on_x))
        if z is None:
            raise Trouble(Cause.SINGULAR)
        on_bounds = np.where(system.is_variable, on_x - system.ws.kkt.multiply(z), z + seed)
        return on_loose_rows - z, on_bounds * held

    def _choose(self, moving: Moving) -> None:
        system = self._system
        settle_by_multipliers(system, self.point)
        if not (is_steady(system, self.point) or system.has_flat_direction()):
            raise Trouble(Cause.SINGULAR)
        weak = weakly_active(system, self.point)
        if weak.any() or system.multiplier_freedom() is not None:
            self._step_beyond(weak, moving)
        elif system.has_flat_direction():
            raise Trouble(Cause.FLAT)

    def _step_beyond(self, weak: Sides, moving: Moving) -> None:
        """Takes the working set and the multipliers that hold along the first direction that has a derivative."""
        system, solution = self._system, self.point
        active = np.where(weak == INACTIVE, solution.side, weak).astype(np.int8)
        for dp, shift in self._directions(active, moving):
            point = system.adopt(solution, pivoting=False)
            system.ws.evaluate(point)
            point.side[:] = active
            system.ws.linearize(point)
            try:
                rate, jumped = one_sided(system, point, weak, dp, shift)
            except Trouble as trouble:
                last = trouble
                self.is_kink = True
                continue
            leaves = ~stays(system, rate)
            takes_load = (point.side != INACTIVE) & ~is_unloaded(system, point, rate)
            self.is_kink |= jumped or bool((leaves | takes_load)[weak != INACTIVE].any())
            freedom = system.multiplier_freedom() if system.factorize(active * ~leaves) else None
            self._hold(point, takes_load)
            rate[:system.size] += shift
            if freedom is not None and not is_indifferent(system, point, freedom, dp, rate):
                raise Trouble(Cause.CURVED)
            return
        raise last

    def _directions(self, active: Sides, moving: Moving) -> Iterator[tuple[Vector, Vector]]:
        """Rates of p and of the active bounds: a random pair, its opposite, and one that cannot leave the feasible set.

        The bounds of inequalities only ever give way.
        """
        system, point = self._system, self.point
        p = point.instance.p
        dp = system.random_direction(system.functions.parameter_derivatives(point.x, p, point.lam_g)) * moving.p
        random = system.random / system.ws.scaling.primal
        give = np.abs(random) * np.where(active == EQUAL, 0, active)
        wanted = np.where(active == LOWER, moving.lower, (active == UPPER) & moving.upper)
        drift = random * ((active == EQUAL) & (moving.lower | moving.upper))
        yield dp, give * wanted + drift
        yield -dp, give * wanted - drift
        yield np.zeros(p.size), give

    def _hold(self, point: Point, takes_load: NDArray[np.bool_]) -> None:
        """Factorizes for the entries that bear a load along that direction, or else for all that stay held."""
        system = self._system
        loaded = point.side * takes_load
        if system.factorize(loaded):
            point.side[:] = loaded
        elif not system.factorize(point.side):
            raise Trouble(Cause.NONCONVEX)
        if system.has_flat_direction():
            raise Trouble(Cause.FLAT)
        self.point = point
