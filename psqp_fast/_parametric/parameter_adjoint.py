"""Carries weights on (∇L, g) and on f back to p, at fixed x and lam_g."""

import numpy as np

from .._core.functions import Functions
from .._core.inputs import Vector
from .._ext.samples import gradients_of


class ParameterAdjoint:
    """By one reverse sweep where a front end has `adjoint_in_p`, a result of `compile_adjoint`, and else by its
    matrices of derivatives in p. One thread at a time.
    """

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        program = getattr(functions, "adjoint_in_p", None)
        self._sweep = None if program is None else program.new_model()
        self.is_compiled = program is not None

    def __call__(self, x: Vector, p: Vector, lam_g: Vector, through: Vector, on_f: Vector) -> Vector:
        """The gradient in p of through . (∇L, g) + on_f f. Each argument has a row, or an entry, for each sample."""
        if not p.size:
            return np.zeros(p.shape)
        if self._sweep is None:
            gradients = np.full(p.shape, np.nan)
        else:
            data = np.concatenate([x, lam_g, through, on_f[:, None]], axis=1)
            gradients = gradients_of(self._sweep, np.ascontiguousarray(p), data)
        n = x.shape[1]
        for k in np.flatnonzero(~np.isfinite(gradients).all(axis=1)):  # the sweep may have met zero times infinity
            by_p = self._functions.parameter_derivatives(x[k].copy(), p[k].copy(), lam_g[k].copy())
            with np.errstate(all="ignore"):
                gradients[k] = by_p.lagrangian_gradient.T @ through[k, :n] + by_p.g.T @ through[k, n:]
                gradients[k] += on_f[k] * by_p.f if on_f[k] else 0
        return gradients
