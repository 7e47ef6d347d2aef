from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .kkt import KKT
from .point import Point

FIRM_DELTA: float

class Outcome(IntEnum):
    SOLVED = 0
    NONCONVEX = 1
    INACCURATE = 2
    OUT_OF_WORK = 3
    PART_WAY = 4
    INCONSISTENT = 5

class QP:
    rho: float
    delta: float
    tolerance: float
    work_limit: float
    changes: int
    shift: float
    length: float
    swing: float
    def __init__(self, kkt: KKT, rho: float, delta: float, tolerance: float, poll: Callable[[], None]) -> None: ...
    def solve(
        self,
        point: Point,
        trial: Point,
        max_shift: float,
        pinned: NDArray[np.int8] | None = None,
        max_swing: float = ...,
        reach: float = ...,
    ) -> Outcome: ...
