from typing import Any

from numpy.typing import NDArray

from .ldl import Factor

class DoubledFactor(Factor):
    def __init__(self, plain: Factor, rows: NDArray[Any], columns: NDArray[Any], slots: NDArray[Any]) -> None: ...
