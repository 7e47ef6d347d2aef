from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .kkt import KKT
from .point import Point
from .regularization import Regularization

class Outcome(IntEnum):
    SOLVED = 0
    NONCONVEX = 1
    INACCURATE = 2
    OUT_OF_WORK = 3
    PART_WAY = 4
    INCONSISTENT = 5

class QP:
    tolerance: float
    work_limit: float
    changes: int
    length: float
    swing: float
    def __init__(
        self,
        kkt: KKT,
        regularization: Regularization,
        tolerance: float,
        poll: Callable[[], None],
        report: Callable[[int, int], None] | None = None,
    ) -> None: ...
    def spend(self, work: float) -> bool: ...
    def curvature(self) -> float: ...
    def forget(self) -> None: ...
    def solve(
        self,
        point: Point,
        trial: Point,
        max_shift: float,
        pinned: NDArray[np.int8] | None = None,
        conflicts: bool = False,
        reach: float = ...,
    ) -> Outcome: ...
