import numpy as np
from numpy.typing import ArrayLike, NDArray

from .elements import Group
from .graph import Graph
from .layout import Pattern, Pool

class Loop:
    code: NDArray[np.intc]
    maps: NDArray[np.intc]
    lanes: int
    n_registers: int
    moves: bool
    uses_p: bool

class LoopMaker:
    def __init__(self, group: Group, pool: Pool, in_parameters: bool = False) -> None: ...
    def values(self) -> Loop: ...
    def with_slopes(self, graph: Graph, entries: ArrayLike, jacobian: Pattern | None) -> Loop: ...
    def curvature(self, graph: Graph, entries: ArrayLike, hessian: Pattern) -> Loop: ...
