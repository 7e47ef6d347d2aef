"""First and second derivatives by finite differences."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .._ext.stencils import Differences
from .._inputs import Vector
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

    def rise(*moves: tuple[int, float]) -> float:
        point = x.copy()
        for j, step in moves:
            point[j] += step
        return function(point) - base

    with np.errstate(all="ignore"):
        first = Differences(lambda z: np.array([function(z)]), x, np.array([base]), *box, None, None, "first")
        gradient = np.array([first.along(j)[0] for j in np.arange(n)[:, None]])
        noise = ROUNDING * (abs(base) + np.abs(gradient) @ np.abs(x))
        # The gradient's samples reached two steps or more this way, so these stay where the function is defined.
        near, far = (list(enumerate(steps.tolist())) for steps in (first.steps / 2, first.steps))
        alone = [np.array([rise(move) for move in moves]) for moves in (near, far)]
        parts = []
        for j in range(n):
            short, long = (np.array([rise(move, moves[j]) for move in moves[:j + 1]]) - rises[:j + 1] - rises[j]
                           for moves, rises in zip((near, far), alone, strict=True))
            rows, = np.nonzero(~(np.abs(long) <= noise))
            values = (8 * short - long)[rows] / (first.steps[rows] * first.steps[j])  # Richardson's extrapolation
            parts.append(Entries(rows, np.full(rows.size, j), values))
        return joined(parts).mirrored()
