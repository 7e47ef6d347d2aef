import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]
_Indices = NDArray[np.intp]

class RowBounds:
    def __init__(
        self, n: int, rows: _Indices, columns: _Indices, slopes: _Vector, kept: _Indices, infinite: float
    ) -> None: ...
    def fold(self, offsets: _Vector, lbg: _Vector, ubg: _Vector, lbx: _Vector, ubx: _Vector) -> bool: ...
    def setters(self, j: int) -> list[int]: ...
    def unfold(
        self, offsets: _Vector, x: _Vector, kept_g: _Vector, kept_lam: _Vector, lam_x: _Vector
    ) -> tuple[_Vector, _Vector]: ...
