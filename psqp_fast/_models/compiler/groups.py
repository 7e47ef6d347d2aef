"""Finds the formulas that a model repeats, so that each is differentiated once and runs on many lanes."""

import numpy as np

from ..._ext.elements import Shape, Splitter
from ..._ext.graph import Graph, Op
from .formula import Indices

MIN_LANES = 3  # a vector instruction costs about as much as two scalar ones
MAX_GROUPS = 64  # in one round; each group takes a few milliseconds to set up
# Round by round, subexpressions up to this size are repeated rather than shared: a step T/N that all stages use
# would otherwise join them into one element.
CHEAP_SIZES = (0, 3, 12, 100, 1000)
TINY = 50  # nodes: such a model runs in less time than a call of it takes, so no search pays
MAX_REPETITION = 4  # a round is dropped if repeating multiplies the operations by more than this


class Group:
    """One formula as a graph of its own, and tables with a row for each lane."""

    def __init__(self, shape: Shape, model: Graph) -> None:
        self.lanes = shape.lanes
        self.variables, data, self.rows, self.summands = shape.tables()
        self.graph = Graph()
        ops, _, values = model.describe(data[0])
        is_constant = (ops == Op.CONSTANT.value) & (data == data[0]).all(axis=0)
        # Data that agree in every lane become one leaf, so that the formula can share work on them.
        distinct: dict[bytes, int] = {}
        leaves = [self.graph.constant(value) if constant
                  else self.graph.node(Op.DATUM, distinct.setdefault(column.tobytes(), len(distinct)), 0)
                  for column, constant, value in zip(data.T, is_constant.tolist(), values.tolist(), strict=True)]
        self.data = np.frombuffer(b"".join(distinct), np.intc).reshape(-1, self.lanes).T
        self.outputs, self.n_stated = shape.build(self.graph, leaves)
        self.is_tiny = self.lanes * len(self.graph) <= TINY


def find_groups(model: Graph, summands: Indices, *, in_parameters: bool = False) -> list[Group]:
    """Groups that cover each summand once. What does not repeat ends in a last group of one lane."""
    if not len(summands):
        return []
    splitter, left = Splitter(model, summands, in_parameters), np.ones(len(summands), bool)
    groups = []
    for cheap in CHEAP_SIZES if len(model) > TINY else ():
        if left.sum() < MIN_LANES:
            break
        chosen = np.flatnonzero(left)
        # A shape also has a node for each use of a datum or variable: up to three nodes for each of the model.
        budget = 3 * MAX_REPETITION * (model.size_of(summands[chosen, 1]) + len(chosen))
        shapes = [shape for shape in splitter.shapes(chosen, cheap, budget) if shape.lanes >= MIN_LANES]
        frequent = sorted(_joined(splitter, shapes, budget), key=lambda shape: -shape.lanes * len(shape))
        for shape in frequent[:MAX_GROUPS]:
            groups.append(Group(shape, model))
            left[groups[-1].summands] = False
    if left.any():
        groups.append(Group(splitter.whole(np.flatnonzero(left)), model))
    return groups


def _joined(splitter: Splitter, shapes: list[Shape], budget: int) -> list[Shape]:
    """Makes one of the shapes that have the same variables in each lane, so that their derivatives are stored once."""
    alike: dict[tuple[int, bytes], list[Shape]] = {}
    for shape in shapes:
        alike.setdefault((shape.lanes, np.sort(shape.tables()[0]).tobytes()), []).append(shape)
    result = []
    for parts in alike.values():
        if len(parts) > 1:
            whole = splitter.shapes_of(np.sort(np.hstack([shape.tables()[3] for shape in parts])), budget)
            parts = whole if len(whole) == 1 else parts
        result += parts
    return result
