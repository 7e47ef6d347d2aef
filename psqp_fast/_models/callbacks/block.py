"""One callback for values, with those of its derivatives that the user gave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.inputs import Vector, as_numbers, require_vector
from .differences import Box, differentiate, second_differences
from .entries import Entries, as_entries
from .pattern import Pattern


@dataclass(frozen=True)
class Callback:
    """A user's function, and what error messages call its result."""

    name: str
    function: Callable[..., Any]

    def vector(self, size: int, x: Vector, p: Vector) -> Vector:
        value = self.function(x.copy(), p.copy())
        if size == 1 and isinstance(value, float):
            return np.array([value])
        return require_vector(self.name, as_numbers(self.name, value), size)

    def matrix(self, shape: tuple[int, int], *arguments: Vector) -> Entries:
        return as_entries(self.name, self.function(*(argument.copy() for argument in arguments)), shape)


@dataclass
class Block:
    """The objective, or some rows of the constraints."""

    size: int
    function: Callback  # (x, p)
    derivative: Callback | None = None  # (x, p)
    sparsity: Pattern | None = None  # of the derivative
    hessian: Callback | None = None  # (x, p, weights) -> the Hessian of weights . function
    linear: bool = False

    def value(self, x: Vector, p: Vector) -> Vector:
        return self.function.vector(self.size, x, p)

    def jacobian(self, x: Vector, p: Vector, box: Box, value: Vector | None = None) -> Entries:
        if self.derivative is not None:
            return self.derivative.matrix((self.size, x.size), x, p)
        base = self.value(x, p) if value is None else value
        return differentiate(lambda z: self.value(z, p), x, base, box, self.sparsity)

    def gradient(self, x: Vector, p: Vector, weights: Vector, box: Box) -> Vector:
        """The gradient of weights . function."""
        if self.size == 1 and self.derivative is not None and self.sparsity is None:  # then it is a plain vector
            return weights[0] * self.derivative.vector(x.size, x, p)
        return self.jacobian(x, p, box).combine_rows(weights, x.size)

    def estimate_hessian(self, x: Vector, p: Vector, weights: Vector, box: Box, pattern: Pattern | None) -> Entries:
        """The Hessian of weights . function by differences. It is symmetric only up to their error."""
        pattern = pattern or self._coupling
        if pattern is None and self.derivative is None:
            return second_differences(lambda z: float(weights @ self.value(z, p)), x, box)
        return differentiate(lambda z: self.gradient(z, p, weights, box), x, self.gradient(x, p, weights, box), box,
                             pattern, "nested" if self.derivative is None else "second")

    @cached_property
    def _coupling(self) -> Pattern | None:
        """The Hessian's pattern as the Jacobian's implies it, unless a long row leaves colouring nothing to gain."""
        if self.sparsity is None or 3 * np.bincount(self.sparsity.rows, minlength=1).max() > self.sparsity.shape[1]:
            return None
        return self.sparsity.coupling()
