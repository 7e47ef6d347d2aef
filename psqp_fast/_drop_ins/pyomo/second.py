"""Pyomo's second interface to solvers, that of `pyomo.contrib.solver`, and its wrapper "psqp_v2"."""

import datetime
import io
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig
from pyomo.core.base import Suffix
from pyomo.core.staleflag import StaleFlagManager

from ..ipopt.texts import own_version
from .attempt import Attempt, Pairs

# Pyomo 6.9 has other names for these two.
LOADER: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
NO_SOLUTION: Any = getattr(util, "NoSolutionError", RuntimeError)
VERDICTS = {  # by the hundreds of AMPL's code
    0: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    2: (TerminationCondition.locallyInfeasible, SolutionStatus.infeasible),
    3: (TerminationCondition.unbounded, getattr(SolutionStatus, "unknown", SolutionStatus.infeasible)),
    4: (TerminationCondition.iterationLimit, getattr(SolutionStatus, "unknown", SolutionStatus.infeasible)),
    5: (TerminationCondition.error, getattr(SolutionStatus, "unknown", SolutionStatus.noSolution))}
NO_POINT = (TerminationCondition.provenInfeasible, SolutionStatus.noSolution)


class Call:
    """One call of `solve` on `solver`, whose config counts too."""

    def __init__(self, solver: Any, model: Any, **arguments: Any) -> None:
        self.solver = solver
        self.model = model
        self.config = config = solver.config(value=arguments, preserve_implicit=True)
        self.options = config.solver_options.value()
        if config.time_limit is not None:
            self.options["max_cpu_time"] = config.time_limit
        self._began = datetime.datetime.now(datetime.UTC)
        self._log = io.StringIO()

    def executable(self) -> str | None:
        return self.config.executable.path()

    def attempt(self, overrides: Mapping[str, Any]) -> Attempt:
        config = self.config
        return Attempt(self.model, self.options, overrides, [self._log, *config.tee],
                       scaled=config.writer_config.scale_model)

    def finish(self, attempt: Attempt) -> Results:
        config, results = self.config, self._results(attempt)
        StaleFlagManager.mark_all_as_stale()
        if config.raise_exception_on_nonoptimal_result and not attempt.success:
            error = util.NoOptimalSolutionError()
            error.add_note(attempt.message)
            raise error
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results

    def _results(self, attempt: Attempt) -> Results:
        results = Results()
        results.solver_name = self.solver.name
        results.solver_version = self.solver.version()
        results.solver_config = self.config
        results.solver_log = self._log.getvalue()
        results.solution_loader = Loader(attempt)
        results.termination_condition, results.solution_status = (
            NO_POINT if attempt.result is None else VERDICTS[attempt.ampl_code // 100])
        if attempt.result is not None and attempt.success and attempt.structure.objective is not None:
            results.incumbent_objective = attempt.result.f
        counts = results if "iteration_count" in results else results.extra_info  # where Pyomo 6.9 has it
        counts.iteration_count = attempt.iterations
        results.extra_info.solver_message = attempt.message
        results.extra_info.return_code = 0
        results.timing_info.start_timestamp = self._began
        results.timing_info.wall_time = attempt.seconds
        results.timing_info.timer = self.config.timer or HierarchicalTimer()
        return results


class Loader(LOADER):
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt

    def get_number_of_solutions(self) -> int:
        return int(self._attempt.result is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _chosen(self._solved().values(), vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_chosen(self._solved().suffix("dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _chosen(self._solved().reduced_costs(), vars_to_load)

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            self._solved().load()
        else:
            super().load_vars(vars_to_load)

    def load_import_suffixes(self) -> None:
        """Of several suffixes with one name, the outermost gets the values."""
        attempt, filled = self._solved(), set()
        for suffix in attempt.model.component_objects(Suffix, active=True):
            if suffix.import_enabled():
                suffix.clear()
                if (name := suffix.local_name) not in filled:
                    suffix.update(attempt.reduced_costs() if name == "rc" else attempt.suffix(name))
                    filled.add(name)

    def _solved(self) -> Attempt:
        if self._attempt.result is None:
            raise NO_SOLUTION(self._attempt.message)
        return self._attempt


def _chosen(pairs: Pairs, owners: Sequence[Any] | None) -> ComponentMap:
    found = ComponentMap(pairs)
    return found if owners is None else ComponentMap((owner, found[owner]) for owner in owners)


@SolverFactory.register("psqp", legacy_name="psqp_v2", doc="psqp_fast: parametric SQP, with Ipopt's options")
class Psqp(SolverBase):
    """Stands in for the Ipopt of `pyomo.contrib.solver`, and has its config."""

    CONFIG = IpoptConfig()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return own_version()

    def solve(self, model: Any, **arguments: Any) -> Results:
        call = Call(self, model, **arguments)
        return call.finish(call.attempt({}))
