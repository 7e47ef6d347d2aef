"""Options and statistics in the words of CasADi's Ipopt plugin."""

import numbers
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._result import Result, Status

TABLE_LEVEL = 5  # the print_level from which Ipopt prints its iterations
NUMERIC = ("tol", "max_iter", "max_cpu_time", "max_wall_time", "print_level")
ALWAYS_MET = ("expand", "record_time", "detect_simple_bounds", "sb", "warm_start_init_point")  # so need no warning

RETURN_STATUS = {  # Ipopt's name, and CasADi's name for all its solvers
    Status.SOLVED: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "SOLVER_RET_NAN"),
    Status.NOT_A_MINIMUM: ("Not_A_Minimum", "SOLVER_RET_UNKNOWN"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.TIME_LIMIT: ("Maximum_CpuTime_Exceeded", "SOLVER_RET_LIMITED"),
    Status.STOPPED: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
}


class CallOptions(NamedTuple):
    """The options of `casadi.nlpsol` that concern the call and not the solver."""

    error_on_fail: bool = False
    print_time: bool = False
    calc_lam_p: bool = True


def flattened(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in options.items():
        if key in ("ipopt", "psqp") and isinstance(value, Mapping):
            yield from ((f"{key}.{name}", each) for name, each in value.items())
        else:
            yield str(key), value


def translate_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], CallOptions]:
    """The options for `Solver`, and those for the call. Options under "psqp" win over translated ones."""
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    own, translated, call, ignored = {}, {}, {}, []
    for key, value in flattened(options):
        name = key.removeprefix("ipopt.")
        if name in NUMERIC and not isinstance(value, numbers.Real):
            raise TypeError(f"the option {key} must be a number, not {value!r}")
        if key.startswith("psqp."):
            own[key.removeprefix("psqp.")] = value
        elif key in CallOptions._fields:
            call[key] = bool(value)
        elif name in ("tol", "max_iter"):
            translated[name] = value
        elif name in ("max_cpu_time", "max_wall_time"):
            translated["time_limit"] = min(value, translated.get("time_limit", value))
        elif name == "print_level":
            translated["verbose"] = value >= TABLE_LEVEL
        elif key == "discrete":
            if np.any(value):
                raise ValueError("the option 'discrete' asks for integer variables, which psqp_fast does not handle")
        elif name not in ALWAYS_MET:
            ignored.append(key)
    if ignored:
        warnings.warn(f"psqp_fast ignores these options: {', '.join(ignored)}. Its own go under 'psqp', "
                      "as in 'psqp.method'.", stacklevel=3)
    return translated | own, CallOptions(**call)


def statistics(result: Result, seconds: float) -> dict[str, Any]:
    """What CasADi's `stats()` holds, with the result's own status, message and counts beside it."""
    return_status, unified = RETURN_STATUS[result.status]
    return result.stats | {
        "success": result.success, "return_status": return_status, "unified_return_status": unified,
        "iter_count": result.stats["iterations"], "t_wall_total": seconds,
        "status": result.status, "message": result.message, "eta": result.eta}
