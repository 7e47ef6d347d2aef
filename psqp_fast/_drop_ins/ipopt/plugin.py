"""Options and statistics in the words of CasADi's Ipopt plugin."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._result import Result, Status
from .options import Settings, translate
from .statuses import outcome
from .values import is_known, unknown

# CasADi's own options that only say how it evaluates, differentiates, compiles or checks the model, or tune Ipopt.
TUNING = """
    ad_weight ad_weight_sp always_inline bound_consistency cache calc_f calc_g calc_lam_x calc_multipliers
    clip_inactive_lam codegen_options compiler con_integer_md con_numeric_md con_string_md convexify_margin
    convexify_strategy der_options detect_simple_bounds dump_dir dump_format enable_fd enable_forward enable_jacobian
    enable_reverse equality expand fd_method fd_options forward_options gather_stats ignore_check_vec
    inactive_lam_strategy inactive_lam_value inputs_check iteration_callback_ignore_errors iteration_callback_step
    jac_penalty jacobian_options jit jit_cleanup jit_name jit_options jit_serialize jit_temp_suffix max_io max_iter_eig
    max_num_dir never_inline no_nlp_grad nonlinear_variables pass_nonlinear_variables postpone_expand print_canonical
    record_time reverse_options sens_linsol sens_linsol_options show_eval_warnings user_data var_integer_md
    var_numeric_md var_string_md verbose verbose_init warn_initial_bounds
"""
# Those that ask for something. Each is reported when it is set, unless the caller reads it.
REQUESTS = """
    common_options custom_jacobian derivative_of dump dump_in dump_out eval_errors_fatal external_transform grad_f
    hess_lag is_diff_in is_diff_out iteration_callback jac_g min_lam monitor oracle_options post_expand
    post_expand_options print_in print_out regularity_check sens_force_equality specific_options
"""
TUNING_NAMES, REQUEST_NAMES = set(TUNING.split()), set(REQUESTS.split())
UNIFIED = {  # CasADi's names for all its solvers
    Status.SOLVED: "SOLVER_RET_SUCCESS", Status.INFEASIBLE: "SOLVER_RET_INFEASIBLE",
    Status.EVALUATION_ERROR: "SOLVER_RET_NAN", Status.ITERATION_LIMIT: "SOLVER_RET_LIMITED",
    Status.TIME_LIMIT: "SOLVER_RET_LIMITED"}
SWITCHES = ("error_on_fail", "print_time", "calc_lam_p")


class CallOptions(NamedTuple):
    """The options of `casadi.nlpsol` that concern the call and not the solver."""

    error_on_fail: bool = False
    print_time: bool = False
    calc_lam_p: bool = True
    settings: Settings = Settings()


def flattened(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Nested options under dotted names, as CasADi takes both."""
    for key, value in options.items():
        if str(key).partition(".")[0] in ("ipopt", "psqp") and isinstance(value, Mapping):
            yield from flattened({f"{key}.{name}": each for name, each in value.items()})
        else:
            yield str(key), value


def translate_options(options: Mapping[str, Any], read: Collection[str] = ()) -> CallOptions:
    """`read` names the options of CasADi that the caller honours itself."""
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    own, ipopt, call, ignored = {}, {}, {}, []
    for key, value in flattened(options):
        if key in read or key in TUNING_NAMES:
            continue
        if key.startswith("psqp."):
            own[key.removeprefix("psqp.")] = value
        elif key in SWITCHES:
            call[key] = bool(value)
        elif key == "discrete":
            if np.any(value):
                raise ValueError("the option 'discrete' asks for integer variables, which psqp_fast does not handle")
        elif key in REQUEST_NAMES:
            if not (value is None or (isinstance(value, int | float | dict | list) and not value)):
                ignored.append(f"{key} is not supported")
        elif key.startswith("ipopt.") or is_known(key):
            ipopt[key.removeprefix("ipopt.")] = value
        else:
            ignored.append(f"{key} {unknown(key, [*sorted(TUNING_NAMES | REQUEST_NAMES), *SWITCHES, *read])}")
    settings = translate(ipopt, own, prefix="ipopt.", ignored=ignored)
    return CallOptions(**call, settings=settings)


def statistics(result: Result, seconds: float, settings: Settings) -> dict[str, Any]:
    """What CasADi's `stats()` holds, with the result's own status, message and counts beside it."""
    return result.stats | {
        "success": result.success, "return_status": outcome(result, settings).name,
        "unified_return_status": UNIFIED.get(result.status, "SOLVER_RET_UNKNOWN"),
        "iter_count": result.stats["iterations"], "t_wall_total": seconds,
        "status": result.status, "message": result.message, "eta": result.eta}
