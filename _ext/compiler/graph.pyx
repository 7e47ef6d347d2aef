# distutils: language = c++
"""Scalar expressions as a list of nodes, each after its operands. A node is known by its position."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from .operations cimport (OP_ADD, OP_CONSTANT, OP_DATUM, OP_DIV, OP_IF_ELSE_ZERO, OP_INV, OP_MUL, OP_NEG, OP_SUB,
                          OP_VARIABLE, OPERATION_NAMES)

import enum

import numpy as np

Op = enum.IntEnum("Op", OPERATION_NAMES.decode(), start=0)

cdef object contiguous = np.ascontiguousarray, frombuffer = np.frombuffer, INT = np.dtype(np.intc)

cpdef enum Code:  # what register code has beside the operations of a graph
    COPY = -1
    CALL = -2
    OUTPUT = -3
    UNKNOWN = -4

cdef enum:
    NODE_BITS = 26  # two nodes and an operation share a 64-bit key; so many nodes already take gigabytes


class TooLarge(Exception):
    """Compiling this model would take work or memory out of proportion to its size."""


cdef class Graph:
    """`node` builds an operation as stated. The arithmetic methods simplify, which can change rounding and turns
    0 * NaN into 0, so they serve for coefficients and derivatives only. Both reuse an equal node if there is one.
    """

    def __init__(self):
        cdef double value
        for value in (0, 1, -1, 2):
            self.constant(value)

    def __len__(self):
        return self.nodes.size()

    def __reduce__(self):
        nodes = as_array(self.nodes.data(), 3 * self.nodes.size())
        return Graph, (), (nodes, as_array(self.constants.data(), 2 * self.constants.size()).view(np.float64))

    def __setstate__(self, state):
        cdef vector[int] flat = as_vector(state[0])
        cdef vector[double] constants = state[1].tolist()
        cdef size_t v
        for v in range(self.nodes.size(), flat.size() // 3):
            if flat[3 * v] == OP_CONSTANT:
                self.constant(constants.at(flat[3 * v + 1]))
            else:
                self.append(flat[3 * v], flat[3 * v + 1], flat[3 * v + 2])

    cpdef Graph copy(self):
        cdef Graph other = Graph.__new__(Graph)
        other.nodes, other.constants = self.nodes, self.constants
        other.known_nodes, other.known_constants = self.known_nodes, self.known_constants
        return other

    def size_of(self, outputs):
        """The number of nodes that these outputs need."""
        cdef int uses, size = 0
        for uses in self.count_uses(as_vector(outputs)):
            size += uses > 0
        return size

    def describe(self, nodes):
        """For an array of nodes: each one's operation, first operand or index, and value (NaN unless constant)."""
        cdef vector[int] chosen = as_vector(nodes), ops, firsts
        cdef vector[double] values
        cdef double unknown = np.nan
        for v in chosen:
            ops.push_back(self.nodes.at(v).op)
            firsts.push_back(self.nodes[v].a)
            values.push_back(self.constants[firsts.back()] if ops.back() == OP_CONSTANT else unknown)
        return (as_array(ops.data(), ops.size()), as_array(firsts.data(), firsts.size()),
                as_array(values.data(), 2 * values.size()).view(np.float64))

    cpdef int constant(self, double value) except -1:
        cdef uint64_t bits
        memcpy(&bits, &value, sizeof(double))
        cdef int v = self.known_constants.set_default(bits, self.nodes.size())
        if <size_t> v == self.nodes.size():
            self.append(OP_CONSTANT, self.constants.size(), 0)
            self.constants.push_back(value)
        return v

    cpdef int node(self, int op, int a, int b) except -1:
        cdef int v = self.known_nodes.set_default(key_of(op, a, b), self.nodes.size())
        return self.append(op, a, b) if <size_t> v == self.nodes.size() else v

    cdef int append(self, int op, int a, int b) except -1:
        """A new node, even if an equal one exists."""
        if self.nodes.size() >> NODE_BITS:
            raise TooLarge
        self.nodes.push_back(Node(op, a, b))
        return self.nodes.size() - 1

    cdef int find(self, int op, int a, int b) noexcept:
        return self.known_nodes.find(key_of(op, a, b))

    cdef int negate(self, int a) except -1:
        cdef Node node = self.nodes[a]
        if node.op == OP_CONSTANT:
            return self.constant(0 - self.constants[node.a])
        return node.a if node.op == OP_NEG else self.node(OP_NEG, a, a)

    cdef (int, double) as_multiple(self, int a) noexcept:
        """The node and the number whose product a is; else a and 1."""
        cdef Node node = self.nodes[a]
        if node.op == OP_MUL and self.nodes[node.a].op == OP_CONSTANT:
            return node.b, self.constants[self.nodes[node.a].a]
        if node.op == OP_MUL and self.nodes[node.b].op == OP_CONSTANT:
            return node.a, self.constants[self.nodes[node.b].a]
        return a, 1

    cdef (int, double) as_term(self, int a) noexcept:
        """As a multiple that takes in a's sign too. A constant is a multiple of ONE."""
        cdef double sign = -1 if self.nodes[a].op == OP_NEG else 1
        a = self.nodes[a].a if sign < 0 else a
        if self.nodes[a].op == OP_CONSTANT:
            return ONE, sign * self.constants[self.nodes[a].a]
        a, factor = self.as_multiple(a)
        return a, sign * factor

    cdef int add(self, int a, int b) except -1:
        cdef Node left = self.nodes[a], right = self.nodes[b]
        if a == ZERO or b == ZERO:
            return a if b == ZERO else b
        first, first_factor = self.as_term(a)
        second, second_factor = self.as_term(b)
        if first == second and (first == ONE or first_factor != -second_factor):  # a - a stays, and keeps its NaN
            return self.multiply(self.constant(first_factor + second_factor), first)
        if left.op == right.op == OP_NEG:
            return self.negate(self.add(left.a, right.a))
        if left.op == OP_NEG:
            return self.add(b, a)
        if right.op == OP_NEG:
            # One order for both a - b and b - a, so that they share a node.
            return self.node(OP_SUB, a, right.a) if a < right.a else self.negate(self.node(OP_SUB, right.a, a))
        return self.node(OP_ADD, a, b)

    cdef int multiply(self, int a, int b) except -1:
        cdef Node left = self.nodes[a], right = self.nodes[b]
        if a == ZERO or b == ZERO:
            return ZERO
        if a == ONE or b == ONE:
            return a if b == ONE else b
        if left.op == right.op == OP_CONSTANT:
            return self.constant(self.constants[left.a] * self.constants[right.a])
        if right.op == OP_CONSTANT or (left.op == OP_NEG and right.op != OP_NEG):
            return self.multiply(b, a)
        if right.op == OP_NEG:  # signs move outward, where a sum absorbs them
            return self.negate(self.multiply(a, right.a))
        if left.op == OP_CONSTANT:
            if self.constants[left.a] < 0:
                return self.negate(self.multiply(self.negate(a), b))
            if right.op == OP_MUL and self.nodes[right.a].op == OP_CONSTANT:
                # One level only: a model may nest such products deeper than the C stack goes.
                a, b = self.multiply(a, right.a), right.b
        return b if a == ONE else self.node(OP_MUL, a, b)

    cdef int divide(self, int a, int b) except -1:
        """Through the reciprocal, which all quotients by b then share."""
        cdef Node below = self.nodes[b]
        if below.op == OP_CONSTANT:
            return self.multiply(a, self.constant(1 / self.constants[below.a]))
        if below.op == OP_MUL and below.a == TWO:
            a, b = self.multiply(self.constant(0.5), a), below.b
        return self.multiply(a, self.node(OP_INV, b, b))

    cdef int mask(self, int condition, int a) except -1:
        return a if condition == ONE or a == ZERO else self.node(OP_IF_ELSE_ZERO, condition, a)

    cdef int simplified(self, int op, int a, int b) except -1:
        if op == OP_ADD or op == OP_SUB:
            return self.add(a, b if op == OP_ADD else self.negate(b))
        if op == OP_MUL:
            return self.multiply(a, b)
        if op == OP_DIV or op == OP_INV:
            return self.divide(a if op == OP_DIV else ONE, b)
        return self.negate(a) if op == OP_NEG else self.node(op, a, b)

    cdef vector[char] varying(self) except *:
        """For each node, whether it depends on a variable."""
        cdef vector[char] depends
        cdef char varies
        cdef Node node
        for node in self.nodes:
            varies = node.op == OP_VARIABLE if is_leaf(node) else depends[node.a] | depends[node.b]
            depends.push_back(varies)
        return depends

    cdef vector[int] count_uses(self, vector[int] outputs) except *:
        """For each node, how often it is an output, or an operand on the way to one."""
        cdef vector[int] uses = vector[int](self.nodes.size())
        cdef int v
        for v in outputs:
            uses[v] += 1
        for v in reversed(range(<int> uses.size())):
            if uses[v] and not is_leaf(self.nodes[v]):
                uses[self.nodes[v].a] += 1
                uses[self.nodes[v].b] += self.nodes[v].b != self.nodes[v].a
        return uses


cdef inline uint64_t key_of(int op, int a, int b) noexcept:
    if (op == OP_ADD or op == OP_MUL) and a > b:
        a, b = b, a
    return (((<uint64_t> op << NODE_BITS) | a) << NODE_BITS) | b


cdef vector[int] as_vector(object array) except *:
    cdef Py_buffer view
    cdef vector[int] result
    PyObject_GetBuffer(contiguous(array, INT), &view, PyBUF_SIMPLE)
    try:
        result.assign(<int*> view.buf, <int*> (<char*> view.buf + view.len))
    finally:
        PyBuffer_Release(&view)
    return result


cdef object as_array(const void* data, size_t size):
    """A copy of `size` ints."""
    return frombuffer(PyByteArray_FromStringAndSize(<const char*> data, size * sizeof(int)), INT)


def decode(Graph graph, code, translation, input_starts, output_starts, call):
    """Appends register code to the graph, and returns the nodes of its outputs. None if it has an UNKNOWN operation.

    Each row of `code` has an index into `translation`, the register that it writes, and two operands. A constant's
    operands are the halves of its bytes. Those of a VARIABLE are an input and a place in it: the first input holds the
    variables, and the others the data. An OUTPUT has an output in place of its register, and a place in it last.
    For a CALL in row k, `call(k)` gives the registers that it reads, those that it writes, and a function from the
    nodes of the former to those of the latter. Code that reads a register before writing it raises IndexError.
    """
    cdef vector[int] flat = as_vector(code), ops = as_vector(translation), held, outputs
    cdef vector[int] inputs = as_vector(input_starts), ends = as_vector(output_starts)
    cdef int op, out, a, b, v
    cdef double value
    cdef size_t k
    outputs.assign(ends.back(), ZERO)
    for k in range(flat.size() // 4):
        PyErr_CheckSignals()
        op, out, a, b = ops.at(flat[4 * k]), flat[4 * k + 1], flat[4 * k + 2], flat[4 * k + 3]
        if op == UNKNOWN:
            return None
        if op == CALL:
            reads, writes, function = call(k)
            for register, node in zip(writes, function([fetch(held, source) for source in reads]), strict=True):
                if register >= 0:
                    store(held, register, node)
            continue
        if op == OUTPUT:
            (&outputs.at(ends.at(out) + b))[0] = fetch(held, a)
            continue
        if op == OP_CONSTANT:
            memcpy(&value, &flat[4 * k + 2], sizeof(double))
            v = graph.constant(value)
        elif op == OP_VARIABLE:
            v = graph.node(OP_DATUM, inputs.at(a) - inputs[1] + b, 0) if a else graph.node(OP_VARIABLE, b, 0)
        else:
            v = fetch(held, a) if op == COPY else graph.append(op, fetch(held, a), fetch(held, b))
        store(held, out, v)
    return as_array(outputs.data(), outputs.size())


cdef inline int fetch(const vector[int]& held, size_t register) except -1:
    if register >= held.size() or held[register] < 0:
        raise IndexError("a register is read before it is written")
    return held[register]


cdef inline int store(vector[int]& held, size_t register, int node) except -1:
    if register >= held.size():
        held.resize(register + 1, -1)
    held[register] = node
    return 0
