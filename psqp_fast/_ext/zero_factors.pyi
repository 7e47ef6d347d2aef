import numpy as np
from numpy.typing import ArrayLike, NDArray

from .graph import Graph

def masked(graph: Graph, outputs: ArrayLike) -> tuple[Graph, NDArray[np.intc]]: ...

class Remainder:
    def __init__(self, graph: Graph, outputs: ArrayLike, n: int) -> None: ...
    def at(self, data: NDArray[np.float64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.float64]]: ...
