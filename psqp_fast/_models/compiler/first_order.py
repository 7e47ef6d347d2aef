"""A model that is compiled without its Hessian."""

import math

import numpy as np

from ..._core.inputs import Vector
from ..._ext.buffered_model import BufferedModel, derivatives_into, values_into
from ..._ext.model import Model
from .formula import Formula
from .plan import compile_model


class FirstOrderProgram:
    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula) -> None:
        self.compiled, self._n_p = compile_model(nlp, n, n_p, rules, curved=False), n_p

    def new_model(self) -> "FirstOrderModel":
        return FirstOrderModel(self.compiled.new_model(), self._n_p)


class FirstOrderModel(BufferedModel):
    hessian_cost = math.inf

    def __init__(self, model: Model, n_p: int) -> None:
        super().__init__(model.n, model.m, n_p)
        self.set_patterns(model.jac_indptr, model.jac_indices, self.hess_indptr, self.hess_indices)
        self._model, self._values, self._slopes = model, np.empty(1 + model.m), np.empty(model.n + model.jac_nnz)

    def confine(self, lower: Vector, upper: Vector) -> None:
        self._model.poll = self.poll
        self._model.confine(lower, upper)

    def find_values(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        values_into(self._model, x, p, self._values)
        return self._values[0], self._values[1:]

    def find_derivatives(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        derivatives_into(self._model, x, p, self._values, self._slopes)
        return self._values[0], self._values[1:], self._slopes[:self.n], self._slopes[self.n:]

    def find_hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        raise ValueError("this needs second derivatives, but the model's are too dense to be formed")
