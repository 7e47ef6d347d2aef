"""One call of `minimize`: its options, its callback and its result."""

import dataclasses
import inspect
import math
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..._core.functions import Functions
from ..._core.inputs import Vector, as_bounds, as_vector
from ..._core.monitor import Iterate
from ..._core.options import Acceptable, Demands, Options
from ..._models.callbacks.differences import Box
from ..._models.callbacks.functions import CallbackFunctions
from ..._models.callbacks.in_place import required_arguments
from ..._models.callbacks.pattern import Pattern
from ..._models.callbacks.slopes import Sampling, Slopes
from ..._models.problem import Problem
from ..._result import Result, Status
from ..._solver import Solver
from ..port import Port
from .blocks import (
    Constraint,
    Function,
    as_constraints,
    bound_sides,
    difference_step,
    listed,
    objective_block,
    split_pair,
)
from .traced import is_asked_for, objective_of, with_trace

RENAMED = {"maxiter": "max_iter", "disp": "verbose"}
SETTLED = 2  # iterations in a row that must meet ftol: one alone may just have been short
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
    stated = objective_of(fun, jac, args) if is_asked_for(options.pop("trace", None)) else None
    if jac is True:  # only in a direct call: SciPy splits the pair itself
        fun, jac = split_pair(fun)
    earlier, sparsity = options.pop("warm_start", None), options.pop("hess_sparsity", None)

    box = Box(*as_bounds(n, *Box.unbounded(n), *bound_sides(bounds, n), None, None))
    x0 = x0.clip(*box)
    step = difference_step(options.pop("eps", None), options.pop("finite_diff_rel_step", None), n)
    constraints = listed(constraints)
    rows = as_constraints(constraints, x0, step)
    objective = objective_block(counted(fun, calls, "nfev"), args, *(
        counted(given, calls, key) if callable(given) else None
        for given, key in ((jac, "njev"), (hess, "nhev"), (hessp, "nhev"))))
    objective.step = step
    functions = CallbackFunctions(
        n, 0, objective, [row.block for row in rows], box,
        hess_sparsity=None if sparsity is None else Pattern.of("hess_sparsity", sparsity, (n, n)).symmetric())
    lower = np.concatenate([box.lower, *(row.lower for row in rows)])
    upper = np.concatenate([box.upper, *(row.upper for row in rows)])
    chosen = solver_options(options)

    def solve(traced: Functions | None) -> tuple[Port, Result]:
        problem = Problem._of(traced or functions, *box, lower[n:], upper[n:])
        port = Port(Solver(problem, **chosen, callback=None if callback is None else watcher(callback), _confined=True))
        start = multipliers_of(earlier, problem)
        port.recall(getattr(earlier, "_lessons", None))
        return port, port.solver.solve(x0=x0, **start)

    port, result = solve(None) if stated is None else with_trace(solve, stated, constraints, x0, box, calls)

    # Differences take many calls, and are not begun once the time is up.
    late = result.status is Status.TIME_LIMIT and objective.is_differenced
    gradient = np.full(n, np.nan) if late else gradient_at(port, functions, result)
    values = np.concatenate([result.x, result.g])
    with np.errstate(invalid="ignore"):
        violation = np.maximum(lower - values, values - upper).max(initial=0)
    answer = scipy_result(
        x=result.x, fun=result.f, jac=gradient, success=result.success, status=CODES[result.status],
        message=result.message, nit=result.stats["iterations"], nfev=calls["nfev"], njev=calls["njev"],
        nhev=calls["nhev"], maxcv=float(violation), eta=result.eta, **multipliers(result, rows, functions))
    if result.success:
        vars(answer)["_lessons"] = port.lessons()  # for warm_start; as no key, it is not printed
    return answer


def gradient_at(port: Port, functions: CallbackFunctions, result: Result) -> Vector:
    if result.success:
        return port.held_gradient()
    slopes = Slopes(functions.objective, Sampling(functions.box))
    return slopes.jacobian(result.x, np.zeros(0), np.array([result.f])).combine_rows(np.ones(1), functions.n)


def scipy_result(**fields: Any) -> OptimizeResult:
    return OptimizeResult(**fields)  # SciPy's stubs declare none of the fields


def counted(function: Function, calls: Counter[str], key: str) -> Function:
    def call(*arguments: Any) -> Any:
        calls[key] += 1
        return function(*arguments)

    return call


def solver_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that `Solver` knows. Like SciPy's own methods, it warns about the rest."""
    known = {field.name for field in dataclasses.fields(Options)} - {"_confined"}
    renamed = {RENAMED.get(key, key): value for key, value in options.items() if value is not None}
    if "ftol" in renamed:
        renamed["_acceptable"] = goal_for_f(renamed.pop("ftol"))
    if unknown := renamed.keys() - known:
        warnings.warn(f"Unknown solver options: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=5)
    return {key: value for key, value in renamed.items() if key in known}


def goal_for_f(ftol: Any) -> Acceptable | None:
    """SciPy's `ftol` limits the change of f, and in SLSQP the violation. f is quadratic in the KKT error."""
    ftol = float(as_vector("ftol", ftol, 1)[0])
    if ftol < 0:
        raise ValueError(f"ftol must not be negative, but is {ftol:g}")
    return Acceptable(math.sqrt(ftol), SETTLED, Demands(violation=ftol), ftol) if ftol else None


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
