"""The latest solutions of a layer, as starts for the samples to come."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.samples import nearest_keys
from .arguments import bound_of
from .records import Records

MOST_SOLUTIONS = 4096  # by default: beyond it, the search costs more than a nearer start saves on a small problem
MOST_BYTES = 2**27  # by default
TYPICAL = 64  # keys that tell the units


class Memory:
    """A ring of solutions. The key of each is its p, followed by the `bounds` that the layer has ever been given.

    `capacity` is the number of solutions, or None for as many as the defaults allow.
    """

    def __init__(self, like: Records, bounds: tuple[str, ...], capacity: int | None) -> None:
        self.bounds = bounds
        self.n_p = like.p.shape[1]
        key_width = self._keys_of(like[:0]).shape[1]
        width = like.solution.shape[1]
        if capacity is None:
            capacity = max(1, min(MOST_SOLUTIONS, MOST_BYTES // (4 * key_width + 8 * width)))
        self.capacity = capacity
        self._keys = np.zeros((key_width, capacity), np.float32)  # in columns, so that the search runs on vectors
        self._solutions = np.zeros((capacity, width))  # untouched pages take no memory
        self._weights = np.ones(key_width, np.float32)
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, self.capacity)

    def add(self, records: Records) -> None:
        """Keeps the solved samples, in the place of the oldest."""
        rows = np.flatnonzero(records.state)[-self.capacity:]
        if not (self.capacity and len(rows)):
            return
        places = (self._added + np.arange(len(rows))) % self.capacity
        self._keys[:, places] = self._keys_of(records)[rows].T
        self._solutions[places] = records.solution[rows]
        self._added += len(rows)
        self._weigh()

    def recall(self, records: Records) -> bool:
        """Gives each record the solution whose key is nearest to its own. False if there is none."""
        count = len(self)
        if count:
            newest = min((self._added - 1) % self.capacity, count - 1)
            nearest = nearest_keys(self._keys_of(records), self._keys, self._weights, count, newest)
            records.solution[:] = self._solutions[nearest]
        return count > 0

    @np.errstate(over="ignore", under="ignore")
    def _keys_of(self, records: Records) -> NDArray[np.float32]:
        bounds = [bound_of(name, records.n, records.lower, records.upper) for name in self.bounds]
        keys = np.concatenate([records.p, *bounds], axis=1).astype(np.float32, order="C")
        keys[~np.isfinite(keys)] = 0
        return keys

    @np.errstate(all="ignore")
    def _weigh(self) -> None:
        """Each entry of a key counts relative to its typical size. By its spread, a weight that training has moved by
        a hair would count as much as the data that tell the samples apart.
        """
        count = len(self)
        weights = 1 / np.abs(self._keys[:, :count:1 + count // TYPICAL]).mean(axis=1)
        self._weights = np.where(np.isfinite(weights), weights, np.float32(1))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_keys": self._keys[:, :len(self)], "_solutions": self._solutions[:len(self)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._keys = np.zeros((len(state["_keys"]), self.capacity), np.float32)
        self._keys[:, :len(self)] = state["_keys"]
        self._solutions = np.zeros((self.capacity, state["_solutions"].shape[1]))
        self._solutions[:len(self)] = state["_solutions"]
