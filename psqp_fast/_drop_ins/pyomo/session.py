"""The set-up and the last solution of one model, which last from solve to solve."""

import dataclasses
import re
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..._models.problem import Problem
from ..._result import Result
from ..._solver import Solver
from ..ipopt import Settings
from ..ipopt.statuses import CUT_SHORT
from .functions import PyomoFunctions
from .numbers import Bounds, values_of
from .structure import Structure

ATTRIBUTE = "_psqp_session"  # of the model, so that the two are freed together and any solver object finds it
ENTRY = re.compile(r"\b([xg])\[(\d+)\]")
AS_ENTRIES = {  # the other ways in which the solver's messages count rows and columns
    r"entry (\d+) of the constraints": r"g[\1]",
    r"entry (\d+) of the gradient": r"the derivative of the objective by x[\1]",
    r"entry \((\d+), (\d+)\) of the jacobian": r"the derivative of g[\1] by x[\2]",
    r"entry \((\d+), (\d+)\) of the hessian": r"a second derivative by x[\1] and x[\2]"}


class Session:
    """Results are in the model's terms: f is its objective, and ∇f + Jᵀ·lam_g + lam_x = 0."""

    def __init__(self, model: Any, scaling_sense: float) -> None:
        self.structure = Structure(model, scaling_sense)
        self.bounds = Bounds(self.structure)
        self.bounds.current()  # refuses integer variables before the work of compiling
        self.functions = PyomoFunctions(self.structure)
        self._problem = Problem._of(self.functions, None, None, None, None)
        self.solver: Solver | None = None
        self.settings = Settings()
        self.solution: Result | None = None  # the last one, as the solver gave it
        self.solved_for: tuple[Vector, Vector, Vector] | None = None  # p and the bounds, if the last solve succeeded
        self.ends = np.zeros(0), np.zeros(0)  # the bounds on x in the last solve
        self._holds = False  # whether the solver has that solution; one made for new options has not
        self._seen: Vector | None = None  # values of the Vars that are no new guess

    @classmethod
    def of(cls, model: Any, scaling_sense: float) -> "Session":
        session = vars(model).get(ATTRIBUTE)
        if session is None or not session.structure.describes(model, scaling_sense):
            session = vars(model)[ATTRIBUTE] = cls(model, scaling_sense)
        return session

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a clone or a pickle of the model starts afresh

    def numbers(self) -> tuple[Vector, Vector, Vector]:
        """p, and the bounds on (x, g), as the model has them now."""
        return np.append(values_of(self.structure.data), 0.0), *self.bounds.current()

    def solve(self, settings: Settings, multipliers: dict[str, Vector]) -> Result:
        """`multipliers` are lam_x0 and lam_g0, in the model's terms, if the user gives any."""
        self.solved_for, n = None, len(self.structure.variables)
        p, lower, upper = numbers = self.numbers()
        guess = values_of(self.structure.variables, 0.0)
        start = {name: self.structure.sense * lam for name, lam in multipliers.items() if lam.size}
        if self.solver is None or settings.solver != self.settings.solver:
            self.solver, self._holds = Solver(self._problem, **settings.solver), False
        if self.solution is not None and not self._holds:
            start = {"x0": self.solution.x, "lam_x0": self.solution.lam_x, "lam_g0": self.solution.lam_g} | start
        if n and (self.solution is None or self._seen is None or not np.array_equal(guess, self._seen)):
            start["x0"] = guess
        self.settings, self.ends = settings, (lower[:n], upper[:n])
        lbx, ubx = settings.bounds(lower[:n], upper[:n], of_variables=True) if n else (np.zeros(1), np.zeros(1))
        lbg, ubg = settings.bounds(lower[n:], upper[n:], of_variables=False)
        result = self.solver.solve(p, **start, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        self._seen = None if result.status in CUT_SHORT else guess
        if result.success:
            self.solution, self.solved_for, self._holds = result, numbers, True
        return self._in_models_terms(result, *self.ends)

    def loaded(self, result: Result) -> None:
        """The Vars now have the values of this result. Only one that was cut short is worth going on from."""
        self._seen = None if result.status in CUT_SHORT else result.x

    def with_names(self, message: str) -> str:
        def name(entry: re.Match[str]) -> str:
            owners, i = self.structure.variables if entry[1] == "x" else self.structure.constraints, int(entry[2])
            return owners[i].name if i < len(owners) else entry[0]

        for pattern, replacement in AS_ENTRIES.items():
            message = re.sub(pattern, replacement, message)
        return ENTRY.sub(name, message)

    def _in_models_terms(self, result: Result, lbx: Vector, ubx: Vector) -> Result:
        sense, n = self.structure.sense * self.settings.sense, len(lbx)  # `restore` undoes the settings' own sense
        result = dataclasses.replace(result, x=result.x[:n], f=sense * result.f, lam_x=sense * result.lam_x[:n],
                                     lam_g=sense * result.lam_g, message=self.with_names(result.message))
        return self.settings.restore(result, lbx, ubx)
