"""A dense quasi-Newton Hessian for each function of few variables, whatever its multiplier."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.secants import learn
from ..callbacks.pattern import Pattern

SHORT = 32  # a function of up to this many variables is an element: its block costs that many times its gradient
DAMPED = 0.2  # the least share of its curvature along a step that a convex block keeps


def learn_convex(block: Vector, step: Vector, change: Vector) -> None:
    """Powell's damped BFGS. SR1 would turn noise into negative curvature, whose shift then shortens every step."""
    image = block @ step
    old, new = float(step @ image), float(step @ change)
    if old > 0:
        if new < DAMPED * old:
            change, new = image + (1 - DAMPED) * old / (old - new) * (change - image), DAMPED * old
        block += np.outer(change, change) / new - np.outer(image, image) / old


class Elements:
    """`gradients` is the pattern of the first derivatives of (f, g). `upper` is that of the blocks' sum, and holds the
    whole diagonal. Blocks are taken over from `earlier` where their rows have not grown."""

    def __init__(self, gradients: Pattern, earlier: "Elements | None" = None) -> None:
        height, n = gradients.shape
        lengths = np.bincount(gradients.rows, minlength=height)
        self.sizes: np.ndarray = np.where(lengths <= SHORT, lengths, 0)
        by_row = np.argsort(gradients.rows, kind="stable")
        self._entries = by_row[self.sizes[gradients.rows[by_row]] > 0]
        self._columns, self._starts = gradients.columns[self._entries], np.append(0, np.cumsum(self.sizes))

        self._owners = owners = np.arange(height).repeat(self.sizes**2)
        within = np.arange(owners.size) - (np.cumsum(self.sizes**2) - self.sizes**2)[owners]
        i, j = np.divmod(within, self.sizes[owners])
        self.blocks: Vector = np.zeros(owners.size)
        if earlier is not None:
            same = earlier.sizes == self.sizes
            self.blocks[same[owners]] = earlier.blocks[same[earlier._owners]]
        self._kept, = np.nonzero(i <= j)
        self._weights = owners[self._kept]
        rows, columns = (self._columns[self._starts[self._weights] + each[self._kept]] for each in (i, j))
        self.upper = upper = Pattern(np.append(rows, np.arange(n)), np.append(columns, np.arange(n)), (n, n))
        self._slots = np.searchsorted(upper.columns * n + upper.rows, columns * n + rows)

    def objective_block(self) -> Vector:
        size = self.sizes[0]
        return self.blocks[:size**2].reshape(size, size)

    def learn(self, step: Vector, change: Vector, doubt: Vector) -> None:
        """`change` and `doubt` are on the pattern of the gradients."""
        learn(self._starts, self._columns, self.blocks, step, change[self._entries], doubt[self._entries])

    def total(self, weights: Vector) -> Vector:
        """The weighted sum of the blocks, on `upper`."""
        return np.bincount(self._slots, self.blocks[self._kept] * weights[self._weights], self.upper.nnz).astype(float)
