import numpy as np
from numpy.typing import NDArray

from .kkt import KKT
from .point import Point
from .regularization import Regularization, Verdict

_Vector = NDArray[np.float64]

def push_inside(
    values: _Vector, lower: _Vector, upper: _Vector, push: float, weight: _Vector | None = None
) -> None: ...
def row_slopes(point: Point) -> _Vector: ...

class Step:
    v: _Vector
    y: _Vector
    gap: _Vector
    z: _Vector
    nearness: float
    dual_nearness: float
    reach: float
    slope: float
    barrier_slope: float
    length: float
    swing: float
    primal_load: float
    dual_load: float
    def __init__(self, iterate: Iterate) -> None: ...
    def lengths(self) -> tuple[float, float]: ...
    def longest(self, tau: float) -> float: ...

class Place:
    v: _Vector
    distance: _Vector
    z: _Vector
    gap: _Vector
    theta: float
    penalty: float

class Iterate:
    n: int
    size: int
    count: int
    cost: float
    index: NDArray[np.int32]
    sign: _Vector
    side: NDArray[np.int8]
    weight: _Vector
    here: Place
    there: Place
    point: Point
    def __init__(
        self,
        point: Point,
        side: NDArray[np.int8],
        index: NDArray[np.int32],
        sign: _Vector,
        pull: _Vector,
        relaxed: _Vector,
        weight: _Vector,
        cost: float,
    ) -> None: ...
    def measure(self) -> None: ...
    def tighten(self, mu: float, next_mu: float) -> None: ...
    def errors(self) -> tuple[float, float, float, float, float, float]: ...
    def load(self, kkt: KKT, shift: float, diagonal: _Vector | None = None) -> None: ...
    def solve(
        self,
        regularization: Regularization,
        gradient: _Vector,
        gap: _Vector,
        mu: float,
        step: Step,
        surplus: _Vector | None = None,
    ) -> Verdict: ...
    def describe(self, step: Step) -> None: ...
    def neglected(self, step: Step, weight: float = 1) -> _Vector: ...
    def outliers(self, step: Step, mu: float, further: float) -> _Vector: ...
    def mean_product(self, step: Step) -> float: ...
    def advance(self, step: Step, length: float, trial: Point) -> None: ...
    def arrive(self, step: Step, length: float, trial: Point) -> None: ...
    def move_multipliers(self, step: Step, length: float, mu: float, tau: float, trial: Point) -> None: ...
    def accept(self, trial: Point) -> Point: ...
