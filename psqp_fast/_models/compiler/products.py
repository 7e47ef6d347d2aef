"""Products of sparse matrices whose patterns never change, planned once as lists of multiplications."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._ext.buffered_model import add_products
from ..._ext.graph import TooLarge

Integers = NDArray[np.integer]

ONE, HALF = 0, 1  # places in the work array that hold these numbers
MAX_MULTIPLICATIONS = 20_000_000  # in one product; each takes some 60 bytes while it is planned


class Sparse(NamedTuple):
    """Entries in any order, with the places of their values in the work array. Repeated entries add up."""

    rows: Integers
    columns: Integers
    places: Integers

    @classmethod
    def joined(cls, *parts: "Sparse") -> "Sparse":
        return cls(*(np.concatenate([np.zeros(0, np.intp), *(part[k].ravel() for part in parts)]) for k in range(3)))

    @classmethod
    def diagonal(cls, rows: Integers, columns: Integers, place: int = ONE) -> "Sparse":
        return cls(rows, columns, np.full(len(rows), place))

    @property
    def T(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.places)

    def where(self, chosen: NDArray[np.bool_] | Integers) -> "Sparse":
        return Sparse(self.rows[chosen], self.columns[chosen], self.places[chosen])

    def moved(self, down: int, right: int) -> "Sparse":
        return Sparse(self.rows + down, self.columns + right, self.places)

    def mirrored(self) -> "Sparse":
        """The symmetric matrix of this triangle."""
        return Sparse.joined(self, self.where(self.rows != self.columns).T)


class Rows:
    """A right factor, to which rows can be added."""

    def __init__(self, height: int, *parts: Sparse) -> None:
        self.starts, self.counts = np.zeros((2, height), np.intp)
        self.entries = Sparse.joined()
        for part in parts:
            self.add(part)

    def add(self, part: Sparse) -> None:
        part = part.where(np.argsort(part.rows, kind="stable"))
        rows, starts, counts = np.unique(part.rows, return_index=True, return_counts=True)
        self.starts[rows], self.counts[rows] = len(self.entries.rows) + starts, counts
        self.entries = Sparse.joined(self.entries, part)


class Phase(NamedTuple):
    sums: slice  # of the work array
    steps: NDArray[np.intc]

    def run(self, work: Vector) -> None:
        work[self.sums] = 0
        add_products(work, self.steps)


class Planner:
    """Hands out the places of a work array, and collects multiplications into phases."""

    def __init__(self) -> None:
        self.size = self._start = 2
        self._steps: list[Integers] = []

    def new_work(self) -> Vector:
        work = np.zeros(self.size)
        work[ONE], work[HALF] = 1, 0.5
        return work

    def reserve(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def begin(self) -> None:
        """What is reserved from here on starts from zero in each run of the phase."""
        self._start = self.size

    def end(self) -> Phase:
        steps, self._steps = np.concatenate([np.zeros(0, np.intc), *self._steps]), []
        return Phase(slice(self._start, self.size), steps)

    def add(self, sums: Integers, first: Integers, second: Integers) -> None:
        self._steps.append(np.column_stack([sums, first, second]).astype(np.intc).ravel())

    def product(self, left: Sparse, right: Rows, *, upper: bool = False) -> Sparse:
        """Its entries are distinct, in CSC order, and in consecutive places."""
        counts = right.counts[left.columns]
        total = int(counts.sum())
        if total > MAX_MULTIPLICATIONS:
            raise TooLarge
        first = left.where(np.repeat(np.arange(len(counts)), counts))
        second = right.entries.where(np.arange(total) + np.repeat(right.starts[left.columns] + counts - counts.cumsum(),
                                                                  counts))
        if upper:
            kept = first.rows <= second.columns
            first, second = first.where(kept), second.where(kept)
        keys, targets = np.unique((second.columns.astype(np.int64) << 32) | first.rows, return_inverse=True)
        start = self.reserve(len(keys)).start
        self.add(start + targets, first.places, second.places)
        return Sparse(keys & 0xFFFFFFFF, keys >> 32, start + np.arange(len(keys)))


def places_of(span: slice) -> Integers:
    return np.arange(span.start, span.stop)
