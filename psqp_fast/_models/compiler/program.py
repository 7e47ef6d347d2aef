"""Compiles a function (x, p) -> (f, g) into vector loops. Row 0 is f here, and row i + 1 is g[i]."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._ext.elements import Group
from ..._ext.graph import Graph
from ..._ext.layout import Layout, LinearPart
from ..._ext.linear_layer import flatten
from ..._ext.loop_model import LoopModel
from ..._ext.wiring import Loop, LoopMaker
from .derivatives import differentiate
from .formula import Entries, Formula, Indices
from .groups import find_groups, is_tiny

# A sum that many rows share is opened once for each of them; beyond this many visits that is given up.
FLATTEN_VISITS_PER_NODE, FLATTEN_VISITS = 10, 10_000_000
MAX_CONTRIBUTIONS = 50_000_000  # of one group to the Hessian; each takes some 20 bytes during set-up

FLAT = Graph(), np.zeros((0, 3), np.intc)


class Loops(NamedTuple):
    parameters: list[Loop]  # these fill the pool when p changes
    values: list[Loop]
    derivatives: list[Loop]  # with the values
    hessian: list[Loop]
    quadratic: list[Loop]  # the part of the objective's Hessian that does not depend on x


def entries_of(indptr: Indices, indices: Indices) -> Entries:
    """Those of a CSC pattern, in order."""
    return indices, np.repeat(np.arange(len(indptr) - 1, dtype=np.intc), np.diff(indptr))


def positions_among(wanted: Entries, given: Entries) -> Indices:
    """Where each wanted entry is among those of a CSC pattern, or -1."""
    keys, known = _key(*wanted), _key(*given)
    at = np.searchsorted(known, keys)
    return np.where(np.append(known, -1)[at] == keys, at, -1)


def _key(rows: Indices, columns: Indices) -> NDArray[np.int64]:
    return (columns.astype(np.int64) << 32) | rows


class Program:
    """What `LoopModel` runs. It never changes, so all models of a problem share it.

    `nlp` has x for its variables, p for its data, and f and then g for its outputs. `rules` has the variables a and b,
    and for each operation in turn its value and its derivatives by a, b, aa, ab and bb. Raises TooLarge.
    `nlp` has no calls: see `compile_model`. Unless `curved`, the Hessian is left empty.
    """

    last_data = np.zeros(0)  # these follow p, and never change

    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool = True) -> None:
        model, outputs, self.tables = nlp.graph, nlp.outputs, nlp.tables
        self.n, self.n_p, self.m = n, n_p, len(outputs) - 1
        self.linear = LinearPart(model, *flatten(model, outputs, FLATTEN_VISITS + FLATTEN_VISITS_PER_NODE * len(model)))
        groups = find_groups(model, self.linear.rest)
        slopes = [_derivative(group, rules, curved=False) for group in groups]
        curvatures = [_derivative(group, rules, curved=True) if curved else FLAT for group in groups]
        layout = Layout(model, n, n_p, self.linear, groups, [entries for _, entries in slopes],
                        [entries for _, entries in curvatures], MAX_CONTRIBUTIONS)
        self.patterns, self.in_objective, self.pool = layout.patterns, layout.in_objective, layout.pool

        # What is computed from p is grouped as what depends on x is, with p for the variables.
        in_p = find_groups(model, self.pool.summands(), in_parameters=True)
        self.loops = loops = Loops([LoopMaker(group, self.pool, True).values() for group in in_p], [], [], [], [])
        for group, slope, (graph, entries) in zip(groups, slopes, curvatures, strict=True):
            maker = LoopMaker(group, self.pool)
            loops.values.append(maker.values())
            loops.derivatives.append(maker.with_slopes(*slope, layout.jacobian))
            if len(entries):
                loop = maker.curvature(graph, entries, layout.hessian)
                (loops.hessian if loop.moves else loops.quadratic).append(loop)
        self.quadratic_depends_on_p = any(loop.uses_p for loop in loops.quadratic)
        self.pool.close()

    def with_last_data(self, values: Vector) -> "Program":
        """The same loops for a shorter p: these values stand for its last entries."""
        other = copy.copy(self)
        other.n_p = self.n_p - len(values)
        other.last_data = np.append(values, self.last_data)
        return other

    def new_model(self) -> LoopModel:
        return LoopModel(self)


ProgramMaker = Callable[[Formula, int, int, Formula, bool], Program]


def _derivative(group: Group, rules: Formula, *, curved: bool) -> tuple[Graph, Indices]:
    return differentiate(group.graph, group.outputs, rules, curved=curved, search=not is_tiny(group))
