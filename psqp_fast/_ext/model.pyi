from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array

from .._core.functions import Curvature, Estimates

class PatternGrew(Exception): ...

class Model:
    n: int
    m: int
    jac_nnz: int
    hess_nnz: int
    jac_indptr: NDArray[np.int32]
    jac_indices: NDArray[np.int32]
    hess_indptr: NDArray[np.int32]
    hess_indices: NDArray[np.int32]
    rank: int
    outer_nnz: int
    outer_indptr: NDArray[np.int32]
    outer_indices: NDArray[np.int32]
    pattern_version: int
    poll: Callable[[], None]
    evaluation_seconds: float
    hessian_seconds: float
    hessian_cost: float
    has_some_hessian: bool
    has_constant_hessian: bool
    estimates: Estimates | None
    curvature: Curvature | None
    def __init__(self, n: int, m: int, patterns: tuple[ArrayLike, ...] | None = None) -> None: ...
    def set_patterns(
        self, jac_indptr: ArrayLike, jac_indices: ArrayLike, hess_indptr: ArrayLike, hess_indices: ArrayLike
    ) -> None: ...
    def confine(self, lower: NDArray[np.float64], upper: NDArray[np.float64]) -> None: ...
    def hold_steady(self, steady: bool) -> None: ...
    def set_outer_pattern(self, indptr: ArrayLike, indices: ArrayLike) -> None: ...
    def outer_term(self) -> tuple[csc_array, NDArray[np.float64]]: ...
    def evaluate(
        self, x: ArrayLike, p: ArrayLike, lam_g: ArrayLike, weight: float = 1.0
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float64], csc_array, csc_array]: ...
