"""B-splines of any dimension and degree, as graph nodes. A linear table is a spline of degree one."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._core.inputs import Vector
from ..._ext.array_nodes import elementwise
from ..._ext.graph import Graph, Op
from .formula import Indices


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
           coefficients: Vector, count: int, *, extrapolate: bool) -> Indices:
    """The `count` values at a point. These run fastest in `coefficients`, then the first dimension, and so on.

    Beyond its knots the spline is zero, or with `extrapolate` goes on as its outer pieces do.
    """

    def apply(op: Op, a: Indices, b: Indices | float) -> Indices:
        return elementwise(graph, op, a, b if isinstance(b, np.ndarray) else [graph.constant(b)])

    def column(cell: Indices, numbers: Vector) -> Indices:
        if (numbers == numbers[0]).all():
            return np.array([graph.constant(numbers[0] + 0)], np.intc)
        return apply(Op.LOOK_UP, cell, tables.add(numbers))

    def polynomial(cell: Indices, offset: Indices, factors: Vector) -> Indices:
        return reduce(lambda total, term: apply(Op.ADD, apply(Op.MUL, total, offset), term),
                      [column(cell, numbers) for numbers in factors[::-1]])

    weights, strides, corners, outside = [], [count], [], []
    for x, line, degree in zip(point[:, None], knots, degrees, strict=True):
        spans = degree + np.flatnonzero(np.diff(line[degree:len(line) - degree])).astype(np.intc)
        cell = apply(Op.LOCATE, x, tables.add(np.append(len(spans), line[spans])))
        offset = apply(Op.SUB, x, column(cell, line[spans]))
        weights.append([polynomial(cell, offset, factors) for factors in _basis(line, degree, spans)])
        corners.append(column(cell, (spans - degree).astype(float) * strides[-1]))
        strides.append(strides[-1] * (len(line) - degree - 1))
        outside += [apply(Op.LT, x, line[0]), apply(Op.LT, np.array([graph.constant(line[-1])]), x)]
    if strides[-1] != len(coefficients):
        raise ValueError("the coefficients do not fit the knots")

    start = tables.add(coefficients)
    places = [start + k + np.dot(steps[::-1], strides[:-1]) for steps in
              itertools.product(*(range(degree + 1) for degree in degrees[::-1])) for k in range(count)]
    values = apply(Op.LOOK_UP, reduce(lambda a, b: apply(Op.ADD, a, b), corners),
                   np.array([graph.constant(place) for place in places]))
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
