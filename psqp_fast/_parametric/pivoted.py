"""A factor with pivoting, for a working set whose rows are so nearly dependent that δ hides their difference."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector
from .._core.workspace import Workspace
from .._ext.point import Point

if TYPE_CHECKING:
    from scipy.sparse import csc_array

HESSIAN_WEIGHT = 1e-8  # makes the pivots come from J, so that its condition number is not squared
EQUATION_DOUBT = 1e-15  # relative, of the equations
UNCERTAIN = 1e-2  # relative: rounding may move x, or its derivative, by this much at most
REFINEMENTS = 2
LARGEST = 200_000  # equations, beyond which the fill of a pivoted factor is out of proportion


class Pivoted:
    """Solves with the exact K of a point on the nodes `inside`. Raises ArithmeticError if rounding would decide."""

    def __init__(self, ws: Workspace, point: Point, inside: NDArray[np.bool_]) -> None:
        from scipy.sparse.linalg import splu

        if ws.model.rank or not 0 < inside.sum() <= LARGEST:
            raise ArithmeticError
        self.ws, self.inside, is_variable = ws, inside, np.arange(inside.size) < ws.n
        primal, dual = ws.scaling.primal, ws.scaling.dual
        self.equation = np.where(is_variable, HESSIAN_WEIGHT * dual, primal)[inside]
        self.unknown = np.where(is_variable, 1 / primal, 1 / (HESSIAN_WEIGHT * dual))[inside]
        self.matrix = self._matrix_at(point)
        try:
            self.factor = splu(self.matrix)
        except RuntimeError:  # exactly singular
            raise ArithmeticError from None
        if not self._is_steady(point, np.random.default_rng(0).standard_normal(inside.size)
                               / np.where(is_variable, dual, primal)):
            raise ArithmeticError

    def solve(self, rhs: Vector) -> Vector:
        load, z = rhs[self.inside] * self.equation, np.zeros(rhs.size)
        scaled = self.factor.solve(load)
        for _ in range(REFINEMENTS):
            scaled += self.factor.solve(load - self.matrix @ scaled)
        z[self.inside] = scaled * self.unknown
        return z

    def _matrix_at(self, point: Point) -> "csc_array":
        from scipy.sparse import block_array, csc_array, diags_array, triu

        *_, jacobian, upper = self.ws.model.evaluate(point.x, point.instance.p, point.lam_g)
        whole = block_array([[upper + triu(upper, 1).T, jacobian.T], [jacobian, None]], format="csc")
        return csc_array(diags_array(self.equation) @ whole[:, self.inside][self.inside] @ diags_array(self.unknown))

    @np.errstate(all="ignore")
    def _is_steady(self, point: Point, load: Vector) -> bool:
        """Whether the answer to a load stays the same where rounding in the equations could have put the point."""
        n, primal = self.ws.n, self.ws.scaling.primal[:self.ws.n]
        z, size = self.solve(load), max(1, point.extent)
        length = np.abs(z[:n] * primal).max()
        if not (EQUATION_DOUBT * length <= UNCERTAIN and np.isfinite(z).all()):
            return False
        beside = self.ws.new_point(point)
        beside.x[:] += EQUATION_DOUBT * size * z[:n]
        beside.lam_g[:] += EQUATION_DOUBT * size * z[n:]
        change = np.zeros(load.size)
        change[self.inside] = (self._matrix_at(beside) - self.matrix) @ (z[self.inside] / self.unknown) / self.equation
        return bool(np.abs(self.solve(change)[:n] * primal).max() <= UNCERTAIN**2 * length)
