"""Serves the option `hessian`: chooses where a solver's second derivatives come from."""

import math

from ..._core.functions import Functions
from ..._core.inputs import Vector
from ..._ext.model import Model
from .differenced import DifferencedModel
from .model import QuasiNewtonModel

AFFORDABLE = 10_000  # first derivatives for one Hessian: beyond it, differences are no way out
# Quasi-Newton gives way to differences after the calls that so many of their iterations would take,
PATIENCE, LONGEST_PATIENCE = 10, 200  # but at the latest after this many,
COSTLY_PATIENCE = 500  # or after the calls of one differenced Hessian, up to this many


class CurvatureFunctions:
    """`functions` as a solver sees them. Without `approximate`, "auto" never means quasi-Newton."""

    def __init__(self, functions: Functions, hessian: str, approximate: bool) -> None:
        self.n, self.m, self.n_p = functions.n, functions.m, functions.n_p
        self.parameter_derivatives = functions.parameter_derivatives
        self._functions, self._hessian, self._approximate = functions, hessian, approximate

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return self._functions.failed_assertion(x, p)

    def new_model(self) -> Model:
        model, choice = self._functions.new_model(), self._hessian
        if choice in ("auto", "exact") and not model.hessian_cost:
            return model
        if choice == "exact":
            raise ValueError("hessian='exact' needs second derivatives, but the problem lacks some: give them, or "
                             "use hessian='auto'")
        if choice == "quasi-newton":
            return QuasiNewtonModel(model)
        if not 0 < model.hessian_cost < math.inf:
            model = DifferencedModel(model)
        if choice == "differences" or not self._approximate or differences_are_cheaper(model):
            return model
        if model.hessian_cost > AFFORDABLE:
            return QuasiNewtonModel(model)
        longest = max(LONGEST_PATIENCE, min(model.hessian_cost, COSTLY_PATIENCE))
        return QuasiNewtonModel(model, min(PATIENCE * (1 + model.hessian_cost), longest))


def differences_are_cheaper(model: Model) -> bool:
    """Quasi-Newton takes about √n iterations for one of Newton's. It would also drop the parts of H that are given."""
    return model.has_some_hessian or 1 + model.hessian_cost < math.sqrt(model.n)
