"""Hands an attempt to Pyomo's first interface as Ipopt's solution file would: conditions, values and suffixes."""

import logging
import re
from collections.abc import Collection

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..._result import Status
from .attempt import Attempt

SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")
VERDICTS = {  # by the hundreds of AMPL's code
    0: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    2: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    3: (SolverStatus.warning, TerminationCondition.unbounded, None),  # None: no point is handed over
    4: (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    5: (SolverStatus.error, TerminationCondition.internalSolverError, None)}

logger = logging.getLogger("pyomo.solvers")


class Report:
    """One attempt, as `SolverResults` and for the model. `asked` has patterns for the names of further suffixes."""

    def __init__(self, attempt: Attempt, asked: Collection[str]) -> None:
        self._attempt = attempt
        self._model = model = attempt.model
        self._status, self._condition, solution_status = VERDICTS[attempt.ampl_code // 100]
        self._solution_status = None if attempt.result is None else solution_status
        self._imported = dict(active_import_suffix_generator(model))
        self._suffixes = [name for name in SUFFIXES
                          if name in self._imported or any(re.match(pattern, name) for pattern in asked)]
        if not hasattr(model, "solutions"):  # a block that is solved on its own
            model.solutions = ModelSolutions(model)

    def results(self, has_timelimit: bool) -> SolverResults:
        attempt, structure, results = self._attempt, self._attempt.structure, SolverResults()
        problem = results.problem.add()
        problem.name = self._model.name
        problem.number_of_objectives = int(structure.objective is not None)
        problem.number_of_variables = len(structure.variables)
        problem.number_of_constraints = len(structure.constraints)
        if structure.objective is not None:
            problem.sense = structure.objective.sense
        timed_out = has_timelimit and attempt.result is not None and attempt.result.status is Status.TIME_LIMIT
        solver = results.solver.add()
        solver.name = "psqp"
        solver.status = self._status
        solver.message = attempt.message
        solver.termination_condition = TerminationCondition.maxTimeLimit if timed_out else self._condition
        solver.id = attempt.ampl_code
        solver.error_rc = 0
        solver.time = attempt.seconds
        solver.iterations = attempt.iterations
        results._smap_id = results._smap = None
        return results

    def load(self) -> None:
        """Writes into the model directly, which takes a fraction of the time of `model.solutions.load_from`."""
        attempt, model = self._attempt, self._model
        if self._status is SolverStatus.error:
            raise ValueError(f"Cannot load a SolverResults object with bad status: error. {attempt.cause}")
        if self._status is SolverStatus.warning:
            logger.warning("psqp did not solve the model '%s'. %s", model.name, attempt.cause)
        model.solutions.clear(clear_symbol_maps=False)
        if self._solution_status is None:
            return
        attempt.load()
        record = ModelSolution()  # for `store_to`, which takes the values from the model
        record.status = self._solution_status
        record.message = attempt.message
        for suffix in self._imported.values():
            suffix.clear_all_values()
        for name in self._suffixes:
            pairs = attempt.suffix(name)
            if name in self._imported:
                self._imported[name].update(pairs)
            entries = record._entry["constraint" if name == "dual" else "variable"]
            for owner, number in pairs:
                entries.setdefault(id(owner), (owner, {}))[1][_key(name)] = number
        for variable, entry in record._entry["variable"].values():
            entry["Value"] = variable.value
        model.solutions.solutions.append(record)
        model.solutions.index = 0

    def attach(self, results: SolverResults) -> None:
        """Puts the solution into `results`, for `model.solutions.load_from`."""
        if self._solution_status is None:
            return
        attempt, solution, symbols = self._attempt, Solution(), SymbolMap()
        solution.status = self._solution_status
        solution.message = attempt.message
        solution._cuid = False
        values = attempt.values()
        entries: dict[int, dict[str, float]] = {}
        for prefix, part, owners in (("v", solution.variable, [variable for variable, _ in values]),
                                     ("c", solution.constraint, attempt.structure.constraints)):
            symbols.addSymbols([(owner, f"{prefix}{i}") for i, owner in enumerate(owners)])
            part.update({f"{prefix}{i}": entries.setdefault(id(owner), {}) for i, owner in enumerate(owners)})
        for key, pairs in ({"Value": values} | {_key(name): attempt.suffix(name) for name in self._suffixes}).items():
            for owner, number in pairs:
                entries[id(owner)][key] = number
        results.solution.insert(solution)
        results._smap = symbols


def _key(suffix: str) -> str:
    return "Dual" if suffix == "dual" else suffix
