"""Points on a path, and the cubic between two of them."""

from dataclasses import dataclass

from .._core.inputs import Vector
from .._core.sides import Sides


@dataclass(frozen=True, slots=True, eq=False)
class Node:
    """A solution of one working set's equations. Where the set changes, two nodes share a t."""

    t: float
    state: Vector  # (x, g, lam_x, lam_g, f)
    rate: Vector  # its derivative in t
    unit: Vector  # the size that counts as 1 in each entry of the state but f
    noise: Vector  # the error of (x, g) and that of the multipliers, in those units
    touching: Sides  # the entries that are at a bound
    resting: Sides  # those of them that stay there to first order


def state_between(left: Node, right: Node, t: float, where: slice | int = slice(None)) -> Vector:
    """Hermite's cubic."""
    h = right.t - left.t
    s = (t - left.t) / h
    start, rise = left.state[where], right.state[where] - left.state[where]
    return start + s * s * (3 - 2 * s) * rise + h * s * (1 - s) * ((1 - s) * left.rate[where] - s * right.rate[where])


def rate_between(left: Node, right: Node, t: float) -> Vector:
    h = right.t - left.t
    s = (t - left.t) / h
    return (6 * s * (1 - s) / h * (right.state - left.state)
            + (1 - s) * (1 - 3 * s) * left.rate + s * (3 * s - 2) * right.rate)
