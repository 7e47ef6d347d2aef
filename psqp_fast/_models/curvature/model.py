"""A model whose Hessian is learnt from its first derivatives, along the iterates of a whole sequence."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import Model
from ..._ext.probes import hessian_of
from ..callbacks.entries import Entries
from ..callbacks.pattern import Pattern
from .definite import DefiniteMemory
from .elements import Elements, learn_convex
from .memory import Memory, Pair
from .wrapper import Wrapper, pattern_of

SLOPE_DOUBT = 16 * np.finfo(float).eps  # relative: the doubt of a first derivative that is given
# A shorter relative step teaches nothing: with exact first derivatives, with differences, with differences of two kinds
# of which one is biased, and where noise hides the change.
SHORTEST_STEP, SHORTEST_ESTIMATED_STEP, BIASED_STEP, NOISY_STEP = 1e-12, 1e-7, 1e-4, 1e-2


class Sample(NamedTuple):
    x: Vector
    p: Vector
    values: Vector  # of (f, g)
    slopes: Vector  # on `pattern`
    doubts: Vector
    pattern: Pattern
    care: int


class Lessons(NamedTuple):
    elements: Elements
    pairs: tuple[Pair, ...]
    prior: Vector | None
    learnt: bool


class QuasiNewtonModel(Wrapper):
    """Implements `Curvature`. Given `patience`, it turns to the inner model's Hessian after that many first derivatives
    in one solve, and outside solves."""

    _last: Sample | None
    _anchor: Sample | None = None
    _differenced: tuple[Vector, Vector] | None = None  # the last arguments of the inner Hessian, and its values
    _definite: DefiniteMemory | None = None  # while it stands in for all else
    _visited: Sample | None = None  # the last point that it has seen

    def __init__(self, inner: Model, patience: float = math.inf) -> None:
        super().__init__(inner)
        self.curvature, self._patience, self._left = self, patience, 0.0
        self._outer = np.zeros(0), np.zeros(0)
        self._inner_version = -1
        self._diagonal = Pattern(np.arange(self.n), np.arange(self.n), (self.n, self.n))
        self.forget()

    @property
    def approximate(self) -> bool:
        return self._left > 0 or self._patience == math.inf

    def begin(self) -> None:
        self._left, self._last, self._differenced = self._patience, None, None

    def end(self) -> None:
        self._left, self._last, self._differenced = 0, None, None

    def sharpen(self) -> bool:
        was, self._left = self.approximate, 0
        return was and not self.approximate

    @contextlib.contextmanager
    def definite(self) -> Iterator[None]:
        self._definite = DefiniteMemory()
        try:
            yield
        finally:
            self._definite = self._visited = None

    def forget(self) -> None:
        self._last = None
        self._prior: Vector | None = None
        self._memory, self._learnt = Memory(self.n), False
        self._recalled: Elements | None = None
        self._lay_out(None)

    def lessons(self) -> Lessons:
        return Lessons(self._elements, tuple(self._memory.pairs), self._prior, self._learnt)

    def recall(self, lessons: Lessons) -> None:
        """Starts from what another model of the same size has learnt."""
        self._recalled, pairs, self._prior, self._learnt = lessons
        self._memory.pairs.extend(pairs)

    def _lay_out(self, earlier: Elements | None) -> None:
        """Stacks the gradient on the Jacobian: in each column it comes first."""
        n, jacobian = self.n, self.jacobian
        self._gradients = gradients = Pattern(np.append(np.zeros(n, np.intp), jacobian.rows + 1),
                                              np.append(np.arange(n), jacobian.columns), (1 + self.m, n))
        self._of_f, self._elements = gradients.rows == 0, Elements(gradients, earlier)
        self._long, = np.nonzero(self._elements.sizes[gradients.rows] == 0)
        self._long_places = gradients.rows[self._long], gradients.columns[self._long]

    def derivatives_at(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        version, last = self.pattern_version, self._last
        if not (self.steady and last and not self.estimates and last.pattern is self._gradients
                and np.array_equal(x, last.x) and np.array_equal(p, last.p)):
            new = self._sample(x, p)
            self._left -= 1
            noisy = self.estimates is not None and self.estimates.is_noisy()
            if noisy and last and last.care < new.care:
                self.forget()  # what the steps too short for that noise have taught
                new, last = new._replace(pattern=self._gradients), None
            if np.isfinite(new.slopes).all():
                # With noise, steps that are too short to teach anything add up until they do.
                anchor = self._anchor if noisy and last else last
                self._anchor, self._last = new if self._learn(anchor, new) else anchor, new
            last = new
        self.require_version(version)
        return last.values[0], last.values[1:], last.slopes[self._of_f], last.slopes[~self._of_f]

    def _sample(self, x: Vector, p: Vector) -> Sample:
        values, gradient, jacobian = self.first_derivatives(x, p)
        if self._recalled or self.n + self.jac_nnz != self._gradients.nnz:
            self._lay_out(self._recalled or self._elements)
            self._recalled = None
        slopes = np.empty(self._gradients.nnz)
        slopes[self._of_f], slopes[~self._of_f] = gradient, jacobian.values
        slopes[(self.box.lower == self.box.upper)[self._gradients.columns] & ~np.isfinite(slopes)] = 0
        doubts = SLOPE_DOUBT * np.abs(slopes)
        if self.estimates:
            doubts += self._gradients.values_of(Entries(*self.estimates.doubts()))
        return Sample(x, p, values, slopes, doubts, self._gradients, self.estimates.care if self.estimates else 0)

    @np.errstate(all="ignore")
    def _learn(self, old: Sample | None, new: Sample) -> bool:
        """Returns False if the step is too short."""
        scale = np.maximum(1, np.abs(new.x))
        if self._prior is None:  # the first step is about as long as x
            self._set_prior((np.abs(new.slopes[self._of_f] * scale).max() or 1) / scale**2)
        if old is None or not np.array_equal(old.p, new.p):
            return True
        step = new.x - old.x
        change, doubt = new.slopes - self._widened(old, old.slopes), new.doubts + self._widened(old, old.doubts)
        noisy = self.estimates is not None and self.estimates.is_noisy()
        if self.estimates is None:
            shortest = SHORTEST_STEP
        elif noisy and change @ change <= doubt @ doubt:
            shortest = NOISY_STEP
        else:
            shortest = SHORTEST_ESTIMATED_STEP if old.care == new.care else BIASED_STEP
        if np.abs(step / scale).max() < shortest:
            return False
        if not (self._learnt or noisy):  # with noise, short steps could never correct a prior that is too stiff
            assert self._prior is not None
            y = change[self._of_f]
            if y @ step > 0 and np.abs(y).max() > doubt[self._of_f].max():
                self._set_prior(self._prior * (y @ (y / self._prior)) / (y @ step))
        self._learnt = True
        if noisy and self._elements.sizes[0]:
            learn_convex(self._elements.objective_block(), step, change[self._of_f])
            doubt = np.where(self._of_f, np.inf, doubt)
        self._elements.learn(step, change, doubt)
        if self._long.size:
            self._memory.pairs.append(Pair(step, *(Entries(*self._long_places, each[self._long])
                                                   for each in (change, doubt))))
        return True

    def _set_prior(self, diagonal: Vector) -> None:
        self._prior = diagonal
        if self._elements.sizes[0]:
            np.fill_diagonal(self._elements.objective_block(), diagonal)

    def _widened(self, sample: Sample, values: Vector) -> Vector:
        return values if sample.pattern is self._gradients else self._gradients.values_of(sample.pattern.filled(values))

    def hessian_at(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        version = self.pattern_version
        if not self.approximate:
            values = self._inner_hessian(x, p, weight, lam_g)
        elif self._definite:
            values = self._definite_hessian(self._definite, x, p, np.append(weight, lam_g))
        else:
            values = self._learnt_hessian(np.append(weight, lam_g))
        self.require_version(version)
        return values

    def outer_at(self) -> tuple[Vector, Vector]:
        return self._outer

    def _inner_hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        inner, at = self.inner, np.concatenate([x, p, [weight], lam_g])
        if not (self.steady and self._differenced and np.array_equal(self._differenced[0], at)):
            self._differenced = at, hessian_of(inner, x, p, weight, lam_g)
        if self._inner_version != inner.pattern_version:
            self._inner_version = inner.pattern_version
            self.adopt(pattern_of(inner.hess_indptr, inner.hess_indices, self.n))
            self.set_outer_pattern([0], [])
        return self._differenced[1]

    @np.errstate(all="ignore")
    def _definite_hessian(self, memory: DefiniteMemory, x: Vector, p: Vector, weights: Vector) -> Vector:
        n = self.n
        new = self._last if self._last and np.array_equal(self._last.x, x) else self._sample(x, p)
        old = self._visited or new
        self._visited = new
        if (step := new.x - old.x).any():
            change = self._gradients.filled(self._widened(new, new.slopes) - self._widened(old, old.slopes))
            memory.learn(step, change.combine_rows(weights, n) * (self.box.lower < self.box.upper))
        sigma, vectors, signs = memory.hessian(n)
        if self.upper is not self._diagonal:
            self.adopt(self._diagonal)
            self.set_outer_pattern(np.arange(signs.size + 1) * n, np.tile(np.arange(n), signs.size))
            self._inner_version = -1
        self._outer = vectors.ravel(), signs
        return np.full(n, sigma)

    @np.errstate(all="ignore")
    def _learnt_hessian(self, weights: Vector) -> Vector:
        n, upper, rank = self.n, self._elements.upper, self._memory.rank
        if self.upper is self._diagonal:
            self.set_outer_pattern([0], [])
        if self.upper is not upper:
            self.adopt(upper)
            self._inner_version = -1
        values = self._elements.total(weights)
        if not self._long.size or self._prior is None:
            return values
        diagonal, vectors, signs = self._memory.hessian(weights, weights[0] * self._prior)
        values[upper.indptr[1:] - 1] += diagonal
        if signs.size and not self.rank:  # the factor is bordered only once the diagonal has failed
            self.set_outer_pattern(np.arange(rank + 1) * n, np.tile(np.arange(n), rank))
        if self.rank:
            self._outer = np.zeros(rank * n), np.ones(rank)
            self._outer[0][:vectors.size], self._outer[1][:signs.size] = vectors.ravel(), signs
        return values

    def product(self, x: Vector, p: Vector, lam_g: Vector, direction: Vector, reach: Vector) -> Vector:
        base = self._last
        if not (base and np.array_equal(base.x, x) and np.array_equal(base.p, p)):
            self._last = base = self._sample(x, p)
        below, above = x - self.box.lower, self.box.upper - x
        step = 1 / np.abs(direction / np.minimum(reach, np.maximum(below, above) + 1e-300)).max()
        # Entries that a bound blocks are stepped backward, on their own if others are blocked that way.
        ahead, back = (step * np.abs(direction) <= np.where(sign * direction > 0, above, below) for sign in (1, -1))
        forward = ahead & (ahead.all() or not back.all())
        image = np.zeros(self.n)
        for signed, part in ((step, forward), (-step, ~forward)):
            if (direction * part).any():
                self.poll()
                moved = self._sample((x + signed * direction * part).clip(*self.box), p)
                change = self._gradients.filled(moved.slopes - self._widened(base, base.slopes))
                image += change.combine_rows(np.append(1.0, lam_g), self.n) / signed
                if np.isfinite(moved.slopes).all():
                    self._learn(base, moved)
        return image
