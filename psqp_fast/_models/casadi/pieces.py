"""A function as a graph, and how one is put into another."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._ext.array_nodes import constants, elementwise, inline, leaves
from ..._ext.graph import Graph, Op
from ..compiler.formula import Call, Indices, Node

NOTHING = np.zeros(0, np.intc)


class Piece(NamedTuple):
    """The first `n_variables` nonzeros of the inputs are variables, and the calls' results follow them.

    `checks` are nodes that are NaN where an assertion fails, and else zero.
    """

    graph: Graph
    outputs: Indices
    n_variables: int
    calls: tuple[Call, ...]
    checks: Indices


def ends_in(function: ca.Function) -> list[int]:
    return [0, *accumulate(map(function.nnz_in, range(function.n_in())))]


def ends_out(function: ca.Function) -> list[int]:
    return [0, *accumulate(map(function.nnz_out, range(function.n_out())))]


class Builder:
    """Collects the piece of one function."""

    def __init__(self, function: ca.Function) -> None:
        self.graph, self._ends = Graph(), ends_in(function)
        self._n_variables = self._size = self._ends[:2][-1]
        self._calls: dict[Node, list[tuple[Indices, Indices]]] = {}
        self._checks = [NOTHING]

    def inputs(self) -> list[Indices]:
        nodes = np.append(leaves(self.graph, Op.VARIABLE, 0, self._n_variables),
                          leaves(self.graph, Op.DATUM, 0, self._ends[-1] - self._n_variables))
        return [nodes[start:end] for start, end in pairwise(self._ends)]

    def piece(self, *outputs: Indices) -> Piece:
        calls = tuple(Call(node, *map(np.concatenate, zip(*parts, strict=True))) for node, parts in self._calls.items())
        return Piece(self.graph, np.concatenate([NOTHING, *outputs]), self._n_variables, calls,
                     np.concatenate(self._checks))

    def stopped(self, nodes: Indices) -> Indices:
        """The same values without derivatives."""
        return elementwise(self.graph, Op.STOP, nodes, nodes).reshape(nodes.shape)

    def asserted(self, nodes: Indices, condition: Indices) -> Indices:
        """The same nodes, but NaN unless the condition is 1."""
        graph = self.graph
        fails = elementwise(graph, Op.NE, condition if len(condition) else constants(graph, [0]), constants(graph, [1]))
        self._checks.append(elementwise(graph, Op.IF_ELSE_ZERO, fails, constants(graph, [np.nan])))
        return elementwise(graph, Op.ADD, nodes, self._checks[-1])

    def call(self, node: Node, arguments: Indices, count: int) -> Indices:
        self._calls.setdefault(node, []).append((arguments[None], self._size + np.arange(count, dtype=np.intc)[None]))
        return self._results(count)

    def inline(self, piece: Piece, arguments: Indices) -> Indices:
        """The outputs for each row of arguments."""
        variables, data = arguments[:, :piece.n_variables], arguments[:, piece.n_variables:]
        if not piece.calls and not len(piece.checks):
            return inline(self.graph, piece.graph, piece.outputs, variables, data)
        lanes, count = len(arguments), sum(call.results.size for call in piece.calls)
        shifts = self._size - piece.n_variables + count * np.arange(lanes, dtype=np.intc)
        wanted = [piece.outputs, piece.checks, *(call.arguments.ravel() for call in piece.calls)]
        table = inline(self.graph, piece.graph, np.concatenate(wanted),
                       np.hstack([variables, self._results(lanes * count).reshape(lanes, count)]), data)
        outputs, checks, *given = np.hsplit(table, np.cumsum([len(part) for part in wanted[:-1]]))
        self._checks.append(checks.ravel())
        for call, nodes in zip(piece.calls, given, strict=True):
            height = lanes * len(call.results)
            self._calls.setdefault(call.node, []).append(
                (nodes.reshape(height, -1), (shifts[:, None, None] + call.results).reshape(height, -1)))
        return outputs

    def _results(self, count: int) -> Indices:
        self._size += count
        return leaves(self.graph, Op.VARIABLE, self._size - count, count)
