# distutils: language = c++
"""Makes the vector loops of a group: schedules its nodes, and connects loads and stores to the model's arrays."""

from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from .elements cimport Group
from .graph cimport Graph, Node, as_array, as_vector
from .layout cimport Entry, Pattern, Pool, as_entries, distinct_lanes
from .operations cimport (OP_ADD_DOT, OP_ADD_TO_MAPPED, OP_ADD_TO_RANGE, OP_ADD_TO_SAME, OP_COMBINE, OP_CONSTANT,
                          OP_DATUM, OP_LOAD_MAPPED, OP_LOAD_RANGE, OP_LOAD_SAME, OP_VARIABLE, Instruction)
from .typedefs cimport address

from .loop_model import Array, block_width
from .schedule import schedule

ctypedef long long longlong

cdef int X = Array.X, POOL = Array.POOL, WEIGHT = Array.WEIGHT, LAM = Array.LAM
cdef int F = Array.F, G = Array.G, GRAD = Array.GRAD, JAC = Array.JAC, HESS = Array.HESS


cdef class Loop:
    """As `_ext/model/loops.h` reads it."""

    cdef readonly object code, maps
    cdef readonly int lanes, n_registers
    cdef readonly bint moves  # it loads a variable or the multiplier of a row
    cdef readonly bint uses_p  # it loads a datum that is no constant


cdef class LoopMaker:
    """Makes loops for one group, whose variables are x, or p if it is `in_parameters`. They share its pool's tables.

    A derivative is an extension of the group's graph, and the entries that `Elimination` has found in it.
    """

    cdef Graph model
    cdef Pool pool
    cdef Group group
    cdef vector[int] places  # scratch, for one instruction
    cdef vector[char] is_constant  # of each datum, in all lanes
    cdef int source, lanes, data_start

    def __init__(self, Group group not None, Pool pool not None, bint in_parameters=False):
        cdef size_t k
        self.group, self.model, self.pool, self.source = group, pool.model, pool, POOL if in_parameters else X
        self.lanes, self.data_start = group.lanes, pool.reserve(group.data)
        self.is_constant.assign(group.data.size() // self.lanes, True)
        for k in range(group.data.size()):
            self.is_constant[k // self.lanes] &= self.model.nodes[group.data[k]].op == OP_CONSTANT
        self.places.resize(self.lanes)

    def values(self):
        return self.with_slopes(self.group.graph, (), None)

    def with_slopes(self, Graph graph not None, entries, Pattern jacobian):
        cdef vector[Entry] slopes = as_entries(entries)
        cdef vector[int] results = as_vector(self.group.outputs), targets, table
        cdef size_t lane, k, height = results.size(), width = self.group.variables.size() // self.lanes
        cdef const int* rows = self.group.rows.data()
        cdef int row, column, first = self.pool.n_p if self.source == POOL else 0
        cdef Entry entry
        for k in range(height):
            targets.push_back(POOL if self.source == POOL else G if rows[k] else F)
        for entry in slopes:
            results.push_back(entry.node)
            targets.push_back(JAC if rows[entry.other] else GRAD)
        table.reserve(self.lanes * results.size())
        for lane in range(<size_t> self.lanes):
            for k in range(height):
                table.push_back(first + max(rows[lane * height + k] - 1, 0))
            for entry in slopes:
                row, column = rows[lane * height + entry.other], self.group.variables[lane * width + entry.variable]
                table.push_back(jacobian.position(row - 1, column) if row else column)
        return self.make(graph, results, targets, table, self.lanes)

    def curvature(self, Graph graph not None, entries, Pattern hessian not None):
        cdef vector[Entry] curvature = as_entries(entries)
        cdef vector[int] results, table
        cdef const int* variables = self.group.variables.data()
        cdef size_t lane, width = self.group.variables.size() // self.lanes
        cdef size_t lanes = distinct_lanes(self.group.variables, self.lanes)
        cdef int i, j
        cdef Entry entry
        for entry in curvature:
            results.push_back(entry.node)
        table.reserve(lanes * results.size())
        for lane in range(lanes):
            for entry in curvature:
                i, j = variables[lane * width + entry.variable], variables[lane * width + entry.other]
                table.push_back(hessian.position(min(i, j), max(i, j)))
        return self.make(graph, results, vector[int](results.size(), HESS), table, lanes)

    cdef Loop make(self, Graph graph, const vector[int]& results, const vector[int]& targets, const vector[int]& table,
                   size_t height):
        """Adds results[k] to position table[lane, k] of the array targets[k]. A single row holds for all lanes."""
        cdef vector[int] ordered, summed, constants, mapped
        cdef vector[pair[longlong, int]] order
        cdef size_t k, lane, count = results.size()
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
                                               self.group.n_stated)
        cdef Instruction* code = <Instruction*> address(loop.code)
        cdef int stored, start = self.pool.size
        cdef size_t end_of_matrix = 0
        for k in range(<size_t> len(loop.code)):
            if k < end_of_matrix:
                continue
            if code[k].op == OP_COMBINE:
                end_of_matrix = k + 1 + code[k].c
            elif code[k].op == OP_LOAD_MAPPED:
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
        self.pool.reserve(constants)
        loop.lanes, loop.maps = self.lanes, self.in_blocks(mapped)
        return loop

    cdef int find_leaf(self, Graph graph, Node leaf, Loop loop, vector[int]& constants, int start) except -1:
        """Writes its position in each lane to `places`, and returns its array. Constants go to the pool at `start`."""
        cdef vector[int]* table = &self.group.variables if leaf.op == OP_VARIABLE else &self.group.rows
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
        if leaf.op != OP_VARIABLE and not self.group.rows[leaf.a]:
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
