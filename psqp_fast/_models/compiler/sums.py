"""Takes long sums out from under nonlinear operations, where they would make the Hessian dense."""

import math

import numpy as np

from ..._core.inputs import Vector
from ..._ext.structure import detach, long_sums
from .formula import Call, Formula, Indices, Mask, Poll

LONG = 250  # variables; a smaller dense block costs less than evaluating the model in stages
SPARSER = 8  # times as many variables as sums that share them, or their outer products are no smaller than the block
ALWAYS_LONG = 1000  # below it, a dense block stays if the model is larger than the block, as with a dense covariance
VISITS_PER_NODE = 20  # in the search for the sums' variables


class Identity:
    """The node of a sum. It keeps no state, so it is its own derivatives and evaluator."""

    jacobian_entries = np.zeros(1, np.intc), np.zeros(1, np.intc)
    hessian_entries = np.zeros(0, np.intc), np.zeros(0, np.intc)
    has_hessian = True

    def differentiate(self, moving: Mask, used: Mask) -> "Identity":
        return self

    def evaluator(self, lanes: int) -> "Identity":
        return self

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        return arguments

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        return arguments, np.ones_like(arguments)

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        return arguments[:, :0]


SUM = Identity()


def cut_long_sums(nlp: Formula, n: int) -> Formula:
    """The formula with those sums as calls of `SUM`."""
    size = n + sum(call.results.size for call in nlp.calls)
    least = max(LONG, min(ALWAYS_LONG, math.isqrt(len(nlp.graph))))
    if size < least:
        return nlp
    roots: Indices = np.concatenate([nlp.outputs, *(call.arguments.ravel() for call in nlp.calls)])
    found = long_sums(nlp.graph, roots, least, VISITS_PER_NODE * len(nlp.graph))
    if not found:
        return nlp
    sharing = np.bincount(np.concatenate([variables for _, variables in found]))
    chosen = [node for node, variables in found if len(variables) > SPARSER * sharing[variables].mean()]
    if not chosen:
        return nlp
    graph, results = nlp.graph.copy(), np.arange(size, size + len(chosen), dtype=np.intc)
    return nlp._replace(graph=graph, calls=(*nlp.calls, Call(SUM, detach(graph, chosen, size)[:, None],
                                                              results[:, None])))
