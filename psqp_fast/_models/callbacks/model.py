"""Writes what Python callbacks return into CSC patterns, and widens these when it has to."""

from typing import Protocol

import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import PatternGrew
from ..._ext.python_model import PythonModel, require_symmetric, scatter
from .block import Block, Callback
from .differences import Box
from .entries import Entries, joined
from .estimates import DifferenceEstimates
from .pattern import Pattern
from .slopes import Sampling, Slopes

SMALL = 256  # a matrix with at most this many places starts full: its zeros cost less than analysing it twice
ONE = np.ones(1)


class Callbacks(Protocol):
    """What a model calls."""

    n: int
    m: int
    objective: Block
    spans: list[tuple[Block, slice]]  # the blocks of g, each with its rows
    box: Box
    hessian: Callback | None
    hess_sparsity: Pattern | None

    def f(self, x: Vector, p: Vector) -> Vector: ...

    def g(self, x: Vector, p: Vector) -> Vector: ...

    def weighted(self, weight: float, lam_g: Vector) -> list[tuple[Block, Vector]]: ...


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


def hessian_cost(functions: Callbacks) -> float:
    """Differences take two first derivatives a colour. Without those or a pattern, n² values: n rough gradients."""
    if functions.hessian is not None:
        return 0.0
    cost = 0.0
    for block in (functions.objective, *(block for block, _ in functions.spans)):
        if block.hessian is None and not block.linear:
            pattern = functions.hess_sparsity or block.coupling
            if pattern is None:
                cost = max(cost, functions.n + 4 if block.is_differenced else 2 * functions.n + 1)
            else:
                cost = max(cost, (2 * len(pattern.groups) + 1) * (4 if block.is_differenced else 1))
    return cost


class CallbackModel(PythonModel):
    estimates: DifferenceEstimates | None

    def __init__(self, functions: Callbacks) -> None:
        super().__init__(functions.n, functions.m)
        self._functions, self._sampling = functions, Sampling(functions.box, lambda: self.poll())
        blocks = [(functions.objective, 0), *((block, 1 + span.start) for block, span in functions.spans)]
        self._slopes = [Slopes(block, self._sampling) for block, _ in blocks]
        differenced = [(slopes, first) for slopes, (block, first) in zip(self._slopes, blocks, strict=True)
                       if block.is_differenced]
        self.estimates = DifferenceEstimates(self.n, self.m, self._sampling, differenced) if differenced else None
        self.hessian_cost = hessian_cost(functions)
        self.has_some_hessian = any(block.hessian for block, _ in blocks)
        self._steady = False
        self._tried: tuple[Vector, Vector, float, Vector] | None = None  # x, p, f and g of a line search's trial
        self._adopt(*first_patterns(functions))

    def confine(self, lower: Vector, upper: Vector) -> None:
        if not all(map(np.array_equal, self._sampling.box, (lower, upper))):
            self._sampling.box = Box(lower, upper)

    def hold_steady(self, steady: bool) -> None:
        self._steady, self._tried = steady, None

    def values_at(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        f, g = self._functions.f(x, p)[0], self._functions.g(x, p)
        self._tried = x, p, f, g
        return f, g

    def gradient_at(self, x: Vector, p: Vector, f: float) -> Vector:
        objective = self._slopes[0]
        if objective.block.is_differenced:
            return objective.jacobian(x, p, np.array([f])).combine_rows(ONE, self.n)
        return objective.gradient(x, p, ONE)

    def derivatives_at(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        tried, estimates = self._tried, self.estimates
        if self._steady and tried and all(map(np.array_equal, tried[:2], (x, p))):
            f, g = tried[2:]
        else:
            f, g = self.values_at(x, p)
        if estimates:
            estimates.approach(x)
        gradient = self.gradient_at(x, p, f)
        parts = [(slopes.jacobian(x, p, g[span]), span.start)
                 for slopes, (_, span) in zip(self._slopes[1:], self._functions.spans, strict=True)]
        entries = joined([part._replace(rows=part.rows + start) if start else part for part, start in parts])
        jacobian = np.zeros(self.jac_nnz)
        if scatter(self.jac_indptr, self.jac_indices, *entries, jacobian):
            self._grow(self._jacobian.widened(*deserving_a_place(entries)[:2]), self._hessian)
        return f, g, gradient, jacobian

    def hessian_at(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        total, wider = np.zeros(self.hess_nnz), self._hessian
        for factor, entries, name in self._hessian_terms(x, p, weight, lam_g):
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

    def _hessian_terms(self, x: Vector, p: Vector, weight: float,
                       lam_g: Vector) -> list[tuple[float, Entries, str | None]]:
        """Factors and matrices that add up to the Hessian, each with the callback that answers for its symmetry."""
        functions, shape = self._functions, (self.n, self.n)
        if functions.hessian is not None:
            parts = [(weight, lam_g / weight)] if weight else [(1, lam_g), (-1, 0 * lam_g)]
            return [(factor, functions.hessian.matrix(shape, x, p, multipliers), functions.hessian.name)
                    for factor, multipliers in parts]
        return [(1, slopes.hessian(x, p, weights, functions.hess_sparsity), None) if block.hessian is None
                else (1, block.hessian.matrix(shape, x, p, weights), block.hessian.name)
                for slopes, (block, weights) in zip(self._slopes, functions.weighted(weight, lam_g), strict=True)
                if weights.any() and not block.linear]

    def _adopt(self, jacobian: Pattern, hessian: Pattern) -> None:
        self._jacobian, self._hessian = jacobian, hessian
        self.set_patterns(jacobian.indptr, jacobian.indices, hessian.indptr, hessian.indices)

    def _grow(self, jacobian: Pattern, hessian: Pattern) -> None:
        if jacobian.nnz > self.jac_nnz or hessian.nnz > self.hess_nnz:
            self._adopt(jacobian, hessian)
            raise PatternGrew
