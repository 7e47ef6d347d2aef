"""Tells a solve how far a model's differenced first derivatives can be trusted."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.point import Point
from .entries import Entries, joined
from .slopes import Sampling, Slopes

SPREAD = 3  # times its typical error: what an estimate may be off by
NEARLY_SOLVED = 1e-6  # the KKT error from which rough differences no longer serve,
SHORT_STEP = 2.0 ** -17  # and the relative step that foretells it


class DifferenceEstimates:
    """Implements `Estimates`. Each of the differenced blocks comes with the number of its first row in (f, g)."""

    def __init__(self, n: int, m: int, sampling: Sampling, blocks: list[tuple[Slopes, int]]) -> None:
        self.n, self.m, self._sampling, self._blocks = n, m, sampling, blocks
        self.solving = False
        self._x: Vector | None = None

    def begin(self) -> None:
        self.solving = self._sampling.hurried = True
        self._x = None

    def end(self) -> None:
        self.solving = self._sampling.hurried = False
        for slopes, _ in self._blocks:
            slopes.anchor = None  # the functions may have other data by the next call

    def is_under_way(self) -> bool:
        """Whether this solve has called the functions already, so that their last values still hold."""
        return self.solving and self._x is not None

    def approach(self, x: Vector) -> None:
        """Call before the derivatives at x."""
        if self._x is not None and 0 < (np.abs(x - self._x) / np.maximum(1, np.abs(x))).max() <= SHORT_STEP:
            self._sampling.hurried = False
        self._x = x

    def refine(self) -> bool:
        hurried, self._sampling.hurried = self._sampling.hurried, False
        return hurried and any(slopes.last and slopes.last.rough for slopes, _ in self._blocks)

    def remeasure(self) -> None:
        for slopes, _ in self._blocks:
            slopes.remeasure()

    def noise(self) -> Vector:
        noise = np.zeros(1 + self.m)
        for slopes, first in self._blocks:
            noise[first:first + slopes.block.size] = SPREAD * slopes.noise
        return noise

    def doubts(self) -> Entries:
        return joined([Entries(last.found.slopes.rows + first, last.found.slopes.columns, SPREAD * last.found.doubts)
                       for slopes, first in self._blocks if (last := slopes.last)])

    def residual_doubt(self, lam_g: Vector, beyond_rounding: bool = False) -> Vector:
        weights = np.abs(np.append(1.0, lam_g))
        return self.doubts().combine_rows(weights * (self.noise() > 0) if beyond_rounding else weights, self.n)

    def review(self, point: Point, tol: float) -> bool:
        if point.eta == np.inf:
            return self.refine()
        left = point.residual + point.lam_x
        point.gradient[:] -= left * (np.abs(left) <= self.residual_doubt(point.lam_g))
        if (noise := self.noise()[1:]).any():
            lower, upper = point.instance.lower[self.n:], point.instance.upper[self.n:]
            goal = np.where(point.lam_g == 0, point.g.clip(lower, upper), np.where(point.lam_g > 0, upper, lower))
            np.copyto(point.g, goal, where=np.abs(point.g - goal) <= noise)
        point.measure()
        return point.error <= max(tol, NEARLY_SOLVED) and self.refine()
