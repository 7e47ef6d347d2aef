"""The parts that cyipopt exports for programs which build a `Problem` from SciPy's form themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..._core.inputs import INFINITE_BOUND, Vector, as_numbers
from ..scipy.blocks import listed, split_pair

Function = Callable[..., Any]


class Term(NamedTuple):
    """The objective or one constraint, with its further arguments bound."""

    value: Function
    slope: Function
    curvature: Function | None

    @classmethod
    def of(cls, given: Mapping[str, Any], eps: float) -> "Term":
        def bound(function: Any) -> Any:
            args, kwargs = given.get("args", ()), given.get("kwargs") or {}
            return (lambda *first: function(*first, *args, **kwargs)) if callable(function) else function

        value, slope, curvature = (bound(given.get(key)) for key in ("fun", "jac", "hess"))
        if slope is True:
            return cls(*split_pair(value), curvature)
        return cls(value, slope or (lambda x: optimize.approx_fprime(x, value, eps)), curvature)


class IpoptProblemWrapper:
    """The callbacks of a `Problem`, for an objective and constraints in the form of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, args, kwargs, jac, hess, constraints
        As for `minimize_ipopt`. Each constraint is a dict.
    hessp : None
        Not supported, as in cyipopt.
    eps : float
        The step of the differences that stand in for a missing `jac`.
    con_dims, sparse_jacs : sequence
        For each constraint its number of rows, and whether its `jac` returns a COO array.
    jac_nnz_row, jac_nnz_col : sequence
        The places of the entries of all these Jacobians, stacked.
    hess_tril, hess_nnz_row, hess_nnz_col : sequence, optional
        If the Hessians are COO arrays: which of their entries lie in the lower triangle, and the places of those.

    Raises
    ------
    NotImplementedError
        For `hessp`, or if only some of the functions have a Hessian.

    Examples
    --------
    >>> IpoptProblemWrapper(lambda x, a: a * x @ x, args=(2,)).objective(np.ones(3)).item()
    6.0
    """

    def __init__(self, fun: Function, args: Any = (), kwargs: Mapping[str, Any] | None = None, jac: Any = None,
                 hess: Function | None = None, hessp: None = None, constraints: Any = (), eps: float = 1e-8,
                 con_dims: Sequence[int] = (), sparse_jacs: Sequence[bool] = (), jac_nnz_row: Any = (),
                 jac_nnz_col: Any = (), hess_tril: Any = None, hess_nnz_row: Any = None,
                 hess_nnz_col: Any = None) -> None:
        if hessp is not None:
            raise NotImplementedError("`hessp` is not supported here; minimize_ipopt takes it")
        args = args if isinstance(args, tuple) else (args,)
        self._objective = Term.of({"fun": fun, "jac": jac, "hess": hess, "args": args, "kwargs": kwargs}, eps)
        self._rows = [Term.of(each, eps) for each in listed(constraints)]
        if any((row.curvature is None) != (hess is None) for row in self._rows):
            raise NotImplementedError("give a Hessian for the objective and for all constraints, or for none")
        self._ends = np.cumsum(con_dims, dtype=int)[:-1]
        self._is_sparse = sparse_jacs
        self._places = jac_nnz_row, jac_nnz_col
        self._in_triangle = hess_tril
        if hess is not None:  # a `Problem` asks for what is there
            self.hessian = self._hessian
        if hess_nnz_row is not None:
            self.hessianstructure = lambda: (hess_nnz_row, hess_nnz_col)
        self.nfev = self.njev = self.nit = 0

    def objective(self, x: Vector) -> Any:
        self.nfev += 1
        return self._objective.value(x)

    def gradient(self, x: Vector) -> Any:
        self.njev += 1
        return self._objective.slope(x)

    def constraints(self, x: Vector) -> Vector:
        return np.hstack([[], *(row.value(x) for row in self._rows)])

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._places

    def jacobian(self, x: Vector) -> Vector:
        return np.hstack([[], *(row.slope(x).data if is_sparse else np.ravel(row.slope(x))
                                for row, is_sparse in zip(self._rows, self._is_sparse, strict=True))])

    def intermediate(self, mode: int, iteration: int, *progress: float) -> None:
        self.nit = iteration

    def _hessian(self, x: Vector, lagrange: Vector, obj_factor: float) -> Vector:
        terms: list[Any] = [self._objective, *self._rows]
        weights = np.split(np.asarray(lagrange), self._ends)
        parts = [obj_factor * terms[0].curvature(x),
                 *(row.curvature(x, weight) for row, weight in zip(terms[1:], weights, strict=False))]
        if self._in_triangle is not None:
            return np.concatenate([part.data for part in parts])[self._in_triangle]
        return np.sum([as_numbers("a Hessian", part) for part in parts], axis=0)[np.tril_indices(len(x))]


def get_bounds(bounds: Any) -> tuple[Any, Any]:
    """The lists of lower and of upper bounds for a sequence of pairs, and two Nones for None."""
    return (None, None) if bounds is None else ([pair[0] for pair in bounds], [pair[1] for pair in bounds])


def get_constraint_dimensions(constraints: Any, x0: Any) -> Any:
    """The number of rows of each of SciPy's constraint dicts, found by calling it at x0."""
    return np.array([np.size(Term.of(each, 0.0).value(np.asarray(x0))) for each in listed(constraints)], int)


def get_constraint_bounds(constraints: Any, x0: Any, INF: float = INFINITE_BOUND) -> tuple[Vector, Vector]:
    """cl and cu for SciPy's constraint dicts. Raises ValueError for a type that is neither "eq" nor "ineq"."""
    uppers = {"eq": 0.0, "ineq": INF}
    for each in listed(constraints):
        if each["type"] not in uppers:
            raise ValueError(f"the type of a constraint must be 'eq' or 'ineq', not {each['type']!r}")
    sizes = get_constraint_dimensions(constraints, x0)
    upper = np.repeat([uppers[each["type"]] for each in listed(constraints)], sizes)
    return np.zeros_like(upper), upper


def replace_option(options: dict[Any, Any], oldname: Any, newname: Any) -> None:
    """Renames an option in place, unless the new name is taken."""
    if oldname in options and newname not in options:
        options[newname] = options.pop(oldname)


def convert_to_bytes(options: dict[Any, Any]) -> None:
    """Encodes the names of options in place."""
    for name in [name for name in options if isinstance(name, str)]:
        options[name.encode()] = options.pop(name)
