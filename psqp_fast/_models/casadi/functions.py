"""A CasADi model as the solver sees it."""

import contextlib
import threading
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.graph import TooLarge
from ..._ext.model import Model
from ..compiler.program import Program
from .buffers import BufferedCall, WholeModel
from .nlp import symbols_and_outputs
from .rules import derivative_rules
from .tape import NotScalar, expanded
from .unroll import read

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# CasADi's expressions count references without a lock, so only one thread at a time may build them.
SYMBOLIC_WORK = threading.RLock()
WORTH_EXPANDING = 100_000  # scalar operations: CasADi runs a small MX model faster as SX, but is slow to make it so


def compiled(nlp: ca.Function) -> Program:
    """Raises NotScalar or TooLarge for a function that has to go through CasADi's own evaluation."""
    return Program(read(nlp), nlp.numel_in(0), nlp.numel_in(1), derivative_rules())


class CasadiFunctions:
    """Implements `Functions` for a function (x, p) -> (f, g) with dense inputs and outputs."""

    n_p: int | None

    def __init__(self, nlp: ca.Function) -> None:
        self.n, self.n_p, self.m = nlp.numel_in(0), nlp.numel_in(1), nlp.numel_out(1)
        self._nlp, self._calls_in_p = nlp, threading.Lock()
        with SYMBOLIC_WORK:
            try:
                self._program: Program | WholeModel = compiled(nlp)
            except (NotScalar, TooLarge):
                self._program = WholeModel(nlp)

    def __reduce__(self) -> tuple[Any, ...]:
        with SYMBOLIC_WORK:
            return _restore, (self._nlp.serialize(),)

    def new_model(self) -> Model:
        with SYMBOLIC_WORK:
            return self._program.new_model()

    def parameter_gradient(self, x: Vector, p: Vector, lam_g: Vector) -> Vector:
        """The gradient in p of f + lam_g . g."""
        with self._calls_in_p:
            return _evaluate(self._gradient_in_p, x, p, lam_g)[0]

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        with self._calls_in_p:
            call, g_pattern, lagrangian_pattern = self._derivatives_in_p
            f, g, lagrangian = _evaluate(call, x, p, lam_g)
        return ParameterDerivatives(f, _filled(g_pattern, g), _filled(lagrangian_pattern, lagrangian))

    def _expressions(self) -> list[Any]:
        if isinstance(self._program, Program) and self._program.operations <= WORTH_EXPANDING:
            with contextlib.suppress(NotScalar):
                return symbols_and_outputs(expanded(self._nlp))
        return symbols_and_outputs(self._nlp)

    @cached_property
    def _gradient_in_p(self) -> BufferedCall:
        with SYMBOLIC_WORK:
            x, p, f, g = self._expressions()
            lam_g = type(x).sym("lam_g", self.m)
            gradient = ca.densify(ca.gradient(f + ca.dot(lam_g, g), p))
            return BufferedCall(ca.Function("gradient_in_p", [x, p, lam_g], [gradient]))

    @cached_property
    def _derivatives_in_p(self) -> tuple[BufferedCall, "csc_array", "csc_array"]:
        from scipy.sparse import csc_array

        with SYMBOLIC_WORK:
            x, p, f, g = self._expressions()
            lam_g = type(x).sym("lam_g", self.m)
            outputs = [ca.densify(ca.gradient(f, p)), ca.jacobian(g, p),
                       ca.jacobian(ca.gradient(f + ca.dot(lam_g, g), x), p)]
            g_pattern, lagrangian_pattern = (csc_array(ca.DM(matrix.sparsity(), 1).sparse()) for matrix in outputs[1:])
            return BufferedCall(ca.Function("derivatives_in_p", [x, p, lam_g], outputs)), g_pattern, lagrangian_pattern


def _evaluate(call: BufferedCall, *arguments: Vector) -> list[Vector]:
    for array, argument in zip(call.inputs, arguments, strict=True):
        array[:] = argument
    call()
    return [array.copy() for array in call.outputs]


def _filled(pattern: "csc_array", values: Vector) -> "csc_array":
    matrix = pattern.copy()
    matrix.data = values
    return matrix


def _restore(serialized: str) -> CasadiFunctions:
    with SYMBOLIC_WORK:
        return CasadiFunctions(ca.Function.deserialize(serialized))
