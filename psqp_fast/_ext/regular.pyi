import numpy as np
from numpy.typing import NDArray

from .kkt import KKT
from .point import Point

class Regular:
    kkt: KKT
    def __init__(self, kkt: KKT) -> None: ...
    def settle(self, point: Point) -> bool: ...
    def solve(self, rhs: NDArray[np.float64]) -> NDArray[np.float64] | None: ...
