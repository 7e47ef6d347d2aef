"""Differentiates a small graph: vertex elimination chains the partials of its operations."""

from ..._ext.elimination import Elimination, Order
from ..._ext.graph import Graph, TooLarge
from .formula import Formula, Indices

MAX_PRODUCTS = 10_000_000  # in one elimination; each holds some 100 bytes while it lasts
SEARCH_PRODUCTS = 100_000  # no further order is tried after this much work, since set-up would outweigh the gain


def differentiate(graph: Graph, outputs: Indices, rules: Formula, *, curved: bool,
                  search: bool) -> tuple[Graph, Indices]:
    """A copy of the graph with derivatives added, and their `Elimination.entries`, by the cheapest order found.

    Without `search`, the first order that works is taken.
    """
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
