"""Converts between DM and NumPy at the price of a memcpy.

CasADi's own conversions go entry by entry, and for the fourteen vectors of one call they cost more than a small
solve. Where a DM keeps its numbers is no promise of CasADi's, so it is found out and tested at import, and CasADi's
conversions serve where that fails.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._ext import dm_storage

WORD = np.dtype(np.uintp).itemsize


def address_of(matrix: Any) -> int:
    """Of the C++ object that SWIG wraps."""
    return int(matrix.this)


def find_storage() -> int | None:
    """The offset in a DM of its vector of nonzeros, which follows a pointer to its pattern and perhaps padding."""
    known = [np.arange(size) + 0.5 for size in (1, 3, 17, 100)]
    matrices = [ca.DM(values) for values in known]
    try:
        addresses = [address_of(matrix) for matrix in matrices]
    except (AttributeError, TypeError):
        return None
    for offset in (WORD, 2 * WORD):  # a DM has at least four words, so these reads stay inside it
        pairs = [(address + offset, values) for address, values in zip(addresses, known, strict=True)]
        if (all(dm_storage.length(vector) == values.nbytes for vector, values in pairs)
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
