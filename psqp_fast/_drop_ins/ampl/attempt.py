"""One solve of a .nl file, under Ipopt's options."""

import dataclasses
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..._core.inputs import Vector
from ..._ext.probes import values_of
from ..._models.external.funcadd import libraries_in
from ..._models.nl.problem import NlFunctions, relaxation_note
from ..._models.problem import Problem
from ..._result import Result
from ..._solver import Solver
from ..ipopt import Settings, outcome, translate
from ..ipopt.options import TABLE_LEVEL, split_own
from ..ipopt.texts import EMPTY_BOUNDS, solver_message
from ..ipopt.values import from_text
from ..ipopt.warning import warn
from .arguments import Request, literal

AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}


class Attempt:
    """`result` is in the model's terms, and None if the bounds leave no point. `overrides` are options of `Solver`."""

    def __init__(self, request: Request, environment: Mapping[str, str], overrides: Mapping[str, Any],
                 out: TextIO) -> None:
        self._settings = settings = _settings(request.options, overrides)
        file = f"{request.stub}.nl"
        libraries = libraries_in(environment.get("AMPLFUNC", ""))
        self._functions = NlFunctions(file, Path(file).read_bytes(), libraries, settings.sense)
        self.contents = contents = self._functions.contents
        self.sense = -1.0 if contents.maximize else 1.0
        if contents.header.integers:
            warn(relaxation_note(contents.header.integers))
        self.result: Result | None = None
        try:
            problem = self._problem()
        except ValueError as error:
            self.code = EMPTY_BOUNDS
            self.cause = f"{error}."
            return
        with redirect_stdout(out):
            self.result = self._solve(problem, request.options.get("warm_start_init_point") == "yes")
        self.code = outcome(self.result, settings).code
        self.cause = self.result.message

    @property
    def success(self) -> bool:
        return self.result is not None and self.result.success

    @property
    def message(self) -> str:
        return solver_message(self.code, self.cause)

    def objective_at(self, x: Vector) -> float:
        """With the sign by which lower is better."""
        return float(values_of(self._functions.new_model(), x, np.zeros(0))[0])

    def _problem(self) -> Problem:
        lower, upper, n = self.contents.lower, self.contents.upper, self._functions.n
        return Problem._of(self._functions, *self._settings.bounds(lower[:n], upper[:n], of_variables=True),
                           *self._settings.bounds(lower[n:], upper[n:], of_variables=False))

    def _solve(self, problem: Problem, warm: bool) -> Result:
        contents, settings = self.contents, self._settings
        start: dict[str, Any] = {}
        if warm:
            start["lam_g0"] = -self.sense * contents.duals
            start["lam_x0"] = -self.sense * (self._suffix("ipopt_zL_in") + self._suffix("ipopt_zU_in"))
        result = Solver(problem, **settings.solver).solve(x0=contents.x0, **start)
        sign = self.sense * settings.sense  # `restore` undoes the settings' own sense
        result = dataclasses.replace(result, f=sign * result.f, lam_x=sign * result.lam_x, lam_g=sign * result.lam_g)
        return settings.restore(result, contents.lower[:problem.n], contents.upper[:problem.n])

    def _suffix(self, name: str) -> Vector:
        values = np.zeros(self._functions.n)
        given = self.contents.suffixes.get(("variable", name), {})
        values[list(given)] = list(given.values())
        return values


def _settings(options: Mapping[str, str], overrides: Mapping[str, Any]) -> Settings:
    others, own = split_own(options)
    ipopt: dict[str, Any] = {"print_level": TABLE_LEVEL}
    for key, text in others.items():
        name = AMPL_NAMES.get(key, key)
        ipopt[name] = from_text(name, text)
    return translate(ipopt, {name: literal(text) for name, text in own.items()} | dict(overrides))
