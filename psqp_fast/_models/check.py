"""Compares a problem's derivatives with finite differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.functions import Functions
from .._core.inputs import Vector, as_vector
from .._ext.model import Model
from .._ext.probes import first_derivatives_of, hessian_of, values_of
from .callbacks.differences import Box, estimate
from .callbacks.entries import as_entries

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Stated(Protocol):
    """A `Problem`, as far as the check reads it."""

    n: int
    m: int
    _functions: Functions
    _lower: Vector
    _upper: Vector


@dataclass(frozen=True)
class DerivativeCheck:
    """The worst entry found. The check is true if it passed."""

    ok: bool
    name: str  # of the callback
    index: tuple[int, ...]
    value: float  # as the problem gives it
    estimate: float  # by finite differences
    error: float  # |value - estimate| / max(1, |estimate|)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        entry = f"{self.name}{list(self.index)} is {self.value:.9g}, and finite differences give {self.estimate:.9g}"
        return f"the derivatives {'agree; at worst,' if self.ok else 'disagree:'} {entry} (error {self.error:.1e})"


def check_derivatives(problem: Stated, x: Any, p: Any = None, *, lam_g: Any = None,
                      tol: float = 1e-4) -> DerivativeCheck:
    """Compares every entry of the first and second derivatives with finite differences, also outside the patterns.

    The Hessian is compared with differences of the problem's own first derivatives, so a fault in those is reported
    first. The check takes about 8 (n + n_p) calls. A variable that its bounds fix is left out, and so are second
    derivatives that the problem cannot give.

    Parameters
    ----------
    problem : Problem
        The problem to check.
    x, p : array_like
        Where to check it.
    lam_g : array_like, optional
        The multipliers in the Hessian. By default they are fixed numbers near 1.
    tol : float
        The largest error that passes, relative to the larger of 1 and the estimate.

    Returns
    -------
    DerivativeCheck
        It is true, and so is its `ok`, if the check passed. `name`, `index`, `value`, `estimate` and `error` describe
        the worst entry.

    Raises
    ------
    ValueError
        If x, p or `lam_g` has the wrong size or is not finite.

    Examples
    --------
    >>> wrong = ps.Problem(n=2, objective=lambda x, p: x @ x, gradient=lambda x, p: [2 * x[0], x[1]])
    >>> print(ps.check_derivatives(wrong, [1, 3]))
    the derivatives disagree: gradient[1] is 3, and finite differences give 6 (error 5.0e-01)
    """
    from scipy.sparse import csc_array

    functions, n = problem._functions, problem.n
    x = as_vector("x", x, n, broadcast=True)
    p = as_vector("p", () if p is None else p, functions.n_p)
    # Unequal multipliers, so that two rows' faults cannot cancel.
    lam = as_vector("lam_g", np.random.default_rng(0).uniform(0.5, 1.5, problem.m) if lam_g is None else lam_g,
                    problem.m, broadcast=True)
    model, box = functions.new_model(), Box(problem._lower[:n], problem._upper[:n])

    def lagrangian_gradient(x: Vector, p: Vector) -> Vector:
        _, gradient, jacobian = first_derivatives_of(model, x, p)
        columns = np.repeat(np.arange(n), np.diff(model.jac_indptr))
        return gradient + np.bincount(columns, jacobian * lam[model.jac_indices], n)

    def worst(suffix: str, given: Sequence[Any], at: Vector, box: Box,
              arguments: Callable[[Vector], tuple[Vector, Vector]]) -> DerivativeCheck:
        first, moving = _estimate(lambda z: values_of(model, *arguments(z)), at, box), box.lower < box.upper
        checks = [_compare(f"gradient{suffix}", given[0][None], first[:1], tol, moving),
                  _compare(f"jacobian{suffix}", given[1], first[1:], tol, moving)]
        if all(checks) and given[2] is not None:
            second = _estimate(lambda z: lagrangian_gradient(*arguments(z)), at, box)
            checks.append(_compare(f"hessian{suffix}", given[2], second, tol, moving, free))
        return max(checks, key=_badness)

    _, gradient, values = first_derivatives_of(model, x, p)
    jacobian = csc_array((values, model.jac_indices, model.jac_indptr), (problem.m, n))
    free, hessian = box.lower < box.upper, _hessian(model, x, p, lam) if model.hessian_cost < np.inf else None
    check = worst("", (gradient, jacobian, hessian), x, box, lambda z: (z, p))
    if not check or not p.size or hessian is None:
        return check
    in_p = worst("_p", functions.parameter_derivatives(x, p, lam), p, Box.unbounded(p.size), lambda q: (x, q))
    return max(check, in_p, key=_badness)


def _hessian(model: Model, x: Vector, p: Vector, lam: Vector) -> "csc_array":
    """Both triangles, with the outer products."""
    from scipy.sparse import csc_array

    shape, values = (model.n, model.n), hessian_of(model, x, p, 1.0, lam)
    upper = csc_array((values, model.hess_indices, model.hess_indptr), shape)
    columns, signs = model.outer_term()
    return csc_array(as_entries("hessian", upper, shape).mirrored().to_csc(shape) + (columns * signs) @ columns.T)


def _estimate(function: Callable[[Vector], Vector], at: Vector, box: Box) -> "csc_array":
    base = function(at)
    return estimate(function, at, base, box).slopes.to_csc((base.size, at.size))


def _badness(check: DerivativeCheck) -> float:
    return np.inf if np.isnan(check.error) else check.error


def _compare(name: str, given: Any, estimate: "csc_array", tol: float, columns: NDArray[np.bool_],
             rows: NDArray[np.bool_] | None = None) -> DerivativeCheck:
    from scipy.sparse import csc_array

    given = csc_array(given)
    gaps = (given - estimate).tocoo()
    gaps.data[~columns[gaps.col] | (False if rows is None else ~rows[gaps.row])] = 0
    gaps.eliminate_zeros()
    if not gaps.nnz:
        value = float(given[0, 0]) if given.shape[0] else 0.0
        return DerivativeCheck(True, name, (0,) if name.startswith("gradient") else (0, 0), value, value, 0.0)
    with np.errstate(invalid="ignore"):
        errors = np.abs(gaps.data) / np.maximum(1, np.abs(estimate[gaps.row, gaps.col]))
    k = errors.argmax()  # a NaN wins
    i, j = int(gaps.row[k]), int(gaps.col[k])
    return DerivativeCheck(bool(errors[k] <= tol), name, (j,) if name.startswith("gradient") else (i, j),
                           float(given[i, j]), float(estimate[i, j]), float(errors[k]))
