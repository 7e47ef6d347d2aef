# distutils: language = c++
"""Turns the nodes of a graph into instructions on registers."""

from libcpp.vector cimport vector

from .graph cimport Graph, Node, as_array, as_vector, is_leaf
from .operations cimport (OP_ADD, OP_ADD_DOT, OP_ADD_TO_MAPPED, OP_COS, OP_LOAD_MAPPED, OP_MUL, OP_MUL_ADD,
                          OP_MUL_ADD_MUL, OP_MUL_MUL, OP_MUL_SUB, OP_MUL_SUB_MUL, OP_SIN, OP_SINCOS, OP_SUB, OP_SUB_MUL,
                          Instruction)


cdef enum:
    LOOKAHEAD = 96  # steps among which equal operations are gathered; more would keep too many registers alive


cdef struct Step:  # an instruction on nodes; -1 fills the unused places
    int op
    int results[2]
    int operands[4]
    int subject  # the leaf loaded, or the position of the output stored


def schedule(Graph graph, outputs, summed, int n_stated):
    """(code, n_registers), with one `Instruction` in each row of code. The caller completes loads and stores.

    A load has its leaf in the field b, and a store its position in `outputs`. `summed` marks the outputs whose lanes
    all go to one place. The first `n_stated` nodes are never fused, so that they are rounded as the model states them,
    and alike in every program.
    """
    cdef int k, i, v
    cdef Node node
    for v in range(<int> graph.nodes.size()):
        node = graph.nodes[v]
        if node.op == OP_SIN or node.op == OP_COS:  # they are computed as a pair
            graph.node(OP_SIN + OP_COS - node.op, node.a, node.a)

    cdef vector[int] results = as_vector(outputs), uses = graph.count_uses(results), to_one = as_vector(summed), stack
    cdef vector[char] done = vector[char](uses.size()), fusible = done
    cdef vector[Step] steps
    cdef Step step, store
    for v in range(n_stated, <int> uses.size()):
        fusible[v] = uses[v] == 1 and graph.nodes[v].op == OP_MUL
    # Depth first, so that a value is made shortly before its first use.
    for k in range(<int> results.size()):
        store, node = blank_step(OP_ADD_TO_MAPPED, -1), graph.nodes[results[k]]
        store.operands[0], store.subject = results[k], k
        if to_one.at(k) and fusible[results[k]]:
            store.op, store.operands[0], store.operands[1] = OP_ADD_DOT, node.a, node.b
        stack.assign(1, -1)  # stands for the store
        while not stack.empty():
            step = store if stack.back() < 0 else step_for(graph, stack.back(), fusible)
            for i in range(4):
                if step.operands[i] >= 0 and not done[step.operands[i]]:
                    stack.push_back(step.operands[i])
                    break
            else:
                steps.push_back(step)
                if step.results[0] >= 0:
                    done[step.results[0]] = done[step.results[step.results[1] >= 0]] = True
                stack.pop_back()
    return allocate(in_runs(steps, uses.size()), uses.size())


cdef Step blank_step(int op, int result) noexcept:
    cdef Step step
    step.op, step.results[0], step.results[1], step.subject = op, result, -1, -1
    step.operands[0] = step.operands[1] = step.operands[2] = step.operands[3] = -1
    return step


cdef Step step_for(Graph graph, int v, const vector[char]& fusible) noexcept:
    cdef Node node = graph.nodes[v]
    cdef Step step = blank_step(node.op, v)
    cdef int product, other
    if is_leaf(node):
        step.op, step.subject = OP_LOAD_MAPPED, v
    elif node.op == OP_SIN or node.op == OP_COS:
        step.op, step.operands[0] = OP_SINCOS, node.a
        step.results[0], step.results[1] = graph.find(OP_SIN, node.a, node.a), graph.find(OP_COS, node.a, node.a)
    elif node.op in (OP_ADD, OP_SUB, OP_MUL) and node.a != node.b and (fusible[node.a] or fusible[node.b]):
        product, other = (node.a, node.b) if fusible[node.a] else (node.b, node.a)
        step.operands[0], step.operands[1] = graph.nodes[product].a, graph.nodes[product].b
        if node.op == OP_MUL:
            step.op, step.operands[2] = OP_MUL_MUL, other
        elif fusible[other]:
            step.op = OP_MUL_ADD_MUL if node.op == OP_ADD else OP_MUL_SUB_MUL
            step.operands[2], step.operands[3] = graph.nodes[other].a, graph.nodes[other].b
        else:
            step.op = OP_MUL_ADD if node.op == OP_ADD else OP_MUL_SUB if product == node.a else OP_SUB_MUL
            step.operands[2] = other
    else:
        step.operands[0], step.operands[1] = node.a, node.b
    return step


cdef vector[Step] in_runs(const vector[Step]& steps, size_t n_nodes) except *:
    """Moves steps forward to join others of the same operation, which spares the processor mispredicted jumps."""
    cdef vector[char] taken = vector[char](steps.size())
    cdef vector[char] made = vector[char](n_nodes + 1)  # at node + 1, so that the absent node -1 has a place
    cdef vector[Step] ordered
    cdef const Step* step
    cdef size_t first, k
    made[0] = True
    for first in range(steps.size()):
        if taken[first]:
            continue
        for k in range(first, min(first + LOOKAHEAD, steps.size())):
            step = &steps[k]
            if (step.op == steps[first].op and not taken[k] and made[step.operands[0] + 1]
                    and made[step.operands[1] + 1] and made[step.operands[2] + 1] and made[step.operands[3] + 1]):
                ordered.push_back(step[0])
                taken[k] = made[step.results[0] + 1] = made[step.results[1] + 1] = True
    return ordered


cdef tuple allocate(const vector[Step]& steps, size_t n_nodes):
    """Hands out the register freed last, which is the likeliest to be in cache."""
    cdef vector[int] uses = vector[int](n_nodes), held = uses, free
    cdef vector[Instruction] code
    cdef int read[4]
    cdef int i, v, n_registers = 0
    cdef size_t k
    cdef Step step
    for k in range(steps.size()):
        for i in range(4):
            if steps[k].operands[i] >= 0:
                uses[steps[k].operands[i]] += 1
    for k in range(steps.size()):
        step = steps[k]
        for i in range(4):
            v = step.operands[i]
            read[i] = held[v] if v >= 0 else 0
            if v >= 0:
                uses[v] -= 1
                if not uses[v]:
                    free.push_back(held[v])
        for i in range(2):
            if step.results[i] >= 0:
                if free.empty():
                    free.push_back(n_registers)
                    n_registers += 1
                held[step.results[i]] = free.back()
                free.pop_back()
        if step.op == OP_SINCOS:
            read[2] = held[step.results[1]]
            for i in range(2):
                if not uses[step.results[i]]:
                    free.push_back(held[step.results[i]])
        if step.subject >= 0:
            code.push_back(Instruction(step.op, read[0] if step.results[0] < 0 else held[step.results[0]],
                                       0, step.subject, read[1], 0))
        else:
            code.push_back(Instruction(step.op, held[step.results[0]], read[0], read[1], read[2], read[3]))
    return as_array(code.data(), 6 * code.size()).reshape(-1, 6), n_registers
