"""The slacks and multipliers that must stay positive on one working set, and where the first of them does not."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides
from .._ext.point import Instance
from .direction import STILL
from .nodes import Node

Indices = NDArray[np.intp]

LOCATED = 2e-11  # in t: a node this near to a crossing is the crossing
TOGETHER = 2e-10  # in t: crossings this near to each other are taken at once
BISECTIONS = 50


def speed_of(rate: Vector, unit: Vector) -> float:
    return float(np.abs(rate[:-1] / unit).max())


class Margins:
    """Margin k is sign[k] * (state[place[k]] - offset[k]), and belongs to entry[k] of (x, g) at side[k]."""

    def __init__(self, instance: Instance, side: Sides) -> None:
        self.size, free = len(side), side == INACTIVE
        below, above = (np.flatnonzero(free & np.isfinite(bound)) for bound in (instance.lower, instance.upper))
        held = np.flatnonzero(~free & (side != EQUAL))
        self.entry = np.concatenate([below, above, held])
        self.side = np.concatenate([np.full(len(below), LOWER), np.full(len(above), UPPER), side[held]])
        self.place = np.concatenate([below, above, self.size + held])
        self.kind = self.place // self.size  # 0 for a slack, 1 for a multiplier
        self.sign = np.where(self.kind, self.side, -self.side)
        self.offset = np.concatenate([instance.lower[below], instance.upper[above], np.zeros(len(held))])

    def at(self, node: Node, unit: Vector) -> tuple[Vector, Vector]:
        """The margins and their rates."""
        factor = self.sign / unit[self.place]
        return (node.state[self.place] - self.offset) * factor, node.rate[self.place] * factor

    def sides(self, margins: Indices) -> Sides:
        sides = np.zeros(self.size, np.int8)
        sides[self.entry[margins]] = self.side[margins]
        return sides

    def vanishing(self, node: Node) -> Indices:
        """The margins that are zero at the node, or as good as."""
        margin, rate = self.at(node, node.unit)
        still = np.abs(rate) <= STILL * speed_of(node.rate, node.unit)
        return np.flatnonzero(margin <= np.where(still, node.noise[self.kind], TOGETHER * np.abs(rate)))

    def time_left(self, node: Node) -> Vector:
        """How long each margin lasts at its present rate."""
        margin, rate = self.at(node, node.unit)
        falling = rate < -STILL * speed_of(node.rate, node.unit)
        return np.divide(margin, -rate, out=np.full(len(rate), np.inf), where=falling)

    def first_suspect(self, left: Node, right: Node, doubt: Vector) -> tuple[float, Indices] | None:
        """The first t at which a margin's cubic crosses zero, or comes nearer to it than its error `doubt` allows."""
        h, unit, noise = right.t - left.t, left.unit, np.maximum(left.noise, right.noise)[self.kind]
        (start, start_rate), (end, end_rate) = self.at(left, unit), self.at(right, unit)
        still, doubt = STILL * speed_of(left.rate, unit), doubt[self.place] / unit[self.place]
        controls = np.array([start, start + h * start_rate / 3, end - h * end_rate / 3, end])  # they enclose the cubic
        crossed = (end < 0) & (end_rate < -still)
        suspects = np.flatnonzero(crossed | (controls.min(axis=0) - doubt < -noise))
        shares = np.array([
            0.0 if start[k] <= noise[k] < -end[k] and abs(start_rate[k]) <= still  # higher orders broke a tie
            else _first_root(controls[:, k].tolist(), doubt[k], noise[k], crossed[k]) for k in suspects])
        first = float(shares.min(initial=np.inf))
        return None if first == np.inf else (left.t + first * h, suspects[shares <= first + LOCATED / h])


def _first_root(controls: list[float], doubt: float, noise: float, crossed: bool) -> float:
    """Where in [0, 1] a cubic in Bézier form first falls through zero or has a doubtful minimum; else infinity."""
    c0, c1, c2, c3 = controls
    a, b, c = c3 - 3 * c2 + 3 * c1 - c0, 3 * (c2 - 2 * c1 + c0), 3 * (c1 - c0)

    def cubic(s: float) -> float:
        return ((a * s + b) * s + c) * s + c0

    turns = []
    if (discriminant := b * b - 3 * a * c) > 0:
        q = -b - math.copysign(math.sqrt(discriminant), b)
        turns = sorted(s for s in (c / q, q / (3 * a) if a else math.inf) if 0 < s < 1)
    for low, high in pairwise([0.0, *turns, 1.0]):
        bottom = cubic(high)
        if bottom >= cubic(low):
            continue
        if bottom < -noise or (crossed and high == 1):
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if cubic(middle) > 0 else (low, middle)
            return low
        if bottom - doubt * (4 * high * (1 - high)) ** 2 < -noise:
            return high
    return math.inf
