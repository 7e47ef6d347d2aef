"""The last resort: a model's derivatives as CasADi builds them, for the whole model at once."""

import math

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._ext.buffered_model import BufferedModel
from ..compiler.staged import NO_HESSIAN
from .buffers import BufferedCall
from .nlp import symbols_and_outputs
from .opaque import first_order, second_order


class WholeModel:
    """A `given` function from (x, p, weight, lam_g) to the upper triangle takes the place of the Hessian."""

    def __init__(self, nlp: ca.Function, given: ca.Function | None = None) -> None:
        x, p, f, g = symbols_and_outputs(nlp)
        weight, lam_g = type(x).sym("weight"), type(x).sym("lam_g", g.numel())
        gradient, jacobian = first_order(lambda: (ca.densify(ca.gradient(f, x)), ca.jacobian(g, x)))
        if given is None and (hessian := second_order(weight * f + ca.dot(lam_g, g), x)) is not None:
            given = ca.Function("hessian", [x, p, weight, lam_g], [hessian])
        self._functions = [nlp, ca.Function("derivatives", [x, p], [f, g, gradient, jacobian])]
        if given is not None:
            self._functions.append(given)
        patterns = jacobian.sparsity(), ca.Sparsity(x.numel(), x.numel()) if given is None else given.sparsity_out(0)
        self._patterns = [np.array(part, np.int32) for pattern in patterns for part in pattern.get_ccs()]

    def new_model(self) -> BufferedModel:
        model = Calls(*(BufferedCall(function) for function in self._functions))
        model.set_patterns(*self._patterns)
        return model


class Calls(BufferedModel):
    def __init__(self, values: BufferedCall, derivatives: BufferedCall, hessian: BufferedCall | None = None) -> None:
        super().__init__(len(values.inputs[0]), len(values.outputs[1]), len(values.inputs[1]))
        self._values, self._derivatives, self._hessian = values, derivatives, hessian
        if hessian is None:
            self.hessian_cost = math.inf

    def find_values(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        f, g = self._values.at(x, p)
        return f[0], g

    def find_derivatives(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        f, g, gradient, jacobian = self._derivatives.at(x, p)
        return f[0], g, gradient, jacobian

    def find_hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        if self._hessian is None:
            raise ValueError(NO_HESSIAN)
        return self._hessian.at(x, p, weight, lam_g)[0]
