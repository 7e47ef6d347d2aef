"""The last step of an adjoint, from (f, ∇L, g) back to p, as one reverse sweep that forms no matrix."""

import numpy as np

from ..._ext.array_nodes import accumulate, constants, elementwise, inline, leaves
from ..._ext.elimination import Elimination, Order
from ..._ext.graph import Graph, Op, TooLarge
from ..._ext.linear_layer import flatten
from .derivatives import MAX_PRODUCTS
from .formula import Formula, Indices
from .plan import Compiled, compile_model
from .program import FLATTEN_VISITS, FLATTEN_VISITS_PER_NODE
from .rules import derivative_rules


def compile_adjoint(nlp: Formula, n: int, n_p: int) -> Compiled | None:
    """A program for the objective v . ∇L + w f + c . g in the variables p. Its data are (x, lam_g, v, c, w).

    That objective is the slope of the Lagrangian along (v, c, w) in x, lam_g and the weight of f. None where the
    formula has calls, has no parameter, or is too large.
    """
    if nlp.calls or not n_p:
        return None
    size = n + len(nlp.outputs) - 1
    try:
        slope_graph, slope = _slope(*_lagrangian_in_p(nlp, n, n_p), size, n_p)
        graph = Graph()
        data = np.append(leaves(graph, Op.DATUM, 0, 2 * size + 1), leaves(graph, Op.VARIABLE, 0, n_p))
        objective = inline(graph, slope_graph, slope, constants(graph, [0])[None], data[None])[0]
        return compile_model(Formula(graph, objective, nlp.tables), n_p, 2 * size + 1, derivative_rules(), curved=False)
    except TooLarge:
        return None


def _lagrangian_in_p(nlp: Formula, n: int, n_p: int) -> tuple[Graph, Indices]:
    """The terms of the Lagrangian that depend on p, which is its variable. Its data are (x, lam_g, the weight of f)."""
    graph = Graph()
    data = leaves(graph, Op.DATUM, 0, n + len(nlp.outputs))
    outputs = inline(graph, nlp.graph, nlp.outputs, data[None, :n], leaves(graph, Op.VARIABLE, 0, n_p)[None])[0]
    rows, terms, coefficients = flatten(graph, outputs, FLATTEN_VISITS + FLATTEN_VISITS_PER_NODE * len(graph))[1].T
    weights = elementwise(graph, Op.MUL, np.roll(data[n:], 1)[rows], coefficients)
    products = elementwise(graph, Op.MUL, weights, terms)
    return graph, accumulate(graph, constants(graph, [0]), np.zeros(len(products)), products)


def _slope(source: Graph, lagrangian: Indices, size: int, n_p: int) -> tuple[Graph, Indices]:
    """Its derivative in s, the only variable, at (x, lam_g, 1) + s (v, c, w). The data are (x, lam_g, v, c, w, p)."""
    graph = Graph()
    here, direction, p = np.split(leaves(graph, Op.DATUM, 0, 2 * size + 1 + n_p), [size, 2 * size + 1])
    moves = elementwise(graph, Op.MUL, leaves(graph, Op.VARIABLE, 0, 1), direction)
    moved = elementwise(graph, Op.ADD, np.append(here, constants(graph, [1])), moves)
    output = inline(graph, source, lagrangian, p[None], moved[None])[0]
    rules = derivative_rules()
    forward_mode = Elimination(graph, output, rules.graph, rules.outputs, False)
    forward_mode.run(Order.FORWARD, MAX_PRODUCTS)
    slope = forward_mode.entries()[:, 2]
    return forward_mode.graph, slope if len(slope) else constants(forward_mode.graph, [0])
