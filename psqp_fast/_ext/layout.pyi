from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .elements import Group
from .graph import Graph

class Pattern: ...

class Pool:
    computed: NDArray[np.intc]
    initial: NDArray[np.float64]
    copies: NDArray[np.intc]
    def summands(self) -> NDArray[np.intc]: ...
    def close(self) -> None: ...

class LinearPart:
    row_starts: NDArray[np.intc]
    columns: NDArray[np.intc]
    rest: NDArray[np.intc]
    offsets: int
    coefficients: int
    derivatives: int
    def __init__(self, model: Graph, offsets: ArrayLike, summands: ArrayLike) -> None: ...

class Layout:
    jacobian: Pattern
    hessian: Pattern
    pool: Pool
    patterns: tuple[NDArray[np.intc], NDArray[np.intc], NDArray[np.intc], NDArray[np.intc]]
    in_objective: NDArray[np.intc]
    def __init__(
        self, model: Graph, n: int, n_p: int, linear: LinearPart, groups: Sequence[Group], slopes: Sequence[ArrayLike],
        curvatures: Sequence[ArrayLike], most: int,
    ) -> None: ...
