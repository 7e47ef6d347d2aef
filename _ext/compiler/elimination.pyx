# distutils: language = c++
"""Sparse first and second derivatives of a graph, as new nodes, by eliminating its intermediate vertices.

Each operation is a vertex with edges from its operands, weighted by its partial derivatives. Curvature is a second,
symmetric set of edges, which starts as adjoint times second partial. Eliminating a vertex substitutes its linearization
into both. When only variables and outputs remain, the two sets are the Jacobian and the Hessian. Any order gives the
same derivatives, at very different costs (Griewank and Walther, Evaluating Derivatives, chapter 9).
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from .graph cimport ONE, RULE_SIZE, ZERO, Graph, KeyTable, Node, as_array, as_vector, is_leaf
from .operations cimport OP_AND, OP_CONSTANT, OP_IF_ELSE_ZERO, OP_MULTIPLIER, OP_OR, OP_STOP, OP_VARIABLE

from .graph import TooLarge


ctypedef long long longlong


cpdef enum Order:
    LEAST_WORK  # Markowitz's rule
    LEAST_GROWTH  # the edges that a vertex adds, less those it removes
    REVERSE
    FORWARD


cdef struct Edge:
    int ends[2]
    int earlier[2]  # the previous edge with the same end on this side
    int weight


cdef struct Link:
    int vertex, weight


cdef class Edges:
    """Weighted pairs of vertices. Side 0 is the operand's and side 1 the consumer's; curvature uses both alike."""

    cdef Graph graph
    cdef vector[Edge] edges
    cdef vector[int] latest, degree  # at 2 * vertex + side
    cdef KeyTable known

    def __init__(self, Graph graph, int n_vertices):
        self.graph = graph
        self.latest.assign(2 * n_vertices, -1)
        self.degree.assign(2 * n_vertices, 0)

    cdef int add(self, int first, int second, int weight) except -1:
        if weight == ZERO:
            return 0
        cdef int side, at, e = self.known.set_default((<uint64_t> first << 28) | second, self.edges.size())
        cdef Edge edge
        if <size_t> e < self.edges.size():
            self.edges[e].weight = self.graph.add(self.edges[e].weight, weight)
            return 0
        edge.ends[0], edge.ends[1], edge.weight = first, second, weight
        for side in range(2):
            at = 2 * edge.ends[side] + side
            edge.earlier[side], self.latest[at] = self.latest[at], e
            self.degree[at] += 1
        self.edges.push_back(edge)
        return 0

    cdef int take(self, int vertex, int side, vector[Link]& links) except -1:
        """Removes the edges that have this vertex on this side, and appends their other ends to `links`."""
        cdef int e = self.latest[2 * vertex + side]
        cdef Edge* edge
        while e >= 0:
            edge = &self.edges[e]
            if edge.weight >= 0:
                links.push_back(Link(edge.ends[1 - side], edge.weight))
                self.degree[2 * edge.ends[1 - side] + 1 - side] -= 1
                edge.weight = -1
            e = edge.earlier[side]
        return 0


cdef class Elimination:
    """One attempt, on its own copy of the graph. `rules` is a graph of the variables a and b, in which `table` gives
    RULE_SIZE nodes for each operation. `curved` asks for the Hessian, with one multiplier leaf for each output.
    """

    cdef readonly Graph graph
    cdef readonly long long work
    cdef Graph rules
    cdef vector[int] table
    cdef bint curved
    cdef int n_nodes  # vertices from here on are outputs
    cdef vector[char] varying, waiting
    cdef vector[int] matters  # a node that is nonzero where the if_else operations let a vertex affect an output
    cdef Edges slopes, curvature
    cdef vector[int] diagonal  # the curvature of each vertex with itself
    cdef vector[Link] operands, consumers, partners  # of the vertex last eliminated

    def __init__(self, Graph graph, outputs, Graph rules, table, bint curved):
        cdef vector[int] results = as_vector(outputs)
        self.graph, self.rules, self.table, self.curved = graph.copy(), rules, as_vector(table), curved
        self.n_nodes, self.varying = graph.nodes.size(), graph.varying()
        self.slopes, self.curvature = Edges(self.graph, self.n_nodes + results.size()), Edges(self.graph, self.n_nodes)
        self.diagonal.assign(self.n_nodes, ZERO)
        self.matters.assign(self.n_nodes, ZERO)
        self.waiting.assign(self.n_nodes + results.size(), False)
        self.linearize(results)

    cdef int linearize(self, const vector[int]& results) except -1:
        cdef Graph graph = self.graph
        cdef vector[int] adjoint = vector[int](self.n_nodes, ZERO)
        cdef int k, v, u, slope, condition
        cdef Node node
        for k in range(<int> results.size()):
            v = results[k]
            self.slopes.add(v, self.n_nodes + k, ONE)
            adjoint[v], self.matters[v] = graph.add(adjoint[v], graph.node(OP_MULTIPLIER, k, 0)), ONE
        for v in reversed(range(self.n_nodes)):
            node = graph.nodes[v]
            if is_leaf(node) or self.matters[v] == ZERO:
                continue
            PyErr_CheckSignals()
            self.waiting[v] = True
            for k in range(2):
                u = node.b if k else node.a
                slope = self.partial(v, 1 + k) if self.varying[u] else ZERO
                if slope == ZERO:
                    continue
                self.slopes.add(u, v, slope)
                condition = self.matters[v]
                if node.op == OP_IF_ELSE_ZERO:
                    condition = node.a if condition == ONE else graph.node(OP_AND, condition, node.a)
                self.matters[u] = either(graph, self.matters[u], condition)
                if self.curved:
                    adjoint[u] = graph.add(adjoint[u], graph.multiply(adjoint[v], slope))
            if self.curved:
                self.seed_curvature(v, adjoint[v])
        return 0

    cdef int seed_curvature(self, int v, int adjoint) except -1:
        cdef int k, i, j, weight
        for k in range(3):
            i = self.graph.nodes[v].b if k == 2 else self.graph.nodes[v].a
            j = self.graph.nodes[v].a if k == 0 else self.graph.nodes[v].b
            if self.matters[i] != ZERO and self.matters[j] != ZERO:
                weight = self.graph.multiply(adjoint, self.partial(v, 3 + k))
                if k == 1:
                    self.bend_both_ways(i, j, weight)
                else:
                    self.diagonal[i] = self.graph.add(self.diagonal[i], weight)
        return 0

    cdef int partial(self, int v, int which) except -1:
        """It is zero in a branch not taken, where it could be NaN and would spoil every product it enters."""
        if self.graph.nodes[v].op >= OP_STOP:
            return ZERO
        cdef int rule = RULE_SIZE * self.graph.nodes[v].op
        cdef int value = self.instantiate(self.table.at(rule + which), self.table[rule], v)
        return value if self.graph.nodes[value].op == OP_CONSTANT else self.graph.mask(self.matters[v], value)

    cdef int instantiate(self, int r, int itself, int v) except -1:
        cdef Node node = self.rules.nodes[r]
        if r == itself:
            return v
        if node.op == OP_CONSTANT:
            return self.graph.constant(self.rules.constants[node.a])
        if node.op == OP_VARIABLE:
            return self.graph.nodes[v].b if node.a else self.graph.nodes[v].a
        cdef int a = self.instantiate(node.a, itself, v)
        return self.graph.simplified(node.op, a, a if node.b == node.a else self.instantiate(node.b, itself, v))

    cdef int bend_both_ways(self, int i, int j, int weight) except -1:
        """Adds `weight` to the curvature at (i, j) and at (j, i)."""
        if i != j:
            return self.curvature.add(min(i, j), max(i, j), weight)
        self.diagonal[i] = self.graph.add(self.diagonal[i], self.graph.add(weight, weight))
        return 0

    cdef long long cost(self, int v) noexcept:
        """The products that eliminating v takes."""
        cdef long long operands = self.slopes.degree[2 * v + 1]
        return operands * self.fan_out(v) + (operands * (operands + 3) // 2 if self.diagonal[v] != ZERO else 0)

    cdef long long fan_out(self, int v) noexcept:
        return self.slopes.degree[2 * v] + self.curvature.degree[2 * v] + self.curvature.degree[2 * v + 1]

    cdef long long urgency(self, int v, Order order) noexcept:
        if order == LEAST_WORK:
            return -self.cost(v)
        if order == LEAST_GROWTH:
            return self.slopes.degree[2 * v + 1] + self.fan_out(v) + (self.diagonal[v] != ZERO) - self.cost(v)
        return v if order == REVERSE else -v

    def run(self, Order order, long long budget):
        """Eliminates every intermediate vertex, or raises TooLarge before the work exceeds `budget` products."""
        cdef priority_queue[pair[long long, int]] queue
        cdef pair[long long, int] top
        cdef Link link
        cdef int v
        if self.curved:  # the Hessian needs no path to the outputs
            for v in range(self.n_nodes, <int> self.waiting.size()):
                self.slopes.take(v, 1, self.operands)
        for v in range(self.n_nodes):
            if self.waiting[v]:
                queue.push(pair[longlong, int](self.urgency(v, order), v))
        while not queue.empty():
            top = queue.top()
            queue.pop()
            v = top.second
            if not self.waiting[v] or top.first != self.urgency(v, order):  # a newer entry stands for it
                continue
            self.work += self.cost(v)
            if self.work > budget:
                raise TooLarge
            PyErr_CheckSignals()
            self.eliminate(v)
            if order == LEAST_WORK or order == LEAST_GROWTH:
                self.operands.insert(self.operands.end(), self.consumers.begin(), self.consumers.end())
                self.operands.insert(self.operands.end(), self.partners.begin(), self.partners.end())
                for link in self.operands:
                    if self.waiting[link.vertex]:
                        queue.push(pair[longlong, int](self.urgency(link.vertex, order), link.vertex))

    cdef int eliminate(self, int v) except -1:
        cdef Graph graph = self.graph
        cdef Link operand, other
        cdef size_t i, j
        cdef int scaled
        self.waiting[v] = False
        self.operands.clear()
        self.consumers.clear()
        self.partners.clear()
        self.slopes.take(v, 1, self.operands)
        self.slopes.take(v, 0, self.consumers)
        self.curvature.take(v, 0, self.partners)
        self.curvature.take(v, 1, self.partners)
        for i in range(self.operands.size()):
            operand = self.operands[i]
            for other in self.consumers:
                self.slopes.add(operand.vertex, other.vertex, graph.multiply(operand.weight, other.weight))
            for other in self.partners:
                self.bend_both_ways(operand.vertex, other.vertex, graph.multiply(operand.weight, other.weight))
            if self.diagonal[v] != ZERO:
                scaled = graph.multiply(self.diagonal[v], operand.weight)
                self.diagonal[operand.vertex] = graph.add(self.diagonal[operand.vertex],
                                                          graph.multiply(scaled, operand.weight))
                for j in range(i):
                    other = self.operands[j]
                    self.bend_both_ways(operand.vertex, other.vertex, graph.multiply(scaled, other.weight))
        return 0

    def entries(self):
        """After `run`: rows (variable, output, node) of the Jacobian, or (variable, variable, node) of the Hessian."""
        cdef vector[int] found
        cdef Edge edge
        cdef int v
        for edge in (self.curvature if self.curved else self.slopes).edges:
            if edge.weight > ZERO:
                found.push_back(self.graph.nodes[edge.ends[0]].a)
                found.push_back(self.graph.nodes[edge.ends[1]].a if self.curved else edge.ends[1] - self.n_nodes)
                found.push_back(edge.weight)
        for v in range(self.n_nodes):
            if self.graph.nodes[v].op == OP_VARIABLE and self.diagonal[v] != ZERO:
                found.push_back(self.graph.nodes[v].a)
                found.push_back(self.graph.nodes[v].a)
                found.push_back(self.diagonal[v])
        return as_array(found.data(), found.size()).reshape(-1, 3)


cdef int either(Graph graph, int a, int b) except -1:
    if a == ZERO or a == b:
        return b
    return ONE if a == ONE or b == ONE else graph.node(OP_OR, a, b)
