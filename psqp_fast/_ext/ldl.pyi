from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Vector = NDArray[np.float64]
_Indices = NDArray[np.int64]

class Factor:
    size: int
    entries: int
    positive: int
    factor_cost: float
    solve_cost: float
    update_work: float
    values: _Vector
    pivots: _Vector
    def forget(self) -> None: ...
    def factorize(self, removed: Iterable[int] = ()) -> bool: ...
    def solve(self, rhs: ArrayLike) -> _Vector: ...
    def mask(self, slot: int, skipped: bool) -> None: ...
    def take_out(self, k: int, pivot: float) -> bool: ...
    def put_in(self, k: int, column: ArrayLike) -> bool: ...
    def change_together(self, changes: Callable[[], object]) -> bool: ...

def qdldl_costs(counts: _Indices) -> tuple[float, float]: ...

class QdldlFactor(Factor):
    def __init__(
        self,
        indptr: _Indices,
        indices: _Indices,
        parent: _Indices,
        counts: _Indices,
        address: int,
        binding: Callable[[_Vector], tuple[_Vector, _Vector]] | None,
    ) -> None: ...
