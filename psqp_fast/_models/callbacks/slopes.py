"""One block's derivatives for one model: the user's, or differences that learn the block's noise and steps."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from .block import Block
from .differences import Box, Estimate, Stepping, estimate, second_differences
from .entries import Entries, joined
from .noise import CLEAN, direction, jump_between, jumps, measure_noise, roughness
from .pattern import Pattern

ROUGH_STEP = 2.0 ** -16  # relative: one-sided differences over a longer step are too biased to steer by
ROUGH_NOISE = 1e-11  # relative to the value: and they are too scattered where there is more noise
LONG_STEP, STANDING = 1e-2, 1e-11  # relative: one step would show any curvature, and the other changes no slope
AGREEMENT = 4  # times their doubt: estimates this close are equal
UNSUSPECTING = 10  # rough estimates before the noise is measured, unless they fail sooner
STALE = 8  # noise is measured anew when a noisy value has grown or shrunk by this factor,
LARGE = 1e4  # and steps are chosen anew when a value beyond this has, since its rounding then matters


class Care(IntEnum):
    """The kinds of first differences, each with its calls for a colour."""

    ROUGH = 0  # 1, to one side
    CORRECTED = 1  # 1, less the bias that one more has shown nearby
    THOROUGH = 2  # 4 or more


class Sampling:
    """What the blocks of one model share."""

    def __init__(self, box: Box, poll: Callable[[], None] = lambda: None) -> None:
        self.box, self.poll, self.care = box, poll, Care.THOROUGH


class Sampled(NamedTuple):
    x: Vector
    p: Vector
    base: Vector
    box: Box
    found: Estimate
    care: Care


def agree(a: Estimate, b: Estimate) -> bool:
    return all(map(np.array_equal, a.slopes[:2], b.slopes[:2])) and bool(
        (np.abs(a.slopes.values - b.slopes.values) <= AGREEMENT * (a.doubts + b.doubts)).all())


class Slopes:
    def __init__(self, block: Block, sampling: Sampling) -> None:
        self.block, self.sampling = block, sampling
        self.noise = np.zeros(block.size)
        self.last: Sampled | None = None
        self._bends: Entries | None = None  # half the second derivative of each value along each variable,
        self._bent_at = np.zeros(0)  # and the x at which it was measured
        self._jumping = np.zeros(block.size, bool)  # the values that have been seen to jump
        self._estimates = 0
        self._linear = False  # as far as the last step has shown
        self._measured: Vector | None = None  # the values where the noise was
        self._steps: Vector | None = None  # those that it made longer, and 0 for the others

    def jacobian(self, x: Vector, p: Vector, base: Vector) -> Entries:
        if self.block.derivative is not None:
            return self.block.derivative.matrix((self.block.size, x.size), x, p)
        last, care = self.last, self.sampling.care
        if not (last and last.box is self.sampling.box and all(map(np.array_equal, last[:3], (x, p, base)))
                and (care is not Care.THOROUGH or last.care is care)):
            last = self._sample(x, p, base)
        if last.care < care:
            last = self._corrected(last)
        self.last = last
        return last.found.slopes

    @np.errstate(all="ignore")
    def discrepancy(self) -> Vector:
        """How far each value's last slopes are off, per relative change of x, by two samples along a line."""
        last = self.last
        if last is None or last.care is Care.THOROUGH:
            return np.zeros(self.block.size)
        (x, _, base, box, found, _), function = last, self._function(last.p)
        if jumps(function, x, base, direction(x, box, np.asarray(found.columns.flat, bool)), self.noise == 0).any():
            return np.full(self.block.size, np.inf)
        way = (x + direction(x, box, longest=4 * np.abs(found.columns.steps))) - x
        rise = 2 * function(x + way) - function(x + 2 * way) / 2 - 1.5 * base
        length = np.abs(way / np.maximum(1, np.abs(x))).max()
        rounding = np.zeros(base.size)  # which the two samples may share by chance
        np.maximum.at(rounding, found.slopes.rows, found.doubts * np.maximum(1, np.abs(x))[found.slopes.columns] / 2)
        foretold = found.slopes.transposed().combine_rows(way, base.size)
        return np.maximum(np.abs(rise - foretold) / (length or 1), rounding)

    @np.errstate(all="ignore")
    def finds_jump(self, x: Vector, end: Vector) -> bool:
        """Looks for a jump on a short way from the last estimate's x, and counts it as noise from then on."""
        last = self.last
        if last is None or not np.array_equal(last.x, x):
            return False
        function, rise = self._function(last.p), last.found.slopes.transposed().combine_rows(end - x, last.base.size)

        def excess(t: float) -> Vector:
            return function((x + t * (end - x)).clip(*last.box)) - last.base - t * rise

        at_end = excess(1)
        surprise = np.nan_to_num(np.abs(at_end) / (np.abs(rise) + AGREEMENT * self.noise + CLEAN * np.abs(last.base)))
        if surprise.max() < 1 or not (jump := jump_between(excess, int(surprise.argmax()), at_end)).any():
            return False
        self._jumping |= jump > 0
        self.noise = np.maximum.reduce([self.noise, jump, roughness(function, x, last.base, last.box) * self._jumping])
        self._measured, self._steps, self.last = last.base, None, None
        return True

    def begin(self) -> None:
        """Forgets what holds only for the functions' data in one solve."""
        self._bends = self.last = None

    def close_in(self, x: Vector) -> None:
        """Takes note that a solution may be near x, so that a bias from further away no longer serves."""
        if self._bends is not None and (np.abs(x - self._bent_at) > LONG_STEP * np.maximum(1, np.abs(x))).any():
            self._bends = None

    def is_noisy(self) -> bool:
        """Too much so for rough differences."""
        values = self._measured
        return values is not None and bool((self.noise > ROUGH_NOISE * np.maximum(1, np.abs(values))).any())

    def gradient(self, x: Vector, p: Vector, weights: Vector) -> Vector:
        """The gradient of weights . function, as accurate as can be. It leaves no trace."""
        block = self.block
        if block.derivative is None:
            entries = estimate(self._function(p), x, block.value(x, p), self.sampling.box, block.sparsity, "first",
                               self._stepping(x)).slopes
        elif block.size == 1 and block.sparsity is None:  # then it is a plain vector
            return weights[0] * block.derivative.vector(x.size, x, p)
        else:
            entries = block.derivative.matrix((block.size, x.size), x, p)
        return entries.combine_rows(weights, x.size)

    def beyond_bounds(self, x: Vector, p: Vector, weights: Vector, moving: NDArray[np.bool_]) -> Vector:
        """The gradient of weights . function by the `moving` variables, whatever their bounds. It leaves no trace."""
        def sample(z: Vector) -> Vector:
            try:
                return np.array([weights @ self.block.value(z, p)])
            except Exception:  # the user has not promised a value here
                return np.full(1, np.nan)

        box = Box(np.where(moving, -np.inf, x), np.where(moving, np.inf, x))
        noise = np.array([np.abs(weights) @ self.noise])
        entries = estimate(sample, x, sample(x), box, None, "first", Stepping(noise)).slopes
        return np.nan_to_num(entries.combine_rows(np.ones(1), x.size), posinf=0, neginf=0)

    def hessian(self, x: Vector, p: Vector, weights: Vector, pattern: Pattern | None) -> Entries:
        """The Hessian of weights . function by differences. It is symmetric only up to their error."""
        pattern, box, known = pattern or self.block.coupling, self.sampling.box, self._stepping(x)
        if pattern is None and self.block.derivative is None:
            function, noise = self._function(p), np.array([np.abs(weights) @ self.noise])
            return second_differences(lambda z: float(weights @ function(z)), x, box, known._replace(noise=noise))

        def gradient(z: Vector) -> Vector:
            self.sampling.poll()
            return self.gradient(z, p, weights)

        return estimate(gradient, x, gradient(x), box, pattern, "nested" if self.block.derivative is None else "second",
                        Stepping(None, known.first, known.first)).slopes

    def _function(self, p: Vector) -> Callable[[Vector], Vector]:
        def sample(x: Vector) -> Vector:
            self.sampling.poll()
            return self.block.value(x, p)

        return sample

    def _stepping(self, x: Vector) -> Stepping:
        least = None if self.block.step is None else self.block.step.at(x)
        if self._steps is None:
            return Stepping(self.noise, least, least)
        first = self._steps if least is None else np.maximum(self._steps, least)
        return Stepping(self.noise, first, first if self.is_noisy() else least)  # or it would shrink past each jump

    def _sample(self, x: Vector, p: Vector, base: Vector) -> Sampled:
        function, box, pattern = self._function(p), self.sampling.box, self.block.sparsity
        self._estimates += 1
        known, last = self._stepping(x), self.last
        thorough = self.sampling.care is Care.THOROUGH or (
            known.least is not None and (known.least > ROUGH_STEP * np.maximum(1, np.abs(x))).any())
        if thorough and last and last.care is not Care.THOROUGH:  # noise that steep slopes hid may be why those failed
            self._measured = None
        if (thorough or self._estimates > UNSUSPECTING) and self._noise_is_stale(base) and np.isfinite(base).all():
            self.noise, self._measured, self._steps = measure_noise(function, x, base, box), base, None
            if self._jumping.any():
                self.noise = np.maximum(self.noise, roughness(function, x, base, box) * self._jumping)
        if thorough or self.is_noisy():
            return Sampled(x, p, base, box, self._thorough(function, x, base), Care.THOROUGH)
        if last and last.box is box and self._still_holds(last, x, p, base):
            return last._replace(x=x, base=base)
        found = estimate(function, x, base, box, pattern, "rough", known._replace(first=known.least))
        self._linear = bool(last and last.care is Care.ROUGH and np.array_equal(last.p, p) and agree(last.found, found)
                            and (np.abs(x - last.x) > LONG_STEP * np.maximum(1, np.abs(x))).any())
        return Sampled(x, p, base, box, found, Care.CORRECTED if self._linear else Care.ROUGH)

    @np.errstate(all="ignore")
    def _still_holds(self, last: Sampled, x: Vector, p: Vector, base: Vector) -> bool:
        """Slopes that have survived a long step are kept for as long as they predict the values."""
        slopes, step = last.found.slopes.transposed(), x - last.x
        if not np.array_equal(last.p, p) or not (self._linear or (np.abs(step) <= STANDING * np.abs(x)).all()):
            return False
        doubt = slopes._replace(values=last.found.doubts).combine_rows(np.abs(step) + np.abs(last.found.columns.steps),
                                                                       base.size)
        return bool((np.abs(base - last.base - slopes.combine_rows(step, base.size)) <= AGREEMENT * doubt).all())

    @np.errstate(all="ignore")
    def _corrected(self, rough: Sampled) -> Sampled:
        x, p, base, box, found, _ = rough
        steps = np.asarray(found.columns.steps)
        if self._bends is None:
            others = np.where((box.lower <= x - steps) & (x - steps <= box.upper), -steps, 2 * steps)
            other = estimate(self._function(p), x, base, box, self.block.sparsity, "rough", Stepping(None, others))
            apart = np.nan_to_num(1 / (np.asarray(other.columns.steps) - steps), posinf=0)
            self._bent_at = x
            self._bends = joined([other.slopes.times_columns(apart), found.slopes.times_columns(-apart)])
        slopes = joined([found.slopes, self._bends.times_columns(-steps)])
        doubts = np.append(found.doubts, np.zeros(self._bends.values.size))
        return rough._replace(found=Estimate(slopes, doubts, found.columns), care=Care.CORRECTED)

    def _thorough(self, function: Callable[[Vector], Vector], x: Vector, base: Vector) -> Estimate:
        """A column without any change may lie on a plateau of rounding. Then the steps have to leave it."""
        box, pattern, self._linear = self.sampling.box, self.block.sparsity, False
        found = estimate(function, x, base, box, pattern, "first",
                         self._stepping(x)._replace(search=self._steps is None))
        flat = np.asarray(found.columns.flat, bool)
        noise = jumps(function, x, base, direction(x, box, flat), self.noise == 0)
        if noise.any():
            self.noise = self.noise + noise
            found = estimate(function, x, base, box, pattern, "first", self._stepping(x)._replace(search=True))
        if self._steps is None or noise.any():
            self._steps = np.abs(found.columns.steps) * found.columns.grown
        return found

    def _noise_is_stale(self, base: Vector) -> bool:
        if self._measured is None:
            return True
        floor = 0 if self.noise.any() else LARGE
        now, then = (np.abs(values).max(initial=floor) for values in (base, self._measured))
        return bool(now > STALE * then or then > STALE * now)
