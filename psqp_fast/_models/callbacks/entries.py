"""Matrices from callbacks, in any format, as lists of entries."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector, as_numbers

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Indices = NDArray[np.intp]
Shape = tuple[int, int]


class Entries(NamedTuple):
    """A matrix in coordinate form, in any order. Entries at one place add up."""

    rows: Indices
    columns: Indices
    values: Vector

    def select(self, which: NDArray[Any]) -> "Entries":
        return Entries(self.rows[which], self.columns[which], self.values[which])

    def times_columns(self, factors: Vector) -> "Entries":
        return Entries(self.rows, self.columns, self.values * factors[self.columns])

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def mirrored(self) -> "Entries":
        """The symmetric matrix of which this is one triangle."""
        return joined([self, self.transposed().select(self.rows != self.columns)])

    def combine_rows(self, weights: Vector, width: int) -> Vector:
        """The transpose times `weights`."""
        return np.bincount(self.columns, self.values * weights[self.rows], width).astype(np.float64, copy=False)

    def to_csc(self, shape: Shape) -> "csc_array":
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), shape)


NO_ENTRIES = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


def joined(parts: Sequence[Entries]) -> Entries:
    """The sum of the parts."""
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(NO_ENTRIES, *parts, strict=True)))


def as_entries(name: str, matrix: Any, shape: Shape) -> Entries:
    """The stored entries of a sparse matrix, zeros included, or the nonzeros of a dense one."""
    if isinstance(matrix, Entries):
        return matrix
    if not hasattr(matrix, "tocsc"):
        array = as_numbers(name, matrix)
        require_shape(name, array.shape, shape)
        array = array.reshape(shape)
        rows, columns = array.nonzero()
        return Entries(rows, columns, array[rows, columns])
    if not hasattr(matrix, "tocoo"):  # CasADi's DM
        matrix = matrix.tocsc()
    if matrix.shape != shape:
        require_shape(name, matrix.shape, shape)
        matrix = matrix.tocoo().reshape(shape)
    if matrix.format in ("csr", "csc"):  # read in place, since SciPy's conversions cost more than a small model
        counts = np.diff(matrix.indptr)
        outer = np.repeat(np.arange(counts.size), counts)
        inner, values = matrix.indices[:outer.size].astype(np.intp), matrix.data[:outer.size]
        rows, columns = (outer, inner) if matrix.format == "csr" else (inner, outer)
    else:
        matrix = matrix.tocoo()
        rows, columns, values = matrix.row.astype(np.intp), matrix.col.astype(np.intp), matrix.data
    if not rows.size == columns.size == values.size:
        raise ValueError(f"{name} is a damaged sparse matrix: its indices and values differ in number")
    return Entries(rows, columns, as_numbers(name, values).copy())


def require_shape(name: str, given: tuple[int, ...], shape: Shape) -> None:
    """A single row or column may also come as a vector, and an empty matrix in any shape."""
    if given == shape:
        return
    size = shape[0] * shape[1]
    if not (np.prod(given) == size and (size == 0 or (1 in shape and size == max(given, default=1)))):
        hint = ": is it transposed?" if given == shape[::-1] else ""
        raise ValueError(f"{name} must have shape {shape}, but has shape {given}{hint}")
