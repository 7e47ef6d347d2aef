import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._models.compiler.groups import Group
from .._models.compiler.pool import Pool
from .graph import Graph

class Loop:
    code: NDArray[np.intc]
    maps: NDArray[np.intc]
    lanes: int
    n_registers: int
    moves: bool
    uses_p: bool

class LoopMaker:
    def __init__(self, group: Group, model: Graph, pool: Pool, source: int) -> None: ...
    def make(self, graph: Graph, nodes: ArrayLike, arrays: ArrayLike, positions: NDArray[np.intc]) -> Loop: ...
