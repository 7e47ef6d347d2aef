"""Tells a solve how far a model's differenced first derivatives can be trusted."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.point import Point
from .entries import Entries, joined
from .slopes import Care, Sampling, Slopes

SPREAD = 3  # times its typical error: what an estimate may be off by
SHORT_STEP = 1e-3  # relative: after such a step, x stays near enough for one measure of the bias to last
NEARLY_SOLVED = 1e-5  # the KKT error from which that bias would mislead


class DifferenceEstimates:
    """Implements `Estimates`. Each of the differenced blocks comes with the number of its first row in (f, g)."""

    def __init__(self, n: int, m: int, sampling: Sampling, blocks: list[tuple[Slopes, int]]) -> None:
        self.n, self.m, self._sampling, self._blocks = n, m, sampling, blocks
        self._steepest = 0.0
        self._x: Vector | None = None  # of the last derivatives
        self._confirmed = np.zeros(0)  # the x at which cheap ones have passed their test

    @property
    def care(self) -> int:
        return Care.THOROUGH if self.is_noisy() else self._sampling.care

    def is_noisy(self) -> bool:
        return any(slopes.is_noisy() for slopes, _ in self._blocks)

    def begin(self) -> None:
        self._sampling.care, self._x, self._confirmed = Care.ROUGH, None, np.zeros(0)
        for slopes, _ in self._blocks:
            slopes.begin()

    def end(self) -> None:
        self._sampling.care = Care.THOROUGH

    def approach(self, x: Vector) -> None:
        """Call before the derivatives at x."""
        if self._x is not None and 0 < (np.abs(x - self._x) / np.maximum(1, np.abs(x))).max() <= SHORT_STEP:
            self._take(Care.CORRECTED)
            for slopes, _ in self._blocks:
                slopes.close_in(x)
        self._x = x

    def refine(self) -> bool:
        return self._take(Care.THOROUGH)

    def finds_jump(self, x: Vector, end: Vector) -> bool:
        return True in [slopes.finds_jump(x, end) for slopes, _ in self._blocks]

    def vouch_for(self, point: Point) -> bool:
        return np.array_equal(point.x, self._confirmed) or not self.refine()

    def _take(self, care: Care) -> bool:
        """Returns whether that is more than the last derivatives had."""
        before, self._sampling.care = self._sampling.care, max(care, self._sampling.care)
        return before < care and any(slopes.last and slopes.last.care < care for slopes, _ in self._blocks)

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

    def slopes_of_fixed(self, point: Point) -> Vector:
        fixed = (point.instance.lower == point.instance.upper)[:self.n]
        weights = np.append(1.0, point.lam_g)
        total = np.zeros(self.n)
        for slopes, first in self._blocks:
            own = weights[first:first + slopes.block.size]
            if fixed.any() and own.any():
                total += slopes.beyond_bounds(point.x, point.instance.p, own, fixed)
        return total

    def review(self, point: Point, tol: float) -> bool:
        if point.eta == np.inf:
            return self.refine()
        left = point.residual + point.lam_x
        doubtful = left * (np.abs(left) <= self.residual_doubt(point.lam_g))
        if np.abs(left - doubtful).max() <= np.abs(doubtful).max():  # else they still help to aim the step
            point.gradient[:] -= doubtful
        if (noise := self.noise()[1:]).any():
            lower, upper = point.instance.lower[self.n:], point.instance.upper[self.n:]
            goal = np.where(point.lam_g == 0, point.g.clip(lower, upper), np.where(point.lam_g > 0, upper, lower))
            np.copyto(point.g, goal, where=np.abs(point.g - goal) <= noise)
        point.measure()
        self._steepest = max(self._steepest, np.abs(point.gradient).max())
        if point.error <= max(tol, NEARLY_SOLVED) and self._take(Care.CORRECTED):
            return True
        return point.error <= tol and not self._confirm(point, tol) and self.refine()

    def _confirm(self, point: Point, tol: float) -> bool:
        """Whether the last derivatives are good to `tol`, as the gradient of the Lagrangian needs them."""
        if not np.array_equal(point.x, self._confirmed):
            weights, off = np.abs(np.append(1.0, point.lam_g)), 0.0
            for slopes, first in self._blocks:
                if (own := weights[first:first + slopes.block.size]).any():
                    off += own @ slopes.discrepancy()
            size = max(min(1, self._steepest), np.abs(point.gradient * np.maximum(1, np.abs(point.x))).max())
            if not off <= tol * size:
                return False
            self._confirmed = point.x.copy()
        return True
