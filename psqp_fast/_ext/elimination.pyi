from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .graph import Graph

class Order(IntEnum):
    LEAST_WORK = 0
    LEAST_GROWTH = 1
    REVERSE = 2
    FORWARD = 3

class Elimination:
    graph: Graph
    work: int
    def __init__(self, graph: Graph, outputs: ArrayLike, rules: Graph, table: ArrayLike, curved: bool) -> None: ...
    def run(self, order: Order, budget: int) -> None: ...
    def entries(self) -> NDArray[np.intc]: ...
