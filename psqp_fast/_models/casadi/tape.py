"""Reads the instructions of an SX function into a `Graph`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ..._ext.graph import Graph, Op, decode
from ..compiler.formula import Indices
from .buffers import unless_interrupted
from .serialized import serialized

COPY, CALL, UNKNOWN = -1, -2, -3
SAME_AS = {"SQ": Op.MUL, "TWICE": Op.ADD, "CONSTPOW": Op.POW, "ASSIGN": COPY, "LIFT": COPY, "OUTPUT": COPY,
           "CONST": Op.CONSTANT, "INPUT": Op.VARIABLE, "CALL": CALL}
CASADI_OPS = {name[3:]: getattr(ca, name) for name in dir(ca) if name.startswith("OP_")}
TRANSLATION = np.full(max(CASADI_OPS.values()) + 1, UNKNOWN)
for name, code in CASADI_OPS.items():
    TRANSLATION[code] = SAME_AS.get(name, Op.__members__.get(name, UNKNOWN))

SPOT_CHECKS = 24  # instructions on which the serialized tape must agree with the documented interface


class NotScalar(Exception):
    """The function does more than a graph can state: it prints, or has a node without a scalar form."""


def expanded(function: ca.Function) -> ca.Function:
    """The function as an SX function."""
    try:
        return function if function.is_a("SXFunction") else function.expand()
    except RuntimeError as error:  # some node has no scalar form
        raise NotScalar from unless_interrupted(error)


def read_scalar(function: ca.Function, graph: Graph, call: Callable[[ca.Function, list[int]], Indices]) -> Indices:
    """The nodes of the outputs. `call` gives those of a function that it calls, for the nodes of the arguments."""
    count = function.n_instructions()
    tape = _serialized_tape(function) if count > SPOT_CHECKS else None
    if tape is None:
        tape = np.array([_instruction(function, k) for k in range(count)], np.intc).reshape(count, 4)
    code, out, first, second = tape.T
    ops = TRANSLATION[code]
    if (ops == UNKNOWN).any():
        raise NotScalar
    is_input, is_output = code == ca.OP_INPUT, code == ca.OP_OUTPUT
    is_datum = is_input & (first > 0)
    ops[is_datum] = Op.DATUM
    second[is_datum] += np.cumsum([0, *map(function.nnz_in, range(1, function.n_in()))])[first[is_datum] - 1]
    calls, places = {}, np.flatnonzero(ops == CALL).tolist()
    if places:
        stated: Any = function.instructions_sx()[places]
        for k, node in zip(places, stated.nonzeros(), strict=True):
            callee = partial(call, node.which_function())
            calls[k] = function.instruction_input(k), function.instruction_output(k), callee
    registers = max([out[ops != CALL].max(initial=0), *(max(writes, default=0) for _, writes, _ in calls.values())]) + 1
    nodes = decode(graph, ops, np.where(is_output, -1, out), np.where(is_input, second, first),
                   np.where(is_output, first, second), registers, calls)
    return nodes[is_output][np.lexsort((second[is_output], out[is_output]))]


def _instruction(function: ca.Function, k: int) -> list[int]:
    """Operation, result and two operands, as CasADi stores them. Slow: microseconds a call."""
    code = function.instruction_id(k)
    if TRANSLATION[code] == UNKNOWN:
        raise NotScalar
    if code == ca.OP_CALL:
        return [code, 0, 0, 0]
    results, operands = function.instruction_output(k), function.instruction_input(k)
    if code == ca.OP_OUTPUT:
        return [code, results[0], operands[0], results[1]]
    if code == ca.OP_CONST:
        operands = np.array([function.instruction_constant(k)]).view(np.intc).tolist()
    return [code, results[0], operands[0], operands[-1]]


def _serialized_tape(function: ca.Function) -> Indices | None:
    """All instructions at once, from the block that holds them in the serialized function.

    That layout is no promise of CasADi's, so the result is None unless it passes the spot checks.
    """
    count = function.n_instructions()
    needle = np.array(_instruction(function, count - 1), np.intc).tobytes()
    try:
        data = serialized(function)
    except LookupError:
        return None
    start = data.rfind(needle) - (count - 1) * len(needle)
    if start < 0:
        return None
    tape = np.frombuffer(data, np.intc, 4 * count, start).reshape(count, 4).copy()
    tape[tape[:, 0] == ca.OP_CALL, 1:] = 0
    checked = [k * (count - 1) // (SPOT_CHECKS - 1) for k in range(SPOT_CHECKS)]
    return tape if all(tape[k].tolist() == _instruction(function, k) for k in checked) else None
