import numpy as np
from numpy.typing import NDArray

from .exact import Exact
from .kkt import KKT
from .point import Point
from .regularization import Regularization, Verdict

_Vector = NDArray[np.float64]

def push_inside(
    values: _Vector, lower: _Vector, upper: _Vector, weight: _Vector, push: float, fraction: float
) -> None: ...
def slopes(point: Point, weight: _Vector) -> _Vector: ...

class Step:
    v: _Vector
    y: _Vector
    z: _Vector
    nearness: float
    dual_nearness: float
    relative: float
    slope: float
    length: float
    swing: float
    primal_load: float
    dual_load: float
    def __init__(self, iterate: Iterate) -> None: ...
    def lengths(self) -> tuple[float, float]: ...
    def longest(self, tau: float) -> float: ...
    def longest_dual(self, tau: float) -> float: ...

class Place:
    v: _Vector
    distance: _Vector
    z: _Vector
    gap: _Vector
    theta: float
    largest_gap: float
    def __init__(self, iterate: Iterate) -> None: ...
    def phi(self, mu: float) -> float: ...
    def assign(self, other: Place) -> None: ...

class Iterate:
    n: int
    m: int
    size: int
    entries: int
    count: int
    cost: float
    confined: bool
    index: NDArray[np.int32]
    sign: _Vector
    side: NDArray[np.int8]
    weight: _Vector
    pull: _Vector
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
        weight: _Vector,
        cost: float,
        confined: bool,
        price: float = 0,
        spring: _Vector | None = None,
    ) -> None: ...
    def measure(self) -> None: ...
    def errors(self, mu: float, s_max: float) -> tuple[float, float, float, float, float]: ...
    def mean_error(self, mu: float) -> float: ...
    def load(self, kkt: KKT, mu: float = 0, delta_w: float = 0, delta_c: float = 0) -> None: ...
    def solve(self, exact: Exact, mu: float, gap: _Vector, step: Step) -> bool: ...
    def solve_regularized(
        self, regularization: Regularization, mu: float, step: Step, surplus: _Vector | None = None
    ) -> Verdict: ...
    def neglected(self, step: Step, weight: float = 1) -> _Vector: ...
    def outliers(self, step: Step, mu: float, further: float) -> _Vector: ...
    def mean_product(self, step: Step) -> float: ...
    def advance(self, step: Step, length: float, trial: Point) -> None: ...
    def arrive(self, trial: Point) -> None: ...
    def move_multipliers(
        self, step: Step, length: float, dual_length: float, mu: float, kappa_sigma: float, trial: Point
    ) -> None: ...
    def accept(self, trial: Point) -> Point: ...
