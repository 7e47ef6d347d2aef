"""AMPL's operators by number, and how each becomes nodes of a `Graph`."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._ext.graph import Graph, Op
from ..algebra import branch, chain, log10, unary

Rule = Callable[[Graph, list[int]], int]
COUNTED = -1  # the file gives the number of operands
POWERS = (5, 76, 78)  # in general, with a constant exponent, and with a constant base
PIECEWISE_LINEAR = 64


class Operator(NamedTuple):
    operands: int
    rule: Rule


def _unary(op: Op) -> Operator:
    return Operator(1, lambda graph, nodes: graph.node(op, nodes[0], nodes[0]))


def _binary(op: Op) -> Operator:
    return Operator(2, lambda graph, nodes: graph.node(op, nodes[0], nodes[1]))


def _reversed(op: Op) -> Operator:
    return Operator(2, lambda graph, nodes: graph.node(op, nodes[1], nodes[0]))


def _listed(op: Op) -> Operator:
    return Operator(COUNTED, lambda graph, nodes: chain(graph, op, nodes))


def _excess(graph: Graph, nodes: list[int]) -> int:
    return graph.node(Op.FMAX, graph.node(Op.SUB, *nodes), graph.constant(0))


def _toward_zero(graph: Graph, a: int, shift: float = 0.0) -> int:
    """The whole part of a, after `shift` is added to its size."""
    size = graph.node(Op.ADD, unary(graph, Op.FABS, a), graph.constant(shift))
    return graph.node(Op.MUL, unary(graph, Op.SIGN, a), unary(graph, Op.FLOOR, size))


def _to_decimals(shift: float) -> Operator:
    def rule(graph: Graph, nodes: list[int]) -> int:
        factor = graph.node(Op.POW, graph.constant(10), nodes[1])
        return graph.node(Op.DIV, _toward_zero(graph, graph.node(Op.MUL, nodes[0], factor), shift), factor)
    return Operator(2, rule)


def piecewise_linear(graph: Graph, nodes: list[int]) -> int:
    """Of slopes and breakpoints in turn, and last the argument. It is zero at zero."""
    *table, x = nodes
    ends = [graph.constant(-math.inf), *table[1::2], graph.constant(math.inf)]

    def clipped(a: int, piece: int) -> int:
        return graph.node(Op.FMIN, graph.node(Op.FMAX, a, ends[piece]), ends[piece + 1])

    zero = graph.constant(0)
    lengths = [graph.node(Op.SUB, clipped(x, piece), clipped(zero, piece)) for piece in range(len(ends) - 1)]
    return chain(graph, Op.ADD, [graph.node(Op.MUL, *pair) for pair in zip(table[::2], lengths, strict=True)])


OPERATORS: dict[int, Operator] = {
    0: _binary(Op.ADD), 1: _binary(Op.SUB), 2: _binary(Op.MUL), 3: _binary(Op.DIV), 4: _binary(Op.FMOD),
    6: Operator(2, _excess), 11: _listed(Op.FMIN), 12: _listed(Op.FMAX), 13: _unary(Op.FLOOR), 14: _unary(Op.CEIL),
    15: _unary(Op.FABS), 16: _unary(Op.NEG), 20: _binary(Op.OR), 21: _binary(Op.AND), 22: _binary(Op.LT),
    23: _binary(Op.LE), 24: _binary(Op.EQ), 28: _reversed(Op.LE), 29: _reversed(Op.LT), 30: _binary(Op.NE),
    34: _unary(Op.NOT), 37: _unary(Op.TANH), 38: _unary(Op.TAN), 39: _unary(Op.SQRT), 40: _unary(Op.SINH),
    41: _unary(Op.SIN), 42: Operator(1, lambda graph, nodes: log10(graph, nodes[0])), 43: _unary(Op.LOG),
    44: _unary(Op.EXP), 45: _unary(Op.COSH), 46: _unary(Op.COS), 47: _unary(Op.ATANH), 48: _binary(Op.ATAN2),
    49: _unary(Op.ATAN), 50: _unary(Op.ASINH), 51: _unary(Op.ASIN), 52: _unary(Op.ACOSH), 53: _unary(Op.ACOS),
    54: _listed(Op.ADD), 55: Operator(2, lambda graph, nodes: _toward_zero(graph, graph.node(Op.DIV, *nodes))),
    57: _to_decimals(0.5), 58: _to_decimals(0.0), 59: _listed(Op.ADD), 70: _listed(Op.AND), 71: _listed(Op.OR),
    73: _binary(Op.EQ), 77: _unary(Op.MUL),
    **dict.fromkeys((35, 72), Operator(3, lambda graph, nodes: branch(graph, *nodes)))}
