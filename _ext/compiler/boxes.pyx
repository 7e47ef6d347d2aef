# distutils: language = c++
"""Arrays of doubles in which a number stands for itself, and a box for a graph node.

A box is a quiet NaN with the node in its spare bits. So NumPy itself slices, joins and reshapes such arrays, and
constants enter the graph only when they meet a node. All arithmetic on them must go through `Boxes`.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport floor
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from .array_nodes cimport known, stated
from .graph cimport ZERO, Graph, KeyTable, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ADD, OP_CONSTANT, OP_DATUM, OP_IF_ELSE_ZERO, OP_LOCATE, OP_LOOK_UP, OP_MUL, OP_NE,
                          OP_NOT, OP_VARIABLE)

import numpy as np


cdef extern from "folding.h":
    double value_of(int op, double a, double b)
    void run_stepwise(int op, const double* a, const double* b, double* out, int width, const double* tables)


cdef enum:
    MARK = 0x7FFD  # the top 16 bits of a box. The next 16 tell graphs apart, and the last 32 are the node
    NODE_BITS = 26  # as in a graph's own keys

cdef uint64_t graphs_made = 0


cdef inline uint64_t bits_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return bits


cdef inline bint is_box(double value) noexcept:
    return bits_of(value) >> 48 == MARK


def holds_boxes(values):
    """Whether a number or an array, real or complex, has a box."""
    if isinstance(values, float):
        return is_box(values)
    cdef const double[::1] flat = values.ravel().view(np.float64)
    cdef Py_ssize_t k
    for k in range(flat.shape[0]):
        if is_box(flat[k]):
            return True
    return False


cdef class Boxes:
    """Adds operations to a graph. While `share` is set, an operation that was met before gives the same node."""

    cdef readonly Graph graph
    cdef public bint share
    cdef uint64_t tag
    cdef KeyTable met

    def __init__(self):
        global graphs_made
        graphs_made += 1
        self.graph = Graph()
        self.tag = (<uint64_t> MARK << 16) | (graphs_made & 0xFFFF)

    cpdef int node(self, double value) except -1:
        cdef uint64_t bits = bits_of(value)
        if not is_box(value):
            return known(self.graph, value)
        if bits >> 32 != self.tag or <uint32_t> bits >= self.graph.nodes.size():
            raise LookupError("a value from an earlier trace was kept and used again")
        return <uint32_t> bits

    cdef double box(self, int node) noexcept:
        cdef uint64_t bits = (self.tag << 32) | node
        cdef double value
        if self.graph.nodes[node].op == OP_CONSTANT:
            return self.graph.constants[self.graph.nodes[node].a]
        memcpy(&value, &bits, sizeof(double))
        return value

    cpdef double one(self, int op, double a, double b) except? -1:
        """A unary operation takes its operand twice."""
        if not (is_box(a) or is_box(b) or op == OP_LOCATE or op == OP_LOOK_UP):
            return value_of(op, a, b)
        cdef int first = self.node(a)
        cdef int second = self.node(b)
        if op == OP_NE and first == second and is_leaf(self.graph.nodes[first]):  # x and p are never NaN
            return 0
        if not self.share:
            return self.box(stated(self.graph, op, first, second))
        cdef uint64_t key = (((<uint64_t> op << NODE_BITS) | first) << NODE_BITS) | second
        cdef int node = self.met.find(key)
        if node < 0:
            node = self.met.set_default(key, stated(self.graph, op, first, second))
        return self.box(node)

    def nodes(self, const double[::1] values):
        cdef vector[int] made
        cdef Py_ssize_t k
        for k in range(values.shape[0]):
            made.push_back(self.node(values[k]))
        return as_array(made.data(), made.size())

    def leaves(self, int op, int first, int count):
        """Variables or data with consecutive indices."""
        cdef double[::1] made = np.empty(count)
        cdef int k
        for k in range(count):
            made[k] = self.box(self.graph.append(op, first + k, 0))
        return made.base

    def each(self, int op, const double[::1] a, const double[::1] b):
        cdef double[::1] made = np.empty(common_size(a.shape[0], b.shape[0]))
        cdef Py_ssize_t k
        for k in range(made.shape[0]):
            made[k] = self.one(op, a[k], b[k])
        return made.base

    def select(self, const double[::1] conditions, const double[::1] a, const double[::1] b):
        """a where the condition is not zero, else b."""
        cdef double[::1] made = np.empty(common_size(conditions.shape[0], common_size(a.shape[0], b.shape[0])))
        cdef double condition, first, second
        cdef Py_ssize_t k
        for k in range(made.shape[0]):
            condition = conditions[k]
            if not is_box(condition) or bits_of(a[k]) == bits_of(b[k]):
                made[k] = a[k] if condition != 0 else b[k]
                continue
            first = self.one(OP_IF_ELSE_ZERO, condition, a[k])
            second = self.one(OP_IF_ELSE_ZERO, self.one(OP_NOT, condition, condition), b[k])
            made[k] = self.one(OP_ADD, first, second)
        return made.base

    def running(self, int op, const double[:, ::1] table):
        """The results so far along each row."""
        cdef double[:, ::1] made = np.array(table)
        cdef Py_ssize_t i, k
        for i in range(made.shape[0]):
            for k in range(1, made.shape[1]):
                made[i, k] = self.one(op, made[i, k - 1], made[i, k])
        return made.base

    def scatter(self, int op, double[::1] totals, const Py_ssize_t[::1] targets, const double[::1] terms):
        """Combines each term with its target's entry, in place."""
        cdef Py_ssize_t k
        for k in range(common_size(targets.shape[0], terms.shape[0])):
            if not 0 <= targets[k] < totals.shape[0]:
                raise IndexError("a target is out of range")
            totals[targets[k]] = self.one(op, totals[targets[k]], terms[k])

    def products(self, const double[:, :, ::1] left, const double[:, :, ::1] right):
        """left @ right.T, for each matrix of two stacks."""
        cdef Py_ssize_t count = common_size(left.shape[0], right.shape[0])
        cdef Py_ssize_t depth = common_size(left.shape[2], right.shape[2])
        cdef double[:, :, ::1] made = np.empty((count, left.shape[1], right.shape[1]))
        cdef Py_ssize_t s, i, j, k
        cdef double total
        for s in range(count):
            for i in range(left.shape[1]):
                PyErr_CheckSignals()
                for j in range(right.shape[1]):
                    total = 0
                    for k in range(depth):
                        if left[s, i, k] != 0 and right[s, j, k] != 0:
                            total = self.one(OP_ADD, total, self.one(OP_MUL, left[s, i, k], right[s, j, k]))
                    made[s, i, j] = total
        return made.base


cdef Py_ssize_t common_size(Py_ssize_t a, Py_ssize_t b) except -1:
    if a != b:
        raise ValueError(f"the sizes {a} and {b} differ")
    return a


cdef class Sweep:
    """The values of a graph's nodes at one point, computed in order as far as they are asked for.

    An entry of `variables` may be filled in until its node is reached. With `noise`, each result that is not a whole
    number is off by a relative error of up to that size, which shows how far rounding can move the outputs.
    """

    cdef Graph graph
    cdef const double[::1] variables, data, tables
    cdef vector[double] found
    cdef double noise
    cdef uint64_t state

    def __init__(self, Graph graph not None, variables, data, tables, double noise=0, uint64_t seed=0):
        self.graph = graph
        self.variables = variables
        self.data = data
        self.tables = tables
        self.noise = noise
        self.state = seed
        self.found.reserve(graph.nodes.size())

    def values(self, nodes):
        cdef vector[int] wanted = as_vector(nodes)
        cdef double[::1] result = np.empty(wanted.size())
        cdef int last = ZERO
        cdef size_t k
        for k in range(wanted.size()):
            last = max(last, wanted[k])
        while self.found.size() <= <size_t> last:
            self.found.push_back(self.value(self.graph.nodes.at(self.found.size())))
        for k in range(wanted.size()):
            result[k] = self.found.at(wanted[k])
        return result.base.reshape(np.shape(nodes))

    cdef double value(self, Node node) except? -1:
        cdef double value = 0
        if node.op == OP_CONSTANT:
            return self.graph.constants[node.a]
        if node.op == OP_VARIABLE or node.op == OP_DATUM:
            if node.a >= (self.variables.shape[0] if node.op == OP_VARIABLE else self.data.shape[0]):
                raise IndexError("a leaf has no value")
            value = self.variables[node.a] if node.op == OP_VARIABLE else self.data[node.a]
        elif node.op == OP_LOCATE or node.op == OP_LOOK_UP:
            run_stepwise(node.op, &self.found[node.a], &self.found[node.b], &value, 1, &self.tables[0])
        else:
            value = value_of(node.op, self.found[node.a], self.found[node.b])
        if self.noise == 0 or value == floor(value):
            return value
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's generator
        return value * (1 + self.noise * ((self.state >> 11) / 4503599627370496.0 - 1))
