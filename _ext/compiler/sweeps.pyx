# distutils: language = c++
"""Evaluates a graph node by node: slower than vector loops, but with next to no set-up."""

from libcpp.vector cimport vector

from .graph cimport RULE_SIZE, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ADD, OP_CONSTANT, OP_DATUM, OP_DIV, OP_LOCATE, OP_LOOK_UP, OP_MUL, OP_NEG, OP_SUB,
                          OP_VARIABLE)
from .typedefs cimport address

import numpy as np


cdef extern from "folding.h":
    double value_of(int op, double a, double b)
    void run_stepwise(int op, const double* a, const double* b, double* out, int width, const double* tables)


cdef struct Step:
    int op, out, a, b


def values_of(Graph graph, outputs, vector[double] variables, vector[double] data, tables):
    cdef const double* entries = <double*> address(tables)
    cdef vector[double] values
    cdef double value = 0
    cdef Node node
    values.reserve(graph.nodes.size())
    for node in graph.nodes:
        if node.op == OP_LOCATE or node.op == OP_LOOK_UP:
            run_stepwise(node.op, &values[node.a], &values[node.b], &value, 1, entries)
            values.push_back(value)
        elif not is_leaf(node):
            values.push_back(value_of(node.op, values[node.a], values[node.b]))
        elif node.op == OP_CONSTANT:
            values.push_back(graph.constants[node.a])
        else:
            values.push_back(variables.at(node.a) if node.op == OP_VARIABLE else data.at(node.a))
    return as_array(values.data(), 2 * values.size()).view(np.float64)[outputs]


cdef class ReverseSweep:
    """The gradient in p of f + lam_g . g, for a formula of scalar operations alone. One thread at a time.

    It keeps only the nodes between p and the outputs, and those whose values their derivatives need.
    """

    cdef Graph rules
    cdef vector[int] table
    cdef vector[Step] inputs, forward, backward, seeds
    cdef vector[double] values, adjoints
    cdef vector[char] active

    def __init__(self, Graph graph not None, outputs, Graph rules not None, table):
        cdef vector[int] results = as_vector(outputs), place = vector[int](graph.nodes.size(), -1)
        cdef vector[char] in_p, reached = vector[char](place.size()), valued = reached
        cdef Node node
        cdef int v
        cdef char depends
        self.rules, self.table = rules, as_vector(table)
        for node in graph.nodes:
            depends = node.op == OP_DATUM if is_leaf(node) else in_p[node.a] | in_p[node.b]
            in_p.push_back(depends)
        for v in results:
            reached[v] = in_p[v]
        for v in reversed(range(<int> place.size())):
            node = graph.nodes[v]
            if reached[v] and not is_leaf(node):
                reached[node.a], reached[node.b] = in_p[node.a], in_p[node.b]
                if node.op == OP_MUL:
                    valued[node.a] |= in_p[node.b]
                    valued[node.b] |= in_p[node.a]
                else:
                    valued[v] |= node.op not in (OP_ADD, OP_SUB, OP_NEG)
            if valued[v] and not is_leaf(node):
                valued[node.a] = valued[node.b] = True

        self.values.push_back(0)  # stands for every operand that is not needed
        self.active.push_back(False)
        for v in range(<int> place.size()):
            node, place[v] = graph.nodes[v], self.values.size() * (reached[v] | valued[v])
            if not place[v]:
                continue
            self.values.push_back(<double> graph.constants[node.a] if node.op == OP_CONSTANT else 0)
            self.active.push_back(reached[v])
            if node.op == OP_VARIABLE or node.op == OP_DATUM:
                self.inputs.push_back(Step(node.op, place[v], node.a, 0))
            elif not is_leaf(node):
                if valued[v]:
                    self.forward.push_back(Step(node.op, place[v], place[node.a], place[node.b]))
                if reached[v]:
                    self.backward.push_back(Step(node.op, place[v], place[node.a], place[node.b]))
        for v in range(<int> results.size()):
            if reached[results[v]]:
                self.seeds.push_back(Step(0, place[results[v]], v, 0))

    def __call__(self, const double[:] x, const double[:] p, const double[:] lam_g):
        gradient = np.zeros(p.shape[0])
        self.adjoints.assign(self.values.size(), 0)
        cdef double* result = <double*> address(gradient)
        cdef double* values = self.values.data()
        cdef double* adjoints = self.adjoints.data()
        cdef double adjoint, a, b
        cdef Step step
        cdef int k
        for step in self.inputs:
            values[step.out] = x[step.a] if step.op == OP_VARIABLE else p[step.a]
        for step in self.forward:
            a, b = values[step.a], values[step.b]
            values[step.out] = (a * b if step.op == OP_MUL else a + b if step.op == OP_ADD
                                else a - b if step.op == OP_SUB else value_of(step.op, a, b))
        for step in self.seeds:
            adjoints[step.out] += lam_g[step.a - 1] if step.a else 1
        for k in reversed(range(<int> self.backward.size())):
            step = self.backward[k]
            adjoint = adjoints[step.out]
            if adjoint == 0:  # as in a branch not taken, whose derivatives may be NaN
                continue
            if step.op == OP_MUL:
                adjoints[step.a] += adjoint * values[step.b]
                adjoints[step.b] += adjoint * values[step.a]
            elif step.op == OP_ADD or step.op == OP_SUB:
                adjoints[step.a] += adjoint
                adjoints[step.b] += adjoint if step.op == OP_ADD else -adjoint
            elif step.op == OP_DIV:
                adjoint /= values[step.b]
                adjoints[step.a] += adjoint
                adjoints[step.b] -= adjoint * values[step.out]
            else:
                if self.active[step.a]:
                    adjoints[step.a] += adjoint * self.rule(self.table[RULE_SIZE * step.op + 1], step)
                if self.active[step.b]:
                    adjoints[step.b] += adjoint * self.rule(self.table[RULE_SIZE * step.op + 2], step)
        for step in self.inputs:
            if step.op == OP_DATUM:
                result[step.a] += adjoints[step.out]
        return gradient

    cdef double rule(self, int r, const Step& step) noexcept:
        cdef Node node = self.rules.nodes[r]
        if node.op == OP_CONSTANT:
            return self.rules.constants[node.a]
        if r == self.table[RULE_SIZE * step.op]:
            return self.values[step.out]
        if node.op == OP_VARIABLE:
            return self.values[step.b if node.a else step.a]
        cdef double a = self.rule(node.a, step)
        return value_of(node.op, a, a if node.b == node.a else self.rule(node.b, step))
