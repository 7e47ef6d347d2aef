"""What the readers of algebraic modelling languages share: operations that a `Graph` lacks, and compiling."""

import math
from collections.abc import Sequence
from functools import reduce

from .._ext.graph import Graph, Op, TooLarge
from .compiler.formula import Formula
from .compiler.plan import Compiled, compile_model
from .compiler.rules import derivative_rules

MAX_MULTIPLIED_POWER = 64  # whole powers up to this become products, which are faster than pow and as accurate


def compiled(formula: Formula, n: int, n_p: int) -> Compiled:
    try:
        return compile_model(formula, n, n_p, derivative_rules())
    except TooLarge:
        raise MemoryError("the derivatives of this model are too dense to compile: give long sums that enter nonlinear "
                          "terms a variable and a constraint of their own") from None


def unary(graph: Graph, op: Op, a: int) -> int:
    return graph.node(op, a, a)


def chain(graph: Graph, op: Op, nodes: Sequence[int]) -> int:
    """The operation applied from left to right. Without operands it is zero."""
    if len(nodes) == 2:
        return graph.node(op, nodes[0], nodes[1])
    return reduce(lambda a, b: graph.node(op, a, b), nodes) if nodes else graph.constant(0)


def log10(graph: Graph, a: int) -> int:
    return graph.node(Op.MUL, graph.constant(1 / math.log(10)), unary(graph, Op.LOG, a))


def constant_power(graph: Graph, base: int, exponent: float) -> int:
    if exponent == 0.5:
        return unary(graph, Op.SQRT, base)
    if not (abs(exponent) <= MAX_MULTIPLIED_POWER and exponent == int(exponent)):
        return graph.node(Op.POW, base, graph.constant(exponent))
    product = base if exponent else graph.constant(1)
    for bit in f"{abs(int(exponent)):b}"[1:]:
        product = graph.node(Op.MUL, product, product)
        if bit == "1":
            product = graph.node(Op.MUL, product, base)
    return product if exponent >= 0 else unary(graph, Op.INV, product)


def branch(graph: Graph, condition: int, then: int, otherwise: int) -> int:
    """The branch that is not taken may be undefined."""
    return graph.node(Op.ADD, graph.node(Op.IF_ELSE_ZERO, condition, then),
                      graph.node(Op.IF_ELSE_ZERO, unary(graph, Op.NOT, condition), otherwise))
