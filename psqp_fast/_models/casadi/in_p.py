"""Derivatives in p as CasADi builds them. Each is called with (x, p, lam_g), by one thread at a time."""

from typing import TYPE_CHECKING

import casadi as ca

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..compiler.staged import NO_HESSIAN
from .buffers import BufferedCall, unless_interrupted
from .nlp import symbols_and_outputs

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class CasadiGradient:
    def __init__(self, nlp: ca.Function) -> None:
        x, p, f, g = symbols_and_outputs(nlp)
        lam_g = type(x).sym("lam_g", g.numel())
        gradient = ca.densify(ca.gradient(f + ca.dot(lam_g, g), p))
        self._call = BufferedCall(ca.Function("gradient_in_p", [x, p, lam_g], [gradient]))

    def __call__(self, x: Vector, p: Vector, lam_g: Vector) -> Vector:
        return self._call.at(x, p, lam_g)[0].copy()


class CasadiDerivatives:
    def __init__(self, nlp: ca.Function) -> None:
        from scipy.sparse import csc_array

        x, p, f, g = symbols_and_outputs(nlp)
        lam_g = type(x).sym("lam_g", g.numel())
        try:
            outputs = [ca.densify(ca.gradient(f, p)), ca.jacobian(g, p),
                       ca.jacobian(ca.gradient(f + ca.dot(lam_g, g), x), p)]
        except RuntimeError as error:
            raise ValueError(NO_HESSIAN) from unless_interrupted(error)
        self._patterns = [csc_array(ca.DM(matrix.sparsity(), 1).sparse()) for matrix in outputs[1:]]
        self._call = BufferedCall(ca.Function("derivatives_in_p", [x, p, lam_g], outputs))

    def __call__(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        f, *matrices = self._call.at(x, p, lam_g)
        return ParameterDerivatives(f.copy(), *map(_filled, self._patterns, matrices))


def _filled(pattern: "csc_array", values: Vector) -> "csc_array":
    matrix = pattern.copy()
    matrix.data[:] = values
    return matrix
