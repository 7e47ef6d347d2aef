# distutils: language = c++
"""Passes over a graph for the rule of algebraic modelling languages: a term times a datum of zero is not there."""

from libc.math cimport NAN
from libcpp.vector cimport vector

from .graph cimport ONE, ZERO, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ADD, OP_AND, OP_CONSTANT, OP_COS, OP_DATUM, OP_DIV, OP_FABS, OP_MUL, OP_NEG, OP_SIN,
                          OP_SUB, OP_VARIABLE)

import numpy as np


cdef extern from "folding.h":
    double value_of(int op, double a, double b) nogil


def masked(Graph graph not None, outputs):
    """(graph, outputs) in which a product with a factor of zero data is zero, even where the other one is undefined.

    Factors that are defined everywhere get no mask, so linear and polynomial terms stay as they are.
    """
    cdef Graph new = Graph()
    cdef vector[char] varying = graph.varying()
    cdef vector[char] partial  # whether a node may be undefined
    cdef vector[int] switches  # a node of data that, when zero, makes this node zero; ONE if there is none
    cdef vector[int] copy
    cdef Node node
    cdef int v, a, b, switch
    cdef bint is_partial
    cdef size_t k
    for k in range(graph.nodes.size()):
        node = graph.nodes[k]
        switch = ONE
        if node.op == OP_CONSTANT:
            v = new.constant(graph.constants[node.a])
            switch = ZERO if v == ZERO else ONE
        elif is_leaf(node):
            v = new.node(node.op, node.a, 0)
        else:
            a, b = copy[node.a], copy[node.b]
            if node.op == OP_MUL and node.a != node.b:
                if partial[node.a]:
                    a = masked_by(new, switches[node.b], a)
                if partial[node.b]:
                    b = masked_by(new, switches[node.a], b)
            v = new.node(node.op, a, b)
            if node.op == OP_DIV and graph.nodes[node.b].op != OP_CONSTANT:
                v = masked_by(new, switches[node.a], v)
            if varying[k] and node.op == OP_MUL:
                switch = both(new, switches[node.a], switches[node.b])
            elif node.op == OP_NEG or node.op == OP_DIV:
                switch = switches[node.a]
        if not varying[k] and node.op != OP_CONSTANT:
            switch = v
        copy.push_back(v)
        switches.push_back(switch)
        is_partial = not is_leaf(node) and (partial[node.a] | partial[node.b] != 0 or not is_total(graph, node))
        partial.push_back(is_partial)
    return new, as_array(copy.data(), copy.size())[outputs]


cdef inline bint is_total(Graph graph, Node node) noexcept:
    """Whether the operation has a value and derivatives for all finite operands."""
    if node.op == OP_DIV:
        return graph.nodes[node.b].op == OP_CONSTANT
    return node.op in (OP_ADD, OP_SUB, OP_MUL, OP_NEG, OP_SIN, OP_COS, OP_FABS)


cdef inline int masked_by(Graph graph, int switch, int v) except -1:
    return ZERO if switch == ZERO else graph.mask(switch, v)


cdef inline int both(Graph graph, int first, int second) except -1:
    if first == ZERO or second == ZERO:
        return ZERO
    if first == ONE or first == second:
        return second
    return first if second == ONE else graph.node(OP_AND, first, second)


cdef class Remainder:
    """What is left of a graph's outputs for given data, once the terms with a factor of zero are dropped."""

    cdef Graph graph
    cdef vector[int] outputs
    cdef vector[char] moves, needed
    cdef vector[double] offsets
    cdef int n

    def __init__(self, Graph graph not None, outputs, int n):
        self.graph = graph
        self.outputs = as_vector(outputs)
        self.n = n

    def at(self, const double[::1] data):
        """Which of the first n variables are left, which outputs have any variable left, and their constant terms."""
        self.fold(data)
        variables = np.zeros(self.n, np.uint8)
        moving = np.empty(self.outputs.size(), np.uint8)
        constants = np.empty(self.outputs.size())
        self.collect(variables, moving, constants)
        return variables.view(bool), moving.view(bool), constants

    cdef int fold(self, const double[::1] data) except -1:
        """Finds whether each node depends on a variable, and its constant term, which is its value if it does not."""
        cdef size_t v, size = self.graph.nodes.size()
        cdef Node node
        cdef bint moves
        cdef double a, b, offset
        self.moves.resize(size)
        self.offsets.resize(size)
        for v in range(size):
            node = self.graph.nodes[v]
            moves = node.op == OP_VARIABLE
            offset = 0
            if node.op == OP_CONSTANT:
                offset = self.graph.constants[node.a]
            elif node.op == OP_DATUM:
                offset = data[node.a] if node.a < data.shape[0] else NAN
            elif not (is_leaf(node) or self.vanishes(node)):
                a, b = self.offsets[node.a], self.offsets[node.b]
                moves = self.moves[node.a] | self.moves[node.b]
                if not moves or self.is_affine(node):
                    offset = value_of(node.op, a, b)
            self.moves[v] = moves
            self.offsets[v] = offset
        return 0

    cdef inline bint is_zero(self, int v) noexcept:
        return not self.moves[v] and self.offsets[v] == 0

    cdef inline bint vanishes(self, Node node) noexcept:
        if node.op == OP_MUL:
            return self.is_zero(node.a) or self.is_zero(node.b)
        return node.op == OP_DIV and self.is_zero(node.a)

    cdef inline bint is_affine(self, Node node) noexcept:
        if node.op == OP_MUL:
            return not (self.moves[node.a] and self.moves[node.b])
        return not self.moves[node.b] if node.op == OP_DIV else node.op in (OP_ADD, OP_SUB, OP_NEG)

    cdef int collect(self, unsigned char[::1] variables, unsigned char[::1] moving, double[::1] constants) except -1:
        cdef Node node
        cdef size_t k
        cdef int v
        self.needed.assign(self.moves.size(), False)
        for k in range(self.outputs.size()):
            v = self.outputs[k]
            self.needed[v] = True
            moving[k] = self.moves[v]
            constants[k] = self.offsets[v]
        for v in reversed(range(<int> self.needed.size())):
            if not (self.needed[v] and self.moves[v]):
                continue
            node = self.graph.nodes[v]
            if not is_leaf(node):
                self.needed[node.a] = True
                self.needed[node.b] = True
            elif node.a < self.n:
                variables[node.a] = True
        return 0
