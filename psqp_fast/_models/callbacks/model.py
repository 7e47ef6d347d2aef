"""Writes what Python callbacks return into CSC patterns, and widens these when it has to."""

from typing import NamedTuple, Protocol

import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import PatternGrew
from ..._ext.python_model import PythonModel, require_symmetric, scatter
from .block import Block
from .entries import Entries
from .pattern import Pattern

SMALL = 256  # a matrix with at most this many places starts full: its zeros cost less than analysing it twice


class HessianTerm(NamedTuple):
    factor: float
    entries: Entries
    name: str | None  # of the callback that answers for its symmetry; None for finite differences


class Callbacks(Protocol):
    """What a model calls."""

    n: int
    m: int
    spans: list[tuple[Block, slice]]  # the blocks of g, each with its rows
    hess_sparsity: Pattern | None

    def f(self, x: Vector, p: Vector) -> Vector: ...

    def g(self, x: Vector, p: Vector) -> Vector: ...

    def gradient(self, x: Vector, p: Vector) -> Vector: ...

    def jacobian(self, x: Vector, p: Vector, g: Vector) -> Entries: ...

    def hessian_terms(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> list[HessianTerm]: ...


def first_patterns(functions: Callbacks) -> tuple[Pattern, Pattern]:
    """Of the Jacobian and the Hessian's upper triangle: what the user marked, and otherwise all or nothing."""
    n, m = functions.n, functions.m
    places = [np.zeros((2, 0), np.intp)]
    for block, span in functions.spans:
        if block.sparsity is not None:
            places.append(np.array([block.sparsity.rows + span.start, block.sparsity.columns]))
        elif m * n <= SMALL:
            places.append(np.mgrid[span, :n].reshape(2, -1))
    rows, columns = np.hstack(places)
    above, beside = np.triu_indices(n if n * n <= SMALL else 0)
    return Pattern(rows, columns, (m, n)), (functions.hess_sparsity or Pattern(above, beside, (n, n))).upper()


def deserving_a_place(entries: Entries) -> Entries:
    """The finite entries, and one other for each row and column that has any.

    One bad trial point can turn a whole dense matrix into NaN. That must show, but not fill the pattern for good.
    """
    keep = np.isfinite(entries.values)
    bad, = np.nonzero(~keep)
    for lines in (entries.rows, entries.columns):
        keep[bad[np.unique(lines[bad], return_index=True)[1]]] = True
    return entries.select(keep)


class CallbackModel(PythonModel):
    def __init__(self, functions: Callbacks) -> None:
        super().__init__(functions.n, functions.m)
        self._functions = functions
        self._adopt(*first_patterns(functions))

    def values_at(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        return self._functions.f(x, p)[0], self._functions.g(x, p)

    def derivatives_at(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        f, g = self.values_at(x, p)
        gradient, entries = self._functions.gradient(x, p), self._functions.jacobian(x, p, g)
        jacobian = np.zeros(self.jac_nnz)
        if scatter(self.jac_indptr, self.jac_indices, *entries, jacobian):
            self._grow(self._jacobian.widened(*deserving_a_place(entries)[:2]), self._hessian)
        return f, g, gradient, jacobian

    def hessian_at(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        total, wider = np.zeros(self.hess_nnz), self._hessian
        for factor, entries, name in self._functions.hessian_terms(x, p, weight, lam_g):
            upper, mirror = np.zeros((2, self.hess_nnz))
            if scatter(self.hess_indptr, self.hess_indices, *entries, upper, mirror):
                wider = wider.widened(*deserving_a_place(entries)[:2])
            if name is not None:
                require_symmetric(name, self.hess_indptr, self.hess_indices, upper, mirror)
            with np.errstate(invalid="ignore", over="ignore"):
                total += factor / 2 * (upper + mirror)
        if wider is not self._hessian:
            self._grow(self._jacobian, wider.upper())
        return total

    def _adopt(self, jacobian: Pattern, hessian: Pattern) -> None:
        self._jacobian, self._hessian = jacobian, hessian
        self.set_patterns(jacobian.indptr, jacobian.indices, hessian.indptr, hessian.indices)

    def _grow(self, jacobian: Pattern, hessian: Pattern) -> None:
        if jacobian.nnz > self.jac_nnz or hessian.nnz > self.hess_nnz:
            self._adopt(jacobian, hessian)
            raise PatternGrew
