"""First and second derivatives by finite differences."""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.stencils import Differences
from .entries import NO_ENTRIES, Entries, joined
from .pattern import Pattern

# A second difference below this share of the function's terms is rounding. Dropping it keeps the Hessian sparse.
SAMPLE_DOUBT = 8 * np.finfo(float).eps

Stencil = Literal["first", "rough", "second", "nested"]


class Box(NamedTuple):
    """Bounds that samples stay within."""

    lower: Vector
    upper: Vector

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))


class Stepping(NamedTuple):
    """What is known beforehand; see `Differences`."""

    noise: Vector | None = None
    first: Vector | None = None
    least: Vector | None = None
    search: bool = False


UNKNOWN = Stepping()


class Estimate(NamedTuple):
    """A Jacobian, with a doubt for each of its entries, and how each column was stepped."""

    slopes: Entries
    doubts: Vector
    columns: Differences


def estimate(function: Callable[[Vector], Vector], x: Vector, base: Vector, box: Box, pattern: Pattern | None = None,
             stencil: Stencil = "first", stepping: Stepping = UNKNOWN) -> Estimate:
    """The Jacobian of `function`, whose value at x is `base`. A colour takes 4 calls, 1 if rough, and otherwise 2."""
    # A sample may fall outside the function's domain. That only moves the sample, so NumPy need not warn.
    with np.errstate(all="ignore"):
        if pattern is not None:
            differences = Differences(function, x, base, *box, pattern.indptr, pattern.indices, stencil, stepping)
            for group in pattern.groups:
                found = differences.along(group)
            return Estimate(pattern.filled(found[0]), found[1], differences)
        differences = Differences(function, x, base, *box, None, None, stencil, stepping)
        noisy = False if stepping.noise is None else stepping.noise > 0  # then a slope of 0 is in doubt, too
        rows, values = [], []
        for j in np.arange(x.size)[:, None]:
            found = differences.along(j)
            rows.append(np.flatnonzero((found[0] != 0) | noisy))
            values.append(found[:, rows[-1]])
        slopes, doubts = np.hstack([np.zeros((2, 0)), *values])
        columns = np.arange(x.size).repeat([each.size for each in rows])
        return Estimate(Entries(np.concatenate([NO_ENTRIES.rows, *rows]), columns, slopes), doubts, differences)


def second_differences(function: Callable[[Vector], float], x: Vector, box: Box, stepping: Stepping) -> Entries:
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
        if not (steps[i] and steps[j]):  # a fixed variable
            return 0.0
        if central[i] and central[j]:
            difference = (mixed(1, i, j) + mixed(-1, i, j)) / 2
        else:
            difference = 2 * mixed(1, i, j) - mixed(2, i, j) / 4  # Richardson's extrapolation
        return 0.0 if abs(difference) <= noise else difference / (steps[i] * steps[j])

    with np.errstate(all="ignore"):
        first = Differences(lambda z: np.array([function(z)]), x, np.array([base]), *box, None, None, "first", stepping)
        gradient = np.array([first.along(j)[0, 0] for j in np.arange(n)[:, None]])
        if not np.isfinite(gradient).all():
            return Entries(np.arange(n), np.arange(n), 0 * gradient)
        noise = SAMPLE_DOUBT * (abs(base) + np.abs(gradient) @ np.abs(x))
        # These samples stay within the reach of the gradient's, where the function is known to be defined.
        steps, central, alone = np.asarray(first.steps) / 2, np.asarray(first.central), cache(rise)
        parts = []
        for j in range(n):
            column = np.array([entry(i, j) for i in range(j + 1)])
            rows, = column.nonzero()
            parts.append(Entries(rows, np.full(rows.size, j), column[rows]))
        return joined(parts).mirrored()
