"""The parametric nonlinear program."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ._ext.model import Model
from ._inputs import Vector, as_bounds

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class ParameterDerivatives(NamedTuple):
    """Derivatives in p at fixed (x, lam_g)."""

    f: Vector  # of the objective
    g: "csc_array"  # of the constraints, m by n_p
    lagrangian_gradient: "csc_array"  # of grad_x (f + lam_g . g), n by n_p


class Functions(Protocol):
    """f and g as one front end holds them. Pickles, and is shared by solvers on any thread."""

    n: int
    m: int
    n_p: int | None  # None where any length of p is passed on

    def new_model(self) -> Model: ...

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives: ...


class Problem:
    """minimize f(x, p) subject to lbg <= g(x, p) <= ubg and lbx <= x <= ubx."""

    n: int
    m: int

    @classmethod
    def _of(cls, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> "Problem":
        problem = cls.__new__(cls)
        problem._define(functions, lbx, ubx, lbg, ubg)
        return problem

    def _define(self, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> None:
        self._functions, self.n, self.m = functions, functions.n, functions.m
        free = np.full(self.n + self.m, np.inf)
        self._lower, self._upper = as_bounds(self.n, -free, free, lbx, ubx, lbg, ubg)
