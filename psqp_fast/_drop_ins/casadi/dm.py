"""Converts between DM and NumPy at the price of a memcpy.

CasADi's own conversions go entry by entry, and for the fourteen vectors of one call they cost more than a small
solve. Where a DM keeps its numbers is no promise of CasADi's, so it is found out and tested at import, and CasADi's
conversions serve where that fails.
"""

from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector, as_numbers, require_vector
from ..._ext import dm_storage

WORD = np.dtype(np.uintp).itemsize


def address_of(matrix: Any) -> int:
    """Of the C++ object that SWIG wraps."""
    return int(matrix.this)


def find_storage() -> int | None:
    """The offset in a DM of its vector of nonzeros, which follows a pointer to its pattern. Equal patterns are one."""
    known = [np.arange(size) + 0.5 for size in (1, 3, 17, 100, 3)]
    matrices = [ca.DM(values) for values in known]
    try:
        addresses = [address_of(matrix) for matrix in matrices]
    except (AttributeError, TypeError):
        return None
    for offset in (WORD, 2 * WORD):  # a DM has at least four words, so these reads stay inside it
        pairs = [(address + offset, values) for address, values in zip(addresses, known, strict=True)]
        patterns = [dm_storage.word(vector - WORD) for vector, _ in pairs]
        if (len(set(patterns)) == 4 and patterns[1] == patterns[4]
                and all(dm_storage.length(vector) == values.nbytes for vector, values in pairs)
                and all(dm_storage.read(vector) == values.tobytes() for vector, values in pairs)):
            return offset
    return None


STORAGE = find_storage()


def from_dm(matrix: ca.DM) -> Vector:
    """A copy of the same shape, which may be read-only."""
    if STORAGE is not None:
        values, (rows, columns) = np.frombuffer(dm_storage.read(address_of(matrix) + STORAGE)), matrix.shape
        if values.size == rows * columns:
            return values.reshape(columns, rows).T
    return matrix.full()


def to_dm(values: Vector, shape: tuple[int, int]) -> ca.DM:
    """The dense matrix that has `values` column by column."""
    if STORAGE is None:
        return ca.DM(ca.Sparsity.dense(*shape), values.tolist()) if values.size else ca.DM(*shape)
    matrix = ca.DM.zeros(*shape)
    dm_storage.write(address_of(matrix) + STORAGE, np.ascontiguousarray(values))
    return matrix


def stacked(matrices: Iterable[Any]) -> Vector:
    """The nonzeros of all, in one vector that may be read-only."""
    if STORAGE is None:
        return np.array([value for matrix in matrices for value in matrix.nonzeros()], float)
    return dm_storage.joined(matrices, STORAGE)


class NotOneVector(Exception):
    """An argument is symbolic, or has columns for several problems: a case for CasADi's own call."""


class Port:
    """An input or output of a function, which passes between what users hold and a vector of nonzeros."""

    def __init__(self, name: str, sparsity: ca.Sparsity) -> None:
        self.name, self.sparsity, self.shape, self.size = name, sparsity, sparsity.size(), sparsity.nnz()
        self._places = None if self.size == self.shape[0] * self.shape[1] else np.array(sparsity.find(), np.intp)
        dense = STORAGE is not None and self._places is None
        self._connect(dm_storage.Shuttle(ca.DM.zeros(sparsity), *self.shape, STORAGE or 0) if dense else None)

    def another(self, name: str) -> "Port":
        """Of the same sparsity, without the calls to CasADi."""
        other = Port.__new__(Port)
        other.name, other.sparsity, other.shape, other.size = name, self.sparsity, self.shape, self.size
        other._places = self._places
        other._connect(self._shuttle and self._shuttle.another())
        return other

    def _connect(self, shuttle: dm_storage.Shuttle | None) -> None:
        self._shuttle = shuttle
        self.write: Callable[[Any], ca.DM] = shuttle.write if shuttle else self._write
        self.read_common: Callable[[Any], Vector | None] = shuttle.read if shuttle else lambda value: None

    def read(self, value: Any) -> Vector:
        """A copy, by CasADi's rules: scalars broadcast, vectors may be transposed, and an empty matrix is zeros."""
        if (vector := self.read_common(value)) is not None:
            return vector
        if type(value) is ca.DM:
            array = from_dm(value)
        elif hasattr(value, "__DM__"):  # the structures of casadi.tools convert themselves
            return self.read(value.__DM__())
        elif isinstance(value, ca.SX | ca.MX) or hasattr(value, "__MX__") or hasattr(value, "__SX__"):
            raise NotOneVector
        else:
            array = as_numbers(self.name, _with_plain_entries(value))
        rows, columns = self.shape
        if array.shape == self.shape or array.shape == (rows * columns,):
            flat = array.flatten("F")
        elif not array.size:
            return np.zeros(self.size)
        elif array.ndim == 2 and array.shape[0] == rows and columns and array.shape[1] % columns == 0:
            raise NotOneVector
        else:
            flat = require_vector(self.name, array, rows * columns, broadcast=True)
        return flat if self._places is None else flat[self._places]

    def _write(self, values: Any) -> ca.DM:
        values = np.atleast_1d(values)
        return to_dm(values, self.shape) if self._places is None else ca.DM(self.sparsity, values.tolist())


def _with_plain_entries(value: Any) -> Any:
    """CasADi takes a list in which numbers and arrays of one entry are mixed. NumPy does not."""
    if isinstance(value, list | tuple) and any(isinstance(entry, int | float) for entry in value):
        return [np.asarray(entry).item() if isinstance(entry, np.ndarray | ca.DM) and np.size(entry) == 1 else entry
                for entry in value]
    return value
