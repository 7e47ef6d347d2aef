"""One call of `minimize`: its options, its callback and its result."""

import dataclasses
import inspect
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..._core.inputs import as_bounds, as_vector
from ..._core.monitor import Iterate
from ..._core.options import Options
from ..._models.callbacks.differences import Box
from ..._models.callbacks.functions import CallbackFunctions
from ..._models.callbacks.in_place import required_arguments
from ..._models.callbacks.pattern import Pattern
from ..._models.problem import Problem
from ..._result import Result, Status
from ..._solver import Solver
from .blocks import Constraint, Function, as_constraints, bound_sides, objective_block

RENAMED = {"maxiter": "max_iter", "disp": "verbose"}
CODES = {  # 0, 1 and 99 mean what they do in most of SciPy's methods
    Status.SOLVED: 0, Status.ITERATION_LIMIT: 1, Status.INFEASIBLE: 2, Status.UNBOUNDED: 3, Status.EVALUATION_ERROR: 4,
    Status.NOT_A_MINIMUM: 5, Status.TIME_LIMIT: 6, Status.STALLED: 7, Status.STOPPED: 99}


def run(fun: Function, x0: Any, args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any,
        callback: Function | None, options: dict[str, Any]) -> OptimizeResult:
    x0 = as_vector("x0", x0, None)
    n, calls = x0.size, Counter[str]()
    if not n:
        raise ValueError("x0 is empty")
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r:.60}")
    if jac is True:  # only in a direct call: SciPy splits the pair itself
        both = fun
        fun, jac = (lambda *at: both(*at)[0]), (lambda *at: both(*at)[1])
    earlier, sparsity = options.pop("warm_start", None), options.pop("hess_sparsity", None)

    box = Box(*as_bounds(n, *Box.unbounded(n), *bound_sides(bounds, n), None, None))
    x0 = x0.clip(*box)
    rows = as_constraints(constraints, x0)
    objective = objective_block(counted(fun, calls, "nfev"), args, *(
        counted(given, calls, key) if callable(given) else None
        for given, key in ((jac, "njev"), (hess, "nhev"), (hessp, "nhev"))))
    functions = CallbackFunctions(
        n, 0, objective, [row.block for row in rows], box,
        hess_sparsity=None if sparsity is None else Pattern.of("hess_sparsity", sparsity, (n, n)).symmetric())
    problem = Problem._of(functions, *box, np.concatenate([[], *(row.lower for row in rows)]),
                          np.concatenate([[], *(row.upper for row in rows)]))
    solver = Solver(problem, **solver_options(options), callback=None if callback is None else watcher(callback))
    result = solver.solve(x0=x0, **multipliers_of(earlier, problem))

    gradient = functions.gradient(result.x, np.zeros(0))
    values = np.concatenate([result.x, result.g])
    with np.errstate(invalid="ignore"):
        violation = np.maximum(problem._lower - values, values - problem._upper).max(initial=0)
    return scipy_result(
        x=result.x, fun=result.f, jac=gradient, success=result.success, status=CODES[result.status],
        message=result.message, nit=result.stats["iterations"], nfev=calls["nfev"], njev=calls["njev"],
        nhev=calls["nhev"], maxcv=float(violation), eta=result.eta, **multipliers(result, rows, functions))


def scipy_result(**fields: Any) -> OptimizeResult:
    return OptimizeResult(**fields)  # SciPy's stubs declare none of the fields


def counted(function: Function, calls: Counter[str], key: str) -> Function:
    def call(*arguments: Any) -> Any:
        calls[key] += 1
        return function(*arguments)

    return call


def solver_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that `Solver` knows. Like SciPy's own methods, it warns about the rest."""
    known = {field.name for field in dataclasses.fields(Options)}
    renamed = {RENAMED.get(key, key): value for key, value in options.items() if value is not None}
    if unknown := renamed.keys() - known:
        warnings.warn(f"Unknown solver options: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=5)
    return {key: value for key, value in renamed.items() if key in known}


def watcher(callback: Function) -> Callable[[Iterate], bool]:
    """Calls callback(xk), callback(intermediate_result) or, as trust-constr does, callback(xk, state)."""
    required = required_arguments(callback)
    by_name = required is not None and set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def watch(iterate: Iterate) -> bool:
        if not iterate.iteration:  # SciPy's methods do not report the start
            return False
        state = scipy_result(x=iterate.x, fun=iterate.f, nit=iterate.iteration, eta=iterate.eta)
        try:
            if required == 2:
                return bool(callback(iterate.x, state))
            if by_name:
                callback(intermediate_result=state)
            else:
                callback(iterate.x)
        except StopIteration:
            return True
        return False

    return watch


def multipliers_of(earlier: Any, problem: Problem) -> dict[str, Any]:
    if earlier is None:
        return {}
    if not (hasattr(earlier, "lam_x") and hasattr(earlier, "lam_g")):
        raise TypeError("warm_start must be None or a result of method=psqp_fast.minimize")
    lam_x, lam_g = (as_vector(f"warm_start.{name}", getattr(earlier, name), size, finite=False) if earlier.success
                    else None for name, size in (("lam_x", problem.n), ("lam_g", problem.m)))
    return {"lam_x0": lam_x, "lam_g0": lam_g}


def multipliers(result: Result, rows: list[Constraint], functions: CallbackFunctions) -> dict[str, Any]:
    """Ours, trust-constr's `v`, and where all constraints are dicts, SLSQP's `multipliers`."""
    by_constraint = [result.lam_g[span].copy() for _, span in functions.spans]
    fields = {"lam_x": result.lam_x, "lam_g": result.lam_g, "v": by_constraint}
    if all(row.kind for row in rows):
        fields["multipliers"] = -np.concatenate([[], *(lam for kind in ("eq", "ineq") for row, lam
                                                       in zip(rows, by_constraint, strict=True) if row.kind == kind)])
    return fields
