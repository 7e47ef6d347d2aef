# distutils: language = c++
"""Adds the scalar nodes of whole array operations to a graph. Arrays hold nodes, one for each nonzero."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, floor
from libcpp.vector cimport vector

from .graph cimport MINUS_ONE, ONE, ZERO, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ADD, OP_CONSTANT, OP_DIV, OP_FABS, OP_IF_ELSE_ZERO, OP_INV, OP_LOCATE,
                          OP_LOOK_UP, OP_MUL, OP_NEG, OP_POW, OP_SQRT, OP_SUB, OP_VARIABLE)


cdef extern from "folding.h":
    double value_of(int op, double a, double b)


cdef double LARGEST_POWER = 100  # that becomes products, as it does in CasADi's scalar expressions


cdef int known(Graph graph, double value) except -1:
    return graph.constant(value) if value != 0 else ZERO  # a stored zero of either sign is no dependence


cdef int stated(Graph graph, int op, int a, int b) except -1:
    """The operation as the model states it, less what its constant or repeated operands make needless."""
    cdef Node left = graph.nodes.at(a), right = graph.nodes.at(b)
    if left.op == right.op == OP_CONSTANT and op != OP_LOCATE and op != OP_LOOK_UP:
        return known(graph, value_of(op, graph.constants[left.a], graph.constants[right.a]))
    if op == OP_ADD and (a == ZERO or b == ZERO):
        return a if b == ZERO else b
    if op == OP_SUB and (a == ZERO or b == ZERO or a == b):
        return ZERO if a == b else a if b == ZERO else graph.append(OP_NEG, b, b)
    if op == OP_MUL:
        return product(graph, a, b)
    if op == OP_DIV and (a == ZERO or b == ONE or a == b):
        return ONE if a == b else a
    if op == OP_IF_ELSE_ZERO and (left.op == OP_CONSTANT or b == ZERO):
        return ZERO if a == ZERO else b
    if op == OP_POW and right.op == OP_CONSTANT:
        return power(graph, a, b)
    if op == OP_SQRT and left.op == OP_MUL and left.a == left.b:  # its derivative at zero would be NaN
        return graph.append(OP_FABS, left.a, left.a)
    return graph.append(op, a, b)


cdef int product(Graph graph, int a, int b) except -1:
    cdef int low = min(a, b), high = max(a, b)
    if low == ZERO or low == ONE:
        return high if low == ONE else ZERO
    if low == MINUS_ONE:
        return graph.append(OP_NEG, high, high)
    if a == b and graph.nodes[a].op == OP_SQRT:  # a squared norm is smooth at zero
        return graph.nodes[a].a
    return graph.append(OP_MUL, a, b)


cdef int power(Graph graph, int base, int exponent) except -1:
    cdef double value = graph.constants[graph.nodes[exponent].a]
    if value == 0.5:
        return stated(graph, OP_SQRT, base, base)
    if value != floor(value) or fabs(value) > LARGEST_POWER:
        return graph.append(OP_POW, base, exponent)
    cdef int left = <int> fabs(value), result = ONE
    while left:
        if left & 1:
            result = product(graph, result, base)
        left >>= 1
        if left:
            base = product(graph, base, base)
    return graph.append(OP_INV, result, result) if value < 0 else result


cdef inline int add_product(Graph graph, int total, int a, int b) except -1:
    return stated(graph, OP_ADD, total, stated(graph, OP_MUL, a, b))


def constants(Graph graph, values):
    cdef vector[int] made
    for value in values:
        made.push_back(known(graph, value))
    return as_array(made.data(), made.size())


def leaves(Graph graph, int op, int first, int count):
    """Variables or data with consecutive indices."""
    cdef vector[int] made
    cdef int k
    for k in range(count):
        made.push_back(graph.append(op, first + k, 0))
    return as_array(made.data(), made.size())


def elementwise(Graph graph, int op, firsts, seconds):
    """An operand of one entry stands for all. A unary operation takes its operand twice."""
    cdef vector[int] a = as_vector(firsts), b = as_vector(seconds), made
    cdef size_t k
    for k in range(b.size() if a.size() == 1 else a.size()):
        made.push_back(stated(graph, op, a.at(k * (a.size() != 1)), b.at(k * (b.size() != 1))))
    return as_array(made.data(), made.size())


def accumulate(Graph graph, starts, targets, terms):
    """`starts`, with each term added to its target's entry."""
    cdef vector[int] totals = as_vector(starts), where = as_vector(targets), added = as_vector(terms)
    cdef size_t k
    for k in range(where.size()):
        totals[where[k]] = stated(graph, OP_ADD, totals.at(where[k]), added.at(k))
    return as_array(totals.data(), totals.size())


cdef class Matrix:
    """Nodes on a CSC pattern."""

    cdef vector[int] starts, rows, nodes
    cdef int height

    def __init__(self, int height, starts, rows, nodes):
        self.height, self.starts, self.rows, self.nodes = height, as_vector(starts), as_vector(rows), as_vector(nodes)


def multiply_add(Graph graph, Matrix start not None, Matrix left not None, Matrix right not None):
    """The nonzeros of start + left right, on the pattern of `start`."""
    cdef vector[int] totals = start.nodes, place = vector[int](start.height, -1)
    cdef int j, q, r, k, at
    for j in range(<int> start.starts.size() - 1):
        PyErr_CheckSignals()
        for q in range(start.starts[j], start.starts[j + 1]):
            (&place.at(start.rows.at(q)))[0] = q
        for r in range(right.starts.at(j), right.starts.at(j + 1)):
            k = right.rows.at(r)
            for q in range(left.starts.at(k), left.starts.at(k + 1)):
                at = place.at(left.rows.at(q))
                if at >= start.starts[j]:  # else it is left from an earlier column
                    totals[at] = add_product(graph, totals.at(at), left.nodes.at(q), right.nodes.at(r))
    return as_array(totals.data(), totals.size())


def inline(Graph graph, Graph formula not None, outputs, variables, data):
    """Copies a formula once for each row of the tables, which replace its leaves. Returns a table of its outputs."""
    cdef vector[int] results = as_vector(outputs), uses = formula.count_uses(results), copy = uses, steps, made
    cdef vector[int] given_variables = as_vector(variables), given_data = as_vector(data)
    cdef size_t lane, lanes = len(variables), n_variables = variables.shape[1], n_data = data.shape[1]
    cdef Node node
    cdef int v
    for v in range(<int> uses.size()):
        if uses[v] and formula.nodes[v].op == OP_CONSTANT:
            copy[v] = known(graph, formula.constants[formula.nodes[v].a])
        elif uses[v]:
            steps.push_back(v)
    for lane in range(lanes):
        PyErr_CheckSignals()
        for v in steps:
            node = formula.nodes[v]
            if not is_leaf(node):
                copy[v] = stated(graph, node.op, copy[node.a], copy[node.b])
            elif node.op == OP_VARIABLE:
                copy[v] = given_variables.at(lane * n_variables + node.a)
            else:
                copy[v] = given_data.at(lane * n_data + node.a)
        for v in results:
            made.push_back(copy[v])
    return as_array(made.data(), made.size()).reshape(lanes, results.size())
