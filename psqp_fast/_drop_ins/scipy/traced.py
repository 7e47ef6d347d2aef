"""Serves the option `trace`: the functions of one call, traced as by `from_numpy`."""

import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeWarning

from ..._core.functions import Functions
from ..._core.inputs import Vector
from ..._models.arrays.origins import is_users, package_running
from ..._models.callbacks.differences import Box

T = TypeVar("T")


class Stated(NamedTuple):
    """A function of x as the user gave it. Its parts stay apart, so that the tracer can reach them."""

    function: Callable[..., Any]
    args: Sequence[Any]
    kwargs: Mapping[str, Any]
    is_pair: bool  # it returns its derivative too


def is_asked_for(trace: Any) -> bool:
    if not (trace is None or isinstance(trace, bool | np.bool_)):
        raise TypeError(f"the option trace must be True or False, not {trace!r:.60}")
    return bool(trace)


def objective_of(fun: Any, jac: Any, args: Sequence[Any], kwargs: Mapping[str, Any] | None = None) -> Stated:
    if type(fun).__name__ == "MemoizeJac":  # SciPy's form of jac=True
        return Stated(fun.fun, args, {}, True)
    return Stated(fun, args, dict(kwargs or {}), jac is True)


def _constraint_of(given: Any) -> Stated:
    if isinstance(given, Mapping):
        return Stated(given["fun"], given.get("args", ()), dict(given.get("kwargs") or {}), given.get("jac") is True)
    if isinstance(given, LinearConstraint):
        return Stated(_product, (given.A,), {}, False)
    return Stated(given.fun, (), {}, False)


def with_trace(solve: Callable[[Functions | None], T], objective: Stated, constraints: list[Any], x0: Vector,
               box: Box, calls: Counter[str], sense: float = 1, n_p: int = 0) -> T:
    """Solves with the traced functions, and with None in their place if there is no trace that holds."""
    from ..._models.arrays.agreement import Real, probes
    from ..._models.arrays.functions import CheckedFunctions, Source
    from ..._models.arrays.tape import Untraceable

    real = Real({"fun": partial(_objective, objective, sense, calls),
                 "constraints": partial(_rows, [_constraint_of(given) for given in constraints])})
    try:
        functions = CheckedFunctions(Source(real, probes(*box, n_p, around=x0)), len(x0), n_p)
    except Exception as error:  # the functions may also fail at the points of the check alone
        cause = error
    else:
        try:
            return solve(functions)
        except Untraceable as error:
            cause = error
    warnings.warn(f"psqp_fast goes on without a trace, and takes differences for the derivatives that are not given: "
                  f"{cause}", OptimizeWarning, stacklevel=_first_foreign_level())
    return solve(None)


def _value(stated: Stated, x: Any) -> Any:
    result = stated.function(x, *stated.args, **stated.kwargs)
    return result[0] if stated.is_pair else result


def _objective(stated: Stated, sense: float, calls: Counter[str], x: Any, p: Any) -> Any:
    calls["nfev"] += 1
    return _value(stated, x) if sense > 0 else np.negative(_value(stated, x))


def _rows(constraints: list[Stated], x: Any, p: Any) -> list[Any]:
    return [_value(stated, x.copy()) for stated in constraints]


def _product(x: Any, matrix: Any) -> Any:
    return matrix @ x


def _first_foreign_level() -> int:
    """The `stacklevel` of the user's call, which may or may not have come through SciPy."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe(1))]
    return 1 + next((k for k, frame in enumerate(frames) if is_users(package_running(frame))), 0)
