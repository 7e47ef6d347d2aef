"""Differentiates a small graph: vertex elimination chains the partials of its operations."""

import contextlib

import numpy as np

from ..._ext.elimination import Elimination, Order
from ..._ext.graph import Graph, Op, TooLarge
from ..._ext.layers import hidden_entries, running_cost
from .formula import Formula, Indices

MAX_PRODUCTS = 10_000_000  # in one elimination; each holds some 100 bytes while it lasts
SEARCH_PRODUCTS = 100_000  # no further order is tried after this much work, since set-up would outweigh the gain
LAYERED = 6  # nodes for each entry of a matrix, below which most of a graph is matrices: an entry itself takes three
MAX_PASSES = 50  # of a sweep through such a graph; with more, its set-up outweighs the gain
MATRIX_GAIN = 3  # a product that belongs to a matrix runs at least this much faster than another


def differentiate(graph: Graph, outputs: Indices, rules: Formula, *, curved: bool,
                  search: bool) -> tuple[Graph, Indices]:
    """A copy of the graph with derivatives added, and their `Elimination.entries`, by the cheapest order found.

    Without `search`, the first order that works is taken.
    """
    if search and (swept := _swept(graph, outputs, rules, curved)):
        return swept
    attempts, budget, spent = [], MAX_PRODUCTS, 0
    for order in Order:
        attempt = Elimination(graph, outputs, rules.graph, rules.outputs, curved)
        try:
            attempt.run(order, budget)
        except TooLarge:
            pass
        else:
            attempts.append((attempt.graph, attempt.entries()))
            budget = min(budget, 2 * attempt.work)  # many products are by 1 and free, so more can still be cheaper
        spent += attempt.work + len(graph)
        if attempts and not search:
            return attempts[0]
        if spent > SEARCH_PRODUCTS:
            break
    if not attempts:
        raise TooLarge
    return min(attempts, key=lambda found: found[0].size_of(found[1][:, 2]))


def _swept(graph: Graph, outputs: Indices, rules: Formula, curved: bool) -> tuple[Graph, Indices] | None:
    """For dense layers, whose derivatives stay products with their matrices only in a sweep from one end.

    None for any other graph, and if no sweep is affordable.
    """
    entries = hidden_entries(graph, outputs)
    if LAYERED * entries < len(graph):
        return None
    # A sweep passes each matrix once for each output or variable. In reverse, the Hessian would square the matrices.
    passes = {} if curved else {Order.REVERSE: len(outputs)}
    passes[Order.FORWARD] = int(np.sum(graph.describe(np.arange(len(graph)))[0] == Op.VARIABLE))
    order = min(passes, key=passes.__getitem__)
    if passes[order] > MAX_PASSES:
        return None
    sweep = Elimination(graph, outputs, rules.graph, rules.outputs, curved)
    try:
        sweep.run(order, MAX_PRODUCTS)
    except TooLarge:
        return None
    attempts = [(sweep.graph, sweep.entries())]
    rival = Elimination(graph, outputs, rules.graph, rules.outputs, curved)
    with contextlib.suppress(TooLarge):
        rival.run(Order.LEAST_WORK, sweep.work // MATRIX_GAIN)
        attempts.append((rival.graph, rival.entries()))
    return min(attempts, key=lambda found: running_cost(found[0], found[1][:, 2]))
