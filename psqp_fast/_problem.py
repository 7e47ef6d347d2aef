"""The parametric nonlinear program."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._callbacks.block import Block, Callback
from ._callbacks.differences import Box
from ._callbacks.functions import CallbackFunctions
from ._callbacks.pattern import Pattern
from ._functions import Functions, ParameterDerivatives
from ._inputs import as_bounds, as_count

__all__ = ["Functions", "ParameterDerivatives", "Problem"]

Function = Callable[..., Any]


class Problem:
    """minimize f(x, p) subject to lbg <= g(x, p) <= ubg and lbx <= x <= ubx.

    x has `n` entries and g has `m`. p has `n_p`, or any number if that is None; it is empty where a solve gives none.
    Bounds default to infinite and broadcast from scalars.

    `objective`, `gradient`, `constraints` and `jacobian` are called as (x, p). `hessian(x, p, lam_g)` gives the full
    symmetric Hessian of f + lam_g . g. Matrices may be dense or sparse. Missing derivatives come from finite
    differences, which need far fewer calls when `jac_sparsity` and `hess_sparsity` mark the possible nonzeros.

    `gradient_p`, `jacobian_p` and `hessian_p` are the derivatives in p of f, of g and of the gradient of
    f + lam_g . g, called like their namesakes.
    """

    n: int
    m: int

    def __init__(self, *, n: int, m: int = 0, objective: Function, gradient: Function | None = None,
                 constraints: Function | None = None, jacobian: Function | None = None,
                 hessian: Function | None = None, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
                 jac_sparsity: Any = None, hess_sparsity: Any = None, n_p: int | None = None,
                 gradient_p: Function | None = None, jacobian_p: Function | None = None,
                 hessian_p: Function | None = None) -> None:
        n, m, n_p = as_count("n", n, 1), as_count("m", m, 0), None if n_p is None else as_count("n_p", n_p, 0)
        given = {"objective": objective, "gradient": gradient, "constraints": constraints, "jacobian": jacobian,
                 "hessian": hessian, "gradient_p": gradient_p, "jacobian_p": jacobian_p, "hessian_p": hessian_p}
        for name, function in given.items():
            if not callable(function) and (function is not None or name == "objective"):
                raise TypeError(f"{name} must be a function, not {function!r:.60}")
        if m and constraints is None:
            raise ValueError(f"m is {m}, but `constraints` is missing")
        jac = None if jac_sparsity is None else Pattern.of("jac_sparsity", jac_sparsity, (m, n))
        hess = None if hess_sparsity is None else Pattern.of("hess_sparsity", hess_sparsity, (n, n))
        call = {name: Callback(f"the result of `{name}`", function)
                for name, function in given.items() if function is not None}
        free = np.full(n + m, np.inf)
        lower, upper = as_bounds(n, -free, free, lbx, ubx, lbg, ubg)
        functions = CallbackFunctions(
            n, n_p, Block(1, call["objective"], call.get("gradient")),
            [Block(m, call["constraints"], call.get("jacobian"), jac)] if "constraints" in call else [],
            Box(lower[:n], upper[:n]), call.get("hessian"), hess and hess.symmetric(),
            call.get("gradient_p"), call.get("jacobian_p"), call.get("hessian_p"))
        self._define(functions, lbx, ubx, lbg, ubg)

    @classmethod
    def _of(cls, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> "Problem":
        problem = cls.__new__(cls)
        problem._define(functions, lbx, ubx, lbg, ubg)
        return problem

    def _define(self, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> None:
        self._functions, self.n, self.m = functions, functions.n, functions.m
        free = np.full(self.n + self.m, np.inf)
        self._lower, self._upper = as_bounds(self.n, -free, free, lbx, ubx, lbg, ubg)
