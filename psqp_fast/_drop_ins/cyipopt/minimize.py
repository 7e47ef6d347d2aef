"""`minimize_ipopt`: SciPy's `minimize` with Ipopt's options and statuses."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..._core.functions import Functions
from ..._core.inputs import Vector, as_numbers, as_vector
from ..._models.callbacks.block import Block, Callback
from ..._models.callbacks.differences import Box
from ..._models.callbacks.entries import Entries
from ..scipy.blocks import (
    Constraint,
    Function,
    as_constraint,
    bound_sides,
    difference_step,
    hessian_entries,
    listed,
    objective_block,
    split_pair,
)
from ..scipy.run import counted, scipy_result, watcher
from ..scipy.traced import is_asked_for, objective_of, with_trace
from .engine import Engine, Info, Parts, failed
from .failures import Abort
from .options import OptionList

RENAMED = {"maxiter": "max_iter", "disp": "print_level"}


def minimize_ipopt(fun: Function, x0: Any, args: Any = (), kwargs: Mapping[str, Any] | None = None, method: Any = None,
                   jac: Any = None, hess: Any = None, hessp: Any = None, bounds: Any = None, constraints: Any = (),
                   tol: float | None = None, callback: Function | None = None,
                   options: Mapping[Any, Any] | None = None) -> optimize.OptimizeResult:
    """Stands in for `cyipopt.minimize_ipopt`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As in cyipopt. A constraint that is a dict may have "hess" and "kwargs", and True for "jac".
    kwargs : dict, optional
        Keywords for `fun`, `jac` and `hess`.
    method : str, optional
        With one, the problem goes to `scipy.optimize.minimize`.
    options : dict, optional
        Ipopt's options. "trace" takes exact derivatives from a trace of the functions, as in `psqp_fast.minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With cyipopt's fields.

    Raises
    ------
    ValueError
        If a function is not callable, x0 is empty, or `kwargs` or `options` is no dict.

    Examples
    --------
    >>> from psqp_fast.cyipopt import minimize_ipopt
    >>> minimize_ipopt(lambda x: (x[0] - 2) ** 2, [0.0], bounds=[(0, 1)]).x
    array([1.])
    """
    for name, mapping in (("kwargs", kwargs), ("options", options)):
        if not (mapping is None or isinstance(mapping, Mapping)):
            raise ValueError(f"`{name}` must be a dictionary, not {mapping!r:.60}")
    args = args if isinstance(args, tuple) else (args,)
    stated, stated_rows = objective_of(fun, jac, args, kwargs), listed(constraints)
    fun, jac, hess, hessp = (_with_arguments(each, args, kwargs) for each in (fun, jac, hess, hessp))
    constraints = [_without_arguments(each) for each in stated_rows]
    x0 = as_vector("x0", x0, None)
    lbx, ubx = _bounds(bounds, x0.size)
    if max(lbx.size, ubx.size) > x0.size == 1:
        x0 = np.full(max(lbx.size, ubx.size), x0[0])
    if method is not None:
        scipy_minimize: Function = optimize.minimize
        return scipy_minimize(fun, x0, (), method, jac, hess, hessp, None if bounds is None else optimize.Bounds(
            lbx, ubx), constraints, tol, callback, options)

    for name, given in (("fun", fun), ("jac", None if isinstance(jac, bool) else jac), ("hess", hess),
                        ("hessp", hessp), ("callback", callback)):
        if not (callable(given) or (given is None and name != "fun")):
            raise ValueError(f"`{name}` must be callable, not {given!r:.60}")
    if not x0.size:
        raise ValueError("x0 is empty")
    chosen, eps, trace = _options(options or {}, tol, callback)
    settings, calls, n = chosen.settings(), Counter[str](), x0.size
    lbx, ubx = (as_vector("bounds", side, n, broadcast=True, finite=False) for side in (lbx, ubx))
    fun, jac = split_pair(fun) if jac is True else (fun, jac)
    objective = _times(settings.sense, objective_block(
        counted(fun, calls, "nfev"), (), counted(jac, calls, "njev") if jac else None,
        _from_lower_triangle("the result of `hess`", hess, n), hessp))
    inside = np.clip(x0, lbx, ubx) if (lbx <= ubx).all() else x0
    rows = [_constraint(f"constraints[{i}]", each, inside) for i, each in enumerate(constraints)]
    for block in (objective, *(row.block for row in rows)):
        block.step = block.step or difference_step(eps, None, n)
    lbg, ubg = (np.concatenate([[], *(row[side] for row in rows)]) for side in (1, 2))

    def solve(traced: Functions | None) -> tuple[Info, int]:
        engine = Engine(Parts(objective, [row.block for row in rows], (lbx, ubx, lbg, ubg), traced=traced), settings)
        return engine.solve(x0, np.zeros(n), np.zeros(lbg.size), None), engine.iterations

    try:
        if trace and (lbx <= ubx).all():
            info, iterations = with_trace(solve, stated, stated_rows, inside, Box(lbx, ubx), calls, settings.sense,
                                          n_p=1)  # the engine counts its solves in p
        else:
            info, iterations = solve(None)
    except Abort as abort:
        info, iterations = failed(abort, x0, lbg.size), 0
    return scipy_result(x=info["x"], success=info["status"] == 0, status=info["status"], message=info["status_msg"],
                        fun=info["obj_val"], info=info | _as_dicts(info, rows, settings.sense), nfev=calls["nfev"],
                        njev=calls["njev"], nit=iterations)


def _with_arguments(function: Any, args: Any, kwargs: Mapping[str, Any] | None) -> Any:
    return (lambda *first: function(*first, *args, **(kwargs or {}))) if callable(function) else function


def _without_arguments(constraint: Any) -> Any:
    if not isinstance(constraint, Mapping):
        return constraint
    return {key: _with_arguments(value, constraint.get("args", ()), constraint.get("kwargs"))
            for key, value in constraint.items() if key not in ("args", "kwargs")}


def _bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """One pair may stand for all variables, and NaN for no bound."""
    if isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2 and not any(map(np.ndim, bounds)):
        bounds = [bounds]
    sides = bound_sides(bounds, len(bounds) if n == 1 and hasattr(bounds, "__len__") else n)
    lower, upper = (np.array(np.nan if side is None else side, float).ravel() for side in sides)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _options(options: Mapping[Any, Any], tol: Any, callback: Function | None) -> tuple[OptionList, Any, bool]:
    """And SciPy's `eps`, and whether to trace."""
    given = {key.decode() if isinstance(key, bytes) else key: value for key, value in options.items()}
    chosen, eps = OptionList(), given.pop("eps", None)
    trace = is_asked_for(given.pop("trace", None))
    if tol is not None:
        if np.ndim(tol) or not as_numbers("tol", tol) > 0:
            raise ValueError(f"`tol` must be a positive scalar, not {tol!r:.60}")
        chosen.add("tol", float(tol))
    if callback is not None:
        chosen.add("psqp.callback", watcher(callback))
    for name, value in given.items():
        chosen.add(RENAMED.get(name, name), value)
    return chosen, eps, trace


def _from_lower_triangle(name: str, hess: Function | None, n: int) -> Function | None:
    """cyipopt reads no more of a Hessian, so programs may leave the rest out."""
    def whole(*arguments: Vector) -> Entries:
        assert hess is not None
        entries = hessian_entries(name, hess(*arguments), n)
        return entries.select(entries.rows >= entries.columns).mirrored()

    return whole if callable(hess) else None


def _constraint(name: str, given: Any, x0: Vector) -> Constraint:
    if not isinstance(given, Mapping):
        return as_constraint(name, given, x0)
    if given.get("jac") is True:
        given = {**given, **dict(zip(("fun", "jac"), split_pair(given["fun"]), strict=True))}
    row, of_hess = as_constraint(name, given, x0), f"the result of the `hess` of {name}"
    if (hess := _from_lower_triangle(of_hess, given.get("hess"), x0.size)) is not None:
        row.block.hessian = Callback(of_hess, lambda x, p, weights: hess(x, weights))
    return row


def _times(sense: float, block: Block) -> Block:
    if sense > 0:
        return block

    def negated(callback: Callback) -> Callback:
        return Callback(callback.name, lambda x, p: -as_numbers(callback.name, callback.function(x, p)))

    hessian = block.hessian
    return dataclasses.replace(
        block, function=negated(block.function), derivative=block.derivative and negated(block.derivative),
        hessian=hessian and Callback(hessian.name, lambda x, p, weights: hessian.function(x, p, -weights)))


def _as_dicts(info: Info, rows: list[Constraint], sense: float) -> Info:
    """g and mult_g as cyipopt has them: of each constraint its equalities, then its lower and its upper limits."""
    values, multipliers, start = [np.zeros(0)], [np.zeros(0)], 0
    for row in rows:
        g, lam = (info[key][start:start + row.block.size] for key in ("g", "mult_g"))
        equal, start = row.lower == row.upper, start + row.block.size
        for which, sign, limit, share in ((equal, 1, row.lower, True),
                                          (~equal & (row.lower > -np.inf), 1, row.lower, sense * lam < 0),
                                          (~equal & (row.upper < np.inf), -1, row.upper, sense * lam > 0)):
            values.append(sign * (g[which] - limit[which]))
            multipliers.append(sign * (share * lam)[which])
    return {"g": np.concatenate(values), "mult_g": np.concatenate(multipliers)}
