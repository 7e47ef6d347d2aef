"""Moves a point one stage ahead."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import as_numbers
from .._core.sides import conform
from .._ext.point import Point


def shift(point: Point, by_x: Any, by_g: Any) -> None:
    """Moves x, the multipliers and the working set, and fits them to the bounds where they arrive."""
    if by_g is None and point.m:
        raise ValueError("by_g is missing: give the number of rows in a stage, or an index for each row")
    n = point.n
    source = np.concatenate([_sources("by_x", by_x, n), n + _sources("by_g", 0 if by_g is None else by_g, point.m)])
    point.value[:], point.lam[:], point.side[:] = point.value[source], point.lam[source], point.side[source]
    point.project()
    conform(point)


def _sources(name: str, by: Any, size: int) -> NDArray[np.intp]:
    """For each entry, the one whose place it takes. A number is the length of a stage; the last one is repeated."""
    if as_numbers(name, by).size and np.asarray(by).dtype.kind not in "iu":
        raise TypeError(f"{name} must be an integer or an array of integers, not {by!r:.60}")
    given = np.asarray(by, np.intp)
    if given.ndim == 0:
        if not 0 <= given <= size:
            raise ValueError(f"{name}, the length of a stage, must be from 0 to {size}, but is {given}")
        sources = np.arange(size)
        sources[:size - given] += given
        return sources
    if given.shape != (size,):
        raise ValueError(f"{name} must have {size} entries, but has shape {given.shape}")
    if size and not 0 <= given.min() <= given.max() < size:
        raise ValueError(f"{name} must hold indices from 0 to {size - 1}, but has {given.min()} to {given.max()}")
    return given
