"""What a reader of a modelling library hands to the compiler."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._ext.graph import Graph

Indices = NDArray[np.intc]


class Formula(NamedTuple):
    """A function's first input as variables, the others as data, and the nodes of its outputs: all by nonzeros."""

    graph: Graph
    outputs: Indices
