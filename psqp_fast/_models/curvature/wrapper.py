"""A model that takes its values and first derivatives from another."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import Model, PatternGrew
from ..._ext.probes import first_derivatives_of, values_of
from ..._ext.python_model import PythonModel
from ..callbacks.differences import Box
from ..callbacks.entries import NO_ENTRIES, Entries
from ..callbacks.pattern import Pattern


def pattern_of(indptr: np.ndarray, indices: np.ndarray, height: int) -> Pattern:
    width = indptr.size - 1
    return Pattern(indices.astype(np.intp), np.arange(width).repeat(np.diff(indptr)), (height, width))


class Wrapper(PythonModel):
    def __init__(self, inner: Model) -> None:
        super().__init__(inner.n, inner.m)
        self.inner, self.estimates, self.box = inner, inner.estimates, Box.unbounded(inner.n)
        self.steady = False
        inner.poll = lambda: self.poll()
        self.jacobian = pattern_of(inner.jac_indptr, inner.jac_indices, inner.m)
        self.adopt(Pattern(NO_ENTRIES.rows, NO_ENTRIES.columns, (self.n, self.n)))

    def confine(self, lower: Vector, upper: Vector) -> None:
        self.box = Box(lower, upper)
        self.inner.confine(lower, upper)

    def hold_steady(self, steady: bool) -> None:
        self.steady = steady
        self.inner.hold_steady(steady)

    def values_at(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        values = values_of(self.inner, x, p)
        return values[0], values[1:]

    def first_derivatives(self, x: Vector, p: Vector) -> tuple[Vector, Vector, Entries]:
        """(f, g), the gradient and the Jacobian. If that has a new pattern, so has this model."""
        inner = self.inner
        values, gradient, jacobian = first_derivatives_of(inner, x, p)
        if inner.jac_nnz != self.jac_nnz:
            self.jacobian = pattern_of(inner.jac_indptr, inner.jac_indices, inner.m)
            self.adopt(self.upper)
        return values, gradient, self.jacobian.filled(jacobian)

    def derivatives_at(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        version = self.pattern_version
        values, gradient, jacobian = self.first_derivatives(x, p)
        self.require_version(version)
        return values[0], values[1:], gradient, jacobian.values

    def adopt(self, upper: Pattern) -> None:
        """Takes a pattern for the Hessian."""
        self.upper = upper
        self.set_patterns(self.jacobian.indptr, self.jacobian.indices, upper.indptr, upper.indices)

    def require_version(self, version: int) -> None:
        if self.pattern_version != version:
            raise PatternGrew
