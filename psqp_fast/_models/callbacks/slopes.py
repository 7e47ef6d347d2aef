"""One block's derivatives for one model: the user's, or differences that learn the block's noise and steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from .block import Block
from .differences import Box, Estimate, Stepping, estimate, second_differences
from .entries import Entries, joined
from .noise import direction, jumps, measure_noise
from .pattern import Pattern

ROUGH_STEP = 2.0 ** -19  # relative: one-sided differences over a longer step are too biased to steer by
ROUGH_NOISE = 1e-12  # relative to the value: and they are too scattered where there is more noise
STALE = 8  # noise is measured anew when a noisy value has grown or shrunk by this factor


class Sampling:
    """What the blocks of one model share."""

    def __init__(self, box: Box, poll: Callable[[], None] = lambda: None) -> None:
        self.box, self.poll = box, poll
        self.hurried = False  # whether first differences may be rough


class Sampled(NamedTuple):
    x: Vector
    p: Vector
    base: Vector
    box: Box
    found: Estimate
    rough: bool = False


class Slopes:
    """Estimates come in three kinds. A rough one takes one sample a colour, and a thorough one four or more. Very near
    a thorough one, the anchor, one sample less the bias that it had there is as good."""

    def __init__(self, block: Block, sampling: Sampling) -> None:
        self.block, self.sampling = block, sampling
        self.noise = np.zeros(block.size)
        self.last: Sampled | None = None
        self.anchor: Sampled | None = None
        self._measured: Vector | None = None  # the values where the noise was
        self._steps: Vector | None = None  # those that it made longer, and 0 for the others

    def jacobian(self, x: Vector, p: Vector, base: Vector) -> Entries:
        if self.block.derivative is not None:
            return self.block.derivative.matrix((self.block.size, x.size), x, p)
        last, box = self.last, self.sampling.box
        if not (last and last.box is box and (self.sampling.hurried or not last.rough)
                and all(map(np.array_equal, last[:3], (x, p, base)))):
            self.last = last = self._sample(x, p, base)
        return last.found.slopes

    def gradient(self, x: Vector, p: Vector, weights: Vector) -> Vector:
        """The gradient of weights . function, as accurate as can be. It leaves no trace."""
        block = self.block
        self.sampling.poll()
        if block.derivative is None:
            entries = estimate(self._function(p), x, block.value(x, p), self.sampling.box, block.sparsity, "first",
                               self._stepping(x)).slopes
        elif block.size == 1 and block.sparsity is None:  # then it is a plain vector
            return weights[0] * block.derivative.vector(x.size, x, p)
        else:
            entries = block.derivative.matrix((block.size, x.size), x, p)
        return entries.combine_rows(weights, x.size)

    def hessian(self, x: Vector, p: Vector, weights: Vector, pattern: Pattern | None) -> Entries:
        """The Hessian of weights . function by differences. It is symmetric only up to their error."""
        pattern, box, known = pattern or self.block.coupling, self.sampling.box, self._stepping(x)
        if pattern is None and self.block.derivative is None:
            function, noise = self._function(p), np.array([np.abs(weights) @ self.noise])
            return second_differences(lambda z: float(weights @ function(z)), x, box, known._replace(noise=noise))
        return estimate(lambda z: self.gradient(z, p, weights), x, self.gradient(x, p, weights), box, pattern,
                        "nested" if self.block.derivative is None else "second",
                        Stepping(None, known.first, known.first)).slopes

    def remeasure(self) -> None:
        """Has the next estimate measure the noise anew."""
        self._measured = self.last = self.anchor = None

    def _function(self, p: Vector) -> Callable[[Vector], Vector]:
        def sample(x: Vector) -> Vector:
            self.sampling.poll()
            return self.block.value(x, p)

        return sample

    def _stepping(self, x: Vector) -> Stepping:
        least = None if self.block.step is None else self.block.step.at(x)
        if self._steps is None:
            return Stepping(self.noise, least, least)
        return Stepping(self.noise, self._steps if least is None else np.maximum(self._steps, least), least)

    def _sample(self, x: Vector, p: Vector, base: Vector) -> Sampled:
        function, box, pattern = self._function(p), self.sampling.box, self.block.sparsity
        if self._noise_is_stale(base) and np.isfinite(base).all():
            self.noise, self._measured, self._steps = measure_noise(function, x, base, box), base, None
        known, anchor = self._stepping(x), self.anchor
        if (self.sampling.hurried and (self.noise <= ROUGH_NOISE * np.maximum(1, np.abs(base))).all()
                and (known.least is None or (known.least <= ROUGH_STEP * np.maximum(1, np.abs(x))).all())):
            found = estimate(function, x, base, box, pattern, "rough", known._replace(first=known.least))
            return Sampled(x, p, base, box, found, rough=True)
        if (anchor and anchor.box is box and np.array_equal(anchor.p, p)
                and (np.abs(x - anchor.x) <= anchor.found.columns.reach).all()):
            steps = np.asarray(anchor.found.columns.steps)
            found = estimate(function, x, base, box, pattern, "rough", Stepping(None, steps))
            if np.array_equal(found.columns.steps, steps):  # no bound or NaN has moved a sample
                slopes = joined([found.slopes, anchor.found.slopes._replace(values=-anchor.found.bias)])
                return Sampled(x, p, base, box, found._replace(
                    slopes=slopes, doubts=np.append(found.doubts, anchor.found.doubts)))
        sampled = Sampled(x, p, base, box, self._thorough(function, x, base))
        self.anchor = None if self.noise.any() else sampled
        return sampled

    def _thorough(self, function: Callable[[Vector], Vector], x: Vector, base: Vector) -> Estimate:
        """A column without any change may lie on a plateau of rounding. Then the steps have to leave it."""
        box, pattern = self.sampling.box, self.block.sparsity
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
        # Rounding grows with the values too, and so do the steps that it asks for.
        floor = 0 if self.noise.any() else 1 / ROUGH_STEP
        now, then = (np.abs(values).max(initial=floor) for values in (base, self._measured))
        return bool(now > STALE * then or then > STALE * now)
