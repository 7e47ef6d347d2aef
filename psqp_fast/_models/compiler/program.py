"""Compiles a function (x, p) -> (f, g) into vector loops. Row 0 is f here, and row i + 1 is g[i]."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.distinct import distinct
from ..._ext.graph import Graph, Op, TooLarge
from ..._ext.linear_layer import flatten
from ..._ext.loop_model import Array, LoopModel
from ..._ext.wiring import Loop, LoopMaker
from .derivatives import differentiate
from .formula import Entries, Formula, Indices
from .groups import Group, find_groups
from .pool import Pool

# A sum that many rows share is opened once for each of them; beyond this many visits that is given up.
FLATTEN_VISITS_PER_NODE, FLATTEN_VISITS = 10, 10_000_000
MAX_CONTRIBUTIONS = 50_000_000  # of one group to the Hessian; each takes some 40 bytes during set-up

# NumPy takes several times as long over an enum as over an int.
X, POOL, F, G, GRAD, JAC, HESS = (Array[name].value for name in ("X", "POOL", "F", "G", "GRAD", "JAC", "HESS"))


class LinearPart(NamedTuple):
    """The part of (f, g) that is linear in x, by rows. The integers are positions in the pool."""

    row_starts: Indices
    columns: Indices
    offsets: int
    coefficients: int
    derivatives: int  # of its gradient, followed by its Jacobian in the pattern of the whole


class Loops(NamedTuple):
    parameters: list[Loop]  # these fill the pool when p changes
    values: list[Loop]
    derivatives: list[Loop]  # with the values
    hessian: list[Loop]
    quadratic: list[Loop]  # the part of the objective's Hessian that does not depend on x


class Pattern:
    """The CSC pattern of an n-column matrix that holds all the given entries."""

    def __init__(self, n: int, parts: list[Entries]) -> None:
        self._keys = distinct(np.concatenate([np.zeros(0, np.int64), *(self._key(*part).ravel() for part in parts)]))
        self.indices = (self._keys & 0xFFFFFFFF).astype(np.intc)
        self.indptr = np.searchsorted(self._keys >> 32, np.arange(n + 1)).astype(np.intc)

    def positions(self, rows: Indices, columns: Indices) -> Indices:
        return np.searchsorted(self._keys, self._key(rows, columns)).astype(np.intc)

    @staticmethod
    def _key(rows: Indices, columns: Indices) -> NDArray[np.int64]:
        return (columns.astype(np.int64) << 32) | rows


def entries_of(indptr: Indices, indices: Indices) -> Entries:
    """Those of a CSC pattern, in order."""
    return indices, np.repeat(np.arange(len(indptr) - 1, dtype=np.intc), np.diff(indptr))


def positions_among(wanted: Entries, given: Entries) -> Indices:
    """Where each wanted entry is among those of a CSC pattern, or -1."""
    keys, known = Pattern._key(*wanted), Pattern._key(*given)
    at = np.searchsorted(known, keys)
    return np.where(np.append(known, -1)[at] == keys, at, -1)


class Derivative(NamedTuple):
    """The nonzeros of a group's derivative, and where each lane puts them in the model's."""

    graph: Graph
    nodes: Indices
    entries: Entries


FLAT = Derivative(Graph(), np.zeros(0, np.intc), (np.zeros(0, np.intc), np.zeros(0, np.intc)))


class Program:
    """What `LoopModel` runs. It never changes, so all models of a problem share it.

    `nlp` has x for its variables, p for its data, and f and then g for its outputs. `rules` has the variables a and b,
    and for each operation in turn its value and its derivatives by a, b, aa, ab and bb. Raises TooLarge.
    `nlp` has no calls: see `compile_model`. Unless `curved`, the Hessian is left empty.
    """

    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool = True) -> None:
        model, outputs, self.tables = nlp.graph, nlp.outputs, nlp.tables
        self.n, self.n_p, self.m = n, n_p, len(outputs) - 1
        offsets, summands = flatten(model, outputs, FLATTEN_VISITS + FLATTEN_VISITS_PER_NODE * len(model))
        ops, columns, _ = model.describe(summands[:, 1])
        is_linear = ops == Op.VARIABLE.value
        rows, columns, coefficients = summands[is_linear, 0], columns[is_linear], summands[is_linear, 2]

        groups = find_groups(model, summands[~is_linear])
        slopes = [_slopes(group, rules) for group in groups]
        curvatures = [_curvature(group, rules) if curved else FLAT for group in groups]
        first = [(rows, columns), *(slope.entries for slope in slopes)]
        jacobian = Pattern(self.n, [(i[i > 0] - 1, j[i > 0]) for i, j in first])
        self.in_objective = [j[i == 0] for i, j in first]  # the variables, with repeats
        hessian = Pattern(self.n, [curvature.entries for curvature in curvatures])
        self.patterns = jacobian.indptr, jacobian.indices, hessian.indptr, hessian.indices

        self.pool = pool = Pool(model, self.n_p, np.concatenate([offsets, coefficients,
                                                                *(group.data.ravel() for group in groups)]))
        derivatives = np.full(self.n + len(jacobian.indices), model.constant(0), np.intc)
        derivatives[np.where(rows, self.n + jacobian.positions(rows - 1, columns), columns)] = coefficients
        self.linear = LinearPart(np.searchsorted(rows, np.arange(self.m + 2)).astype(np.intc), columns,
                                 pool.reserve(offsets), pool.reserve(coefficients), pool.reserve(derivatives))
        self.loops, self.quadratic_depends_on_p = Loops(_parameter_loops(model, pool, self.n_p), [], [], [], []), False
        for group, slope, curvature in zip(groups, slopes, curvatures, strict=True):
            maker = LoopMaker(group, model, pool, X)
            self._add_first_order(maker, group, slope, jacobian)
            if len(curvature.nodes):
                self._add_second_order(maker, curvature, hessian)
        pool.close()

    def new_model(self) -> LoopModel:
        return LoopModel(self)

    def _add_first_order(self, maker: LoopMaker, group: Group, slope: Derivative, jacobian: Pattern) -> None:
        rows, columns = slope.entries
        values = group.outputs, np.where(group.rows[0], G, F), np.maximum(group.rows - 1, 0)
        slopes = (slope.nodes, np.where(rows[0], JAC, GRAD),
                  np.where(rows, jacobian.positions(rows - 1, columns), columns))
        self.loops.values.append(maker.make(group.graph, *values))
        self.loops.derivatives.append(maker.make(slope.graph, *(np.concatenate(pair, axis=-1)
                                                                for pair in zip(values, slopes, strict=True))))

    def _add_second_order(self, maker: LoopMaker, curvature: Derivative, hessian: Pattern) -> None:
        arrays = np.full(len(curvature.nodes), HESS)
        loop = maker.make(curvature.graph, curvature.nodes, arrays, hessian.positions(*curvature.entries))
        if loop.moves:
            self.loops.hessian.append(loop)
        else:
            self.loops.quadratic.append(loop)
            self.quadratic_depends_on_p |= loop.uses_p


def _slopes(group: Group, rules: Formula) -> Derivative:
    graph, entries = differentiate(group.graph, group.outputs, rules, curved=False, search=not group.is_tiny)
    return Derivative(graph, entries[:, 2], (group.rows[:, entries[:, 1]], group.variables[:, entries[:, 0]]))


def _curvature(group: Group, rules: Formula) -> Derivative:
    graph, entries = differentiate(group.graph, group.outputs, rules, curved=True, search=not group.is_tiny)
    # In a fit to data every lane has the same variables, and one lane's entries stand for all.
    variables = group.variables[:1] if (group.variables == group.variables[0]).all() else group.variables
    if len(variables) * len(entries) > MAX_CONTRIBUTIONS:
        raise TooLarge
    i, j = variables[:, entries[:, 0]], variables[:, entries[:, 1]]
    return Derivative(graph, entries[:, 2], (np.minimum(i, j), np.maximum(i, j)))


def _parameter_loops(model: Graph, pool: Pool, n_p: int) -> list[Loop]:
    """Loops that fill the pool's computed entries, found as those of x are, with p for the variables."""
    count = len(pool.computed)
    if not count:
        return []
    summands = np.column_stack([1 + np.arange(count), pool.computed, np.full(count, model.constant(1))])
    return [LoopMaker(group, model, pool, POOL).make(
                group.graph, group.outputs, np.full(len(group.outputs), POOL), n_p + group.rows - 1)
            for group in find_groups(model, summands, in_parameters=True)]
