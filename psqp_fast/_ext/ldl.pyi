from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]

class Factor:
    size: int
    entries: int
    positive: int
    factor_cost: float
    update_work: float
    values: _Vector
    pivots: _Vector
    def __init__(
        self,
        indptr: NDArray[np.int64],
        indices: NDArray[np.int64],
        address: int,
        binding: Callable[[_Vector], tuple[_Vector, _Vector]] | None,
    ) -> None: ...
    def factorize(self) -> bool: ...
