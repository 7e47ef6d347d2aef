"""A CasADi model as the solver sees it."""

import contextlib
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.graph import TooLarge
from ..._ext.model import Model
from ..._ext.sweeps import ReverseSweep
from ..compiler.adjoint import compile_adjoint
from ..compiler.first_order import FirstOrderProgram
from ..compiler.formula import Formula
from ..compiler.parameters import DerivativesInP, GradientInP
from ..compiler.plan import Compiled, compile_model
from ..compiler.program import Program, ProgramMaker
from ..compiler.rules import derivative_rules
from .buffers import SYMBOLIC_WORK, unless_interrupted
from .given_hessian import GivenHessian
from .in_p import CasadiDerivatives, CasadiGradient
from .nlp import as_function, symbols_and_outputs
from .reader import read
from .tape import NotScalar, expanded
from .whole import WholeModel

ASSERTION = "Assertion error: "  # in CasADi's error, before the text of an attachAssert
WORTH_EXPANDING = 100_000  # scalar operations: CasADi runs a small MX model faster as SX, but is slow to make it so


class CasadiFunctions:
    """Implements `Functions` for a function (x, p) -> (f, g) with dense inputs and outputs.

    With `optional_hessian`, one that is too dense to compile is left out, rather than refused or left to CasADi.
    A `hessian`, from (x, p, weight, lam_g) to the upper triangle, takes the place of the model's own. `rows` are
    those of g that count, if not all do: picking them from the graph is quicker than making a function of them.
    """

    n_p: int | None

    def __init__(self, nlp: ca.Function, optional_hessian: bool = False, hessian: ca.Function | None = None,
                 make: ProgramMaker = Program, rows: NDArray[np.intp] | None = None) -> None:
        self.n, self.n_p = nlp.numel_in(0), nlp.numel_in(1)
        self.m = nlp.numel_out(1) if rows is None else len(rows)
        self._whole = nlp
        self._rows = rows
        self._optional_hessian, self._calls_in_p = optional_hessian, threading.Lock()
        self._hessian = hessian
        with SYMBOLIC_WORK:
            try:
                formula, plain, self._asserts = read(nlp)
                if rows is not None:
                    formula = formula._replace(outputs=formula.outputs[np.append(0, 1 + rows)])
                self._formula = None if plain else formula
                self._expand = plain and len(formula.graph) <= WORTH_EXPANDING
                rules = derivative_rules()
                self._program = self._compiled(formula, rules, make)
                if self.n_p and plain and (self._expand or nlp.is_a("SXFunction")):
                    self._gradient_in_p = ReverseSweep(formula.graph, formula.outputs, rules.graph, rules.outputs)
            except (NotScalar, TooLarge):
                self._program, self._formula, self._expand = WholeModel(self._nlp, hessian), None, False
                self._asserts = nlp.is_a("MXFunction")  # it may

    @cached_property
    def _nlp(self) -> ca.Function:
        if self._rows is None:
            return self._whole
        with SYMBOLIC_WORK:
            x, p, f, g = symbols_and_outputs(self._whole)
            return as_function({"x": x, "p": p, "f": f, "g": g[self._rows.tolist(), :]})

    def _compiled(self, formula: Formula, rules: Formula, make: ProgramMaker) -> Compiled:
        if self._hessian is not None:
            return GivenHessian(FirstOrderProgram(formula, self.n, self.n_p or 0, rules), self._hessian)
        try:
            return compile_model(formula, self.n, self.n_p or 0, rules, make=make)
        except (TooLarge, MemoryError):
            if not self._optional_hessian:
                raise
        return FirstOrderProgram(formula, self.n, self.n_p or 0, rules)

    def __reduce__(self) -> tuple[Any, ...]:
        with SYMBOLIC_WORK:
            return _restore, (self._nlp.serialize(), self._optional_hessian, self._hessian)

    def new_model(self) -> Model:
        with SYMBOLIC_WORK:
            return self._program.new_model()

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        try:
            with SYMBOLIC_WORK:
                if self._asserts:
                    self._nlp.call([ca.reshape(part, self._nlp.size_in(i)) for i, part in enumerate((x, p))])
        except RuntimeError as error:
            _, found, text = str(unless_interrupted(error)).partition(ASSERTION)
            return text if found else None
        return None

    def parameter_gradient(self, x: Vector, p: Vector, lam_g: Vector) -> Vector:
        """The gradient in p of f + lam_g . g."""
        with self._calls_in_p:
            return self._gradient_in_p(x, p, lam_g)

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        with self._calls_in_p:
            return self._derivatives_in_p(x, p, lam_g)

    @cached_property
    def adjoint_in_p(self) -> Compiled | None:
        if isinstance(self._program, WholeModel):
            return None
        with SYMBOLIC_WORK:
            formula = read(self._nlp).formula if self._formula is None else self._formula
            return compile_adjoint(formula, self.n, self.n_p or 0)

    @cached_property
    def _gradient_in_p(self) -> Callable[[Vector, Vector, Vector], Vector]:
        return self._in_p(GradientInP, CasadiGradient)

    @cached_property
    def _derivatives_in_p(self) -> Callable[[Vector, Vector, Vector], ParameterDerivatives]:
        return self._in_p(DerivativesInP, CasadiDerivatives)

    def _in_p(self, ours: Callable[..., Any], casadis: Callable[[ca.Function], Any]) -> Any:
        """Ours where the model is more than arithmetic: there CasADi is slow, and its maps drop a custom Jacobian."""
        with SYMBOLIC_WORK:
            if self._formula is not None:
                with contextlib.suppress(TooLarge, MemoryError):
                    return ours(self._formula, self.n, self.n_p, derivative_rules())
            if self._expand:
                with contextlib.suppress(NotScalar):
                    return casadis(expanded(self._nlp))
            return casadis(self._nlp)


def _restore(serialized: str, optional_hessian: bool = False, hessian: ca.Function | None = None) -> CasadiFunctions:
    with SYMBOLIC_WORK:
        return CasadiFunctions(ca.Function.deserialize(serialized), optional_hessian, hessian)
