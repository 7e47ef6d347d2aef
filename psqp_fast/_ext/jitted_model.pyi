from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import Model

class Task(IntEnum):
    OBJECTIVE = 0
    GRADIENT = 1
    CONSTRAINTS = 2
    JACOBIAN = 3
    HESSIAN = 4

class JittedModel(Model):
    def __init__(
        self,
        n: int,
        m: int,
        entry: Any,
        replay: Callable[..., None],
        patterns: Sequence[NDArray[np.int32]],
        user_nnz: int,
        upper_at: NDArray[np.intp],
        mirror_at: NDArray[np.intp],
    ) -> None: ...
