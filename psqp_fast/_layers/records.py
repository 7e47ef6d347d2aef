"""All that a backward pass needs of a forward pass, in two arrays. The framework keeps them, and the layer does not."""

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector

FAILED = 0
SOLVED = 1
REGULAR = 2  # solved, and proven to be a smooth function of the data


def record_width(n_p: int, size: int) -> int:
    return n_p + 4 * size + 2


class Records:
    """Named views of `table`, which has a row for each sample as `Samples` reads it. `size` counts (x, g)."""

    def __init__(self, table: Vector, state: NDArray[np.int8], n: int, size: int) -> None:
        self.table = table
        self.state = state
        self.n = n
        self.size = size
        n_p = table.shape[1] - record_width(0, size)
        self.p = table[:, :n_p]
        self.lower = table[:, n_p:n_p + size]
        self.upper = table[:, n_p + size:n_p + 2 * size]
        self.solution = table[:, n_p + 2 * size:-2]  # (x, g, lam_x, lam_g)
        self.x = self.solution[:, :n]
        self.g = self.solution[:, n:size]
        self.lam = self.solution[:, size:]
        self.f = table[:, -2]
        self.revision = table[:, -1]  # of the model, which changes when it is traced again

    @classmethod
    def blank(cls, count: int, n_p: int, n: int, size: int) -> "Records":
        return cls(np.zeros((count, record_width(n_p, size))), np.full(count, FAILED, np.int8), n, size)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice) -> "Records":
        return Records(self.table[rows], self.state[rows], self.n, self.size)
