"""Reads the instructions of an SX function into a `Graph`."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import casadi as ca
import numpy as np

from ..._ext import dm_storage
from ..._ext.graph import Graph, Op, decode
from ..compiler.formula import Indices
from .buffers import unless_interrupted

COPY, CALL, UNKNOWN = -1, -2, -3
SAME_AS = {"SQ": Op.MUL, "TWICE": Op.ADD, "CONSTPOW": Op.POW, "ASSIGN": COPY, "LIFT": COPY, "OUTPUT": COPY,
           "CONST": Op.CONSTANT, "INPUT": Op.VARIABLE, "CALL": CALL}
CASADI_OPS = {name[3:]: getattr(ca, name) for name in dir(ca) if name.startswith("OP_")}
TRANSLATION = np.full(max(CASADI_OPS.values()) + 1, UNKNOWN)
for name, code in CASADI_OPS.items():
    TRANSLATION[code] = SAME_AS.get(name, Op.__members__.get(name, UNKNOWN))

LARGEST_OFFSET = 2560  # bytes; about the size of CasADi's object for an SX function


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
    code, out, first, second = _tape(function).T
    ops = TRANSLATION[code]
    if (ops == UNKNOWN).any():
        raise NotScalar
    is_input, is_output = code == ca.OP_INPUT, code == ca.OP_OUTPUT
    is_datum = is_input & (first > 0)
    ops[is_datum] = Op.DATUM.value
    if function.n_in() > 2:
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


@cache
def _tape_offset() -> int | None:
    """Where an SX function keeps the std::vector of its instructions, which is far faster to copy than to ask for.

    That is no promise of CasADi's, so the result is None unless functions that we know agree with it.
    """
    x = ca.SX.sym("x", 7)
    known = [ca.Function("known", [x], [ca.sin(x[:size]) * 3.5 + x[0]]) for size in (2, 3, 7)]
    tapes = [np.array([_instruction(function, k) for k in range(function.n_instructions())], np.intc).tobytes()
             for function in known]
    if any(ctypes.c_size_t.from_address(int(cast(Any, function).this)).value != hash(function) for function in known):
        return None
    for offset in range(0, LARGEST_OFFSET, ctypes.sizeof(ctypes.c_size_t)):
        pairs = [(hash(function) + offset, tape) for function, tape in zip(known, tapes, strict=True)]
        if (all(dm_storage.length(vector) == len(tape) for vector, tape in pairs)
                and all(dm_storage.read(vector) == tape for vector, tape in pairs)):
            return offset
    return None


def _tape(function: ca.Function) -> Indices:
    offset = _tape_offset()
    if offset is None:
        return np.array([_instruction(function, k) for k in range(function.n_instructions())], np.intc).reshape(-1, 4)
    return np.frombuffer(dm_storage.read(hash(function) + offset), np.intc).reshape(-1, 4).copy()
