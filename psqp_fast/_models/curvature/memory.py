"""A limited-memory Hessian for the functions of many variables: a diagonal, and outer products."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..callbacks.entries import Entries

FEWEST_PAIRS, MOST_PAIRS = 8, 40
WORK = 400_000  # n times the square of the number of pairs, which is about what a factorization pays for them
SEPARABLE = 1e-4  # the share of a gradient entry's squared changes that its own variable may leave unexplained
FADING = 0.7  # of a pair's weight in the diagonal, with each newer one
SHRINKAGE = 1.0  # the weight of the mean curvature in the diagonal, beside that of the newest pair
EXPLAINED = 1e-6  # the share of a change that is not worth an update
ALIGNED = 1e-4  # the least cosine in the denominator of an update


class Pair(NamedTuple):
    step: Vector
    change: Entries  # of the gradients, by function and variable
    doubt: Entries


class Memory:
    """It keeps each function's changes apart, so that every pair serves the present multipliers."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.pairs: deque[Pair] = deque(maxlen=int(np.clip(np.sqrt(WORK / n), FEWEST_PAIRS, MOST_PAIRS)))
        self.rank = 2 * (self.pairs.maxlen or 0)

    def hessian(self, weights: Vector, prior: Vector) -> tuple[Vector, Vector, Vector]:
        """The diagonal, the vectors u as rows, and their signs. `prior` is the diagonal that no pair has shown."""
        vectors, signs, used = np.empty((self.rank, self.n)), np.empty(self.rank), 0
        if not self.pairs:
            return prior, vectors[:0], signs[:0]
        steps = np.array([pair.step for pair in self.pairs])
        changes = np.array([pair.change.combine_rows(weights, self.n) for pair in self.pairs])
        diagonal = fitted_diagonal(steps, changes, prior)
        for s, y, pair in zip(steps, changes, self.pairs, strict=True):
            image = diagonal * s + (signs[:used] * (vectors[:used] @ s)) @ vectors[:used]
            doubt = pair.doubt.combine_rows(np.abs(weights), self.n)
            if (y - image) @ (y - image) > doubt @ doubt + EXPLAINED**2 * (y @ y):
                for vector, curvature in update(s, y, image):
                    vectors[used], signs[used] = vector / np.sqrt(abs(curvature)), np.sign(curvature)
                    used += 1
        return diagonal, vectors[:used], signs[:used]


def update(s: Vector, y: Vector, image: Vector) -> list[tuple[Vector, float]]:
    """Terms v vᵀ / c that take s to y instead of to `image`: those of BFGS where both curve up, else that of SR1."""
    def usable(v: Vector) -> bool:
        return bool(abs(v @ s) > ALIGNED * (np.abs(v) @ np.abs(s)))

    if y @ s > 0 and image @ s > 0 and usable(y) and usable(image):
        return [(y, float(y @ s)), (image, -float(image @ s))]
    return [(y - image, float((y - image) @ s))] if usable(y - image) else []


def fitted_diagonal(steps: Vector, changes: Vector, prior: Vector) -> Vector:
    """Exact for a variable whose gradient has followed it alone. For the others it has the size of their curvature."""
    weights = FADING ** np.arange(len(steps))[::-1] / np.einsum("kj,kj->k", steps, steps)
    ss, sy, yy = (np.einsum("k,kj,kj->j", weights, *factors)
                  for factors in ((steps, steps), (steps, changes), (changes, changes)))
    alone = (ss > 0) & ((yy == 0) | ((len(steps) > 1) & (sy**2 >= (1 - SEPARABLE) * ss * yy)))
    coupled = ~alone & (yy > 0)
    diagonal = np.divide(sy, ss, out=prior.copy(), where=alone)
    if ss[coupled].any():
        pull = SHRINKAGE / coupled.sum()
        mean = np.sqrt(yy[coupled].sum() / ss[coupled].sum())
        sizes = np.sqrt((yy + pull * mean**2) / (ss + pull))
        s, y = steps[-1] * coupled, changes[-1] * coupled
        diagonal[~alone] = sizes[~alone] * (y @ (y / sizes) / (s @ y) if s @ y > 0 else 1)
    return diagonal
