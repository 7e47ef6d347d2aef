"""Quadratic programs, stated by their matrices."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.functions import ParameterDerivatives
from .._core.inputs import Vector, as_numbers
from .._ext.array_nodes import accumulate, constants, elementwise, leaves
from .._ext.graph import Graph, Op
from .._ext.quadratic_model import QuadraticModel
from .compiler.adjoint import compile_adjoint
from .compiler.formula import Formula
from .compiler.plan import Compiled
from .problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csc_array

ASYMMETRY = 1e-6  # relative: what rounding may leave in a product or an inverse, even in single precision


def from_qp(P: Any, A: Any = None, *, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None) -> Problem:
    """States the problem: minimize x'Px / 2 + p'x subject to lbg <= Ax <= ubg and lbx <= x <= ubx.

    The parameter p is the linear cost. The matrices are copied, and nothing is compiled.

    Parameters
    ----------
    P : array_like or sparse matrix, shape (n, n)
        A symmetric matrix. If it has nonzeros on only one side of the diagonal, it is taken for that triangle of a
        symmetric matrix. It may be singular, or indefinite: solutions are then local minima.
    A : array_like or sparse matrix, shape (m, n), optional
        The rows. A vector is one row.
    lbx, ubx, lbg, ubg : array_like, optional
        Bounds on x and on Ax. They default to infinite and broadcast from scalars. `Solver.solve` can change them.

    Returns
    -------
    Problem
        With n variables, m rows and n parameters.

    Raises
    ------
    TypeError
        If a matrix or a bound does not hold real numbers.
    ValueError
        If shapes do not fit, an entry is not finite, bounds cross, or P is neither symmetric nor triangular.

    Examples
    --------
    >>> solver = ps.Solver(ps.from_qp([[2, 1], [1, 2]], [[1, 1]], lbx=0, lbg=1, ubg=1))
    >>> solver.solve([0.5, 0]).x.round(6)
    array([0.25, 0.75])
    """
    curvature = _as_matrix("P", P)
    n = curvature.shape[1]
    if curvature.shape[0] != n or n == 0:
        raise ValueError(f"P must be square and not empty, but has shape {curvature.shape}")
    rows = _as_matrix("A", np.zeros((0, n)) if A is None else A)
    if rows.shape[1] != n:
        raise ValueError(f"A must have as many columns as P, which has {n}, but has shape {rows.shape}")
    if A is None and any(bound is not None and np.size(bound) for bound in (lbg, ubg)):
        raise ValueError("lbg and ubg are bounds on A x, but there is no A")
    return Problem._of(QuadraticFunctions(_upper_triangle(curvature), rows), lbx, ubx, lbg, ubg)


class QuadraticFunctions:
    """Implements `Functions`, for the matrices that `QuadraticModel` takes."""

    n_p: int | None

    def __init__(self, upper: "csc_array", A: "csc_array") -> None:
        self.m, self.n = A.shape
        self.n_p = self.n
        self._matrices = upper, A

    def __reduce__(self) -> tuple[Any, ...]:
        return QuadraticFunctions, self._matrices

    def new_model(self) -> QuadraticModel:
        return QuadraticModel(*self._matrices)

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return None

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        from scipy.sparse import csc_array, identity

        return ParameterDerivatives(x.copy(), csc_array((self.m, self.n)), csc_array(identity(self.n, format="csc")))

    @cached_property
    def adjoint_in_p(self) -> Compiled | None:
        """That of p . x with empty rows, since no other term has p."""
        graph = Graph()
        terms = elementwise(graph, Op.MUL, leaves(graph, Op.DATUM, 0, self.n), leaves(graph, Op.VARIABLE, 0, self.n))
        outputs = accumulate(graph, constants(graph, np.zeros(1 + self.m)), np.zeros(self.n), terms)
        return compile_adjoint(Formula(graph, outputs), self.n, self.n)


def _as_matrix(name: str, given: Any) -> "csc_array":
    """A finite copy, with sorted and distinct indices and no stored zeros."""
    from scipy.sparse import csc_array, issparse

    source: Any = given if issparse(given) else as_numbers(name, given)
    if source.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {source.dtype}")
    if source.ndim < 2:
        source = source.reshape((1, math.prod(source.shape)))
    if source.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {source.shape}")
    if hasattr(source, "check_format"):  # SciPy's own loops trust the indices
        try:
            source.copy().check_format()
        except ValueError as error:
            raise ValueError(f"{name} is a damaged sparse matrix: {error}") from None
    matrix = csc_array(source.astype(np.float64))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for k in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
        column = np.searchsorted(matrix.indptr, k, side="right") - 1
        fault = "NaN" if np.isnan(matrix.data[k]) else "infinite"
        raise ValueError(f"{name}[{matrix.indices[k]}, {column}] is {fault}")
    return matrix


def _upper_triangle(P: "csc_array") -> "csc_array":
    """Of the symmetric matrix that P stands for."""
    from scipy.sparse import csc_array, triu

    entries = P.tocoo()
    if (entries.row <= entries.col).all():
        return P
    if (entries.row >= entries.col).all():
        upper = csc_array(P.T)
    else:
        _require_symmetric(P)
        upper = csc_array(triu(P / 2 + P.T / 2, format="csc"))
    upper.sort_indices()
    return upper


def _require_symmetric(P: "csc_array") -> None:
    """An entry is measured by its own size, or by the two diagonal ones, whose rounding it may share."""
    excess = (abs(P - P.T) - ASYMMETRY * abs(P)).tocoo()
    roots = np.sqrt(np.abs(P.diagonal()))
    for k in np.flatnonzero(excess.data > ASYMMETRY * roots[excess.row] * roots[excess.col])[:1]:
        i, j = sorted((excess.row[k], excess.col[k]))
        raise ValueError(f"P must be symmetric, or one triangle of a symmetric matrix, but P[{i}, {j}] = {P[i, j]} "
                         f"and P[{j}, {i}] = {P[j, i]}. If you mean x'Px / 2 as it stands, pass (P + P.T) / 2")
