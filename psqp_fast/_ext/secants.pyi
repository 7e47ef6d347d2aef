import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector

def learn(
    starts: NDArray[np.intp], columns: NDArray[np.intp], blocks: Vector, step: Vector, change: Vector, doubt: Vector
) -> None: ...
