import numpy as np
from numpy.typing import ArrayLike, NDArray

from .graph import Graph

def schedule(graph: Graph, outputs: ArrayLike, summed: ArrayLike, n_stated: int) -> tuple[NDArray[np.intc], int]: ...
