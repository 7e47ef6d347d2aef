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
    stated: NDArray[np.float64]
    stated_cost: float
    exact: bool
    bending: float
    def __init__(self, n: int, m: int, stated: NDArray[np.float64] | None = None, stated_cost: float = 1) -> None: ...
    def forget(self) -> None: ...
