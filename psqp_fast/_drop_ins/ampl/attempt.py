"""One solve of a .nl file, under Ipopt's options."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..._core.inputs import Vector
from ..._ext.probes import values_of
from ..._models.external.funcadd import libraries_in
from ..._models.nl.problem import NlFunctions, relaxation_note
from ..._models.nl.sources import decoded
from ..._models.problem import Problem
from ..._result import Result
from ..._solver import Solver
from ..ipopt import Log, StartRule, outcome, translate_ampl
from ..ipopt.texts import EMPTY_BOUNDS, solver_message
from ..ipopt.warning import warn
from ..port import Port
from .arguments import Request, literal


class Attempt:
    """`result` is in the model's terms, and None if the bounds leave no point. `overrides` are options of `Solver`."""

    def __init__(self, request: Request, environment: Mapping[str, str], overrides: Mapping[str, Any],
                 out: TextIO) -> None:
        options = {name: literal(text) if name.startswith("psqp.") else text for name, text in request.options.items()}
        self._settings = settings = translate_ampl(options, overrides)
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
        self.result = self._solve(problem, request.stub, out)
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

    def _solve(self, problem: Problem, stub: str, out: TextIO) -> Result:
        contents, settings, n, m = self.contents, self._settings, problem.n, problem.m

        def describe(result: Result) -> str:
            return result.cause.describe(_names(f"{stub}.col", n, "x[{}]"), _names(f"{stub}.row", m, "g[{}]"))

        sizes = {"variable": n, "constraint": m, "objective": contents.header.objectives or 1}
        factors = (self._suffix(owner, "scaling_factor", size) for owner, size in sizes.items())
        x_scale, g_scale, f_scale = (np.where(factor > 0, factor, 1.0) for factor in factors)
        port = Port(Solver(settings.with_units(problem, x_scale, g_scale, f_scale[0]), **settings.solver))
        multipliers = []
        if settings.warm_start:
            rates = self._suffix("variable", "ipopt_zL_in", n) + self._suffix("variable", "ipopt_zU_in", n)
            multipliers = [-self.sense * rates, -self.sense * contents.duals]
        start = StartRule(settings.start).choose(port, contents.x0, True, *multipliers)
        result = Log(settings).solve(port, None, start, {}, console=[out], describe=describe)
        sign = self.sense * settings.sense  # `restore` undoes the settings' own sense
        result = dataclasses.replace(result, f=sign * result.f, lam_x=sign * result.lam_x, lam_g=sign * result.lam_g,
                                     message=describe(result))
        return settings.restore(result, contents.lower[:n], contents.upper[:n])

    def _suffix(self, owner: str, name: str, size: int) -> Vector:
        """With zeros where it has no value."""
        values = np.zeros(size)
        given = self.contents.suffixes.get((owner, name), {})
        values[list(given)] = list(given.values())
        return values


def _names(file: str, size: int, default: str) -> Callable[[int], str]:
    """From the .row or .col file that a modelling system may write beside the .nl file."""
    names = decoded(Path(file).read_bytes()).splitlines() if Path(file).is_file() else []
    return names.__getitem__ if len(names) >= size else default.format
