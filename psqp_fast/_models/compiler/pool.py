"""Lays out the numbers that do not depend on x: p, then what is computed from p, then tables of copies."""

import numpy as np

from ..._core.distinct import distinct
from ..._ext.graph import Graph, Op
from .formula import Indices

CONSTANT, DATUM = Op.CONSTANT.value, Op.DATUM.value


class Pool:
    """Tables are reserved one after another, and `close` then fills in the attributes.

    `computed` lists the nodes that follow p in the pool. `copies` has rows (to, from), to be carried out after those
    are computed. `initial` is the pool before any p is known.
    """

    def __init__(self, model: Graph, n_p: int, needed: Indices) -> None:
        self._model, self._n_p = model, n_p
        needed = distinct(needed)
        ops = model.describe(needed)[0]
        self.computed = needed[(ops != CONSTANT) & (ops != DATUM)]
        self._tables: list[Indices] = []
        self._start = self.size = n_p + len(self.computed)

    def reserve(self, nodes: Indices) -> int:
        """The position of a new table with the values of these nodes of the model."""
        self._tables.append(nodes)
        self.size += len(nodes)
        return self.size - len(nodes)

    def close(self) -> None:
        nodes = np.concatenate(self._tables)
        ops, indices, values = self._model.describe(nodes)
        self.initial = np.concatenate([np.zeros(self._start), values])
        moving = np.flatnonzero(ops != CONSTANT)
        sources = np.where(ops[moving] == DATUM, indices[moving],
                           self._n_p + np.searchsorted(self.computed, nodes[moving]))
        self.copies = np.ascontiguousarray(np.column_stack([self._start + moving, sources]), np.intc)
        del self._model, self._tables
