"""Ipopt's class in `pyomo.contrib.appsi`. Each solve reads the model as it is, so it needs no word of changes."""

import math
import sys
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.log import LogStream
from pyomo.contrib.appsi.base import PersistentSolutionLoader, Results, TerminationCondition
from pyomo.core.base.label import NumericLabeler
from pyomo.core.staleflag import StaleFlagManager

from .attempt import Attempt

CONDITIONS = {  # by AMPL's code
    0: TerminationCondition.optimal, 1: TerminationCondition.optimal, 200: TerminationCondition.infeasible,
    300: TerminationCondition.unbounded, 400: TerminationCondition.maxIterations,
    401: TerminationCondition.maxTimeLimit, 402: TerminationCondition.maxTimeLimit}


class Call:
    """One call of `solve` on `solver`, which then answers for the solution from its own attributes."""

    def __init__(self, solver: Any, model: Any, timer: Any = None) -> None:
        self.solver = solver
        self.model = model
        self.options = dict(solver.ipopt_options)
        if solver.config.time_limit is not None:
            self.options["max_cpu_time"] = solver.config.time_limit

    def executable(self) -> str | None:
        chosen = self.solver.config.executable
        return chosen.path() if hasattr(chosen, "path") else chosen

    def attempt(self, overrides: Mapping[str, Any]) -> Attempt:
        config = self.solver.config
        streams = [sys.stdout] * bool(config.stream_solver)
        if config.solver_output_logger.isEnabledFor(config.log_level):
            streams.append(LogStream(config.log_level, config.solver_output_logger))
        return Attempt(self.model, self.options, overrides, streams)

    def finish(self, attempt: Attempt) -> Results:
        solver, objective = self.solver, attempt.structure.objective
        StaleFlagManager.mark_all_as_stale()
        if solver._last_results_object is not None:
            solver._last_results_object.solution_loader.invalidate()
        if solver.config.load_solution and not attempt.success:
            raise RuntimeError("A feasible solution was not found, so no solution can be loaded. Without "
                               f"load_solution, the results say how the solve ended. {attempt.message}")
        results = Results()
        results.termination_condition = CONDITIONS.get(attempt.ampl_code, TerminationCondition.unknown)
        results.solution_loader = PersistentSolutionLoader(solver)
        if objective is not None:
            results.best_objective_bound = -math.inf * int(objective.sense)
        if attempt.result is not None and attempt.success:
            results.best_feasible_objective = None if objective is None else attempt.result.f
            solver._primal_sol = ComponentMap(attempt.values())
            solver._dual_sol = dict(attempt.suffix("dual"))
            solver._reduced_costs = ComponentMap(attempt.reduced_costs())
        if solver.config.load_solution:
            attempt.load()
        if solver.symbol_map.default_labeler is None:  # the wrapper "appsi_ipopt" labels what it hands on
            solver.symbol_map.default_labeler = NumericLabeler("x")
        solver._last_results_object = results
        return results
