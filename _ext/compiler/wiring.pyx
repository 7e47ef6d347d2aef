# distutils: language = c++
"""Makes the vector loops of a group: schedules its nodes, and connects loads and stores to the model's arrays."""

from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from .graph cimport Graph, Node, as_array, as_vector
from .operations cimport (OP_ADD_DOT, OP_ADD_TO_MAPPED, OP_ADD_TO_RANGE, OP_ADD_TO_SAME, OP_CONSTANT, OP_DATUM,
                          OP_LOAD_MAPPED, OP_LOAD_RANGE, OP_LOAD_SAME, OP_VARIABLE, Instruction)
from .typedefs cimport address

from .loop_model import Array, block_width
from .schedule import schedule

ctypedef long long longlong

cdef int POOL = Array.POOL, WEIGHT = Array.WEIGHT, LAM = Array.LAM


cdef class Loop:
    """As `_ext/model/loops.h` reads it."""

    cdef readonly object code, maps
    cdef readonly int lanes, n_registers
    cdef readonly bint moves  # it loads a variable or the multiplier of a row
    cdef readonly bint uses_p  # it loads a datum that is no constant


cdef class LoopMaker:
    """Makes loops for one group, whose variables are in the array `source`. They share its tables in the pool."""

    cdef Graph model
    cdef object pool
    cdef vector[int] variables, rows, places  # the last is scratch, for one instruction
    cdef vector[char] is_constant  # of each datum, in all lanes
    cdef int source, lanes, n_stated, data_start

    def __init__(self, group, Graph model not None, pool, int source):
        data = group.data.T.ravel()
        self.model, self.pool, self.source, self.data_start = model, pool, source, pool.reserve(data)
        self.lanes, self.n_stated = group.lanes, group.n_stated
        self.variables, self.rows = as_vector(group.variables), as_vector(group.rows)
        cdef vector[int] nodes = as_vector(data)
        cdef size_t k
        self.is_constant.assign(nodes.size() // self.lanes, True)
        for k in range(nodes.size()):
            self.is_constant[k // self.lanes] &= model.nodes[nodes[k]].op == OP_CONSTANT
        self.places.resize(self.lanes)

    def make(self, Graph graph not None, nodes, arrays, positions):
        """Adds nodes[k] to position positions[lane, k] of arrays[k]. A single row of positions holds for all lanes.

        `graph` is the group's, or an extension of it.
        """
        cdef vector[int] results = as_vector(nodes), targets = as_vector(arrays), table = as_vector(positions)
        cdef vector[int] ordered, summed, constants, mapped
        cdef vector[pair[longlong, int]] order
        cdef size_t k, lane, count = results.size(), height = len(positions)
        for k in range(count):
            order.push_back(pair[longlong, int]((<longlong> targets.at(k) << 32) | table.at(k), k))
        sort(order.begin(), order.end())  # neighbours in memory share cache lines
        for k in range(count):
            lane = 1
            while lane < height and table[lane * count + order[k].second] == table[order[k].second]:
                lane += 1
            ordered.push_back(results[order[k].second])
            summed.push_back(lane == height)

        cdef Loop loop = Loop()
        loop.code, loop.n_registers = schedule(graph, as_array(ordered.data(), count), as_array(summed.data(), count),
                                               self.n_stated)
        cdef Instruction* code = <Instruction*> address(loop.code)
        cdef int stored, start = self.pool.size
        for k in range(<size_t> len(loop.code)):
            if code[k].op == OP_LOAD_MAPPED:
                code[k].a = self.find_leaf(graph, graph.nodes[code[k].b], loop, constants, start)
                self.connect(code[k], OP_LOAD_SAME, OP_LOAD_RANGE, mapped)
            elif code[k].op == OP_ADD_DOT:
                stored = order[code[k].b].second
                code[k].a, code[k].b = targets[stored], table[stored]
            elif code[k].op == OP_ADD_TO_MAPPED:
                stored = order[code[k].b].second
                for lane in range(<size_t> self.lanes):
                    self.places[lane] = table[(lane if height > 1 else 0) * count + stored]
                code[k].a = targets[stored]
                self.connect(code[k], OP_ADD_TO_SAME, OP_ADD_TO_RANGE, mapped)
        self.pool.reserve(as_array(constants.data(), constants.size()))
        loop.lanes, loop.maps = self.lanes, self.in_blocks(mapped)
        return loop

    cdef int find_leaf(self, Graph graph, Node leaf, Loop loop, vector[int]& constants, int start) except -1:
        """Writes its position in each lane to `places`, and returns its array. Constants go to the pool at `start`."""
        cdef vector[int]* table = &self.variables if leaf.op == OP_VARIABLE else &self.rows
        cdef size_t lane, lanes = self.lanes, width = table.size() // lanes
        if leaf.op == OP_CONSTANT:
            self.places.assign(lanes, start + constants.size())
            constants.push_back(self.model.constant(graph.constants[leaf.a]))
            return POOL
        if leaf.op == OP_DATUM:
            loop.uses_p |= not self.is_constant.at(leaf.a)
            for lane in range(lanes):
                self.places[lane] = self.data_start + leaf.a * lanes + lane
            return POOL
        for lane in range(lanes):  # row 0 is f, and row i + 1 is g[i]
            self.places[lane] = max(0, table.at(lane * width + leaf.a) - (leaf.op != OP_VARIABLE))
        if leaf.op != OP_VARIABLE and not self.rows[leaf.a]:
            return WEIGHT
        loop.moves = True
        return self.source if leaf.op == OP_VARIABLE else LAM

    cdef int connect(self, Instruction& step, int if_same, int if_range, vector[int]& mapped) except -1:
        """Completes a load or store from `places`, which go to `mapped` if they are irregular."""
        cdef bint same = True, consecutive = True
        cdef int lane
        for lane in range(1, self.lanes):
            same &= self.places[lane] == self.places[0]
            consecutive &= self.places[lane] == self.places[0] + lane
        step.b = self.places[0]
        if same or consecutive:
            step.op = if_same if same else if_range
        else:
            mapped.insert(mapped.end(), self.places.begin(), self.places.end())
        return 0

    cdef object in_blocks(self, const vector[int]& mapped):
        """For each block, its part of each instruction's places in turn. The last lane fills up the last block."""
        cdef size_t start = 0, k, j, lanes = self.lanes, width = block_width(lanes)
        cdef vector[int] maps
        maps.reserve(mapped.size() // lanes * (lanes + width))
        while start < lanes:
            for k in range(mapped.size() // lanes):
                for j in range(start, start + width):
                    maps.push_back(mapped[k * lanes + min(j, lanes - 1)])
            start += width
        return as_array(maps.data(), maps.size())
