"""The options of Ipopt that are honoured: their defaults, their valid values, and the file they may come from."""

import dataclasses
import difflib
import math
import numbers
import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._models.nl.sources import decoded
from .tuning import TUNING

POSITIVE = {
    "tol": 1e-8, "constr_viol_tol": 1e-4, "dual_inf_tol": 1.0, "compl_inf_tol": 1e-4, "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-2, "acceptable_dual_inf_tol": 1e10, "acceptable_compl_inf_tol": 1e-2,
    "max_cpu_time": math.inf, "max_wall_time": math.inf, "diverging_iterates_tol": 1e20}
NOT_NEGATIVE = {"acceptable_obj_change_tol": 1e20, "bound_relax_factor": 1e-8, "mu_target": 0.0}
ANY_NUMBER = {"obj_scaling_factor": 1.0, "nlp_lower_bound_inf": -1e19, "nlp_upper_bound_inf": 1e19,
              "file_print_level": 5, "print_level": 0}  # Ipopt's own default is 5
COUNTS: dict[str, Any] = {"max_iter": 3000, "acceptable_iter": 15}
FILES = {"option_file_name": "ipopt.opt", "output_file": ""}
CHOICES: dict[str, tuple[str, ...]] = {  # the default comes first
    "hessian_approximation": ("exact", "limited-memory"),
    "gradient_approximation": ("exact", "finite-difference-values"),
    "jacobian_approximation": ("exact", "finite-difference-values"),
    "fixed_variable_treatment": ("make_parameter", "make_parameter_nodual", "make_constraint", "relax_bounds"),
    "honor_original_bounds": ("no", "yes"),
    **dict.fromkeys(("skip_finalize_solution_call", "file_append", "print_user_options", "print_options_documentation",
                     "print_timing_statistics"), ("no", "yes")),
    "derivative_test": ("none", "first-order", "second-order", "only-second-order")}

METHOD = dataclasses.asdict(BarrierOptions())  # the constants of the interior-point method
del METHOD["mirror_slacks"], METHOD["relax_confined"]
CHOICES |= {name: ("yes", "no") for name, value in METHOD.items() if value == "yes"}
CHOICES |= {name: ("no", "yes") for name, value in METHOD.items() if value == "no"}
CHOICES |= {"nlp_scaling_method": ("gradient-based", "none", "user-scaling", "equilibration-based"),
            "bound_mult_init_method": ("constant", "mu-based")}
COUNTS |= {name: value for name, value in METHOD.items() if isinstance(value, int)}
NOT_NEGATIVE |= {name: METHOD[name] for name in (
    "nlp_scaling_min_value", "constr_mult_init_max", "kappa_d", "min_hessian_perturbation", "tiny_step_tol",
    "tiny_step_y_tol", "jacobian_regularization_value", "jacobian_regularization_exponent", "resto_proximity_weight",
    "soft_resto_pderror_reduction_factor", "required_infeasibility_reduction", "bound_mult_reset_threshold")}
POSITIVE |= {name: value for name, value in METHOD.items()
             if isinstance(value, float) and name not in NOT_NEGATIVE | ANY_NUMBER}
BELOW_ONE = {"mu_linear_decrease_factor", "tau_min", "perturb_dec_fact", "gamma_theta", "gamma_phi", "eta_phi",
             "alpha_min_frac", "alpha_red_factor", "required_infeasibility_reduction"}
ABOVE_ONE = {"mu_superlinear_decrease_power", "perturb_inc_fact", "perturb_inc_fact_first", "s_theta", "s_phi",
             "obj_max_inc"}
UP_TO_HALF = {name for name in METHOD if name.endswith("bound_frac")}

NUMBERS = POSITIVE | NOT_NEGATIVE | ANY_NUMBER | COUNTS
DEFAULTS: dict[str, Any] = NUMBERS | FILES | {name: choices[0] for name, choices in CHOICES.items()}
RESTORATION = "resto."  # before any option, it confines that option to Ipopt's restoration phase


def is_known(name: str) -> bool:
    name = name.removeprefix(RESTORATION)
    return name in DEFAULTS or name in TUNING


def unknown(name: str, others: Iterable[str] = ()) -> str:
    """Why `name` is ignored, with the nearest of Ipopt's names and `others`."""
    nearest = difflib.get_close_matches(name.lower(), [*DEFAULTS, *TUNING, *others], 1)
    return f"is unknown (did you mean {nearest[0]!r}?)" if nearest else "is unknown"


def checked(name: str, value: Any) -> Any:
    """The value of an option in DEFAULTS. Raises TypeError or ValueError with what it must be."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if name in FILES:
        if not isinstance(value, str | Path):
            raise TypeError(f"must be a file name, not {value!r}")
        return str(value)
    if name in CHOICES:
        if not (isinstance(value, str) and value.lower() in CHOICES[name]):
            raise ValueError(f"must be one of {', '.join(map(repr, CHOICES[name]))}, not {value!r}")
        return value.lower()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"must be a number, not {value!r}")
    number = float(value)
    if name in COUNTS and not (number >= 0 and number.is_integer()):
        raise ValueError(f"must be a whole number, at least 0, but is {value}")
    if name in POSITIVE and not number > 0:
        raise ValueError(f"must be positive, but is {value}")
    if name in NOT_NEGATIVE and not number >= 0:
        raise ValueError(f"must be at least 0, but is {value}")
    if name in BELOW_ONE and not number < 1:
        raise ValueError(f"must be below 1, but is {value}")
    if name in ABOVE_ONE and not number > 1:
        raise ValueError(f"must be above 1, but is {value}")
    if name in UP_TO_HALF and not number <= 0.5:
        raise ValueError(f"must be at most 0.5, but is {value}")
    if math.isnan(number):
        raise ValueError("must be a number, not NaN")
    return int(number) if name in COUNTS else number


def from_text(name: str, value: Any) -> Any:
    """The value of an option that may have been given as text, as in a file or on a command line."""
    if name in NUMBERS and isinstance(value, str):
        try:
            return float(value.lower().replace("d", "e"))  # Ipopt also reads Fortran's 1d-8
        except ValueError:
            pass
    return value


def read_file(path: str) -> tuple[dict[str, Any], str | None]:
    """The options in a file, and its last word if that has no value.

    As in Ipopt, a missing file has none, and of two values the first wins.
    """
    if not os.path.isfile(path):
        return {}, None
    lexer = shlex.shlex(decoded(Path(path).read_bytes()), posix=True)
    lexer.whitespace_split = True
    lexer.quotes = '"'
    lexer.escape = ""
    words = list(lexer)
    pairs = zip(map(str.lower, words[::2]), words[1::2], strict=False)
    options = {name: from_text(name, value) for name, value in reversed(list(pairs))}
    return options, words[-1] if len(words) % 2 else None
