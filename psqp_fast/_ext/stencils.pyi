from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

def colour(
    indptr: NDArray[np.int32], indices: NDArray[np.int32], row_indptr: NDArray[np.int32], row_indices: NDArray[np.int32]
) -> NDArray[np.intp]: ...

class Differences:
    steps: memoryview
    central: memoryview
    flat: memoryview
    grown: memoryview
    def __init__(
        self,
        function: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        x: NDArray[np.float64],
        base: NDArray[np.float64],
        lower: NDArray[np.float64],
        upper: NDArray[np.float64],
        indptr: NDArray[np.int32] | None,
        indices: NDArray[np.int32] | None,
        stencil: str,
        stepping: tuple[NDArray[np.float64] | None, NDArray[np.float64] | None, NDArray[np.float64] | None, bool],
    ) -> None: ...
    def along(self, columns: NDArray[np.intp]) -> NDArray[np.float64]: ...
