"""One callback for values, with those of its derivatives that the user gave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.inputs import Vector, as_numbers, require_vector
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


class Step(NamedTuple):
    """The shortest difference step for each variable, as the user chose it."""

    length: Vector
    relative: bool  # to |x|

    def at(self, x: Vector) -> Vector:
        return self.length * np.abs(x) if self.relative else self.length


@dataclass
class Block:
    """The objective, or some rows of the constraints."""

    size: int
    function: Callback  # (x, p)
    derivative: Callback | None = None  # (x, p)
    sparsity: Pattern | None = None  # of the derivative
    hessian: Callback | None = None  # (x, p, weights) -> the Hessian of weights . function
    linear: bool = False
    step: Step | None = None  # of its differences

    def value(self, x: Vector, p: Vector) -> Vector:
        return self.function.vector(self.size, x, p)

    @property
    def is_differenced(self) -> bool:
        return self.derivative is None and self.size > 0

    @cached_property
    def coupling(self) -> Pattern | None:
        """The Hessian's pattern as the Jacobian's implies it, unless a long row leaves colouring nothing to gain."""
        if self.sparsity is None or 3 * np.bincount(self.sparsity.rows, minlength=1).max() > self.sparsity.shape[1]:
            return None
        return self.sparsity.coupling()
