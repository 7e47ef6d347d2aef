"""Rows that are one equality, stated as c ≤ 0 and -c ≤ 0. They leave a barrier no interior, so they are merged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._core.sides import conform
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point

SAME = 1e-11  # relative: two numbers that come by different sums from the same ones
BESIDE = 1e-3  # relative: how far from a point the second sample lies

Rows = NDArray[np.intp]


class Pairs(NamedTuple):
    """`kept[k]` becomes an equality, and `dropped[k]` a row without bounds. The first's gradient is `ratio[k]` times
    the second's."""

    kept: Rows
    dropped: Rows
    ratio: Vector
    stated: Instance

    def merged(self) -> Instance:
        lower, upper = self.stated.lower.copy(), self.stated.upper.copy()
        lower[self.kept] = upper[self.kept] = np.where(np.isinf(upper), lower, upper)[self.kept]
        lower[self.dropped], upper[self.dropped] = -np.inf, np.inf
        return Instance(self.stated.p, lower, upper)

    def hand_back(self, point: Point) -> None:
        """Makes a point of the merged problem one of the stated one. A multiplier goes to the row of its sign."""
        lam = point.lam[self.kept]
        own = np.where(np.isinf(self.stated.upper[self.kept]), lam <= 0, lam >= 0)
        point.lam[self.kept] = np.where(own, lam, 0)
        point.lam[self.dropped] = np.where(own, 0, lam * self.ratio)
        point.side[self.dropped] = np.sign(point.lam[self.dropped])
        point.instance = self.stated
        conform(point)
        point.measure()


def beside(ws: Workspace, point: Point) -> Point:
    """An evaluated point near one that is inside its bounds, in no special place, and inside them too."""
    lower, upper = point.instance.lower[:ws.n], point.instance.upper[:ws.n]
    way = BESIDE * np.maximum(1 / ws.scaling.stated[:ws.n], np.abs(point.x)) * _uneven(ws.n)
    other = ws.new_point(point)
    other.x[:] += way.clip(np.minimum(lower - point.x, 0) / 2, np.maximum(upper - point.x, 0) / 2)
    ws.evaluate(other)
    return other


def find_pairs(ws: Workspace, point: Point) -> Pairs | None:
    """By their values and slopes at an evaluated point inside the bounds, and at one beside it.

    A pair that only seems so can cost a stage its success, but no more: the gate judges the stated rows.
    """
    instance = point.instance
    rows = ws.n + np.flatnonzero(np.isinf(instance.lower[ws.n:]) != np.isinf(instance.upper[ws.n:]))
    if rows.size < 2 or point.eta == np.inf:
        return None
    excess, slope = _excess_and_slope(ws, point, rows)
    if slope.all() and not _neighbours(excess, slope)[0].size:
        return None
    other = beside(ws, point)
    if other.eta == np.inf:
        return None
    other_excess, other_slope = _excess_and_slope(ws, other, rows)
    first, second = _neighbours(other_excess, other_slope)
    factor = other_slope[first] / other_slope[second]
    agree = (np.abs(slope[first] - factor * slope[second]) <= SAME * np.abs(other_slope[first])) & (
        np.abs(excess[first] - factor * excess[second]) <= SAME * (np.abs(excess) + np.abs(other_excess))[first])
    agree[1:] &= first[1:] != second[:-1]  # a row is in one pair only
    if not agree.any():
        return None
    kept, dropped = rows[first[agree]], rows[second[agree]]
    same_side = np.isinf(instance.upper[kept]) == np.isinf(instance.upper[dropped])
    return Pairs(kept, dropped, np.where(same_side, factor[agree], -factor[agree]), instance)


def _uneven(n: int) -> Vector:
    """Numbers of either sign, among which no simple relation holds."""
    return np.sin(np.arange(1.0, n + 1) ** 1.5)


def _excess_and_slope(ws: Workspace, point: Point, rows: Rows) -> tuple[Vector, Vector]:
    """Of rows with one bound, each stated as c ≤ 0: c, and its slope along one direction."""
    instance = point.instance
    model = ws.model
    if point.pattern_version != model.pattern_version:
        ws.evaluate(point)
    along = np.bincount(model.jac_indices, point.jacobian * _uneven(ws.n).repeat(np.diff(model.jac_indptr)), ws.m)
    is_lower = np.isinf(instance.upper[rows])
    excess = np.where(is_lower, instance.lower[rows] - point.value[rows], point.value[rows] - instance.upper[rows])
    return excess, np.where(is_lower, -1, 1) * along[rows - ws.n]


def _neighbours(excess: Vector, slope: Vector) -> tuple[Rows, Rows]:
    """The rows that reach zero at the same place along that direction, from opposite sides."""
    sloped = np.flatnonzero(slope)
    place = excess[sloped] / slope[sloped]
    order = np.lexsort((np.abs(slope[sloped]), place))
    first, second = order[:-1], order[1:]
    same = np.abs(place[first] - place[second]) <= SAME * np.abs(place[first])
    found = same & (slope[sloped[first]] * slope[sloped[second]] < 0)
    return sloped[first[found]], sloped[second[found]]
