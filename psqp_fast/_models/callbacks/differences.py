"""First and second derivatives by finite differences."""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.stencils import Differences
from .entries import Entries, joined
from .pattern import Pattern

# A second difference below this share of the function's terms is rounding. Dropping it keeps the Hessian sparse.
ROUNDING = 8 * np.finfo(float).eps


class Box(NamedTuple):
    """Bounds that samples stay within, where these leave room."""

    lower: Vector
    upper: Vector

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))


def differentiate(function: Callable[[Vector], Vector], x: Vector, base: Vector, box: Box,
                  pattern: Pattern | None = None, stencil: Literal["first", "second", "nested"] = "first") -> Entries:
    """The Jacobian of `function`, whose value at x is `base`: 4 calls a colour, or 2 for a second derivative."""
    # A sample may fall outside the function's domain. That only moves the sample, so NumPy need not warn.
    with np.errstate(all="ignore"):
        if pattern is not None:
            differences = Differences(function, x, base, *box, pattern.indptr, pattern.indices, stencil)
            for group in pattern.groups:
                values = differences.along(group)
            return pattern.filled(values)
        differences = Differences(function, x, base, *box, None, None, stencil)
        parts = []
        for j in np.arange(x.size)[:, None]:
            column = differences.along(j)
            rows, = column.nonzero()
            parts.append(Entries(rows, j.repeat(rows.size), column[rows]))
        return joined(parts)


def second_differences(function: Callable[[Vector], float], x: Vector, box: Box) -> Entries:
    """The Hessian of a scalar function from its values alone, to second order, in about n² calls."""
    n, base = x.size, function(x)

    def rise(reach: float, *columns: int) -> float:
        point = x.copy()
        for j in columns:
            point[j] += reach * steps[j]
        return function(point) - base

    def mixed(reach: float, i: int, j: int) -> float:
        return rise(reach, i, j) - alone(reach, i) - alone(reach, j)

    def entry(i: int, j: int) -> float:
        if central[i] and central[j]:
            difference = (mixed(1, i, j) + mixed(-1, i, j)) / 2
        else:
            difference = 2 * mixed(1, i, j) - mixed(2, i, j) / 4  # Richardson's extrapolation
        return 0.0 if abs(difference) <= noise else difference / (steps[i] * steps[j])

    with np.errstate(all="ignore"):
        first = Differences(lambda z: np.array([function(z)]), x, np.array([base]), *box, None, None, "first")
        gradient = np.array([first.along(j)[0] for j in np.arange(n)[:, None]])
        if not np.isfinite(gradient).all():
            return Entries(np.arange(n), np.arange(n), 0 * gradient)
        noise = ROUNDING * (abs(base) + np.abs(gradient) @ np.abs(x))
        # These samples stay within the reach of the gradient's, where the function is known to be defined.
        steps, central, alone = np.asarray(first.steps) / 2, np.asarray(first.central), cache(rise)
        parts = []
        for j in range(n):
            column = np.array([entry(i, j) for i in range(j + 1)])
            rows, = column.nonzero()
            parts.append(Entries(rows, np.full(rows.size, j), column[rows]))
        return joined(parts).mirrored()
