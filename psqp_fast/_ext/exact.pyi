import numpy as np
from numpy.typing import NDArray

from .kkt import KKT

class Exact:
    flat: bool
    dependent: bool
    def __init__(self, kkt: KKT) -> None: ...
    def factorize(self, side: NDArray[np.int8]) -> bool: ...
    def solution(self, rhs: NDArray[np.float64]) -> NDArray[np.float64] | None: ...
