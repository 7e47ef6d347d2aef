"""What a reader of a modelling library hands to the compiler."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._ext.graph import Graph

Indices = NDArray[np.intc]
Entries = tuple[Indices, Indices]  # rows and columns, in arrays of one shape
Mask = NDArray[np.bool_]
Poll = Callable[[], None]


class Evaluator(Protocol):
    """Evaluates a node for one model. All arrays have a row for each lane. Long calls run `poll` now and then."""

    def values(self, arguments: Vector, poll: Poll) -> Vector: ...

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        """The values, and the Jacobian's entries."""

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        """The entries for multipliers . values. The last call of `derivatives` had the same arguments."""


class Derivatives(Protocol):
    """A node with the patterns of its derivatives. That of the Hessian is one triangle."""

    jacobian_entries: Entries
    hessian_entries: Entries
    has_hessian: bool  # else its pattern is only a bound

    def evaluator(self, lanes: int) -> Evaluator: ...


class Node(Protocol):
    """A function from arguments to results that the graph cannot state."""

    def differentiate(self, moving: Mask, used: Mask) -> Derivatives:
        """The used results by the moving arguments."""


class Call(NamedTuple):
    """Tables with a row for each lane: the nodes of the arguments, and the indices of the variables for the results."""

    node: Node
    arguments: Indices
    results: Indices


class Formula(NamedTuple):
    """A function's first input as variables, the others as data, and the nodes of its outputs: all by nonzeros.

    The results of `calls` are further variables. `tables` has the numbers that LOCATE and LOOK_UP read.
    """

    graph: Graph
    outputs: Indices
    tables: Vector = np.zeros(0)
    calls: tuple[Call, ...] = ()
