# distutils: language = c++
"""Writes each output of a graph as a sum of coefficients times terms."""

from cpython.exc cimport PyErr_CheckSignals
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from .graph cimport ONE, ZERO, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport OP_ADD, OP_DIV, OP_MUL, OP_NEG, OP_SUB

from .graph import TooLarge


cdef vector[char] find_layer(Graph graph, const vector[char]& varying, const vector[int]& uses) except *:
    """Marks the linear operations from which only linear operations lead to the outputs."""
    cdef vector[char] in_layer = varying
    cdef Node node
    cdef int v
    for v in reversed(range(<int> varying.size())):
        node = graph.nodes[v]
        if is_leaf(node) or not uses[v]:
            in_layer[v] = False
        elif not (in_layer[v] and (node.op in (OP_ADD, OP_SUB, OP_NEG) or (node.op == OP_DIV and not varying[node.b])
                                   or (node.op == OP_MUL and varying[node.a] != varying[node.b]))):
            in_layer[v] = in_layer[node.a] = in_layer[node.b] = False
    return in_layer


cdef class Pending:
    """The nodes of one sum that are still to be opened, with their coefficients so far."""

    cdef Graph graph
    cdef priority_queue[int] queue  # last node first, so that a node's coefficient is complete when its turn comes
    cdef vector[int] coefficient

    def __init__(self, Graph graph):
        self.graph = graph
        self.coefficient.assign(graph.nodes.size(), -1)

    cdef int push(self, int v, int coefficient) except -1:
        if self.coefficient[v] < 0:
            self.coefficient[v] = ZERO
            self.queue.push(v)
        self.coefficient[v] = self.graph.add(self.coefficient[v], coefficient)
        return 0

    cdef (int, int) pop(self) noexcept:
        cdef int v = self.queue.top(), coefficient = self.coefficient[v]
        self.queue.pop()
        self.coefficient[v] = -1
        return v, coefficient


def flatten(Graph graph, outputs, long long budget):
    """(offsets, summands): output r is offsets[r] plus coefficient * term for each summand (r, term, coefficient).

    Offsets and coefficients are nodes that do not depend on the variables. A term is a variable, or a node below the
    linear layer. Summands come in the order of r. Raises TooLarge after `budget` visits to nodes.
    """
    cdef vector[int] roots = as_vector(outputs), offsets = vector[int](roots.size(), ZERO), summands
    cdef vector[char] varying = graph.varying(), in_layer = find_layer(graph, varying, graph.count_uses(roots))
    cdef Pending pending = Pending(graph)
    cdef int row, v, coefficient
    cdef Node node
    for row in range(<int> roots.size()):
        PyErr_CheckSignals()
        pending.push(roots[row], ONE)
        while not pending.queue.empty():
            v, coefficient = pending.pop()
            node = graph.nodes[v]
            budget -= 1
            if not varying[v]:
                offsets[row] = graph.add(offsets[row], graph.multiply(coefficient, v))
            elif not in_layer[v]:
                summands.push_back(row)
                summands.push_back(v)
                summands.push_back(coefficient)
            elif node.op == OP_NEG:
                pending.push(node.a, graph.negate(coefficient))
            elif node.op == OP_ADD or node.op == OP_SUB:
                pending.push(node.a, coefficient)
                pending.push(node.b, coefficient if node.op == OP_ADD else graph.negate(coefficient))
            elif node.op == OP_DIV:
                pending.push(node.a, graph.divide(coefficient, node.b))
            elif varying[node.a]:
                pending.push(node.a, graph.multiply(coefficient, node.b))
            else:
                pending.push(node.b, graph.multiply(coefficient, node.a))
        if budget < 0:
            raise TooLarge
    return as_array(offsets.data(), offsets.size()), as_array(summands.data(), summands.size()).reshape(-1, 3)
