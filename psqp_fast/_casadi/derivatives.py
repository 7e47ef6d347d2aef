"""Differentiates a small graph: CasADi supplies each operation's partials, and vertex elimination chains them."""

from functools import cache

import casadi as ca

from .._ext.elimination import Elimination, Order
from .._ext.graph import Graph, Op, TooLarge
from .tape import CASADI_OPS, Indices, read_scalar

BINARY = {Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.HYPOT, Op.ATAN2, Op.FMOD, Op.REMAINDER, Op.COPYSIGN, Op.FMIN,
          Op.FMAX, Op.LT, Op.LE, Op.EQ, Op.NE, Op.AND, Op.OR, Op.IF_ELSE_ZERO}

MAX_PRODUCTS = 10_000_000  # in one elimination; each holds some 100 bytes while it lasts
SEARCH_PRODUCTS = 100_000  # no further order is tried after this much work, since set-up would outweigh the gain


def differentiate(graph: Graph, outputs: Indices, *, curved: bool) -> tuple[Graph, Indices]:
    """A copy of the graph with derivatives added, and their `Elimination.entries`, by the cheapest order found."""
    attempts, budget, spent = [], MAX_PRODUCTS, 0
    for order in Order:
        attempt = Elimination(graph, outputs, *_rules(), curved)
        try:
            attempt.run(order, budget)
        except TooLarge:
            pass
        else:
            attempts.append((attempt.graph, attempt.entries()))
            budget = min(budget, 2 * attempt.work)  # many products are by 1 and free, so more can still be cheaper
        spent += attempt.work + len(graph)
        if spent > SEARCH_PRODUCTS:
            break
    if not attempts:
        raise TooLarge
    return min(attempts, key=lambda found: found[0].size_of(found[1][:, 2]))


@cache
def _rules() -> tuple[Graph, Indices]:
    """For each operation in turn: its value at (a, b), and its derivatives by a, b, aa, ab and bb."""
    operands = ca.SX.sym("operands", 2)
    a, b = operands[0], operands[1]
    rules = []
    for op in Op:
        if op.name not in CASADI_OPS:
            break
        value = ca.SX.binary(CASADI_OPS[op.name], a, b) if op in BINARY else ca.SX.unary(CASADI_OPS[op.name], a)
        hessian, gradient = ca.hessian(value, operands)
        rules += [value, gradient, hessian[[0, 2, 3]]]
    return read_scalar(ca.Function("rules", [operands], [ca.densify(ca.veccat(*rules))]))
