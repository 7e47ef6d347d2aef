from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .graph import Graph

_Vector = NDArray[np.float64]

def values_of(
    graph: Graph, outputs: ArrayLike, variables: Iterable[float], data: Iterable[float], tables: _Vector
) -> _Vector: ...

class ReverseSweep:
    def __init__(self, graph: Graph, outputs: ArrayLike, rules: Graph, table: ArrayLike) -> None: ...
    def __call__(self, x: _Vector, p: _Vector, lam_g: _Vector) -> _Vector: ...
