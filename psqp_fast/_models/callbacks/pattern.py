"""Sparsity patterns in the kernels' format."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._core.distinct import distinct
from ..._core.inputs import Vector
from ..._ext.python_model import scatter
from ..._ext.stencils import colour
from .entries import Entries, Indices, Shape, as_entries


class Pattern:
    """CSC with sorted, distinct indices. It never changes."""

    def __init__(self, rows: Indices, columns: Indices, shape: Shape) -> None:
        height, width = self.shape = shape
        if ((rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)).any():
            raise ValueError(f"a sparse matrix of shape {shape} has indices outside that shape")
        places = distinct(columns.astype(np.int64) * height + rows)
        self.columns, self.rows = (part.astype(np.intp) for part in np.divmod(places, max(height, 1)))
        self.indptr = np.searchsorted(self.columns, np.arange(width + 1)).astype(np.int32)
        self.indices = self.rows.astype(np.int32)
        self.nnz = places.size

    @classmethod
    def of(cls, name: str, matrix: Any, shape: Shape) -> "Pattern":
        entries = as_entries(name, matrix, shape)
        return cls(entries.rows, entries.columns, shape)

    def filled(self, values: Any) -> Entries:
        return Entries(self.rows, self.columns, values)

    def values_of(self, entries: Entries) -> Vector:
        """The entries in this pattern's order, less those that it has no place for."""
        values = np.zeros(self.nnz)
        scatter(self.indptr, self.indices, *entries, values)
        return values

    def widened(self, rows: Indices, columns: Indices) -> "Pattern":
        return Pattern(np.concatenate([self.rows, rows]), np.concatenate([self.columns, columns]), self.shape)

    def is_triangular(self) -> bool:
        return bool((self.rows <= self.columns).all() or (self.rows >= self.columns).all())

    def symmetric(self) -> "Pattern":
        return self.widened(self.columns, self.rows)

    def upper(self) -> "Pattern":
        """The upper triangle of the symmetric pattern."""
        return Pattern(np.minimum(self.rows, self.columns), np.maximum(self.rows, self.columns), self.shape)

    def coupling(self) -> "Pattern":
        """The pairs of columns that share a row: all that the Hessians of a Jacobian's rows can hold."""
        ones = self.filled(np.ones(self.nnz)).to_csc(self.shape)
        return Pattern.of("the pattern", ones.T @ ones, (self.shape[1], self.shape[1]))

    @cached_property
    def groups(self) -> list[Indices]:
        """The columns, in groups of which no two share a row."""
        by_row = Pattern(self.columns, self.rows, (self.shape[1], self.shape[0]))
        colours = colour(self.indptr, self.indices, by_row.indptr, by_row.indices)
        return np.split(np.argsort(colours, kind="stable"), np.cumsum(np.bincount(colours))[:-1])
