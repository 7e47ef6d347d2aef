"""B-splines of any dimension and degree, as graph nodes. A linear table is a spline of degree one."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._core.inputs import Vector
from ..._ext.array_nodes import accumulate, constants, elementwise
from ..._ext.graph import Graph, Op
from .formula import Indices

MAX_TESTS = 5000  # for the coefficients of one point; beyond it, the set-up outweighs calling the table's library


class Tables:
    """The numbers of all of a model's tables."""

    def __init__(self) -> None:
        self._parts, self._size = [np.zeros(0)], 0

    def add(self, numbers: Vector) -> int:
        self._parts.append(numbers)
        self._size += len(numbers)
        return self._size - len(numbers)

    def joined(self) -> Vector:
        return np.concatenate(self._parts)


def is_continuous(knots: Vector, degree: int) -> bool:
    inner = knots[degree:len(knots) - degree]
    if degree < 1 or len(inner) < 2 or not (np.isfinite(knots).all() and (np.diff(knots) >= 0).all()):
        return False
    repeats = np.unique(inner, return_counts=True)[1]
    return bool(len(repeats) > 1 and repeats[0] == repeats[-1] == 1 and repeats.max() <= degree)


def spline(graph: Graph, tables: Tables, point: Indices, knots: Sequence[Vector], degrees: Sequence[int],
           coefficients: Vector | Indices, count: int, *, extrapolate: bool) -> Indices:
    """The `count` values at a point. These run fastest in `coefficients`, then the first dimension, and so on.

    Beyond its knots the spline is zero, or with `extrapolate` goes on as its outer pieces do. Integer coefficients are
    nodes; there is no table to look those up in, so all are tested, and too many raise LookupError.
    """
    is_nodes = coefficients.dtype.kind == "i"

    def apply(op: Op, a: Indices, b: Indices | float) -> Indices:
        return elementwise(graph, op, a, b if isinstance(b, np.ndarray) else [graph.constant(b)])

    def column(cell: Indices, numbers: Vector) -> Indices:
        if (numbers == numbers[0]).all():
            return np.array([graph.constant(numbers[0] + 0)], np.intc)
        return apply(Op.LOOK_UP, cell, tables.add(numbers))

    def polynomial(cell: Indices, offset: Indices, factors: Vector) -> Indices:
        return reduce(lambda total, term: apply(Op.ADD, apply(Op.MUL, total, offset), term),
                      [column(cell, numbers) for numbers in factors[::-1]])

    weights, strides, corners, outside, cells = [], [count], [], [], np.zeros(1, int)
    for x, line, degree in zip(point[:, None], knots, degrees, strict=True):
        spans = degree + np.flatnonzero(np.diff(line[degree:len(line) - degree])).astype(np.intc)
        cell = apply(Op.LOCATE, x, tables.add(np.append(len(spans), line[spans])))
        offset = apply(Op.SUB, x, column(cell, line[spans]))
        weights.append([polynomial(cell, offset, factors) for factors in _basis(line, degree, spans)])
        corners.append(column(cell, (spans - degree).astype(float) * strides[-1]))
        cells = np.add.outer(cells, (spans - degree) * strides[-1]).ravel() if is_nodes else cells
        strides.append(strides[-1] * (len(line) - degree - 1))
        outside += [apply(Op.LT, x, line[0]), apply(Op.LT, np.array([graph.constant(line[-1])]), x)]
    if strides[-1] != len(coefficients):
        raise ValueError("the coefficients do not fit the knots")

    corner = reduce(lambda a, b: apply(Op.ADD, a, b), corners)
    places = np.array([k + np.dot(steps[::-1], strides[:-1]) for steps in
                       itertools.product(*(range(degree + 1) for degree in degrees[::-1])) for k in range(count)])
    if not is_nodes:
        values = apply(Op.LOOK_UP, corner, constants(graph, tables.add(coefficients.astype(float)) + places))
    elif len(cells) * len(places) <= MAX_TESTS:
        hits = apply(Op.EQ, corner, constants(graph, cells)).repeat(len(places))
        terms = apply(Op.IF_ELSE_ZERO, hits, coefficients[np.add.outer(cells, places).ravel()].astype(np.intc))
        values = accumulate(graph, constants(graph, 0 * places), np.arange(len(terms)) % len(places), terms)
    else:
        raise LookupError("too many coefficients that are not constants")
    for basis in weights[::-1]:
        values = reduce(lambda a, b: apply(Op.ADD, a, b), [apply(Op.MUL, weight, part) for weight, part
                                                           in zip(basis, values.reshape(len(basis), -1), strict=True)])
    if extrapolate:
        return values
    beyond = reduce(lambda a, b: apply(Op.OR, a, b), outside)
    return apply(Op.IF_ELSE_ZERO, apply(Op.NOT, beyond, beyond), values)


def _basis(knots: Vector, degree: int, spans: Indices) -> Vector:
    """By Cox and de Boor: [i, k, s] is the factor of (x - its left end)^k in the i-th basis function on span s."""
    basis = np.zeros((degree + 1, degree + 1, len(spans)))
    basis[0, 0] = 1
    for order in range(1, degree + 1):
        lower, basis = basis, np.zeros_like(basis)
        for i in range(order):
            left, right = knots[spans + i + 1 - order], knots[spans + i + 1]
            share = lower[i] / (right - left)
            raised = np.roll(share, 1, axis=0)
            basis[i] += (right - knots[spans]) * share - raised
            basis[i + 1] += (knots[spans] - left) * share + raised
    return basis
