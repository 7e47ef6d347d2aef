import numpy as np
from numpy.typing import NDArray

from .model import Model
from .point import Point
from .regular import Regular

_Rows = NDArray[np.float64]
_Keys = NDArray[np.float32]
_Mask = NDArray[np.bool_]

class Samples:
    def __init__(self, regular: Regular, point: Point, n_p: int) -> None: ...
    def converge(self, records: _Rows, chosen: _Mask, exchanges: int, tol: float) -> _Mask: ...
    def pull_back(self, records: _Rows, chosen: _Mask, seeds: _Rows, through: _Rows, on_bounds: _Rows) -> _Mask: ...

def gradients_of(model: Model, points: _Rows, data: _Rows) -> _Rows: ...
def nearest_keys(queries: _Keys, keys: _Keys, weights: _Keys, count: int, newest: int) -> NDArray[np.intp]: ...
