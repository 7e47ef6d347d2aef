"""Measures how far a function's values scatter, or jump, beyond the rounding of double precision."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from .differences import Box

Function = Callable[[Vector], Vector]

CLEAN = 1e3 * np.finfo(float).eps  # relative to a function's terms: scatter up to this is their rounding
FINEST = 36  # scatter is sampled at steps of 2⁻³⁶, over which any smooth function is straight
COARSEST = 6  # and roughness at steps of 2⁻⁶
SPACING = np.array([1, 2.618, 0.382, 1.871, 3.303, 4.127, 4.732, 5.541])  # uneven, so that no staircase looks straight
BISECTIONS = 8  # a change that stays whole over so many halvings of its way is a jump
CLEARANCE = 2.0 ** -20  # a variable this near a bound stays put, since a function may be singular there


def direction(x: Vector, box: Box, moving: NDArray[np.bool_] | bool = True, longest: Vector | None = None) -> Vector:
    """Up to half of `longest`, or of each variable's size, toward the wider side of its bounds, and within them."""
    scale, below, above = np.maximum(1, np.abs(x)) if longest is None else longest, x - box.lower, box.upper - x
    length = np.minimum(scale, np.maximum(below, above)) * (2 - np.arange(x.size) * 0.618034 % 1) / 4
    return np.where(above >= below, length, -length) * moving


def scatter_of(rises: Vector) -> Vector:
    """About the best cubic, of samples at SPACING less the value at 0."""
    rises, cubics = np.vstack([rises, 0 * rises[0]]), np.linalg.qr(np.vander(np.append(SPACING, 0), 4))[0]
    return np.nan_to_num(np.sqrt(((rises - cubics @ (cubics.T @ rises)) ** 2).sum(axis=0) / (len(rises) - 4)), posinf=0)


@np.errstate(all="ignore")
def roughness(function: Function, x: Vector, base: Vector, box: Box) -> Vector:
    """The scatter of a function that is known to jump, over a way long enough to meet several of its jumps."""
    way = 2.0 ** -COARSEST * direction(x, box)
    return scatter_of(np.array([function(x + t * way) - base for t in SPACING]))


@np.errstate(all="ignore")
def measure_noise(function: Function, x: Vector, base: Vector, box: Box) -> Vector:
    """The typical error of each value near x, or 0 where it is only rounding. A smooth function takes 2 calls."""
    way = direction(x, box, np.minimum(x - box.lower, box.upper - x) > CLEARANCE * np.maximum(1, np.abs(x)))
    if not way.any():
        return np.zeros(base.size)
    at = 2.0 ** -FINEST * SPACING
    rises = np.array([function(x + t * way) - base for t in at[:2]])
    clean = CLEAN * (np.abs(base) + np.abs(rises[1]) / at[1])
    scatter = np.zeros(base.size)
    if (np.abs(rises[1] - SPACING[1] * rises[0]) > clean).any():
        rises = np.vstack([rises, [function(x + t * way) - base for t in at[2:]]])
        scatter = scatter_of(rises)
    flat = np.abs(rises).sum(axis=0) == 0
    return np.maximum(np.where(scatter > clean, scatter, 0), jumps(function, x, base, way, flat))


@np.errstate(all="ignore")
def jumps(function: Function, x: Vector, base: Vector, way: Vector, flat: NDArray[np.bool_]) -> Vector:
    """For each value that is `flat` at x, a third of the jump with which its plateau ends along `way`, or 0.

    A function that is truly flat, and then rises, is told apart: it is not flat again where it has risen.
    """
    @cache
    def rise(halvings: int) -> Vector:
        return np.nan_to_num(function(x + 2.0 ** -halvings * way) - base, posinf=0, neginf=0)

    noise = np.zeros(base.size)
    if not (flat.any() and way.any()):
        return noise
    rows, = np.nonzero(flat & (rise(0) != 0))
    changed, same = np.zeros(rows.size, int), np.full(rows.size, FINEST)
    while (unsettled := same - changed > 1).any():
        middle = int((same + changed)[unsettled][0] // 2)
        between, moved = (changed < middle) & (middle < same), rise(middle)[rows] != 0
        changed[between & moved] = same[between & ~moved] = middle
    for halvings in set(changed.tolist()):
        ending = rows[changed == halvings]
        jump = rise(halvings)[ending]
        if (coarse := np.abs(jump) > CLEAN * np.abs(base[ending])).any():
            again = function(x + 2.0 ** -halvings * (1 - 2.0 ** -16) * way) - base
            noise[ending] = np.abs(jump) / 3 * (coarse & (again[ending] == jump))
    return noise


@np.errstate(all="ignore")
def jump_between(excess: Callable[[float], Vector], row: int, at_end: Vector) -> Vector:
    """The jumps at the place where `excess(t)[row]`, which is 0 at t = 0, jumps before t = 1. Zero if it is continuous.

    Adaptive solvers make such jumps, between pieces that look smooth from nearby. A smooth function takes 2 calls.
    """
    start, end, left, right = 0.0, 1.0, np.zeros(at_end.size), at_end
    for _ in range(BISECTIONS):
        middle = excess((start + end) / 2)
        if abs(middle - left)[row] > abs(right - middle)[row]:
            end, right = (start + end) / 2, middle
        else:
            start, left = (start + end) / 2, middle
        if not abs(right - left)[row] > abs(at_end[row]) / 2:
            return np.zeros(at_end.size)
    return np.where(np.abs(right - left) > np.abs(at_end) / 2, np.abs(right - left), 0)
