"""Where an entry of (x, g) is held, with the values that the kernels use."""

import numpy as np
from numpy.typing import NDArray

from .._ext.point import Point
from .inputs import Vector

Sides = NDArray[np.int8]

LOWER, INACTIVE, UPPER, EQUAL = -1, 0, 1, 2


def held_at(point: Point, side: Sides) -> Vector:
    """The bound at which each entry is held, or its own value."""
    instance = point.instance
    return np.where(side == INACTIVE, point.value, np.where(side == UPPER, instance.upper, instance.lower))


def beyond_bounds(point: Point) -> Vector:
    """How far each entry is outside its bounds: negative inside them."""
    return np.maximum(point.instance.lower - point.value, point.value - point.instance.upper)


def conform(point: Point) -> None:
    """Fits the working set to the point's bounds, and zeroes the multipliers outside it."""
    lower = point.instance.lower
    upper = point.instance.upper
    side = point.side
    side[:] = np.where(side == EQUAL, np.sign(point.lam), side)
    side[np.isinf(np.where(side == UPPER, upper, lower))] = INACTIVE
    side[lower == upper] = EQUAL
    point.lam[side == INACTIVE] = 0
