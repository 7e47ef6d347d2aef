"""The set-up and the last solution of one model, which last from solve to solve."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
from pyomo.core.base.suffix import active_export_suffix_generator

from ..._core.inputs import Vector
from ..._models.problem import Problem
from ..._result import Result
from ..._solver import Solver
from ..ipopt import Log, Settings, StartRule
from ..port import Port, Start
from .functions import PyomoFunctions
from .numbers import Bounds, Numbers, values_of
from .structure import Structure

ATTRIBUTE = "_psqp_session"  # of the model, so that the two are freed together and any solver object finds it


class Session:
    """Results are in the model's terms: f is its objective, and ∇f + Jᵀ·lam_g + lam_x = 0."""

    def __init__(self, model: Any, scaling_sense: float) -> None:
        self.structure = Structure(model, scaling_sense)
        self.bounds = Bounds(self.structure)
        self.functions = PyomoFunctions(self.structure)
        self.port: Port | None = None
        self.settings = Settings()
        self.solution: Result | None = None  # the last one, as the solver gave it
        self.solved_for: Numbers | None = None  # if the last solve succeeded
        self._rule = StartRule(self.settings.start)
        self._units: Vector | None = None  # those that the solver was made with

    @property
    def solver(self) -> Solver | None:
        return None if self.port is None else self.port.solver

    @classmethod
    def of(cls, model: Any, scaling_sense: float) -> "Session":
        session = vars(model).get(ATTRIBUTE)
        if session is None or not session.structure.describes(model, scaling_sense):
            session = vars(model)[ATTRIBUTE] = cls(model, scaling_sense)
        return session

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a clone or a pickle of the model starts afresh

    def solve(self, model: Any, numbers: Numbers, settings: Settings, scaled: bool,
              console: Sequence[TextIO]) -> Result:
        """With `scaled`, the model's scaling factors count whatever the options say."""
        n = len(self.structure.variables)
        p, lower, upper, _ = numbers
        port = self._port_for(model, settings, scaled)
        self.settings = settings
        lbx, ubx = settings.bounds(lower[:n], upper[:n], of_variables=True) if n else (np.zeros(1), np.zeros(1))
        lbg, ubg = settings.bounds(lower[n:], upper[n:], of_variables=False)
        start = self._start(port, self._given_multipliers(model) if settings.warm_start else {})
        result = Log(settings).solve(port, p, start, {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}, console=console,
                                     describe=self._message)
        if result.success:
            self.solution = result
            self.solved_for = numbers
        return self._in_models_terms(result, lower[:n], upper[:n])

    def _port_for(self, model: Any, settings: Settings, scaled: bool) -> Port:
        """The same solver until the options or the scaling factors change."""
        problem = Problem._of(self.functions, None, None, None, None)
        if settings.user_scaling:
            settings.with_units(problem, *self._scaling_factors(model))
        elif scaled:
            problem._state_units(*self._scaling_factors(model))
        if self.port is None or settings.solver != self.settings.solver or not np.array_equal(
                problem._stated, self._units):  # type: ignore[arg-type]
            self.port = Port(Solver(problem, **settings.solver))
            self._units = problem._stated
        self._rule.choice = settings.start
        return self.port

    def _scaling_factors(self, model: Any) -> tuple[Vector | None, Vector | None, float]:
        """Of the variables, the constraints and the objective, from the suffixes `scaling_factor` of all blocks.

        As in Pyomo's writer, an outer block's wins, and one for an indexed component holds for all its members.
        """
        factors: dict[int, float] = {}
        for block in reversed(list(model.block_data_objects(active=True))):
            for owner, factor in dict(active_export_suffix_generator(block)).get("scaling_factor", {}).items():
                factors[id(owner)] = factor
        if not factors:
            return None, None, 1.0

        def of(owners: list[Any]) -> Vector:
            return np.abs([factors.get(id(owner)) or factors.get(id(owner.parent_component())) or 1.0
                           for owner in owners])

        structure = self.structure
        f_scale = 1.0 if structure.objective is None else float(of([structure.objective])[0])
        return of(structure.variables) if structure.variables else None, of(structure.constraints), f_scale

    def _given_multipliers(self, model: Any) -> dict[str, Vector]:
        """lam_x0 and lam_g0, in the model's terms, if the suffixes for Ipopt's warm start hold anything."""
        suffixes = dict(active_export_suffix_generator(model))

        def read(name: str, owners: list[Any]) -> Vector:
            suffix = suffixes.get(name, {})
            return np.array([suffix.get(owner, 0.0) for owner in owners], float)

        variables = self.structure.variables
        found = {"lam_x0": -read("ipopt_zL_in", variables) - read("ipopt_zU_in", variables),
                 "lam_g0": -read("dual", self.structure.constraints)}
        return {name: lam for name, lam in found.items() if lam.any()}

    def _start(self, port: Port, multipliers: dict[str, Vector]) -> Start:
        variables, last = self.structure.variables, self.solution
        x = values_of(variables, 0.0) if variables else np.zeros(1)
        lam_x, lam_g = (self.structure.sense * multipliers[name] if name in multipliers else None
                        for name in ("lam_x0", "lam_g0"))
        if not multipliers and last is not None and port.held_x() is None and np.array_equal(x, last.x):
            return Start(x, last.lam_x, last.lam_g)  # a solver that was made for new options goes on from there
        return self._rule.choose(port, x, True, lam_x, lam_g)

    def _message(self, result: Result) -> str:
        variables, constraints = self.structure.variables, self.structure.constraints
        return result.cause.describe(lambda j: variables[j].name if variables else "x", lambda i: constraints[i].name)

    def _in_models_terms(self, result: Result, lbx: Vector, ubx: Vector) -> Result:
        sense, n = self.structure.sense * self.settings.sense, len(lbx)  # `restore` undoes the settings' own sense
        result = dataclasses.replace(result, x=result.x[:n], f=sense * result.f, lam_x=sense * result.lam_x[:n],
                                     lam_g=sense * result.lam_g, message=self._message(result))
        return self.settings.restore(result, lbx, ubx)
