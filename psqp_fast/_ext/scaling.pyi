import numpy as np
from numpy.typing import NDArray

class Scaling:
    n: int
    size: int
    cost: float
    refits: int
    version: int
    primal: NDArray[np.float64]
    dual: NDArray[np.float64]
    def __init__(self, n: int, m: int) -> None: ...
    def forget(self) -> None: ...
