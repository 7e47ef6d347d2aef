"""The parametric nonlinear program."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.functions import Functions
from .._core.inputs import Vector, as_bounds, as_count, as_vector
from .callbacks.arguments import from_callbacks
from .callbacks.differences import Box
from .check import DerivativeCheck, check_derivatives

Function = Callable[..., Any]

WIDEST_SCALE = 1e50  # products of a few factors must not overflow


class Problem:
    """minimize f(x, p) subject to lbg <= g(x, p) <= ubg and lbx <= x <= ubx.

    Call this class to state a problem by callbacks. Derivatives that you leave out are estimated. Matrices may be dense
    or sparse.

    With a last argument `out`, a callback fills that zeroed array instead: for a matrix, with the values of its pattern
    in CSC order. If all are written so and compiled by `numba.njit`, they run without the GIL.

    Parameters
    ----------
    n, m : int
        The sizes of x and g. They are attributes too.
    objective, gradient, constraints, jacobian : callable
        Each is called as ``(x, p)``. Only `objective` is required, and `constraints` if m > 0.
    hessian : callable, optional
        ``hessian(x, p, lam_g)`` gives both triangles of the Hessian of f + lam_g·g.
    lbx, ubx, lbg, ubg : array_like, optional
        Bounds on x and g. They default to infinite, and broadcast from scalars.
    jac_sparsity, hess_sparsity : array_like or sparse matrix, optional
        The entries that can be nonzero. With them, estimates take far fewer calls.
    n_p : int, optional
        The size of p. Without it any size is passed on, and p is empty where a solve gives none.
    gradient_p, jacobian_p, hessian_p : callable, optional
        The derivatives in p of f, of g and of the gradient of f + lam_g·g, called like their namesakes.
    x_scale, g_scale, f_scale : array_like, optional
        Your units: positive factors that make each variable, each row and f about 1, such as 1e10 for an amount near
        1e-10. `tol` then holds for the scaled quantities.

    Raises
    ------
    TypeError
        If a callback is not callable, or a size is no integer.
    ValueError
        If a bound, a pattern or a scale has the wrong size, or a lower bound is above its upper one.

    Examples
    --------
    >>> problem = ps.Problem(n=2, m=1, ubg=1, objective=lambda x, p: (x - p) @ (x - p),
    ...                      gradient=lambda x, p: 2 * (x - p), constraints=lambda x, p: [x @ x])
    >>> ps.Solver(problem).solve([3, 4]).x
    array([0.6, 0.8])
    """

    n: int
    m: int
    _stated: Vector | None = None  # the factors of x, g and f, if the user has given any

    def __init__(self, *, n: int, m: int = 0, objective: Function, gradient: Function | None = None,
                 constraints: Function | None = None, jacobian: Function | None = None,
                 hessian: Function | None = None, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
                 jac_sparsity: Any = None, hess_sparsity: Any = None, n_p: int | None = None,
                 gradient_p: Function | None = None, jacobian_p: Function | None = None,
                 hessian_p: Function | None = None, x_scale: Any = None, g_scale: Any = None,
                 f_scale: Any = None) -> None:
        n, m, n_p = as_count("n", n, 1), as_count("m", m, 0), None if n_p is None else as_count("n_p", n_p, 0)
        given = {"objective": objective, "gradient": gradient, "constraints": constraints, "jacobian": jacobian,
                 "hessian": hessian, "gradient_p": gradient_p, "jacobian_p": jacobian_p, "hessian_p": hessian_p}
        free = np.full(n + m, np.inf)
        lower, upper = as_bounds(n, -free, free, lbx, ubx, lbg, ubg)
        functions = from_callbacks(n, m, n_p, given, jac_sparsity, hess_sparsity, Box(lower[:n], upper[:n]))
        self._define(functions, lbx, ubx, lbg, ubg)
        self._state_units(x_scale, g_scale, f_scale)

    def check_derivatives(self, x: Any, p: Any = None, **options: Any) -> DerivativeCheck:
        """See `psqp_fast.check_derivatives`."""
        return check_derivatives(self, x, p, **options)

    @classmethod
    def _of(cls, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> "Problem":
        problem = cls.__new__(cls)
        problem._define(functions, lbx, ubx, lbg, ubg)
        return problem

    def _state_units(self, x_scale: Any, g_scale: Any, f_scale: Any) -> "Problem":
        parts = []
        for name, given, size in (("x_scale", x_scale, self.n), ("g_scale", g_scale, self.m), ("f_scale", f_scale, 1)):
            parts.append(np.ones(size) if given is None else as_vector(name, given, size, broadcast=True))
            for i in np.flatnonzero((parts[-1] < 1 / WIDEST_SCALE) | (parts[-1] > WIDEST_SCALE))[:1]:
                raise ValueError(f"{name}[{i}] must be a positive factor from {1 / WIDEST_SCALE:g} to "
                                 f"{WIDEST_SCALE:g}, but is {parts[-1][i]:g}")
        stated = np.concatenate(parts)
        self._stated = stated if (stated != 1).any() else None
        return self

    def _define(self, functions: Functions, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> None:
        self._functions, self.n, self.m = functions, functions.n, functions.m
        free = np.full(self.n + self.m, np.inf)
        self._lower, self._upper = as_bounds(self.n, -free, free, lbx, ubx, lbg, ubg)
