"""From the arguments of `from_numpy` or `from_jax` to a problem."""

from typing import Any

import numpy as np

from ..._core.inputs import as_bounds, as_count
from ..problem import Problem
from .agreement import Function, Real, probes
from .functions import CheckedFunctions, Source, TracedFunctions


def traced_problem(objective: Function, constraints: Function | None, n: int, n_p: int, bounds: tuple[Any, ...],
                   check: bool, source_type: type[Source] = Source) -> Problem:
    n = as_count("n", n, 1)
    n_p = as_count("n_p", n_p, 0)
    if not isinstance(check, bool | np.bool_):
        raise TypeError(f"check must be True or False, not {check!r:.60}")
    functions = {"objective": objective} | ({} if constraints is None else {"constraints": constraints})
    for name, function in functions.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function of (x, p), not {function!r:.60}")
    free = np.full(n, np.inf)
    source = source_type(Real(functions), probes(*as_bounds(n, -free, free, bounds[0], bounds[1], None, None), n_p))
    return Problem._of(CheckedFunctions(source, n, n_p) if check else TracedFunctions(source.trace, n, n_p), *bounds)
