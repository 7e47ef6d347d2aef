"""Linear solves, determinants and factors, written out as the operations of their algorithms."""

import math
from typing import Any

import numpy as np

from ..origins import is_in_try
from ..tape import NoFactor, refuse
from ..traced import COMPLEX, Traced, common_kind, is_symbolic, lift, plain
from .basic import RULES, floats, held, rule, where

MAX_SQUARINGS = 12  # in expm, which serves up to a norm of 2 to this power
TAYLOR_TERMS = 18  # reach rounding for a norm of 1


def _square(matrix: Any) -> Traced:
    matrix = floats(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise np.linalg.LinAlgError(f"a matrix of shape {matrix.shape} is not square")
    return matrix


def _side_by_side(matrix: Traced, right: Traced) -> Traced:
    stack = np.broadcast_shapes(matrix.shape[:-2], right.shape[:-2])
    parts = [np.broadcast_to(part.boxed, stack + part.shape[-2:]) for part in (matrix, right)]
    return Traced(np.concatenate(parts, axis=-1), common_kind(matrix, right))


def _eliminate(table: Traced) -> Any:
    """Makes the leading square upper triangular, in place, with partial pivoting. Returns the sign of the row swaps.

    Rows whose entry is known to be zero take no part, so a band stays a band.
    """
    sign = np.ones(table.shape[:-2])[()]
    size = table.shape[-2]
    for k in range(size):
        filled = (table.boxed[..., k + 1:, k] != 0).reshape(math.prod(table.shape[:-2]), size - k - 1).any(axis=0)
        rows = k + 1 + np.flatnonzero(filled)
        for i in rows:
            swap = abs(table[..., i, k]) > abs(table[..., k, k])
            pair = table[..., [k, i], k:]
            table[..., [k, i], k:] = where(lift(swap)[..., None, None], pair[..., ::-1, :], pair)
            sign = where(swap, -sign, sign)
        factors = table[..., rows, k:k + 1] / table[..., k:k + 1, k:k + 1]
        table[..., rows, k + 1:] -= factors * table[..., k:k + 1, k + 1:]
    return sign


def substitute(triangle: Any, right: Any, lower: bool, unit: bool = False) -> Any:
    """Solves with a triangle, for the columns of a matrix."""
    size = triangle.shape[-1]
    result = _side_by_side(floats(triangle), floats(right))[..., size:]
    for k in range(size) if lower else reversed(range(size)):
        known = slice(k) if lower else slice(k + 1, size)
        rest = result[..., k:k + 1, :] - triangle[..., k:k + 1, known] @ result[..., known, :]
        result[..., k:k + 1, :] = rest if unit else rest / triangle[..., k:k + 1, k:k + 1]
    return result


@rule("numpy.linalg.solve")
def solve(a: Any, b: Any) -> Any:
    a = _square(a)
    b = floats(b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if not a.is_symbolic:
        return np.linalg.inv(a) @ b
    table = _side_by_side(a, b)
    _eliminate(table)
    return substitute(table[..., :a.shape[-1]], table[..., a.shape[-1]:], lower=False)


@rule("scipy.linalg.solve")
def _scipy_solve(a: Any, b: Any, lower: bool = False, *, assume_a: str | None = None, transposed: bool = False,
                 **hints: Any) -> Any:
    a = _square(a)
    if assume_a in ("sym", "symmetric", "pos", "positive definite"):
        half = np.tril(a) if lower else np.triu(a).mT
        a = half + np.tril(half, -1).mT
    return solve(a.mT if transposed else a, b)


@rule("scipy.sparse.spsolve")
def _sparse_solve(A: Any, b: Any) -> Any:
    return solve(A if is_symbolic(A) else plain(A).toarray(), b)


@rule("numpy.linalg.inv", "scipy.linalg.inv")
def _inverse(a: Any, **hints: Any) -> Any:
    return solve(a, np.eye(_square(a).shape[-1]))


def _pivots(a: Any) -> tuple[Any, Any]:
    table = _square(a).copy()
    sign = _eliminate(table)
    return sign, np.diagonal(table, axis1=-2, axis2=-1)


@rule("numpy.linalg.det", "scipy.linalg.det")
def _determinant(a: Any, **hints: Any) -> Any:
    a = _square(a)
    size = a.shape[-1]
    if size > 3:
        sign, pivots = _pivots(a)
        return sign * np.prod(pivots, axis=-1)
    # By cofactors, whose derivatives also hold where the matrix is singular.
    return sum((-1) ** k * a[..., 0, k] * (_determinant(np.delete(a[..., 1:, :], k, -1)) if size > 1 else 1)
               for k in range(size))


@rule("numpy.linalg.slogdet")
def _log_determinant(a: Any) -> Any:
    sign, pivots = _pivots(a)
    pair = type(np.linalg.slogdet(np.eye(1)))
    return pair(sign * np.prod(np.sign(pivots), axis=-1), np.sum(np.log(abs(pivots)), axis=-1))


@rule("numpy.linalg.cholesky")
def cholesky(a: Any, upper: bool = False) -> Any:
    a = _square(a)
    if a.dtype is COMPLEX:
        refuse("cholesky of complex numbers cannot be traced")
    factor = np.tril(a.mT if upper else a)
    for k in range(a.shape[-1]):
        column = factor[..., k:, k:k + 1] - factor[..., k:, :k] @ factor[..., k:k + 1, :k].mT
        root = np.sqrt(column[..., :1, :])
        factor[..., k:, k:k + 1] = np.concatenate([root, column[..., 1:, :] / root], axis=-2)
    if is_in_try() and not np.all(np.diagonal(factor, axis1=-2, axis2=-1) > 0):
        raise NoFactor("the matrix is not positive definite")
    return factor.mT if upper else factor


@rule("scipy.linalg.solve_triangular")
def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False,
                      **hints: Any) -> Any:
    a = _square(a)
    b = floats(b)
    if b.ndim == 1:
        return _solve_triangular(a, b[:, None], trans, lower, unit_diagonal)[..., 0]
    if trans in (0, "N"):
        return substitute(a, b, lower, unit_diagonal)
    return substitute(a.mT if trans in (1, "T") else a.mT.conj(), b, not lower, unit_diagonal)


@rule("scipy.linalg.cho_solve")
def _cholesky_solve(c_and_lower: Any, b: Any, **hints: Any) -> Any:
    factor, lower = c_and_lower
    return _solve_triangular(factor, _solve_triangular(factor, b, int(not lower), lower), int(lower), lower)


RULES["scipy.linalg.cholesky"] = lambda a, lower=False, **hints: cholesky(a, not lower)
RULES["scipy.linalg.cho_factor"] = lambda a, lower=False, **hints: (cholesky(a, not lower), lower)


@rule("numpy.linalg.matrix_power")
def _matrix_power(a: Any, n: int) -> Any:
    a = _square(a) if n >= 0 else _inverse(a)
    result = np.broadcast_to(np.eye(a.shape[-1]), a.shape)
    for digit in f"{abs(n):b}":
        result = result @ result @ a if digit == "1" else result @ result
    return result


@rule("scipy.linalg.expm")
def _exponential(A: Any) -> Any:
    """By scaling and squaring. It is NaN where the norm is beyond the squarings that the graph has."""
    a = _square(A)
    norm = held(np.max(np.sum(abs(a), axis=-1, keepdims=True), axis=-2, keepdims=True))
    squarings = np.ceil(np.log2(np.maximum(norm, 1)))
    scaled = a * 0.5**squarings
    unit = np.eye(a.shape[-1])
    result = unit
    for k in range(TAYLOR_TERMS, 0, -1):
        result = unit + scaled @ result / k
    for k in range(MAX_SQUARINGS):
        result = where(squarings > k, result @ result, result)
    return where(squarings <= MAX_SQUARINGS, result, np.nan)


@rule("scipy.linalg.lu_solve")
def _factored_solve(lu_and_piv: Any, b: Any, trans: Any = 0, **hints: Any) -> Any:
    from scipy.linalg import lu_solve

    return lu_solve(plain(lu_and_piv), np.eye(len(b)), trans) @ floats(b)


@rule("numpy.linalg.lstsq")
def _least_squares(a: Any, b: Any, rcond: float | None = None) -> Any:
    """By the normal equations, if the matrix depends on x or p. It must then have full column rank."""
    a = floats(a)
    b = floats(b)
    if a.is_symbolic:
        solution = solve(a.T.conj() @ a, a.T.conj() @ b)
        return solution, np.atleast_1d(np.sum(abs(a @ solution - b) ** 2, axis=0)), a.shape[1], None
    inverse, residuals, rank, singular = np.linalg.lstsq(plain(a), np.eye(len(a)), rcond)
    solution = inverse @ b
    if residuals.size:
        residuals = np.atleast_1d(np.sum(abs(a @ solution - b) ** 2, axis=0))
    return solution, residuals, rank, singular
