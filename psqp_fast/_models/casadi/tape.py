"""Reads the instructions of an SX function into a `Graph`, and the operations of an MX function."""

import ctypes
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, cast

import casadi as ca
import numpy as np

from ..._ext import dm_storage
from ..._ext.graph import Code, Graph, Op, decode
from ..compiler.formula import Indices
from .buffers import unless_interrupted
from .pieces import ends_in, ends_out

SAME_AS = {"SQ": Op.MUL, "TWICE": Op.ADD, "CONSTPOW": Op.POW, "ASSIGN": Code.COPY, "LIFT": Code.COPY,
           "OUTPUT": Code.OUTPUT, "CONST": Op.CONSTANT, "INPUT": Op.VARIABLE, "CALL": Code.CALL}
CASADI_OPS = {name[3:]: getattr(ca, name) for name in dir(ca) if name.startswith("OP_")}
TRANSLATION = np.full(max(CASADI_OPS.values()) + 1, Code.UNKNOWN, np.intc)
for name, code in CASADI_OPS.items():
    TRANSLATION[code] = SAME_AS.get(name, Op.__members__.get(name, Code.UNKNOWN))
FIT_ON_TAPE = set(np.flatnonzero(~np.isin(TRANSLATION, [Code.CALL, Code.UNKNOWN])).tolist())  # with all operands

LARGEST_OFFSET = 2560  # bytes; about the size of CasADi's object for an SX function
MX_RECORD_BYTES = range(56, 129, 8)  # an operation, a node and two vectors, whatever the compiler pads them to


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
    stated: list[Any] = []

    def call_at(k: int) -> tuple[list[int], list[int], Callable[[list[int]], Indices]]:
        if not stated:
            stated.append(function.instructions_sx())
        return function.instruction_input(k), function.instruction_output(k), partial(
            call, stated[0][k].nonzeros()[0].which_function())

    outputs = decode(graph, _tape(function), TRANSLATION, ends_in(function), ends_out(function), call_at)
    if outputs is None:
        raise NotScalar
    return outputs


def _instruction(function: ca.Function, k: int) -> list[int]:
    """Operation, result and two operands, as CasADi stores them. Slow: microseconds a call."""
    code = function.instruction_id(k)
    if TRANSLATION[code] == Code.UNKNOWN:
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
    for offset in _offsets_within(known):
        pairs = [(hash(function) + offset, tape) for function, tape in zip(known, tapes, strict=True)]
        if (all(dm_storage.length(vector) == len(tape) for vector, tape in pairs)
                and all(dm_storage.read(vector) == tape for vector, tape in pairs)):
            return offset
    return None


def _offsets_within(functions: list[ca.Function]) -> range:
    """Those at which their objects may have a member. There are none unless a function's hash is its address."""
    has_address = all(ctypes.c_size_t.from_address(int(cast(Any, function).this)).value == hash(function)
                      for function in functions)
    return range(0, LARGEST_OFFSET * has_address, ctypes.sizeof(ctypes.c_size_t))


@cache
def _mx_offset() -> int | None:
    """The same for an MX function, whose instructions are records that begin with their operation."""
    x = ca.MX.sym("x", 7)
    known = [ca.Function("known", [x], [ca.vertcat(*(ca.sin(x[k]) * x for k in range(size)))]) for size in (2, 3, 7)]
    for offset in _offsets_within(known):
        strides = {dm_storage.length(hash(function) + offset) / function.n_instructions() for function in known}
        if (len(strides) == 1 and strides.pop() in MX_RECORD_BYTES
                and all(_stored_codes(function, offset) == _asked_codes(function) for function in known)):
            return offset
    return None


def _stored_codes(function: ca.Function, offset: int) -> list[int]:
    records = np.frombuffer(dm_storage.read(hash(function) + offset), np.int64)
    return records.reshape(function.n_instructions(), -1)[:, 0].tolist()


def _asked_codes(function: ca.Function) -> list[int]:
    return list(map(function.instruction_id, range(function.n_instructions())))


def operation_codes(function: ca.Function) -> list[int]:
    """That of each instruction of an MX function."""
    offset = _mx_offset() if function.is_a("MXFunction") and function.n_instructions() else None
    return _asked_codes(function) if offset is None else _stored_codes(function, offset)


def instructions(function: ca.Function) -> Iterator[tuple[int, list[int], list[int]]]:
    """For each of an SX or MX function: `instruction_id`, `instruction_input` and `instruction_output`.

    A unary operation of an SX function has its operand twice.
    """
    stored = _tape(function).tolist() if function.is_a("SXFunction") and _tape_offset() is not None else None
    for k, code in enumerate(operation_codes(function) if stored is None else (row[0] for row in stored)):
        if stored is None or code not in FIT_ON_TAPE:
            yield code, function.instruction_input(k), function.instruction_output(k)
            continue
        _, result, first, second = stored[k]
        if code == ca.OP_OUTPUT:
            yield code, [first], [result, second]
        else:
            yield code, [] if code == ca.OP_CONST else [first, second], [result]


def _tape(function: ca.Function) -> Indices:
    offset = _tape_offset()
    if offset is None:
        return np.array([_instruction(function, k) for k in range(function.n_instructions())], np.intc).reshape(-1, 4)
    return np.frombuffer(dm_storage.read(hash(function) + offset), np.intc).reshape(-1, 4)
