"""Ipopt's approximation of the Lagrangian's Hessian: limited-memory BFGS, which is always positive definite."""

from collections import deque

import numpy as np

from ..._core.inputs import Vector

PAIRS = 6
SKIPS = 2  # updates in a row that may be skipped before the memory is dropped
LEAST_SIGMA, LARGEST_SIGMA = 1e-8, 1e8
LEAST_COSINE = 1.5e-8  # between a step and its change of the gradient


class DefiniteMemory:
    """σI, updated by the last few steps along which the Lagrangian curved up."""

    rank = 2 * PAIRS

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=PAIRS)
        self._skipped = 0

    def learn(self, step: Vector, change: Vector) -> None:
        if step @ change > LEAST_COSINE * np.linalg.norm(step) * np.linalg.norm(change):
            self._pairs.append((step, change))
            self._skipped = 0
        else:
            self._skipped += 1
            if self._skipped >= SKIPS:
                self._pairs.clear()

    def hessian(self, n: int) -> tuple[float, Vector, Vector]:
        """σ, the vectors u as rows, and their signs."""
        vectors = np.zeros((self.rank, n))
        signs = np.tile([1.0, -1.0], PAIRS)
        if not self._pairs:
            return 1.0, vectors, signs
        s, y = self._pairs[-1]
        sigma = float(np.clip(s @ y / (s @ s), LEAST_SIGMA, LARGEST_SIGMA))
        for k, (s, y) in enumerate(self._pairs):
            image = sigma * s + (signs * (vectors @ s)) @ vectors
            if image @ s > 0:  # only rounding can deny it
                vectors[2 * k] = y / np.sqrt(y @ s)
                vectors[2 * k + 1] = image / np.sqrt(image @ s)
        return sigma, vectors, signs
