# distutils: language = c++
"""Finds the products with a constant dense matrix in a graph, where each is a set of sums over the same nodes.

They are found after differentiation, so the products that carry tangents and adjoints are found too.
"""

from cpython.exc cimport PyErr_CheckSignals
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from .graph cimport ONE, Graph, Node, as_vector, is_leaf
from .operations cimport OP_ADD, OP_NEG, OP_SUB


cdef enum:
    LEAST_ROWS = 4
    LEAST_COLUMNS = 3
    LEAST_ENTRIES = 64  # a smaller matrix runs as fast in single instructions
    OTHER_COST = 4  # of any other operation, in terms of a matrix: it needs its own loads, store and dispatch


cdef class Layer:
    pass


cdef class Layers:
    """A sum with further terms of its own is a partial sum, numbered after the graph's nodes, plus that rest."""

    def __init__(self, Graph graph not None, vector[int] uses):
        cdef vector[int] scaled_terms = count_scaled_terms(graph, uses)
        cdef vector[char] opened = vector[char](uses.size())
        cdef vector[int] sharing = vector[int](uses.size())  # how many of the sums have each node as a term
        cdef vector[int] sums, shared
        cdef vector[vector[Operand]] terms
        cdef Operand term
        cdef int v
        cdef size_t k
        self.found = []
        self.layer_of.assign(uses.size(), -1)
        self.rest_of.assign(uses.size(), -1)
        for v in reversed(range(<int> uses.size())):
            if uses[v] and not opened[v] and scaled_terms[v] >= LEAST_COLUMNS and graph.nodes[v].op != OP_NEG:
                PyErr_CheckSignals()
                sums.push_back(v)
                terms.push_back(terms_of(graph, uses, v, opened))
                for term in terms.back():
                    sharing[term.node] += 1
        alike = {}
        for k in range(sums.size()):
            shared.clear()
            for term in terms[k]:
                if term.node != ONE and sharing[term.node] >= LEAST_ROWS:
                    shared.push_back(term.node)
            if shared.size() >= LEAST_COLUMNS:
                alike.setdefault((<char*> shared.data())[:shared.size() * sizeof(int)], []).append(k)
        for key, members in alike.items():
            if len(members) >= LEAST_ROWS and len(members) * len(key) // sizeof(int) >= LEAST_ENTRIES:
                self.add(sums, terms, members[::-1], sharing)

    cdef int add(self, const vector[int]& sums, const vector[vector[Operand]]& terms, vector[int] members,
                 const vector[int]& sharing) except -1:
        """The last operand is ONE, for the biases."""
        cdef Layer layer = Layer()
        cdef vector[Operand] rest
        cdef Operand term
        cdef double bias
        cdef int k, result
        cdef size_t q
        for k in members:
            bias = 0
            rest.clear()
            layer.operands.clear()
            for q in range(terms[k].size()):
                term = terms[k][q]
                if term.node == ONE:
                    bias = term.factor
                elif sharing[term.node] < LEAST_ROWS:
                    rest.push_back(term)
                else:
                    layer.operands.push_back(term.node)
                    layer.factors.push_back(term.factor)
            layer.operands.push_back(ONE)
            layer.factors.push_back(bias)
            result = sums[k]
            if not rest.empty():
                result = self.layer_of.size()
                self.layer_of.push_back(-1)
                rest.push_back(Operand(result, 1))
                self.rest_of[sums[k]] = self.rests.size()
                self.rests.push_back(rest)
            self.layer_of[result] = len(self.found)
            layer.results.push_back(result)
        self.found.append(layer)
        return 0


cdef inline bint is_sum(Node node) noexcept:
    return node.op == OP_ADD or node.op == OP_SUB or node.op == OP_NEG


cdef vector[int] count_scaled_terms(Graph graph, const vector[int]& uses) except *:
    """For each sum, with the sums that serve only it: how many terms are a constant times a node."""
    cdef vector[int] counts = vector[int](uses.size())
    cdef int v, u
    cdef Node node
    for v in range(<int> uses.size()):
        node = graph.nodes[v]
        if is_sum(node):
            for u in (node.a, node.b):
                counts[v] += counts[u] if uses[u] == 1 else 0
                counts[v] += graph.as_multiple(u)[0] != u
                if node.a == node.b:
                    break
    return counts


cdef vector[Operand] terms_of(Graph graph, const vector[int]& uses, int total, vector[char]& opened) except *:
    """Those of a sum and of the sums that serve only it, which it marks as opened. Distinct, and ordered by node."""
    cdef vector[Operand] pending = vector[Operand](1, Operand(total, 1))
    cdef vector[pair[int, double]] found
    cdef vector[Operand] terms
    cdef pair[int, double] entry
    cdef Operand term
    cdef Node node
    while not pending.empty():
        term = pending.back()
        pending.pop_back()
        node = graph.nodes[term.node]
        if is_sum(node) and (term.node == total or uses[term.node] == 1) and (node.op == OP_NEG or node.a != node.b):
            opened[term.node] = True
            if node.op != OP_NEG:
                pending.push_back(Operand(node.a, term.factor))
            pending.push_back(Operand(node.b, term.factor if node.op == OP_ADD else -term.factor))
        else:
            entry.first, entry.second = graph.as_term(term.node)
            entry.second *= term.factor
            found.push_back(entry)
    sort(found.begin(), found.end())
    for entry in found:
        if terms.empty() or terms.back().node != entry.first:
            terms.push_back(Operand(entry.first, 0))
        terms[terms.size() - 1].factor += entry.second
    return terms


def hidden_entries(Graph graph not None, outputs):
    """Those of the constant dense matrices that these outputs need, except for matrices that multiply variables."""
    cdef Layers layers = Layers(graph, graph.count_uses(as_vector(outputs)))
    cdef Layer layer
    cdef long long count = 0
    for layer in layers.found:
        if not is_leaf(graph.nodes[layer.operands[0]]):
            count += layer.factors.size()
    return count


def running_cost(Graph graph not None, outputs):
    """About the time that these outputs take, in entries of a matrix. Each entry is two operations of the graph."""
    cdef vector[int] uses = graph.count_uses(as_vector(outputs))
    cdef Layers layers = Layers(graph, uses)
    cdef Layer layer
    cdef long long operations = 0, entries = 0
    cdef size_t v
    for layer in layers.found:
        entries += layer.factors.size()
    for v in range(uses.size()):
        operations += uses[v] and not is_leaf(graph.nodes[v])
    return entries + OTHER_COST * max(operations - 2 * entries, 0)
