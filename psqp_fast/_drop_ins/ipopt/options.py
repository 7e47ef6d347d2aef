"""Turns Ipopt's options into those of `Solver`, and into what a drop-in does before and after a solve."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import INFINITE_BOUND, Vector
from ..._core.options import Acceptable, Demands
from ..._models.problem import Problem
from ..._result import Result
from .start import CHOICES
from .values import DEFAULTS, METHOD, checked, from_text, is_known, read_file, unknown
from .warning import warn

AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
AMPL_DEFAULTS = {"print_level": 5}
STRICT = ("tol", "max_iter", "max_cpu_time", "max_wall_time", "print_level")  # a bad value is an error, not a warning
FOLLOWERS = {kind + leader: leader for leader in ("bound_push", "bound_frac")  # as in Ipopt, unless they are set
             for kind in ("slack_", "warm_start_", "warm_start_slack_")}
NOT_HONOURED = {  # reported unless they have their default
    "mu_target": "asks for a point on the central path, but the problem itself is solved",
    "diverging_iterates_tol": f"stays at {DEFAULTS['diverging_iterates_tol']:g}",
    "skip_finalize_solution_call": "has no effect, since the solution is always returned",
    "derivative_test": "is not run (psqp_fast.check_derivatives is such a test)",
    "print_options_documentation": "prints nothing",
    "print_timing_statistics": "adds nothing to the times at the end of the log"}


@dataclass(frozen=True)
class Settings:
    """What Ipopt's options ask for.

    A drop-in gives `solver` to a `Solver` that minimizes `sense` times f, passes all bounds through `bounds`, and each
    result through `restore`.
    """

    solver: dict[str, Any] = field(default_factory=dict)
    ipopt: dict[str, Any] = field(default_factory=DEFAULTS.copy)  # the value of every option that bears on the answer
    start: str = CHOICES[0]  # for the StartRule
    given: dict[str, Any] = field(default_factory=dict, compare=False)  # Ipopt's options as the program has set them

    @property
    def sense(self) -> float:
        return -1.0 if self.ipopt["obj_scaling_factor"] < 0 else 1.0

    @property
    def wall_time(self) -> bool:
        """Whether it is max_wall_time that sets the time limit."""
        return self.ipopt["max_wall_time"] < self.ipopt["max_cpu_time"]

    @property
    def user_scaling(self) -> bool:
        return bool(self.ipopt["nlp_scaling_method"] == "user-scaling")

    @property
    def warm_start(self) -> bool:
        return bool(self.ipopt["warm_start_init_point"] == "yes")

    def with_units(self, problem: Problem, x_scale: Any = None, g_scale: Any = None, f_scale: float = 1) -> Problem:
        """States the program's own scaling factors. As in Ipopt, they count only where an option asks for them."""
        if self.user_scaling:
            problem._state_units(x_scale, g_scale, abs(f_scale * self.ipopt["obj_scaling_factor"]) or 1)
        return problem

    def bounds(self, lower: Vector, upper: Vector, *, of_variables: bool) -> tuple[Vector, Vector]:
        """The bounds on x or on g as Ipopt takes them. With the default options these are the very same arrays."""
        ipopt = self.ipopt
        lowest, highest = ipopt["nlp_lower_bound_inf"], ipopt["nlp_upper_bound_inf"]
        if (lowest, highest) != (-INFINITE_BOUND, INFINITE_BOUND):
            lower, upper = (np.where((lower <= lowest) & (lower != upper), -np.inf, lower),
                            np.where((upper >= highest) & (lower != upper), np.inf, upper))
            sizes = np.abs([lower, upper])
            if np.any((sizes >= INFINITE_BOUND) & (sizes < np.inf)):
                report([f"nlp_lower_bound_inf and nlp_upper_bound_inf cannot keep a bound of {INFINITE_BOUND:g} "
                        "or more finite"])
        if _widens(ipopt):
            moves = (lower < upper) | (of_variables and ipopt["fixed_variable_treatment"] == "relax_bounds")
            down, up = (moves * np.minimum(ipopt["bound_relax_factor"] * np.clip(np.abs(side), 1, INFINITE_BOUND),
                                           ipopt["constr_viol_tol"]) for side in (lower, upper))
            lower, upper = lower - down, upper + up
        return lower, upper

    def restore(self, result: Result, lbx: Vector, ubx: Vector) -> Result:
        """The result as Ipopt reports it, with ∇f + Jᵀ·lam_g + lam_x = 0 for the user's own f and bounds on x."""
        if self.sense < 0:
            result = dataclasses.replace(result, f=-result.f, lam_x=-result.lam_x, lam_g=-result.lam_g)
        if self.ipopt["honor_original_bounds"] == "yes":
            result = dataclasses.replace(result, x=np.clip(result.x, lbx, ubx))
        if self.ipopt["fixed_variable_treatment"] == "make_parameter_nodual":
            result = dataclasses.replace(result, lam_x=np.where(lbx == ubx, 0.0, result.lam_x))
        return result


def translate(options: Mapping[str, Any], own: Mapping[str, Any] | None = None, *, prefix: str = "",
              ignored: Iterable[str] = ()) -> Settings:
    """The settings for Ipopt's `options`, overridden by its option file, and then by `own` options of `Solver`.

    One warning lists all that is not honoured, after the caller's own `ignored`. It puts `prefix` before each name.
    """
    ipopt, notes = DEFAULTS.copy(), list(ignored)
    notes += _take(options, ipopt, prefix, STRICT)
    path = ipopt["option_file_name"]
    given = dict(options)
    try:
        in_file, stray = read_file(path)
        notes += _take(in_file, ipopt, f"{path}: ", ())
        notes += [f"{path}: {stray!r} has no value"] * (stray is not None)
        given |= in_file
    except (OSError, ValueError) as error:
        notes.append(f"{path} cannot be read: {error}")
    ipopt |= {name: ipopt[leader] for name, leader in FOLLOWERS.items() if given.get(name) is None}
    notes += [f"{prefix}{name} {why}" for name, why in NOT_HONOURED.items() if ipopt[name] != DEFAULTS[name]]
    if ipopt["obj_scaling_factor"] == 0:
        notes.append(f"{prefix}obj_scaling_factor is 0, but f is minimized")
    report(notes)
    own = dict(own or {})
    if (start := own.pop("start", CHOICES[0])) not in CHOICES:
        raise ValueError(f"unknown start {start!r}; choose from {', '.join(CHOICES)}")
    return Settings(_solver_options(ipopt) | own, ipopt, start, given)


def translate_ampl(options: Mapping[str, Any], overrides: Mapping[str, Any]) -> Settings:
    """For options as Ipopt's executable takes them: with AMPL's names, and perhaps as text. `overrides` are our own."""
    others, own = split_own(options)
    ipopt: dict[str, Any] = AMPL_DEFAULTS.copy()
    for key, value in others.items():
        name = AMPL_NAMES.get(key, key)
        ipopt[name] = from_text(name, value)
    return translate(ipopt, own | dict(overrides))


def split_own(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Ipopt's options, and those for `Solver`, which come as "psqp.NAME" or in a dict under "psqp"."""
    ipopt, own = dict[str, Any](), dict[str, Any]()
    for key, value in options.items():
        if key == "psqp" and isinstance(value, Mapping):
            own.update(value)
        elif str(key).startswith("psqp."):
            own[key.removeprefix("psqp.")] = value
        else:
            ipopt[str(key)] = value
    return ipopt, own


def report(notes: list[str]) -> None:
    """Warns of options that are not honoured."""
    if notes:
        warn(f"psqp_fast ignores these options: {'; '.join(notes)}. Its own go under 'psqp', as in 'psqp.method'.")


def _take(options: Mapping[str, Any], ipopt: dict[str, Any], prefix: str, strict: tuple[str, ...]) -> list[str]:
    """Writes the valid options into `ipopt`, and returns a note on each of the others."""
    notes = []
    for name, value in options.items():
        if name in DEFAULTS and value is not None:  # CasADi takes None for the default
            try:
                ipopt[name] = checked(name, value)
            except (TypeError, ValueError) as error:
                if name in strict:
                    raise type(error)(f"the option {prefix}{name} {error}") from None
                notes.append(f"{prefix}{name} {error}")
        elif not is_known(name):
            notes.append(f"{prefix}{name} {unknown(name)}")
    return notes


def _widens(ipopt: Mapping[str, Any]) -> bool:
    """Whether the relaxation is meant to move the solution. Up to its default, it only forgives rounding."""
    return bool(ipopt["bound_relax_factor"] > DEFAULTS["bound_relax_factor"])


def _solver_options(ipopt: Mapping[str, Any]) -> dict[str, Any]:
    def demands(level: str) -> Demands:
        return Demands(*(ipopt[level + name] for name in ("constr_viol_tol", "dual_inf_tol", "compl_inf_tol")))

    relaxation = 0.0 if _widens(ipopt) else ipopt["bound_relax_factor"]  # `Settings.bounds` applies a larger one
    seconds = min(ipopt["max_cpu_time"], ipopt["max_wall_time"])
    method: dict[str, Any] = {name: ipopt[name] for name in METHOD} | {"bound_relax_factor": relaxation}
    if ipopt["nlp_scaling_method"] == "user-scaling":  # then that factor is the objective's stated unit
        method["obj_scaling_factor"] = 1.0
    return {
        "tol": ipopt["tol"], "max_iter": ipopt["max_iter"], "time_limit": seconds if seconds < math.inf else None,
        "_demands": demands(""),
        "_acceptable": Acceptable(ipopt["acceptable_tol"], ipopt["acceptable_iter"], demands("acceptable_"),
                                  ipopt["acceptable_obj_change_tol"]),
        "_bound_relaxation": relaxation, "_barrier": BarrierOptions(**method)}
