"""Hands a result to Pyomo as Ipopt's solution file would: conditions, values and suffixes, with its signs."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.suffix import active_export_suffix_generator, active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..._core.inputs import Vector
from ..._result import Result, Status
from ..ipopt import outcome
from .session import Session
from .structure import Structure

AMPL_CODES = {  # Ipopt's solve_result_num, by its return code. The hundreds decide what Pyomo makes of it.
    0: 0, 1: 1, 2: 200, 4: 300, -1: 400, -4: 401, -5: 402, 5: 403, 3: 500, -13: 550}
VERDICTS = {
    0: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    2: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    3: (SolverStatus.warning, TerminationCondition.unbounded, None),  # None: no point is handed over
    4: (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    5: (SolverStatus.error, TerminationCondition.internalSolverError, None)}

Suffixes = dict[str, list[tuple[Any, float]]]
logger = logging.getLogger("pyomo.solvers")


def given_multipliers(model: Any, structure: Structure) -> dict[str, Vector]:
    """lam_x0 and lam_g0 from the suffixes for Ipopt's warm start, if they hold anything."""
    suffixes = dict(active_export_suffix_generator(model))

    def read(name: str, owners: list[Any]) -> Vector:
        suffix = suffixes.get(name, {})
        return np.array([suffix.get(owner, 0.0) for owner in owners] if len(suffix) else np.zeros(len(owners)), float)

    found = {"lam_x0": -read("ipopt_zL_in", structure.variables) - read("ipopt_zU_in", structure.variables),
             "lam_g0": -read("dual", structure.constraints)}
    return {name: lam for name, lam in found.items() if lam.any()}


class Report:
    """One result, as `SolverResults` and for the model."""

    def __init__(self, model: Any, session: Session, result: Result, asked: Collection[str]) -> None:
        self._model, self._session, self._result = model, session, result
        self._code = AMPL_CODES[outcome(result, session.settings).code]
        self._status, self._condition, self._solution_status = VERDICTS[self._code // 100]
        self._imported = dict(active_import_suffix_generator(model))
        self._suffixes = self._suffix_values({*asked, *self._imported})
        if not hasattr(model, "solutions"):  # a block that is solved on its own
            model.solutions = ModelSolutions(model)

    def results(self, seconds: float, has_timelimit: bool) -> SolverResults:
        result, structure, results = self._result, self._session.structure, SolverResults()
        problem, solver = results.problem.add(), results.solver.add()
        problem.name, problem.number_of_objectives = self._model.name, int(structure.objective is not None)
        problem.number_of_variables, problem.number_of_constraints = len(result.x), len(result.g)
        if structure.objective is not None:
            problem.sense = structure.objective.sense
        timed_out = has_timelimit and result.status is Status.TIME_LIMIT
        solver.name, solver.status, solver.message = "psqp", self._status, result.message
        solver.termination_condition = TerminationCondition.maxTimeLimit if timed_out else self._condition
        solver.id, solver.error_rc, solver.time = self._code, 0, seconds
        solver.iterations = result.stats["iterations"]
        results._smap_id = results._smap = None
        return results

    def load(self) -> None:
        """Writes into the model directly, which takes a fraction of the time of `model.solutions.load_from`."""
        result, model = self._result, self._model
        if self._status is SolverStatus.error:
            raise ValueError(f"Cannot load a SolverResults object with bad status: error. {result.message}")
        if self._status is SolverStatus.warning:
            logger.warning("psqp did not solve the model '%s'. %s", model.name, result.message)
        model.solutions.clear(clear_symbol_maps=False)
        if self._solution_status is None:
            return
        StaleFlagManager.mark_all_as_stale()
        for variable, number in zip(self._session.structure.variables, result.x.tolist(), strict=True):
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, suffix in self._imported.items():
            suffix.clear_all_values()
            suffix.update(self._suffixes.get(name, ()))
        record = ModelSolution()  # for `store_to`, which takes the values from the model
        record.status, record.message = self._solution_status, result.message
        record._entry["constraint"] = {id(row): (row, {"Dual": dual}) for row, dual in self._suffixes.get("dual", ())}
        model.solutions.solutions.append(record)
        model.solutions.index = 0

    def attach(self, results: SolverResults) -> None:
        """Puts the solution into `results`, for `model.solutions.load_from`."""
        if self._solution_status is None:
            return
        structure, solution, symbols = self._session.structure, Solution(), SymbolMap()
        solution.status, solution.message, solution._cuid = self._solution_status, self._result.message, False
        entries: dict[int, dict[str, float]] = {}
        for prefix, part, owners in (("v", solution.variable, structure.variables),
                                     ("c", solution.constraint, structure.constraints)):
            symbols.addSymbols([(owner, f"{prefix}{i}") for i, owner in enumerate(owners)])
            part.update({f"{prefix}{i}": entries.setdefault(id(owner), {}) for i, owner in enumerate(owners)})
        values = list(zip(structure.variables, self._result.x.tolist(), strict=True))
        for name, pairs in ({"Value": values} | self._suffixes).items():
            for owner, number in pairs:
                entries[id(owner)]["Dual" if name == "dual" else name] = number
        results.solution.insert(solution)
        results._smap = symbols

    def _suffix_values(self, names: set[str]) -> Suffixes:
        """Each is the rate at which the objective grows with a bound. A variable has one for each finite bound."""
        structure, result, found = self._session.structure, self._result, Suffixes()
        if "dual" in names:
            found["dual"] = list(zip(structure.constraints, (0.0 - result.lam_g).tolist(), strict=True))
        for name, sign, ends in zip(("ipopt_zL_out", "ipopt_zU_out"), (-1, 1), self._session.ends, strict=True):
            if name in names:
                rates = np.where(sign * structure.sense * result.lam_x > 0, -result.lam_x, 0.0)
                bounded = np.flatnonzero(np.isfinite(ends))
                found[name] = list(zip(map(structure.variables.__getitem__, bounded.tolist()), rates[bounded].tolist(),
                                       strict=True))
        return found
