from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._core.qdldl import SymmetricPattern
from .ldl import Factor
from .model import Model
from .point import Point
from .scaling import Scaling

_Vector = NDArray[np.float64]
_Indices = NDArray[np.int32]

class KKT:
    n: int
    size: int
    hess_nnz: int
    nnz: int
    rank: int
    pattern_version: int
    hessians: int
    factorizations: int
    updates: int
    solves: int
    work: float
    factor_cost: float
    solve_cost: float
    rho: float
    delta: float
    shift: float
    metric: _Vector
    factor_rho: float
    factor_delta: float
    factored: bool
    updated: bool
    convex: bool
    entries: _Vector
    rows: _Indices
    columns: _Indices
    extra: _Vector
    factor: Factor
    def __init__(
        self, model: Model, scaling: Scaling, analyse: Callable[[int, _Indices, _Indices], SymmetricPattern]
    ) -> None: ...
    def forget(self) -> None: ...
    def load(self, point: Point, weight: float = 1, stand_in: _Vector | None = None, check: bool = False,
             seldom: bool = False) -> bool: ...
    def is_forceless(self, point: Point) -> bool: ...
    def drop_hessian(self) -> None: ...
    def discard_factor(self) -> None: ...
    def hold(self, side: NDArray[np.int8]) -> None: ...
    def factorize(self, side: NDArray[np.int8], rho: float, delta: float) -> bool: ...
    def update(self, side: NDArray[np.int8]) -> bool: ...
    def multiply(self, z: _Vector) -> _Vector: ...
    def solve(self, rhs: _Vector, accuracy: float = 1e-10) -> tuple[_Vector, float]: ...
