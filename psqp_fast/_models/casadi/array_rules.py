"""What CasADi's matrix operations do to arrays of graph nodes, which hold a matrix's nonzeros column by column."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._ext.array_nodes import Matrix, accumulate, constants, elementwise, multiply_add
from ..._ext.graph import Graph, Op
from ..compiler.formula import Indices

ZERO = 0  # the node, in every graph


class Layout(NamedTuple):
    height: int
    starts: Indices
    rows: Indices

    @classmethod
    def of(cls, node: ca.MX) -> "Layout":
        height, width = node.shape
        if node.is_dense():
            return cls(height, np.arange(width + 1, dtype=np.intc) * height,
                       np.arange(height * width, dtype=np.intc) % max(height, 1))
        return cls(height, np.array(node.colind(), np.intc), np.array(node.row(), np.intc))

    @property
    def columns(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def keys(self) -> NDArray[np.int64]:
        return self.columns * self.height + self.rows


def _positions(node: ca.MX) -> NDArray[np.intp]:
    """The nonzeros that a node gets or sets; -1 stands for none."""
    info = node.info()
    if "nz" in info:
        return np.array(info["nz"], np.intp)
    if "slice" in info:
        return _range(info["slice"])
    return np.add.outer(_range(info["outer"]), _range(info["inner"])).ravel()


def _range(span: dict[str, int]) -> NDArray[np.intp]:
    return np.arange(span["start"], span["stop"], span["step"])


def _get(graph: Graph, node: ca.MX, source: Indices) -> Indices:
    at = _positions(node)
    return np.where(at < 0, ZERO, source[at])


def _set(graph: Graph, node: ca.MX, start: Indices, values: Indices) -> Indices:
    at, result = _positions(node), start.copy()
    result[at[at >= 0]] = values[at >= 0]
    return result


def _add_to(graph: Graph, node: ca.MX, start: Indices, values: Indices) -> Indices:
    at = _positions(node)
    return accumulate(graph, start, at[at >= 0], values[at >= 0])


def _transpose(graph: Graph, node: ca.MX, source: Indices) -> Indices:
    return source[np.argsort(Layout.of(node.dep(0)).rows, kind="stable")]


def _project(graph: Graph, node: ca.MX, source: Indices) -> Indices:
    _, old, new = np.intersect1d(Layout.of(node.dep(0)).keys, Layout.of(node).keys, True, True)
    result = np.full(node.nnz(), ZERO, np.intc)
    result[new] = source[old]
    return result


def _sum_blocks(graph: Graph, size: int, terms: Indices) -> Indices:
    return accumulate(graph, np.full(size, ZERO), np.arange(len(terms)) % max(size, 1), terms)


def _dot(graph: Graph, node: ca.MX, left: Indices, right: Indices) -> Indices:
    return _sum_blocks(graph, 1, elementwise(graph, Op.MUL, left, right))


def _norm(graph: Graph, node: ca.MX, entries: Indices) -> Indices:
    square = _dot(graph, node, entries, entries)
    return elementwise(graph, Op.SQRT, square, square)


def _bilinear(graph: Graph, node: ca.MX, matrix: Indices, left: Indices, right: Indices) -> Indices:
    pattern = Layout.of(node.dep(0))
    products = elementwise(graph, Op.MUL, left[pattern.rows], right[pattern.columns])
    return _dot(graph, node, matrix, products)


def _multiply_add(graph: Graph, node: ca.MX, *operands: Indices) -> Indices:
    return multiply_add(graph, *(Matrix(*Layout.of(node.dep(i)), nodes) for i, nodes in enumerate(operands)))


RULES: dict[int, Callable[..., Indices]] = {
    ca.OP_CONST: lambda graph, node: constants(graph, node.to_DM().nonzeros()),
    **dict.fromkeys((ca.OP_RESHAPE, ca.OP_SPARSITY_CAST, ca.OP_LIFT), lambda graph, node, source, *_: source),
    **dict.fromkeys((ca.OP_HORZCAT, ca.OP_VERTCAT, ca.OP_DIAGCAT), lambda graph, node, *parts: np.concatenate(parts)),
    ca.OP_HORZREPMAT: lambda graph, node, source: np.resize(source, node.nnz()),
    ca.OP_HORZREPSUM: lambda graph, node, source: _sum_blocks(graph, node.nnz(), source),
    ca.OP_GETNONZEROS: _get, ca.OP_SETNONZEROS: _set, ca.OP_ADDNONZEROS: _add_to,
    ca.OP_TRANSPOSE: _transpose, ca.OP_PROJECT: _project,
    ca.OP_DOT: _dot, ca.OP_NORMF: _norm, ca.OP_BILIN: _bilinear, ca.OP_MTIMES: _multiply_add,
}
