"""Section 2: two ways to lead a root of a sparse system F(x, t) = 0 from t = 0 to t = 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.inputs import Vector, as_count, as_numbers, as_vector, require_vector
from ..._core.options import Options
from ..._result import Status
from .step_size import StepSize

Function = Callable[[Vector, float], Any]

DIFFERENCE_STEP = 1e-7  # in t: about the square root of the rounding error
MAX_NEWTON_STEPS = 60  # on one t: enough for the linear convergence at a double root
NEGLIGIBLE_STEP = 1e-6  # beside 1 + |x|: a Newton step this short need not contract, and near rounding cannot
SUFFICIENT_CONTRACTION = 0.25  # of the Newton step: Kantorovich's bound for the next root to be the only one nearby

MESSAGES = {
    Status.SOLVED: "Solved: F(x, 1) = 0 to the tolerance.",
    Status.EVALUATION_ERROR: "Evaluation error: F(x0, 0) is not finite. Start where the system is defined.",
    Status.ITERATION_LIMIT: "Iteration limit reached at t = {t:.6g}. Raise max_iter.",
    Status.STALLED: "Stalled: the root could not be followed beyond t = {t:.6g}. The Jacobian may be singular there, "
                    "as at a fold, or wrong; or tol is below the rounding error of F.",
}


@dataclass(slots=True, eq=False)
class Continuation:
    """A root of F(x, 1) if `success`, else the last point reached, which belongs to `t`.

    `residual` is the largest entry of |F(x, t)|. `stats` counts iterations, accepted and rejected steps, evaluations
    and factorizations.
    """

    x: Vector
    t: float
    residual: float
    success: bool
    status: Status
    message: str
    stats: dict[str, int]


def newton_homotopy(function: Function, jacobian: Function, x0: Any, *, tol: float = 1e-8, max_iter: int = 1000,
                    gamma1: float = 0.5, gamma2: float = 2.0) -> Continuation:
    """Solves F(x, 1) = 0 from a root of F(x, 0), with one Newton step for each step in t.

    Parameters
    ----------
    function, jacobian : callable
        Each is called as ``(x, t)``. They give F, and its derivative in x as a dense or sparse matrix.
    x0 : array_like
        A root of F(x, 0).
    tol : float
        The largest residual of a success.
    max_iter : int
        The limit on iterations.
    gamma1, gamma2 : float
        The step in t shrinks by the first after a rejected step, and grows by the second after an accepted one.

    Returns
    -------
    Continuation
        `x` is a root of F(x, 1) if `success`, and otherwise the last point reached, which belongs to `t`. It also has
        `residual`, `status`, `message` and `stats`.

    Raises
    ------
    ValueError
        If a function's result has the wrong size, or an option is out of its range.

    Examples
    --------
    >>> ps.newton_homotopy(lambda x, t: x**2 - 1 - 3 * t, lambda x, t: np.diag(2 * x), [1.0]).x
    array([2.])
    """
    system = _System(function, jacobian, x0, Options(tol=tol, max_iter=max_iter, gamma1=gamma1, gamma2=gamma2))
    return _follow(system, lambda x, t: np.zeros_like(x))


def euler_newton(function: Function, jacobian: Function, x0: Any, *, derivative_t: Function | None = None,
                 tol: float = 1e-8, max_iter: int = 1000, gamma1: float = 0.5, gamma2: float = 2.0) -> Continuation:
    """Like `newton_homotopy`, with a step along the path's tangent before each Newton step: Algorithm 2.1.

    Parameters
    ----------
    function, jacobian, x0, tol, max_iter, gamma1, gamma2
        As for `newton_homotopy`.
    derivative_t : callable, optional
        ``derivative_t(x, t)`` gives the derivative of F in t. Without it, a finite difference does.

    Returns
    -------
    Continuation
        As from `newton_homotopy`.

    Raises
    ------
    TypeError
        If `derivative_t` is not callable.
    ValueError
        If a function's result has the wrong size, or an option is out of its range.

    Examples
    --------
    >>> ps.euler_newton(lambda x, t: x**2 - 1 - 3 * t, lambda x, t: np.diag(2 * x), [1.0]).x
    array([2.])
    """
    if derivative_t is not None and not callable(derivative_t):
        raise TypeError(f"derivative_t must be callable or None, not {derivative_t!r:.60}")
    system = _System(function, jacobian, x0, Options(tol=tol, max_iter=max_iter, gamma1=gamma1, gamma2=gamma2))
    return _follow(system, lambda x, t: system.tangent(x, t, derivative_t))


@np.errstate(all="ignore")  # a wild trial point is rejected for not being finite
def _follow(system: "_System", tangent: Callable[[Vector, float], Vector]) -> Continuation:
    """Algorithm 2.1, which with a tangent of zero is the Newton-corrector homotopy."""
    options = system.options
    stats = system.stats
    x = system.x0
    t = 0.0
    steps = StepSize(options.gamma1, options.gamma2)
    if not np.isfinite(system.value(x, t)).all():
        return system.result(x, t, Status.EVALUATION_ERROR)
    d = tangent(x, t)
    while t < 1:
        if steps.collapsed or stats["iterations"] >= options.max_iter:
            return system.result(x, t, Status.STALLED if steps.collapsed else Status.ITERATION_LIMIT)
        stats["iterations"] += 1
        ahead = steps.end(t)
        corrected = system.newton(x + (ahead - t) * d, ahead, SUFFICIENT_CONTRACTION)
        if corrected is not None and ahead == 1:
            corrected = system.refine(corrected, ahead)
        if corrected is None:
            stats["rejected"] += 1
            if not steps.grown and (nearer := system.newton(x, t, 1.0)) is not None:  # x itself may be to blame
                x = nearer
            steps.shrink(ahead - t)
        else:
            stats["accepted"] += 1
            steps.grow(ahead - t)
            x = corrected
            t = ahead
            d = tangent(x, t) if t < 1 else d
    return system.result(x, t, Status.SOLVED)


def _size(vector: Vector) -> float:
    return float(np.abs(vector).max())


class _System:
    """The user's functions, checked and counted, and Newton's method on them."""

    def __init__(self, function: Function, jacobian: Function, x0: Any, options: Options) -> None:
        for name, given in (("function", function), ("jacobian", jacobian)):
            if not callable(given):
                raise TypeError(f"{name} must be callable, not {given!r:.60}")
        self.function = function
        self.jacobian = jacobian
        self.x0 = as_vector("x0", x0, None)
        self.options = options
        self.n = as_count("the size of x0", self.x0.size, 1)
        self.stats = dict.fromkeys(("iterations", "accepted", "rejected", "evaluations", "factorizations"), 0)

    def value(self, x: Vector, t: float) -> Vector:
        self.stats["evaluations"] += 1
        return self._vector("function", self.function(x.copy(), t))

    def _vector(self, name: str, returned: Any) -> Vector:
        name = f"the result of {name}"
        return require_vector(name, as_numbers(name, returned), self.n)

    def inverse(self, x: Vector, t: float) -> Callable[[Vector], Vector] | None:
        """Solves with the Jacobian. None if that is singular or not finite."""
        from scipy.sparse import csc_array, issparse
        from scipy.sparse.linalg import splu

        matrix: Any = self.jacobian(x.copy(), t)
        if not issparse(matrix):
            matrix = np.atleast_2d(as_numbers("the result of jacobian", matrix))
        if matrix.shape != (self.n, self.n):
            raise ValueError(f"the result of jacobian must have shape {(self.n, self.n)}, but has {matrix.shape}")
        matrix = csc_array(matrix, copy=True)
        matrix.data = as_numbers("the result of jacobian", matrix.data)
        if not np.isfinite(matrix.data).all():
            return None
        self.stats["factorizations"] += 1
        try:
            return splu(matrix).solve
        except RuntimeError:
            return None

    def tangent(self, x: Vector, t: float, derivative_t: Function | None) -> Vector:
        """dx/dt, or zero where it does not exist."""
        if derivative_t is None:
            step = math.copysign(DIFFERENCE_STEP, 0.5 - t)  # F need not be defined outside [0, 1]
            slope = (self.value(x, t + step) - self.value(x, t)) / step
        else:
            slope = self._vector("derivative_t", derivative_t(x.copy(), t))
        solve = self.inverse(x, t)
        return np.zeros(self.n) if solve is None or not np.isfinite(d := -solve(slope)).all() else d

    def newton(self, x: Vector, t: float, contraction: float) -> Vector | None:
        """One Newton step, if F is then "sufficiently small": as seen through the Jacobian, so in any units of F."""
        value = self.value(x, t)
        if not np.isfinite(value).all():
            return None
        if (solve := self.inverse(x, t)) is None or not np.isfinite(step := -solve(value)).all():
            return x if _size(value) <= self.options.tol else None
        enough = max(contraction * _size(step), NEGLIGIBLE_STEP * (1 + _size(x)))
        return x + step if _size(solve(self.value(x + step, t))) <= enough else None

    def refine(self, x: Vector, t: float) -> Vector | None:
        for _ in range(MAX_NEWTON_STEPS):
            if _size(self.value(x, t)) <= self.options.tol:
                return x
            if (nearer := self.newton(x, t, 1.0)) is None:
                break
            x = nearer
        return None

    def result(self, x: Vector, t: float, status: Status) -> Continuation:
        return Continuation(x, t, _size(self.value(x, t)), status is Status.SOLVED, status,
                            MESSAGES[status].format(t=t), self.stats)
