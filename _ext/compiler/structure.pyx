# distutils: language = c++
"""Passes over a whole graph that ask which variables reach a node."""

from cpython.exc cimport PyErr_CheckSignals
from libcpp.vector cimport vector

from .graph cimport ZERO, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ACOS, OP_ACOSH, OP_ADD, OP_AND, OP_ASIN, OP_CEIL, OP_CONSTANT, OP_COPYSIGN, OP_DATUM,
                          OP_DIV, OP_EQ, OP_FABS, OP_FLOOR, OP_FMAX, OP_FMIN, OP_FMOD, OP_HYPOT, OP_IF_ELSE_ZERO, OP_LE,
                          OP_LT, OP_MUL, OP_NE, OP_NEG, OP_NOT, OP_OR, OP_POW, OP_REMAINDER, OP_SIGN, OP_SQRT, OP_STOP,
                          OP_SUB, OP_VARIABLE)


cdef enum Kind:
    FLAT  # its derivatives are zero
    STRAIGHT  # its second derivatives are
    CURVED


cdef struct Span:  # at least `count` variables, all with indices from `low` to `high`
    int low, high, count
    long long entries  # and at least so many in the triangle of its Hessian


cdef vector[char] kinds_of(Graph graph) except *:
    cdef vector[char] kinds
    cdef Node node
    cdef bint a, b
    cdef char kind
    for node in graph.nodes:
        if is_leaf(node):
            kinds.push_back(STRAIGHT if node.op == OP_VARIABLE else FLAT)
            continue
        a, b = kinds[node.a] != FLAT and node.op != OP_IF_ELSE_ZERO, kinds[node.b] != FLAT
        if not (a or b) or node.op >= OP_STOP or node.op in (OP_FLOOR, OP_CEIL, OP_SIGN, OP_LT, OP_LE, OP_EQ, OP_NE,
                                                             OP_NOT, OP_AND, OP_OR):
            kind = FLAT
        elif (node.op in (OP_ADD, OP_SUB, OP_NEG, OP_FABS, OP_FMIN, OP_FMAX, OP_FMOD, OP_REMAINDER, OP_COPYSIGN,
                          OP_IF_ELSE_ZERO) or (node.op == OP_MUL and a != b) or (node.op == OP_DIV and not b)):
            kind = STRAIGHT
        else:
            kind = CURVED
        kinds.push_back(kind)
    return kinds


cdef inline int first_of(Node node) noexcept:
    """The first operand that derivatives pass through."""
    return node.b if node.op == OP_IF_ELSE_ZERO else node.a


def densest_block(Graph graph, outputs):
    """A lower bound on the entries that one term puts into the triangle of the Hessian."""
    cdef vector[char] kinds = kinds_of(graph)
    cdef vector[int] uses = graph.count_uses(as_vector(outputs))
    cdef vector[Span] spans = vector[Span](kinds.size(), Span(1 << 30, -1, 0, 0))
    cdef long long most = 0, count, entries
    cdef bint apart
    cdef Span a, b
    cdef Node node
    cdef size_t v
    for v in range(kinds.size()):
        node = graph.nodes[v]
        if node.op == OP_VARIABLE:
            spans[v] = Span(node.a, node.a, 1, 0)
        elif kinds[v] != FLAT and uses[v]:
            a, b = spans[first_of(node)], spans[node.b]
            apart = a.high < b.low or b.high < a.low
            count, entries = a.count + b.count if apart else max(a.count, b.count), max(a.entries, b.entries)
            if kinds[v] == CURVED and node.op == OP_MUL and apart:  # so a long product adds up
                entries += <long long> a.count * b.count
            elif kinds[v] == CURVED:
                entries = max(entries, (<long long> a.count * b.count if node.op == OP_MUL
                                        else count * b.count if node.op == OP_DIV else count * count) // 2)
            spans[v], most = Span(min(a.low, b.low), max(a.high, b.high), count, entries), max(most, entries)
    return most


def long_sums(Graph graph, outputs, int least, long long budget):
    """(node, variables) for the sums of at least `least` variables that a curved operation depends on.

    Empty if finding their variables takes more than `budget` visits, as where very many sums share them.
    """
    cdef vector[char] kinds = kinds_of(graph), bent = vector[char](kinds.size()), ends = bent
    cdef vector[int] uses = graph.count_uses(as_vector(outputs)), terms = vector[int](kinds.size()), seen = terms
    cdef vector[int] stack, variables
    cdef Node node
    cdef int v, u, w
    for v in reversed(range(<int> kinds.size())):
        node = graph.nodes[v]
        if uses[v] and not is_leaf(node) and (kinds[v] == CURVED or (bent[v] and kinds[v] == STRAIGHT)):
            for u in (first_of(node), node.b):
                bent[u] = True
                ends[u] |= kinds[v] == CURVED or uses[u] > 1
    found = []
    for v in range(<int> kinds.size()):
        node = graph.nodes[v]
        if is_leaf(node) or kinds[v] != STRAIGHT:
            terms[v] = kinds[v] != FLAT
            continue
        terms[v] = min(least, terms[node.b] + (terms[node.a] if first_of(node) != node.b else 0))
        if terms[v] < least or not ends[v]:
            continue
        PyErr_CheckSignals()
        stack.assign(1, v)
        variables.clear()
        while not stack.empty():
            node = graph.nodes[stack.back()]
            stack.pop_back()
            budget -= 1
            if is_leaf(node):
                variables.push_back(node.a)
                continue
            for w in (first_of(node), node.b):
                if seen[w] != v and kinds[w] != FLAT:
                    seen[w] = v
                    stack.push_back(w)
        if budget < 0:
            return []
        terms[v] = variables.size()
        if terms[v] >= least:
            terms[v] = 1
            found.append((v, as_array(variables.data(), variables.size())))
    return found


def detach(Graph graph, nodes, int first):
    """Turns these nodes into new variables, numbered from `first`. Returns new nodes for what they were."""
    cdef vector[int] made
    cdef Node node
    for v in as_vector(nodes):
        node = graph.nodes.at(v)
        graph.nodes[v] = Node(OP_VARIABLE, first + made.size(), 0)
        made.push_back(graph.append(node.op, node.a, node.b))
    return as_array(made.data(), made.size())


def highest(Graph graph, marks):
    """For each node, the highest mark of a variable that it depends on, or 0."""
    cdef vector[int] given = as_vector(marks), found
    cdef Node node
    cdef int mark
    found.reserve(graph.nodes.size())
    for node in graph.nodes:
        if is_leaf(node):
            mark = given.at(node.a) if node.op == OP_VARIABLE else 0
        else:
            mark = max(found[node.a], found[node.b])
        found.push_back(mark)
    return as_array(found.data(), found.size())


cdef inline bint is_steep(int op) noexcept:
    """Whether the operation has an infinite derivative somewhere that its value is finite."""
    return op in (OP_SQRT, OP_POW, OP_HYPOT, OP_ASIN, OP_ACOS, OP_ACOSH)


cdef inline bint is_product(Graph graph, Node node) noexcept:
    """Whether a zero operand could hold it still."""
    return (node.op in (OP_MUL, OP_DIV) and node.a != node.b and not is_nonzero_constant(graph, node.a)
            and (node.op == OP_DIV or not is_nonzero_constant(graph, node.b)))


def can_meet_zero_times_infinity(Graph graph):
    """Whether a steep operation and a product lie on one path, or an exponent varies."""
    cdef vector[char] varying = graph.varying(), met = vector[char](varying.size())
    cdef Node node
    cdef size_t v
    for v in range(varying.size()):
        node = graph.nodes[v]
        if varying[v] and not is_leaf(node):
            met[v] = met[node.a] | met[node.b] | is_steep(node.op) | 2 * is_product(graph, node)
            if met[v] == 3 or (node.op == OP_POW and varying[node.b]):
                return True
    return False


cdef inline bint is_nonzero_constant(Graph graph, int v) noexcept:
    return graph.nodes[v].op == OP_CONSTANT and v != ZERO


def guarded(Graph graph, outputs, int first_flag):
    """(graph, outputs) with the same values, in which a node has no derivative while it cannot move.

    Datum `first_flag` + i tells whether variable i is free. A product cannot move if one factor is zero and cannot.
    """
    cdef Graph new = Graph()
    cdef vector[int] copy, moves
    cdef vector[char] steep
    cdef bint after_steep
    cdef Node node
    cdef int v, a, b, moving
    for node in graph.nodes:
        moving, after_steep = ZERO, False
        if node.op == OP_CONSTANT:
            v = new.constant(graph.constants[node.a])
        elif is_leaf(node):
            v = new.node(node.op, node.a, 0)
            if node.op == OP_VARIABLE:
                moving = new.node(OP_DATUM, first_flag + node.a, 0)
        else:
            a, b = copy[node.a], copy[node.b]
            v = new.append(node.op, a, b)
            if node.op < OP_STOP:
                moving = any_of(new, moves[node.a], moves[node.b])
            if moving != ZERO and node.a != node.b:
                if node.op in (OP_MUL, OP_DIV, OP_POW, OP_IF_ELSE_ZERO):
                    moving = unless_held(new, moving, a, moves[node.a])
                if node.op == OP_MUL:
                    moving = unless_held(new, moving, b, moves[node.b])
            after_steep = moving != ZERO and (is_steep(node.op) or steep[node.a] or steep[node.b])
            if after_steep and (is_steep(node.op) or is_product(graph, node)):
                v = new.node(OP_ADD, new.mask(moving, v), new.mask(new.node(OP_NOT, moving, moving),
                                                                   new.node(OP_STOP, v, v)))
        copy.push_back(v)
        moves.push_back(moving)
        steep.push_back(after_steep)
    return new, as_array(copy.data(), copy.size())[outputs]


cdef int any_of(Graph graph, int a, int b) except -1:
    return b if a == ZERO or a == b else a if b == ZERO else graph.node(OP_OR, a, b)


cdef int unless_held(Graph graph, int moving, int factor, int factor_moves) except -1:
    if is_nonzero_constant(graph, factor):
        return moving
    return graph.node(OP_AND, moving, any_of(graph, factor_moves, graph.node(OP_NE, factor, ZERO)))
