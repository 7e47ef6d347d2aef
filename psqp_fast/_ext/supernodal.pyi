import numpy as np
from numpy.typing import NDArray

from .ldl import Factor
from .symbolic import Supernodes

_Indices = NDArray[np.int64]

class Layout:
    factor_cost: float
    solve_cost: float
    entries: int
    stored: int
    cached: bool
    largest_triangle: int
    bytes: int
    def __init__(self, supernodes: Supernodes, lanes: int = False) -> None: ...

class SupernodalFactor(Factor):
    slots: _Indices
    def __init__(self, indptr: _Indices, indices: _Indices, layout: Layout) -> None: ...
