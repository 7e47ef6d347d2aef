"""Reads an MX function into a `Graph`, one array operation at a time.

CasADi's `expand`, with the reading of its result, takes microseconds for each scalar operation.
"""

from collections.abc import Callable
from itertools import pairwise

import casadi as ca
import numpy as np

from ..._ext.array_nodes import elementwise
from ..._ext.graph import Op
from ..compiler.formula import Indices
from .array_rules import RULES, ZERO
from .pieces import NOTHING, Builder, Piece, ends_out
from .tape import TRANSLATION

SPLITS = {ca.OP_HORZSPLIT, ca.OP_VERTSPLIT, ca.OP_DIAGSPLIT}
ELEMENTWISE = {code: op for code, op in enumerate(TRANSLATION.tolist()) if 0 <= op < Op.CONSTANT}


def unroll(function: ca.Function, other: Callable[[Builder, ca.MX, Indices], Indices]) -> Piece:
    """`other` gives the results of a call or of a node without a rule, for its arguments: all nonzeros in a row."""
    builder = Builder(function)
    graph, inputs, work = builder.graph, builder.inputs(), {-1: NOTHING}
    outputs = [np.full(function.nnz_out(i), ZERO, np.intc) for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code in ELEMENTWISE:  # the commonest by far, and they need no look at the node
            slots = function.instruction_input(k)
            work[function.instruction_output(k)[0]] = elementwise(graph, ELEMENTWISE[code], work[slots[0]],
                                                                  work[slots[-1]])
            continue
        node = function.instruction_MX(k)
        if code == ca.OP_INPUT:
            place = node.info()
            results = [inputs[place["ind"]][place["offset"]:][:node.nnz()]]
        elif code == ca.OP_OUTPUT:
            place, nodes = node.info(), work[function.instruction_input(k)[0]]
            outputs[place["ind"]][place["offset"]:][:len(nodes)] = nodes
            continue
        else:
            operands = [work[slot] for slot in function.instruction_input(k)]
            if code in RULES:
                results = [RULES[code](graph, node, *operands)]
            elif code in SPLITS:
                results = _split(operands[0], node.info()["offset"])
            elif code == ca.OP_ASSERTION:
                results = [builder.asserted(*operands)]
            else:
                nodes = other(builder, node, np.concatenate([NOTHING, *operands]))
                results = _split(nodes, ends_out(node.which_function())) if code == ca.OP_CALL else [nodes]
        for slot, result in zip(function.instruction_output(k), results, strict=True):
            if slot >= 0:
                work[slot] = result
    return builder.piece(*outputs)


def _split(nodes: Indices, ends: list[int]) -> list[Indices]:
    return [nodes[start:end] for start, end in pairwise(ends)]
