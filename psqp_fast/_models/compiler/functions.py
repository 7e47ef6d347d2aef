"""A formula as the solver sees it, for readers that need no library once they have read."""

import threading
from functools import cached_property

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.model import Model
from .adjoint import compile_adjoint
from .formula import Formula
from .parameters import DerivativesInP, GradientInP
from .plan import Compiled, compile_model
from .rules import derivative_rules


class FormulaFunctions:
    """Implements `Functions`. Raises as `compile_model` does. Derivatives in p are compiled when first needed."""

    n_p: int | None

    def __init__(self, formula: Formula, n: int, n_p: int) -> None:
        self.n = n
        self.m = len(formula.outputs) - 1
        self.n_p = n_p
        self._formula = formula
        self._program = compile_model(formula, n, n_p, derivative_rules())
        self._lock = threading.Lock()

    def new_model(self) -> Model:
        with self._lock:
            return self._program.new_model()

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return None

    def parameter_gradient(self, x: Vector, p: Vector, lam_g: Vector) -> Vector:
        """The gradient in p of f + lam_g . g."""
        with self._lock:
            return self._gradient_in_p(x, p, lam_g)

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        with self._lock:
            return self._derivatives_in_p(x, p, lam_g)

    @cached_property
    def adjoint_in_p(self) -> Compiled | None:
        with self._lock:
            return compile_adjoint(self._formula, self.n, self.n_p or 0)

    @cached_property
    def _gradient_in_p(self) -> GradientInP:
        return GradientInP(self._formula, self.n, self.n_p or 0, derivative_rules())

    @cached_property
    def _derivatives_in_p(self) -> DerivativesInP:
        return DerivativesInP(self._formula, self.n, self.n_p or 0, derivative_rules())
