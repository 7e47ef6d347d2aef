"""Callbacks that fill a preallocated array."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from .entries import Entries, Shape
from .pattern import Pattern


def required_arguments(function: Any) -> int | None:
    """How many positional arguments have no default, or None if the function does not say."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)


def fills_in_place(function: Any, inputs: int) -> bool:
    """Whether it takes one argument beyond the inputs. Decorators other than Numba's may supply that themselves."""
    function = getattr(function, "py_func", function)
    return not hasattr(function, "__wrapped__") and required_arguments(function) == inputs + 1


def value_pattern(callback: str, keyword: str, sparsity: Any, shape: Shape) -> Pattern:
    """The pattern whose values `callback` fills."""
    if sparsity is None:
        raise ValueError(f"`{callback}` takes an array to fill, so {keyword} must say where its values belong")
    pattern = Pattern.of(keyword, sparsity, shape)
    if hasattr(sparsity, "format") and not (sparsity.format == "csc" and np.array_equal(sparsity.indices,
                                                                                        pattern.indices)):
        # Reordering it here would silently put the values in other places than the user's own matrix suggests.
        raise ValueError(f"{keyword} must be CSC with sorted, distinct indices, since `{callback}` fills its values "
                         "in that order: use .tocsc(), then .sum_duplicates()")
    return pattern


@dataclass(frozen=True)
class InPlace:
    """Makes function(..., out) look like a callback that returns its result."""

    function: Callable[..., Any]
    size: int
    pattern: Pattern | None = None
    one_triangle: bool = False

    def __call__(self, *inputs: Vector) -> Vector | Entries:
        out = np.zeros(self.size)
        returned = self.function(*inputs, out)
        if returned is not None and returned is not out and not np.array_equal(returned, out, equal_nan=True):
            raise TypeError(f"{self.function!r} takes a last argument to fill, but returned something else")
        if self.pattern is None:
            return out
        return self.pattern.filled(out).mirrored() if self.one_triangle else self.pattern.filled(out)
