# distutils: language = c++
"""Splits a list of summands into elements that share no work, and sorts the elements by their shape."""

from cpython.exc cimport PyErr_CheckSignals
from libcpp.algorithm cimport sort
from libcpp.numeric cimport iota
from libcpp.vector cimport vector

from .graph cimport ZERO, Graph, Node, as_array, as_vector, is_leaf
from .operations cimport OP_CONSTANT, OP_COS, OP_DATUM, OP_DIV, OP_MUL, OP_SIN, OP_TAN, OP_VARIABLE

cdef enum:
    LARGE_TREE = 1 << 29  # tree sizes stop here, since they can double at every node


cdef struct Summand:
    int row, term, coefficient


cdef class Shape:
    """A formula, and what each of the elements that have it puts in: one row of each table for each element."""

    cdef vector[Node] code
    cdef vector[Summand] sums  # the outputs, in terms of positions in `rows` and `code`
    cdef vector[int] variables, data, rows, summands
    cdef readonly int lanes

    def __len__(self):
        return self.code.size()

    def variable_key(self):
        """Equal for shapes that have the same variables in each lane."""
        cdef vector[int] ordered = self.variables
        cdef size_t lane, width = ordered.size() // self.lanes
        for lane in range(<size_t> self.lanes):
            sort(ordered.begin() + lane * width, ordered.begin() + (lane + 1) * width)
        return self.lanes, (<char*> ordered.data())[:ordered.size() * sizeof(int)]

    def covered(self):
        """The summands of each element."""
        return as_array(self.summands.data(), self.summands.size()).reshape(self.lanes, -1)

    cdef int build(self, Group group, const vector[int]& given) except -1:
        """Adds the formula to the group's graph, with the given nodes as its data."""
        cdef Graph graph = group.graph
        cdef vector[int] made, results
        cdef Node node
        cdef Summand summand
        cdef int a
        for node in self.code:
            if node.op == OP_DATUM:
                made.push_back(given.at(node.a))
            elif node.op == OP_VARIABLE:
                made.push_back(graph.node(OP_VARIABLE, node.a, 0))
            elif node.op == OP_TAN:
                a = made[node.a]
                made.push_back(graph.node(OP_DIV, graph.node(OP_SIN, a, a), graph.node(OP_COS, a, a)))
            else:
                made.push_back(graph.node(node.op, made[node.a], made[node.b]))
        group.n_stated = graph.nodes.size()
        for summand in self.sums:
            results.resize(summand.row + 1, ZERO)
            a = made[summand.coefficient]
            # A term that cancels must still pass on its NaN.
            a = graph.node(OP_MUL, a, made[summand.term]) if a == ZERO else graph.multiply(a, made[summand.term])
            results[summand.row] = graph.add(results[summand.row], a)
        group.outputs = as_array(results.data(), results.size())
        return 0

    cdef int push(self, int op, int a, int b) except -1:
        self.code.push_back(Node(op, a, b))
        return self.code.size() - 1

    cdef int push_datum(self, int v) except -1:
        self.data.push_back(v)
        return self.push(OP_DATUM, self.data.size() - 1, 0)

    cdef int absorb(self, Shape other) except -1:
        self.variables.insert(self.variables.end(), other.variables.begin(), other.variables.end())
        self.data.insert(self.data.end(), other.data.begin(), other.data.end())
        self.rows.insert(self.rows.end(), other.rows.begin(), other.rows.end())
        self.summands.insert(self.summands.end(), other.summands.begin(), other.summands.end())
        self.lanes += other.lanes
        return 0

    cdef bytes key(self):
        # Row 0 is the objective, which is kept apart from the other rows.
        return ((<char*> self.code.data())[:self.code.size() * sizeof(Node)]
                + (<char*> self.sums.data())[:self.sums.size() * sizeof(Summand)]
                + (b"f" if self.rows[0] == 0 else b"g"))


cdef class Group:
    """One formula as a graph of its own, and what each lane puts in."""

    def __init__(self, Shape shape not None, Graph model not None):
        cdef vector[int] leaves, column = vector[int](shape.lanes)
        cdef size_t k, lane, count = shape.data.size() // shape.lanes
        cdef bint is_constant
        self.graph, self.lanes, self.variables, self.rows = Graph(), shape.lanes, shape.variables, shape.rows
        distinct = {}  # data that agree in every lane become one leaf, so that the formula can share work on them
        for k in range(count):
            is_constant = model.nodes[shape.data[k]].op == OP_CONSTANT
            for lane in range(column.size()):
                column[lane] = shape.data[lane * count + k]
                is_constant &= column[lane] == column[0]
            if is_constant:
                leaves.push_back(self.graph.constant(model.constants[model.nodes[column[0]].a]))
                continue
            index = distinct.setdefault((<char*> column.data())[:column.size() * sizeof(int)], len(distinct))
            leaves.push_back(self.graph.node(OP_DATUM, index, 0))
            if self.data.size() < <size_t> len(distinct) * column.size():
                self.data.insert(self.data.end(), column.begin(), column.end())
        shape.build(self, leaves)


cdef class Splitter:
    """Works on summands (row, term, coefficient), in the order of their rows. Whatever does not depend
    on x is a datum; but `in_parameters`, p takes the place of x and only constants are data. `take` uses summands up.
    """

    cdef Graph graph
    cdef vector[Summand] summands
    cdef vector[char] varying
    cdef vector[int] tree_size, position, visited
    cdef vector[char] taken

    def __init__(self, Graph graph, summands, bint in_parameters):
        cdef vector[int] flat = as_vector(summands)
        cdef Node node
        self.graph, self.varying = graph, graph.varying()
        self.summands.assign(<Summand*> flat.data(), <Summand*> (flat.data() + flat.size()))
        self.taken.assign(self.summands.size(), False)
        self.position.assign(graph.nodes.size(), -1)
        for node in graph.nodes:
            if in_parameters:
                self.varying[self.tree_size.size()] = node.op != OP_CONSTANT
            if is_leaf(node) or not self.varying[self.tree_size.size()]:
                self.tree_size.push_back(0)
            else:
                self.tree_size.push_back(min(LARGE_TREE, 1 + self.tree_size[node.a]
                                             + (self.tree_size[node.b] if node.b != node.a else 0)))

    def __len__(self):
        return self.left().size()

    def size(self):
        """The number of the summands that are left, and of the nodes that they need."""
        cdef vector[int] terms
        cdef int k, uses, size = 0
        for k in self.left():
            terms.push_back(self.summands[k].term)
        for uses in self.graph.count_uses(terms):
            size += uses > 0
        return size + terms.size()

    def take(self, Shape shape not None):
        for k in shape.summands:
            self.taken[k] = True
        return Group(shape, self.graph)

    def whole(self):
        """The summands that are left, as a single element."""
        return self.element(self.left())

    def shapes(self, int cheap, long long budget):
        """The shapes of the elements among the summands left, or none if their code exceeds `budget` nodes.

        Nodes of at most `cheap` operations are repeated in each element that needs them, instead of joining those.
        """
        cdef vector[int] members = self.left(), root = self.components(members, cheap)
        cdef vector[int] number = vector[int](root.size(), -1)
        cdef vector[vector[int]] elements
        cdef int k, r
        for k in members:
            r = find_root(root, self.summands[k].term)
            if number[r] < 0:
                number[r] = elements.size()
                elements.resize(elements.size() + 1)
            elements[number[r]].push_back(k)
        return self.classify(elements, budget)

    def shapes_of(self, table, long long budget):
        """The same for given elements: each row of the table has the summands of one, in order."""
        cdef vector[int] flat = as_vector(table)
        cdef vector[vector[int]] elements = vector[vector[int]](<size_t> len(table))
        cdef size_t i, width = table.shape[1]
        for i in range(elements.size()):
            elements[i].assign(flat.data() + i * width, flat.data() + (i + 1) * width)
        return self.classify(elements, budget)

    cdef vector[int] left(self) except *:
        cdef vector[int] members
        cdef size_t k
        for k in range(self.taken.size()):
            if not self.taken[k]:
                members.push_back(k)
        return members

    cdef list classify(self, vector[vector[int]]& elements, long long budget):
        cdef Shape element, shape
        cdef size_t i
        found = {}
        for i in range(elements.size()):
            PyErr_CheckSignals()
            element = self.element(elements[i])
            budget -= element.code.size()
            if budget < 0:
                return []
            shape = found.setdefault(element.key(), element)
            if shape is not element:
                shape.absorb(element)
        return list(found.values())

    cdef vector[int] components(self, vector[int]& members, int cheap) except *:
        """A union-find forest that joins each node with its consumers, or a cheap node with just one of them."""
        cdef vector[int] root = vector[int](self.varying.size())
        cdef vector[char] needed = vector[char](root.size()), joined = needed
        cdef int k, v, u
        iota(root.begin(), root.end(), 0)
        for k in members:
            needed[self.summands[k].term] = True
        for v in reversed(range(<int> root.size())):
            if needed[v] and self.tree_size[v]:
                for k in range(2):
                    u = self.graph.nodes[v].b if k else self.graph.nodes[v].a
                    if self.tree_size[u] > (cheap if joined[u] else 0):
                        root[find_root(root, u)] = find_root(root, v)
                        needed[u] = joined[u] = True
        return root

    cdef Shape element(self, vector[int]& members):
        cdef Shape shape = Shape.__new__(Shape)
        cdef Summand summand
        cdef int k, v
        shape.lanes, shape.summands = 1, members
        for k in members:
            summand = self.summands[k]
            v = self.copy_term(summand.term, shape)
            if shape.rows.empty() or shape.rows.back() != summand.row:
                shape.rows.push_back(summand.row)
            shape.sums.push_back(Summand(shape.rows.size() - 1, v, shape.push_datum(summand.coefficient)))
        for v in self.visited:
            self.position[v] = -1
        self.visited.clear()
        return shape

    cdef int copy_term(self, int term, Shape shape) except -1:
        """Depth first, so that equal formulas give equal code wherever they stand in the graph."""
        cdef vector[int] stack = vector[int](1, term)
        cdef int v, a, b
        cdef Node node
        while self.position[term] < 0:
            v = stack.back()
            node = self.graph.nodes[v]
            if is_leaf(node):
                self.position[v] = shape.push(OP_VARIABLE, shape.variables.size(), 0)
                shape.variables.push_back(node.a)
            elif self.varying[node.a] and self.position[node.a] < 0:
                stack.push_back(node.a)
                continue
            elif self.varying[node.b] and self.position[node.b] < 0:
                stack.push_back(node.b)
                continue
            else:
                a = self.position[node.a] if self.varying[node.a] else shape.push_datum(node.a)
                b = self.position[node.b] if self.varying[node.b] else shape.push_datum(node.b)
                self.position[v] = shape.push(node.op, a, b)
            self.visited.push_back(v)
            stack.pop_back()
        return self.position[term]


cdef inline int find_root(vector[int]& root, int v) noexcept:
    while root[v] != v:
        root[v] = root[root[v]]
        v = root[v]
    return v
