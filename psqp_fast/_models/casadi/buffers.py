"""Evaluates CasADi functions through CasADi's own buffers: the route for models that are not scalar operations."""

from typing import Any, cast

import casadi as ca
import numpy as np

from ..._ext.buffered_model import BufferedModel
from .nlp import symbols_and_outputs


class BufferedCall:
    """One function bound to arrays of its nonzeros. Fill `inputs`, call, and read `outputs`."""

    def __init__(self, function: ca.Function) -> None:
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self._run = cast(Any, function).buffer()  # CasADi's stub has the wrong signature
        for bind, arrays in ((self._buffer.set_arg, self.inputs), (self._buffer.set_res, self.outputs)):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.data)

    def __call__(self) -> None:
        """A numerical failure, as of an integrator, gives NaN outputs; a failure in the user's Python is raised."""
        try:
            self._run()
            failed = self._buffer.ret() != 0
        except RuntimeError as error:
            # CasADi turns every exception into a RuntimeError, so only the text tells them apart.
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            if "CallbackInternal" in str(error):
                raise
            failed = True
        if failed:
            for array in self.outputs:
                array.fill(np.nan)


class WholeModel:
    """A model's derivatives as CasADi builds them, for the whole model at once."""

    def __init__(self, nlp: ca.Function) -> None:
        x, p, f, g = symbols_and_outputs(nlp)
        weight, lam_g = type(x).sym("weight"), type(x).sym("lam_g", g.numel())
        try:
            gradient, jacobian = ca.densify(ca.gradient(f, x)), ca.jacobian(g, x)
            hessian = ca.triu(ca.hessian(weight * f + ca.dot(lam_g, g), x)[0])
        except RuntimeError as error:
            raise ValueError("CasADi cannot differentiate nlp twice; a casadi.Callback needs derivatives of its own "
                             "or the option enable_fd") from error
        self._functions = (nlp, ca.Function("derivatives", [x, p], [f, g, gradient, jacobian]),
                           ca.Function("hessian", [x, p, weight, lam_g], [hessian]))
        patterns = self._functions[1].sparsity_out(3), self._functions[2].sparsity_out(0)
        self._patterns = [np.array(part, np.int32) for pattern in patterns for part in pattern.get_ccs()]

    def new_model(self) -> BufferedModel:
        model = BufferedModel(*(BufferedCall(function) for function in self._functions))
        model.set_patterns(*self._patterns)
        return model
