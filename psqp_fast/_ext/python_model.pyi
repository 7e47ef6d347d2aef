import numpy as np
from numpy.typing import NDArray

from .model import Model

class PythonModel(Model): ...

def scatter(
    indptr: NDArray[np.int32],
    indices: NDArray[np.int32],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    values: NDArray[np.float64],
    out: NDArray[np.float64],
    mirror: NDArray[np.float64] | None = None,
) -> int: ...
def require_symmetric(
    name: str,
    indptr: NDArray[np.int32],
    indices: NDArray[np.int32],
    upper: NDArray[np.float64],
    mirror: NDArray[np.float64],
) -> None: ...
