"""The solver that `SolverFactory("psqp")` returns."""

import re
from collections.abc import Collection, Mapping
from importlib.metadata import PackageNotFoundError, version
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.opt import OptSolver, SolverFactory, SolverResults

from ..ipopt import Settings, translate
from ..ipopt.options import TABLE_LEVEL, split_own
from ..ipopt.values import checked, from_text
from .results import Report, given_multipliers
from .sensitivity import derivatives
from .session import Session

# Arguments of `solve` that concern the files and the process that are not needed here.
NOT_NEEDED = {"available", "column_order", "export_defined_variables", "export_nonlinear_variables", "file_determinism",
              "io_options", "keepfiles", "linear_presolve", "report_timing", "row_order", "scale_model", "select",
              "show_section_timing", "skip_trivial_constraints", "solver_io", "symbolic_solver_labels", "warmstart"}
NOT_WRITTEN = ("logfile", "solnfile")
AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}


@SolverFactory.register("psqp", doc="psqp_fast: parametric SQP, in this process, with Ipopt's options")
class PsqpSolver(OptSolver):
    """Stands in for `SolverFactory("ipopt")`. A model keeps its set-up and its last solution from solve to solve."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "psqp"})
        self._capabilities.update(dict.fromkeys(("linear", "quadratic_objective", "quadratic_constraint"), True))
        self._last: tuple[Session, Any] | None = None

    def solve(self, model: Any, *, tee: bool = False, options: Mapping[str, Any] | None = None,
              options_string: str = "", timelimit: float | None = None, load_solutions: bool = True,
              suffixes: Collection[str] = (), **others: Any) -> SolverResults:
        began, self._last = perf_counter(), None
        if not isinstance(model, BlockData):
            raise TypeError(f"model must be a ConcreteModel or one Block of it, not {type(model).__name__}")
        if not model.parent_component().is_constructed():
            raise RuntimeError(f"the model '{model.name}' is not constructed: call create_instance first")
        for name in others.keys() - NOT_NEEDED - set(NOT_WRITTEN):
            raise TypeError(f"solve has no argument {name!r}; Ipopt's options go into `options`")
        given = {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        settings = _settings(given, tee, timelimit, [name for name in NOT_WRITTEN if others.get(name)])
        session = Session.of(model, settings.sense)
        warm = "yes" in (given.get("warm_start_init_point"), given.get("OF_warm_start_init_point"))
        result = session.solve(model, settings, given_multipliers(model, session.structure) if warm else {})
        self._last = session, model
        report = Report(model, session, result, suffixes)
        results = report.results(perf_counter() - began, timelimit is not None)
        if load_solutions:
            report.load()
        else:
            report.attach(results)
        return results

    def sensitivity(self, parameter: Any) -> ComponentMap:
        """The derivatives of the last solution by one mutable Param or fixed Var: of each free Var and the objective.

        At a kink they are those for a growing parameter.
        """
        if self._last is None:
            raise RuntimeError("there is no solution to differentiate: call solve first")
        return derivatives(*self._last, parameter)

    def warm_start_capable(self) -> bool:
        return True

    def _get_version(self) -> tuple[int, ...] | None:
        try:
            return (*map(int, re.findall(r"\d+", version("psqp_fast"))[:3]), 0)
        except PackageNotFoundError:  # run from a checkout
            return None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}


def _settings(given: Mapping[str, Any], tee: bool, timelimit: float | None, files: list[str]) -> Settings:
    others, own = split_own(given)
    ipopt: dict[str, Any] = {"print_level": TABLE_LEVEL}
    for key, value in others.items():
        name = AMPL_NAMES.get(key, key.removeprefix("OF_"))  # that prefix sends an option through a file
        if name != "solver":  # which Pyomo sets for its own use
            ipopt[name] = from_text(name, value)
    settings = translate(ipopt, own, ignored=[f"{name} is not written" for name in files])
    chosen = settings.solver
    chosen["verbose"] = own.get("verbose", tee and chosen["verbose"])
    if timelimit is not None:
        try:
            chosen["time_limit"] = min(checked("max_wall_time", timelimit), chosen["time_limit"] or float("inf"))
        except (TypeError, ValueError) as error:
            raise type(error)(f"timelimit {error}") from None
    return settings
