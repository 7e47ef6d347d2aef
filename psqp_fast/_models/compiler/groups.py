"""Finds the formulas that a model repeats, so that each is differentiated once and runs on many lanes."""

import numpy as np

from ..._ext.elements import Group, Shape, Splitter
from ..._ext.graph import Graph
from .formula import Indices

MIN_LANES = 3  # a vector instruction costs about as much as two scalar ones
MAX_GROUPS = 64  # in one round; each group takes up to a millisecond to set up
# Round by round, subexpressions up to this size are repeated rather than shared: a step T/N that all stages use
# would otherwise join them into one element.
CHEAP_SIZES = (0, 3, 12, 100, 1000)
TINY = 50  # nodes: such a model runs in less time than a call of it takes, so no search pays
MAX_REPETITION = 4  # a round is dropped if repeating multiplies the operations by more than this


def find_groups(model: Graph, summands: Indices, *, in_parameters: bool = False) -> list[Group]:
    """Groups that cover each summand once. What does not repeat ends in a last group of one lane."""
    if not len(summands):
        return []
    splitter, groups = Splitter(model, summands, in_parameters), list[Group]()
    for cheap in CHEAP_SIZES if len(model) > TINY else ():
        if len(splitter) < MIN_LANES:
            break
        # A shape also has a node for each use of a datum or variable: up to three nodes for each of the model.
        budget = 3 * MAX_REPETITION * splitter.size()
        shapes = [shape for shape in splitter.shapes(cheap, budget) if shape.lanes >= MIN_LANES]
        frequent = sorted(_joined(splitter, shapes, budget), key=lambda shape: -shape.lanes * len(shape))
        groups += map(splitter.take, frequent[:MAX_GROUPS])
    if len(splitter):
        groups.append(splitter.take(splitter.whole()))
    return groups


def is_tiny(group: Group) -> bool:
    return group.lanes * len(group.graph) <= TINY


def _joined(splitter: Splitter, shapes: list[Shape], budget: int) -> list[Shape]:
    """Makes one of the shapes that have the same variables in each lane, so that their derivatives are stored once."""
    alike: dict[tuple[int, bytes], list[Shape]] = {}
    for shape in shapes:
        alike.setdefault(shape.variable_key(), []).append(shape)
    result = []
    for parts in alike.values():
        if len(parts) > 1:
            whole = splitter.shapes_of(np.sort(np.hstack([shape.covered() for shape in parts])), budget)
            parts = whole if len(whole) == 1 else parts
        result += parts
    return result
