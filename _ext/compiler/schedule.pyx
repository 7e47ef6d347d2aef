# distutils: language = c++
"""Turns the nodes of a graph into instructions on registers."""

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy
from libcpp.vector cimport vector

from .graph cimport Graph, Node, as_array, as_vector, is_leaf
from .layers cimport Layer, Layers, Operand, count_scaled_terms
from .operations cimport (MATRIX_ROWS, OP_ADD, OP_ADD_DOT, OP_ADD_TO_MAPPED, OP_COMBINE, OP_COS, OP_LOAD_MAPPED, OP_MUL,
                          OP_MUL_ADD, OP_MUL_ADD_MUL, OP_MUL_MUL, OP_MUL_SUB, OP_MUL_SUB_MUL, OP_NEG, OP_SIN, OP_SINCOS,
                          OP_SUB, OP_SUB_MUL, OP_TERM, Instruction, padded_rows)


cdef enum:
    LOOKAHEAD = 96  # steps among which equal operations are gathered; more would keep too many registers alive
    LEAST_TERMS = 6  # with constant factors, for a sum to become one instruction
    MAX_TERMS = 128  # in that instruction, all of which need a register at once


cdef struct Step:  # an instruction on nodes
    int op
    int first_result, last_result  # its range in `results`
    int first, last  # its range in `operands`
    int subject  # the leaf loaded, or the position of the output stored
    int layer  # the matrix that it multiplies by, or -1


def schedule(Graph graph, outputs, summed, int n_stated):
    """(code, n_registers), with one `Instruction` in each row of code. The caller completes loads and stores.

    A load has its leaf in the field b, and a store its position in `outputs`. `summed` marks the outputs whose lanes
    all go to one place. The first `n_stated` nodes are fused only in long linear combinations, so that they are rounded
    as the model states them, and alike in every program.
    """
    cdef int k, v
    cdef Node node
    for v in range(<int> graph.nodes.size()):
        node = graph.nodes[v]
        if node.op == OP_SIN or node.op == OP_COS:  # they are computed as a pair
            graph.node(OP_SIN + OP_COS - node.op, node.a, node.a)
    cdef vector[int] results = as_vector(outputs), to_one = as_vector(summed)
    cdef Steps steps = Steps(graph, results, n_stated)
    for k in range(<int> results.size()):
        steps.add(steps.store(results[k], k, to_one.at(k)))
    steps.gather_runs()
    return steps.allocate()


cdef class Steps:
    """The steps that lead to a graph's outputs, each after those that make its operands."""

    cdef Graph graph
    cdef vector[Step] steps
    cdef vector[Operand] operands
    cdef Layers layers
    cdef vector[int] results, uses
    cdef vector[int] scaled_terms  # of each sum: how many are a constant times a node
    cdef vector[char] done, fusible

    def __init__(self, Graph graph, vector[int] results, int n_stated):
        cdef int v
        self.graph, self.uses = graph, graph.count_uses(results)
        self.layers = Layers(graph, self.uses)
        self.scaled_terms = count_scaled_terms(graph, self.uses)
        self.done = self.fusible = vector[char](self.layers.layer_of.size())
        for v in range(n_stated, <int> self.uses.size()):
            self.fusible[v] = self.uses[v] == 1 and graph.nodes[v].op == OP_MUL

    cdef Step new_step(self, int op, int result, int a=-1, int b=-1, int c=-1, int d=-1) except *:
        cdef Step step
        cdef int v
        step.op = op
        step.subject = step.layer = -1
        step.first_result = self.results.size()
        if result >= 0:
            self.results.push_back(result)
        step.last_result = self.results.size()
        step.first = self.operands.size()
        for v in (a, b, c, d):
            if v >= 0:
                self.operands.push_back(Operand(v, 1))
        step.last = self.operands.size()
        return step

    cdef Step store(self, int v, int position, bint summed) except *:
        """It takes in the node's sign."""
        cdef double sign = -1 if self.graph.nodes[v].op == OP_NEG else 1
        if sign < 0:
            v = self.graph.nodes[v].a
        cdef Node node = self.graph.nodes[v]
        cdef Step step = (self.new_step(OP_ADD_DOT, -1, node.a, node.b) if summed and self.fusible[v] and sign > 0
                          else self.new_step(OP_ADD_TO_MAPPED, -1, v))
        step.subject, self.operands[step.first].factor = position, sign
        return step

    cdef Step step_for(self, int v) except *:
        if self.layers.layer_of[v] >= 0:
            return self.matrix_product(self.layers.layer_of[v])
        cdef Node node = self.graph.nodes[v]
        cdef Operand operand
        cdef Step step
        if self.layers.rest_of[v] >= 0:
            step = self.new_step(OP_COMBINE, v)
            for operand in self.layers.rests[self.layers.rest_of[v]]:
                self.operands.push_back(operand)
            step.last = self.operands.size()
        elif is_leaf(node):
            step = self.new_step(OP_LOAD_MAPPED, v)
            step.subject = v
        elif node.op == OP_SIN or node.op == OP_COS:
            step = self.new_step(OP_SINCOS, self.graph.find(OP_SIN, node.a, node.a), node.a)
            self.results.push_back(self.graph.find(OP_COS, node.a, node.a))
            step.last_result += 1
        elif self.scaled_terms[v] >= LEAST_TERMS:
            step = self.combination(v)
        elif node.op in (OP_ADD, OP_SUB, OP_MUL) and node.a != node.b and self.fusible[node.a] | self.fusible[node.b]:
            step = self.fused(v)
        else:
            step = self.new_step(node.op, v, node.a, node.b)
        return step

    cdef Step matrix_product(self, int which) except *:
        cdef Layer layer = self.layers.found[which]
        cdef Step step = self.new_step(OP_COMBINE, -1)
        cdef int v
        for v in layer.operands:
            self.operands.push_back(Operand(v, 1))
        for v in layer.results:
            self.results.push_back(v)
        step.layer = which
        step.last = self.operands.size()
        step.last_result = self.results.size()
        return step

    cdef Step fused(self, int v) except *:
        cdef Node node = self.graph.nodes[v]
        cdef bint leading = self.fusible[node.a]
        cdef int other = node.b if leading else node.a
        cdef Node product = self.graph.nodes[node.a if leading else node.b]
        if node.op == OP_MUL:
            return self.new_step(OP_MUL_MUL, v, product.a, product.b, other)
        if self.fusible[other]:
            return self.new_step(OP_MUL_ADD_MUL if node.op == OP_ADD else OP_MUL_SUB_MUL, v, product.a, product.b,
                                 self.graph.nodes[other].a, self.graph.nodes[other].b)
        return self.new_step(OP_MUL_ADD if node.op == OP_ADD else OP_MUL_SUB if leading else OP_SUB_MUL, v,
                             product.a, product.b, other)

    cdef Step combination(self, int v) except *:
        """Opens a sum, and the sums that serve only it, into nodes with constant factors."""
        cdef Step step = self.new_step(OP_COMBINE, v)
        cdef vector[Operand] pending = vector[Operand](1, Operand(v, 1))
        cdef Operand term, multiple
        cdef Node node
        while not pending.empty():
            term, node = pending.back(), self.graph.nodes[pending.back().node]
            pending.pop_back()
            if (node.op in (OP_ADD, OP_SUB, OP_NEG) and (term.node == v or self.uses[term.node] == 1)
                    and self.operands.size() - step.first + pending.size() + 2 <= MAX_TERMS):
                if node.op != OP_NEG:
                    pending.push_back(Operand(node.a, term.factor))
                pending.push_back(Operand(node.b, term.factor if node.op == OP_ADD else -term.factor))
            else:
                multiple.node, multiple.factor = self.graph.as_multiple(term.node)
                self.operands.push_back(Operand(multiple.node, term.factor * multiple.factor))
        step.last = self.operands.size()
        return step

    cdef int add(self, Step store) except -1:
        """Depth first, so that a value is made shortly before its first use."""
        cdef vector[Step] stack = vector[Step](1, store)
        cdef vector[int] reached = vector[int](1, store.first)  # each one's first operand that may be missing
        cdef int q, v
        while not stack.empty():
            PyErr_CheckSignals()
            q = reached.back()
            if q < stack.back().last:
                reached[reached.size() - 1], v = q + 1, self.operands[q].node
                if not self.done[v]:
                    stack.push_back(self.step_for(v))
                    reached.push_back(stack.back().first)
                continue
            self.steps.push_back(stack.back())
            self.mark(self.done, stack.back())
            stack.pop_back()
            reached.pop_back()
        return 0

    cdef int gather_runs(self) except -1:
        """Moves steps forward to join others of the same operation, which spares the processor mispredicted jumps."""
        cdef vector[char] taken = vector[char](self.steps.size()), made = vector[char](self.done.size())
        cdef vector[Step] ordered
        cdef size_t first, k
        cdef int q
        for first in range(self.steps.size()):
            PyErr_CheckSignals()
            if taken[first]:
                continue
            for k in range(first, min(first + LOOKAHEAD, self.steps.size())):
                if taken[k] or self.steps[k].op != self.steps[first].op:
                    continue
                for q in range(self.steps[k].first, self.steps[k].last):
                    if not made[self.operands[q].node]:
                        break
                else:
                    ordered.push_back(self.steps[k])
                    taken[k] = True
                    self.mark(made, self.steps[k])
        self.steps.swap(ordered)
        return 0

    cdef tuple allocate(self):
        """Hands out the register freed last, which is the likeliest to be in cache."""
        cdef vector[int] uses = vector[int](self.done.size()), held = uses, free
        cdef vector[Instruction] code
        cdef int q, n_registers = 0
        cdef Operand operand
        cdef Step step
        for operand in self.operands:
            uses[operand.node] += 1
        for step in self.steps:
            PyErr_CheckSignals()
            if step.layer < 0:  # a matrix product still reads its operands after it has written results
                self.release(step, uses, held, free)
            for q in range(step.first_result, step.last_result):
                if free.empty():
                    free.push_back(n_registers)
                    n_registers += 1
                held[self.results[q]] = free.back()
                free.pop_back()
            if step.layer >= 0:
                self.release(step, uses, held, free)
            for q in range(step.first_result, step.last_result):
                if not uses[self.results[q]]:  # a sine or cosine that only came with the other
                    free.push_back(held[self.results[q]])
            self.write(step, held, code)
        return as_array(code.data(), 6 * code.size()).reshape(-1, 6), n_registers

    cdef int release(self, Step step, vector[int]& uses, const vector[int]& held, vector[int]& free) except -1:
        cdef int q, v
        for q in range(step.first, step.last):
            v = self.operands[q].node
            uses[v] -= 1
            if not uses[v]:
                free.push_back(held[v])
        return 0

    cdef int write(self, Step step, const vector[int]& held, vector[Instruction]& code) except -1:
        cdef int read[4]
        cdef int halves[2]
        cdef int i, q, count = step.last - step.first
        for i in range(4):
            read[i] = held[self.operands[step.first + i].node] if i < count else 0
        cdef int out = read[0] if step.first_result == step.last_result else held[self.results[step.first_result]]
        if step.layer >= 0:
            self.write_matrix(self.layers.found[step.layer], held, code)
        elif step.op == OP_COMBINE:
            code.push_back(Instruction(OP_COMBINE, out, count, 0, 0, 0))
            for q in range(step.first, step.last):
                memcpy(halves, &self.operands[q].factor, sizeof(double))
                code.push_back(Instruction(OP_TERM, held[self.operands[q].node], 0, 0, halves[0], halves[1]))
        elif step.subject >= 0:
            code.push_back(Instruction(step.op, out, 0, step.subject, read[1],
                                       count > 0 and self.operands[step.first].factor < 0))
        else:
            if step.op == OP_SINCOS:
                read[2] = held[self.results[step.first_result + 1]]
            code.push_back(Instruction(step.op, out, read[0], read[1], read[2], read[3]))
        return 0

    cdef int write_matrix(self, Layer layer, const vector[int]& held, vector[Instruction]& code) except -1:
        """As `operations.h` lays it out."""
        cdef size_t columns = layer.operands.size(), rows = layer.results.size(), row, k
        cdef vector[double] factors = vector[double](padded_rows(rows) * columns)
        cdef vector[int] registers
        cdef int v
        for row in range(rows):
            for k in range(columns):
                factors[(row // MATRIX_ROWS * columns + k) * MATRIX_ROWS + row % MATRIX_ROWS] = (
                    layer.factors[row * columns + k])
        for v in layer.operands:
            registers.push_back(held[v])
        for v in layer.results:
            registers.push_back(held[v])
        cdef size_t first_bytes = factors.size() * sizeof(double), more_bytes = registers.size() * sizeof(int)
        cdef size_t length = (first_bytes + more_bytes - 1) // sizeof(Instruction) + 1
        code.push_back(Instruction(OP_COMBINE, 0, columns, rows, length, 0))
        code.resize(code.size() + length)
        cdef char* start = <char*> &code[code.size() - length]
        memcpy(start, factors.data(), first_bytes)
        memcpy(start + first_bytes, registers.data(), more_bytes)
        return 0

    cdef void mark(self, vector[char]& made, Step step) noexcept:
        cdef int q
        for q in range(step.first_result, step.last_result):
            made[self.results[q]] = True
