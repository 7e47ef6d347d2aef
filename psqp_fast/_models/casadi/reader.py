"""Reads a function and all that it calls, each once. What no graph can state becomes a call to CasADi."""

import contextlib
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._ext.array_nodes import accumulate
from ..._ext.sweeps import values_of
from ..compiler.formula import Formula, Indices, Node
from ..compiler.tables import Tables
from .adaptive import Adaptive
from .array_rules import ZERO
from .buffers import BufferedCall, unless_interrupted
from .integrators import fixed_steps, rootfinder
from .opaque import ADAPTIVE, EXPANDABLE, FIXED_STEP, ROOTFINDERS, Opaque
from .pieces import NOTHING, Builder, Piece, ends_in, ends_out
from .scalar_forms import alone, description, has_form, scalar_form
from .serialized import has_own_derivatives
from .tables import linear_table, spline_table
from .tape import NotScalar, expanded, read_scalar
from .unroll import unroll

AGREEMENT = 1e-5  # of the probe; CasADi's erfinv is hardly more accurate
MISREAD = AttributeError, LookupError, RuntimeError, ValueError  # how CasADi describes its nodes is no promise


class Reading(NamedTuple):
    formula: Formula
    plain: bool  # it is scalar operations and nothing else, so CasADi's `expand` loses nothing
    asserts: bool


def read(function: ca.Function) -> Reading:
    """Its first output must be a scalar, which is NaN where an assertion fails. Raises NotScalar or TooLarge."""
    reader = Reader()
    try:
        piece = reader.stated(function)
        # Only arithmetic is tried at a point of our own choice, since nobody can tell.
        trusted = (reader.observable or len(piece.checks) or function.is_a("SXFunction")
                   or _agrees(piece, reader.tables, function))
    except MISREAD as error:
        unless_interrupted(error)
        trusted = False
    if not trusted:
        reader = Reader()
        piece = reader.through_expand(function)
    outputs = piece.outputs.copy()
    if len(piece.checks):  # a maximum or a branch on the way could hide their NaN
        outputs[:1] = accumulate(piece.graph, outputs[:1], np.zeros_like(piece.checks), piece.checks)
    tables = reader.tables.joined()
    return Reading(Formula(piece.graph, outputs, tables, piece.calls),
                   not (reader.observable or reader.stops or len(piece.checks) or len(tables)), bool(len(piece.checks)))


def _agrees(piece: Piece, tables: Tables, function: ca.Function) -> bool:
    call = BufferedCall(function)
    probe, n = 0.5 + 0.4 * np.sin(np.arange(1.0, 1 + sum(map(len, call.inputs))) ** 2), len(call.inputs[0])
    x, p = probe[:n], probe[n:]
    wanted = np.concatenate(call.at(x, p))
    found = values_of(piece.graph, piece.outputs, x.tolist(), p.tolist(), tables.joined())
    finite = np.isfinite(wanted)
    return bool((abs(found[finite] - wanted[finite]) <= AGREEMENT * (abs(wanted[finite]) + AGREEMENT)).all())


class Callee(NamedTuple):
    """A call is one of the piece for each lane. The tables have positions in the call's arguments and results."""

    piece: Piece
    arguments: Indices
    results: Indices  # where lanes share one, they add up
    stopped_in: Indices
    stopped_out: Indices
    function: ca.Function  # kept, since its address is the key


class Reader:
    def __init__(self) -> None:
        self.tables = Tables()
        self.observable = False  # evaluating the function would run an integrator, a solver or foreign code
        self.stops = False  # some derivative is declared to be zero
        self._callees: dict[int, Callee] = {}
        self._nodes: dict[object, Piece] = {}

    def stated(self, function: ca.Function) -> Piece:
        """An SX or MX function, instruction by instruction."""
        if function.is_a("MXFunction"):
            return unroll(function, self._other)
        builder = Builder(function)
        return builder.piece(read_scalar(expanded(function), builder.graph,
                                         lambda callee, nodes: self._apply(builder, callee, np.array([nodes]))[0]))

    def through_expand(self, function: ca.Function) -> Piece:
        """Raises NotScalar where that would drop what the user has said, or call what a branch avoids."""
        for part in [function, *function.find_functions()]:
            if (part.class_name() not in EXPANDABLE or not all(part.is_diff_in() + part.is_diff_out())
                    or has_own_derivatives(part)
                    or (part.is_a("MXFunction") and {ca.OP_ASSERTION, ca.OP_MONITOR}
                        & set(map(part.instruction_id, range(part.n_instructions()))))):
                raise NotScalar
        scalar, builder = expanded(function), Builder(function)

        def call(callee: ca.Function, nodes: list[int]) -> Indices:
            if hash(callee) == hash(function):  # what has no scalar form may expand to a call of itself
                raise NotScalar
            return self._apply(builder, callee, np.array([nodes]))[0]

        return builder.piece(read_scalar(scalar, builder.graph, call))

    def _apply(self, builder: Builder, function: ca.Function, arguments: Indices) -> Indices:
        """The results of a call for each row of arguments."""
        if hash(function) not in self._callees:
            self._callees[hash(function)] = self._callee(function)
        piece, sources, targets, stopped_in, stopped_out, _ = self._callees[hash(function)]
        table = arguments[:, sources].reshape(len(arguments) * len(sources), -1).astype(np.intc)
        if len(stopped_in):
            table[:, stopped_in] = builder.stopped(table[:, stopped_in])
        table = builder.inline(piece, table)
        if len(stopped_out):
            table[:, stopped_out] = builder.stopped(table[:, stopped_out])
        if len(sources) == 1:
            return table
        size = targets.max(initial=-1) + 1
        places = targets + size * np.arange(len(arguments))[:, None, None]
        return accumulate(builder.graph, np.full(len(arguments) * size, ZERO), places, table).reshape(-1, size)

    def _callee(self, function: ca.Function) -> Callee:
        body, lanes = function, 1
        if function.is_a("Map"):
            body, lanes = function.info()["f"], function.info()["n"]
        elif function.class_name() == "MapSum" and function.find_functions(0):
            inner = function.find_functions(0)[0]
            sizes = np.diff(ends_in(function) + ends_out(function)), np.diff(ends_in(inner) + ends_out(inner))
            count = int(max(sizes[0][sizes[1] > 0] // sizes[1][sizes[1] > 0], default=1))
            body, lanes = (inner, count) if count > 1 else (function, 1)  # with nothing repeated, no size tells
        piece = self._piece(function) if body is function else self._wrapped(body)
        ins, outs = ends_in(body), ends_out(body)
        stopped = [np.flatnonzero(~np.repeat(np.array(flags, bool), np.diff(ends))).astype(np.intc)
                   for flags, ends in ((body.is_diff_in(), ins), (body.is_diff_out(), outs))]
        self.stops |= any(map(len, stopped))
        return Callee(piece, _lanes(ends_in(function), ins, lanes), _lanes(ends_out(function), outs, lanes),
                      stopped[0], stopped[1], function)

    def _piece(self, function: ca.Function) -> Piece:
        kind = function.class_name()
        self.observable |= kind not in EXPANDABLE
        try:
            if has_own_derivatives(function):
                return self._opaque(function)
            if kind in ("SXFunction", "MXFunction"):
                return self.stated(function)
            if kind == "LinearInterpolant":
                return linear_table(function, self.tables)
            if kind == "BSplineInterpolant":
                if function.n_in() == 1:  # else a linear solve stands between its values and its coefficients
                    with contextlib.suppress(LookupError):
                        return spline_table(function, self.tables)
                return unroll(function.find_functions(0)[0], self._other)
            if kind in FIXED_STEP:
                return fixed_steps(function, self._apply)
            if kind in ROOTFINDERS:
                return rootfinder(function, self._equations(function), self.tables)
            if kind in ADAPTIVE:
                self._equations(function)
                return self._called(function, Adaptive(function, lambda twin: read(twin).formula))
            return self.through_expand(function)
        except RecursionError:
            raise
        except (NotScalar, *MISREAD) as error:
            unless_interrupted(error)
            return self._opaque(function)

    def _wrapped(self, function: ca.Function) -> Piece:
        """With all that a call of it does."""
        builder = Builder(function)
        return builder.piece(self._apply(builder, function, np.concatenate([NOTHING, *builder.inputs()])[None])[0])

    def _equations(self, function: ca.Function) -> Piece:
        """Those of a solver or an integrator. Raises LookupError unless we may evaluate them wherever we like."""
        piece = self._wrapped(function.oracle())
        if piece.calls or len(piece.checks):
            raise LookupError("equations with calls or assertions")
        return piece

    def _opaque(self, function: ca.Function) -> Piece:
        return self._called(function, Opaque(function))

    def _called(self, function: ca.Function, node: Node) -> Piece:
        builder, self.observable = Builder(function), True
        return builder.piece(builder.call(node, np.concatenate([NOTHING, *builder.inputs()]), ends_out(function)[-1]))

    def _other(self, builder: Builder, node: ca.MX, arguments: Indices) -> Indices:
        if node.op() == ca.OP_CALL:
            return self._apply(builder, node.which_function(), arguments[None])[0]
        key = description(node) if has_form(node) or node.op() == ca.OP_SOLVE else hash(node)
        if key not in self._nodes:
            self._nodes[key] = self.stated(scalar_form(node)) if has_form(node) else self._rare(node)
        return builder.inline(self._nodes[key], arguments[None])[0]

    def _rare(self, node: ca.MX) -> Piece:
        function = alone(node)
        try:
            if node.op() == ca.OP_BSPLINE:
                return spline_table(function, self.tables)
            if node.op() != ca.OP_SOLVE:
                return self.through_expand(function)
        except (NotScalar, *MISREAD) as error:
            unless_interrupted(error)
        return self._opaque(function)


def _lanes(whole: list[int], single: list[int], lanes: int) -> Indices:
    """For each lane, where its nonzeros are among those of all inputs or outputs. One of the same size is shared."""
    parts = [start + np.arange(size) + size * (end - start > size) * np.arange(lanes)[:, None]
             for start, end, size in zip(whole, whole[1:], np.diff(single), strict=False)]
    return np.hstack([np.zeros((lanes, 0), np.intc), *parts])
