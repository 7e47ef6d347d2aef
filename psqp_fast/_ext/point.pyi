import numpy as np
from numpy.typing import NDArray

from .model import Model
from .scaling import Scaling

_Vector = NDArray[np.float64]

def copy_clean(source: object, target: _Vector) -> bool: ...

class Instance:
    p: _Vector
    lower: _Vector
    upper: _Vector
    tilt: _Vector | None
    def __init__(self, p: _Vector, lower: _Vector, upper: _Vector, tilt: _Vector | None = None) -> None: ...

class Point:
    n: int
    m: int
    instance: Instance
    f: float
    error: float
    eta: float
    violation: float
    pattern_version: int
    value: _Vector
    lam: _Vector
    side: NDArray[np.int8]
    x: _Vector
    g: _Vector
    lam_x: _Vector
    lam_g: _Vector
    gradient: _Vector
    jacobian: _Vector
    residual: _Vector
    def __init__(self, scaling: Scaling) -> None: ...
    def assign(self, other: Point) -> None: ...
    def project(self) -> None: ...
    def evaluate_values(self, model: Model) -> bool: ...
    def evaluate(self, model: Model) -> None: ...
    def measure(self) -> None: ...
    def guess_working_set(self) -> None: ...
    def mean_residual(self) -> float: ...
    def drop_huge_multipliers(self) -> None: ...
    def active(self, gamma: float) -> NDArray[np.int8]: ...
    def strongly_active(self, gamma: float, floor: float = 0) -> NDArray[np.int8]: ...
