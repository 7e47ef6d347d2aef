"""A model in vector loops whose Hessian is a function of the user's, such as that of Gauss and Newton."""

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import Model
from ..compiler.first_order import FirstOrderModel, FirstOrderProgram
from .buffers import BufferedCall


class GivenHessian:
    """`hessian` maps (x, p, weight, lam_g) to the upper triangle."""

    def __init__(self, first_order: FirstOrderProgram, hessian: ca.Function) -> None:
        self._first_order, self._hessian = first_order, hessian

    def new_model(self) -> "GivenHessianModel":
        return GivenHessianModel(self._first_order.compiled.new_model(), self._hessian)


class GivenHessianModel(FirstOrderModel):
    hessian_cost = 0.0

    def __init__(self, model: Model, hessian: ca.Function) -> None:
        super().__init__(model, hessian.nnz_in(1))
        pattern = (np.array(part, np.int32) for part in hessian.sparsity_out(0).get_ccs())
        self.set_patterns(model.jac_indptr, model.jac_indices, *pattern)
        self._hessian = BufferedCall(hessian)

    def find_hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        return self._hessian.at(x, p, weight, lam_g)[0]
