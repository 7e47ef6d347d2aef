"""Solves with the KKT matrix of a solution, from which its derivatives in any data follow."""

import numpy as np

from .._core.functions import Functions
from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides
from .._ext.point import Instance, Point
from .newton import settle, weakly_active
from .system import ACCURATE, EXACT, System
from .trouble import Cause, Trouble


class LinearResponse:
    """K = [H Jᵀ; J 0] on the strongly active set. At a kink, that is the side on which weak constraints let go.

    What cannot be had accurately raises ValueError.
    """

    side: Sides  # LOWER, UPPER or INACTIVE

    def __init__(self, functions: Functions) -> None:
        self._system = System(functions)

    def move_to(self, instance: Instance, x: Vector, lam: Vector) -> None:
        """Takes a solution of the instance, with its multipliers for (x, g)."""
        system = self._system
        given = system.ws.new_point()
        given.instance, given.x[:], given.lam[:] = instance, x, lam
        if (point := system.adopt_regular(given)) is not None:
            side = point.side
        else:
            point = system.adopt(given)
            try:
                side = self._strongly_active(point)
            except Trouble as trouble:
                raise ValueError(f"no derivatives at this point, which may be no solution: {trouble}") from None
        self.side = pressed_sides(side, point.lam)

    def _strongly_active(self, point: Point) -> Sides:
        """Refines the point, and factorizes for the working set that it returns."""
        system = self._system
        settle_by_multipliers(system, point)
        side = np.where(weakly_active(system, point) == INACTIVE, point.side, INACTIVE).astype(np.int8)
        if np.array_equal(side, point.side) or system.factorize(side):
            return side
        if not system.factorize(point.side):
            raise Trouble(Cause.NONCONVEX)
        return point.side

    def solve(self, rhs: Vector) -> Vector:
        """z with K z = rhs for the free variables and the held rows, and zero for the others."""
        system = self._system
        rhs = np.where(system.inside, rhs, 0)
        z = system.solve(rhs, EXACT * system.norm(rhs), ACCURATE * system.norm(rhs))
        if z is None:
            raise ValueError("the solution has no derivative in this direction: it is not unique, or its active "
                             "constraints are dependent and are pulled apart")
        return np.where(system.inside, z, 0)


def settle_by_multipliers(system: System, point: Point) -> None:
    """`settle` for a solution that comes without its working set."""
    system.ws.evaluate(point)
    if point.eta == np.inf or not system.ws.linearize(point):
        raise Trouble(Cause.NOT_FINITE)
    point.guess_working_set()
    settle(system, point)


def pressed_sides(side: Sides, lam: Vector) -> Sides:
    """The same, with each equality held by the side that its multiplier presses on."""
    return np.where(side == EQUAL, np.where(lam > 0, UPPER, LOWER), side).astype(np.int8)
