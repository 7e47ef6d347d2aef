"""Makes the vector loops of a group: schedules its nodes, and connects loads and stores to the model's arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._ext.graph import Graph, Op
from ..._ext.loop_model import Array, block_width
from ..._ext.schedule import schedule
from .formula import Indices
from .groups import Group
from .pool import Pool


class Loop(NamedTuple):
    """As `_ext/model/loops.h` reads it."""

    code: Indices
    maps: Indices
    lanes: int
    n_registers: int

    def loads_from(self, array: Array) -> Indices:
        """The positions in this array that the first lane loads."""
        is_load = np.isin(self.code[:, 0], (Op.LOAD_SAME, Op.LOAD_RANGE, Op.LOAD_MAPPED))
        return self.code[is_load & (self.code[:, 2] == array), 3]


class Stores(NamedTuple):
    """Adds nodes[k] to position positions[lane, k] of arrays[k]. A single row of positions holds for all lanes."""

    nodes: Indices
    arrays: Indices
    positions: Indices


class LoopMaker:
    """Makes loops for one group, whose variables are in `source`. They share the group's tables in the pool."""

    def __init__(self, group: Group, model: Graph, pool: Pool, source: Array) -> None:
        self._group, self._model, self._pool, self._source = group, model, pool, source
        self._data = pool.reserve(group.data.T.ravel())

    def make(self, graph: Graph, *parts: Stores) -> Loop:
        """`graph` is the group's, or an extension of it."""
        nodes, arrays, positions = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        order = np.lexsort((positions[0], arrays))  # neighbours in memory share cache lines
        summed = (positions == positions[0]).all(axis=0)
        code, n_registers = schedule(graph, nodes[order], summed[order], self._group.n_stated)
        loads, stores, dots = (np.flatnonzero(code[:, 0] == op)
                               for op in (Op.LOAD_MAPPED, Op.ADD_TO_MAPPED, Op.ADD_DOT))
        dotted = order[code[dots, 3]]
        code[dots, 2], code[dots, 3] = arrays[dotted], positions[0, dotted]
        stored, lanes = order[code[stores, 3]], self._group.lanes
        mapped = [_connect(code, loads, *self._loads(graph, code[loads, 3]), Op.LOAD_SAME, Op.LOAD_RANGE),
                  _connect(code, stores, arrays[stored], positions[:, stored], Op.ADD_TO_SAME, Op.ADD_TO_RANGE)]
        in_turn = np.argsort(np.concatenate([steps for steps, _ in mapped]))
        places = np.concatenate([part.reshape(lanes, -1) for _, part in mapped], axis=1)[:, in_turn]
        width = block_width(lanes)
        blocks = np.minimum(np.arange(-(-lanes // width) * width), lanes - 1).reshape(-1, width)
        return Loop(code, np.ascontiguousarray(places[blocks].transpose(0, 2, 1), np.intc), lanes, n_registers)

    def uses_p(self, loop: Loop) -> bool:
        group = self._group
        starts = self._data + group.lanes * np.arange(group.data.shape[1])
        loaded = group.data[:, np.isin(starts, loop.loads_from(Array.POOL))]
        return bool((self._model.describe(loaded)[0] != Op.CONSTANT).any())

    def _loads(self, graph: Graph, leaves: Indices) -> tuple[Indices, Indices]:
        """The array of each leaf, and its position there in each lane."""
        group = self._group
        ops, indices, values = graph.describe(leaves)
        constant, variable = ops == Op.CONSTANT, ops == Op.VARIABLE
        datum, multiplier = ops == Op.DATUM, ops == Op.MULTIPLIER
        arrays, places = np.full(len(leaves), Array.POOL, np.intc), np.empty((group.lanes, len(leaves)), np.intc)
        constants = np.array([self._model.constant(value) for value in values[constant].tolist()], np.intc)
        places[:, constant] = self._pool.reserve(constants) + np.arange(len(constants))
        places[:, datum] = self._data + indices[datum] * group.lanes + np.arange(group.lanes)[:, None]
        arrays[variable], places[:, variable] = self._source, group.variables[:, indices[variable]]
        rows = group.rows[:, indices[multiplier]]
        arrays[multiplier], places[:, multiplier] = np.where(rows[0], Array.LAM, Array.WEIGHT), np.maximum(rows - 1, 0)
        return arrays, places


def _connect(code: Indices, steps: NDArray[np.intp], arrays: Indices, places: Indices,
             if_same: Op, if_range: Op) -> tuple[NDArray[np.intp], Indices]:
    """Completes these loads or stores of the code, and returns those that need an index map, with their places."""
    gaps = np.diff(places, axis=0)
    same, consecutive = (gaps == 0).all(axis=0), (gaps == 1).all(axis=0)
    code[steps, 0] = np.select([same, consecutive], [if_same, if_range], code[steps, 0])
    code[steps, 2], code[steps, 3] = arrays, places[0]
    irregular = ~(same | consecutive)
    return steps[irregular], places[:, irregular]
