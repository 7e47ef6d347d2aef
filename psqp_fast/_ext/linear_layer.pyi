import numpy as np
from numpy.typing import ArrayLike, NDArray

from .graph import Graph

def flatten(graph: Graph, outputs: ArrayLike, budget: int) -> tuple[NDArray[np.intc], NDArray[np.intc]]: ...
