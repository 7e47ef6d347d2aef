# distutils: language = c++
"""Tells a graph's structure from its constants, and turns constants into data."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libcpp.vector cimport vector

from .graph cimport Graph, Node, as_array, as_vector, is_leaf
from .operations cimport OP_CONSTANT, OP_DATUM

import numpy as np


def structure_of(Graph graph not None):
    """Two graphs for which this is equal differ at most in their `constants_of`."""
    return PyBytes_FromStringAndSize(<const char*> graph.nodes.data(), graph.nodes.size() * sizeof(Node))


def constants_of(Graph graph not None):
    return as_array(graph.constants.data(), 2 * graph.constants.size()).view(np.float64)


def with_constants_as_data(Graph graph not None, outputs, const unsigned char[::1] lifted not None, int first):
    """A copy and its outputs, in which the marked constants are data, numbered in their order from `first` on."""
    if <size_t> lifted.shape[0] != graph.constants.size():
        raise ValueError("lifted must have an entry for each constant")
    cdef Graph copy = Graph()
    cdef vector[int] place, results
    cdef Node node
    cdef int v
    for node in graph.nodes:  # the constants come in their order
        if node.op == OP_CONSTANT and lifted[node.a]:
            v = copy.node(OP_DATUM, first, 0)
            first += 1
        elif node.op == OP_CONSTANT:
            v = copy.constant(graph.constants[node.a])
        elif is_leaf(node):
            v = copy.node(node.op, node.a, node.b)
        else:
            v = copy.append(node.op, place[node.a], place[node.b])
        place.push_back(v)
    for v in as_vector(outputs):
        results.push_back(place.at(v))
    return copy, as_array(results.data(), results.size())
