"""Matrices as cyipopt's callbacks give them: a structure of rows and columns, and then values in that order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.inputs import Vector, as_numbers
from ..._models.callbacks.entries import Entries, Indices, Shape
from ..._models.callbacks.pattern import Pattern
from .failures import INVALID_NUMBER, INVALID_OPTION, UNRECOVERABLE, Abort


class Triplets:
    """The places of a Jacobian, or of a Hessian's lower triangle. Values at one place add up.

    Without a structure all places are given, by rows. Only those that have been nonzero then enter the solver's
    pattern.
    """

    def __init__(self, name: str, structure: Callable[[], Any] | None, shape: Shape) -> None:
        self._name, self._structure, self._shape = name, structure, shape
        self._is_hessian = name == "hessian"
        self._places = self._read() if structure else None
        if self._places is not None:
            rows, columns = self._places
            self._twice = np.flatnonzero((rows != columns) & self._is_hessian)
            self._full = np.append(rows, columns[self._twice]), np.append(columns, rows[self._twice])

    def pattern(self) -> Pattern | None:
        return None if self._places is None else Pattern(*self._full, self._shape)

    def is_current(self) -> bool:
        return self._places is None or np.array_equal(self._places, self._read(check=False))

    def entries(self, returned: Any) -> Entries:
        """Of the whole matrix."""
        values = as_numbers(f"the result of `{self._name}`", returned).ravel()
        m, n = self._shape
        size = self._places.shape[1] if self._places is not None else n * (n + 1) // 2 if self._is_hessian else m * n
        if values.size != size:
            places = f"`{self._name}structure`" if self._structure else (
                "the lower triangle" if self._is_hessian else "the dense matrix")
            raise Abort(INVALID_NUMBER, f"`{self._name}` returned {values.size} values, but {places} has {size}.")
        if self._places is not None:
            return Entries(*self._full, np.append(values, values[self._twice]))
        return self._nonzeros(values)

    def derivative(self, returned: Any) -> Entries | Vector:
        """As a `Block` gives it: a single row is a vector."""
        entries, (m, n) = self.entries(returned), self._shape
        return entries if m > 1 else entries.combine_rows(np.ones(1), n)

    def _nonzeros(self, values: Vector) -> Entries:
        k, n = np.flatnonzero(values), self._shape[1]
        if not self._is_hessian:
            return Entries(k // n, k % n, values[k])
        starts = np.arange(n).cumsum()
        rows = np.searchsorted(starts, k, side="right") - 1
        return Entries(rows, k - starts[rows], values[k]).mirrored()

    def _read(self, check: bool = True) -> Indices:
        assert self._structure is not None
        name, (m, n) = f"`{self._name}structure`", self._shape
        code = INVALID_OPTION if self._is_hessian else UNRECOVERABLE  # as Ipopt happens to report them
        returned = self._structure()
        rows, columns = (as_numbers(f"the result of {name}", returned[k]).ravel() for k in range(2))
        if rows.size != columns.size:
            raise Abort(code, f"{name} returned {rows.size} rows but {columns.size} columns.")
        if check:
            inside = (rows >= 0) & (rows < m) & (columns >= 0) & (columns < n)
            for good, cause in ((inside, f"outside the {m} by {n} matrix"),
                                ((rows >= columns) | (not self._is_hessian), "above the diagonal")):
                if not good.all():
                    k = good.argmin()
                    raise Abort(code, f"{name} returned the place ({rows[k]:g}, {columns[k]:g}), which is {cause}.")
        return np.array([rows, columns], np.intp)
