from typing import Any

import numpy as np
from numpy.typing import NDArray

class Comparison:
    share: float
    allowed_f: float
    allowed_g: float
    def __init__(self, share: float) -> None: ...
    def matches(self, results: Any, f: float, g: NDArray[np.float64]) -> bool: ...

def has_bytes(array: NDArray[Any], content: bytes) -> bool: ...
