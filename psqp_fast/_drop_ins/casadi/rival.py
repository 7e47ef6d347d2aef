"""Repeats a solve on CasADi's real Ipopt, to compare the two or to rescue a failure."""

import json
import weakref
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi.buffers import SYMBOLIC_WORK
from ..._result import Result, Status
from ..ipopt.plugin import flattened
from ..ipopt.switch import Answer, NoIpopt, Switch, Trial
from .numeric import NumericSolver
from .oracle import expressions_of
from .routes import ORIGINALS
from .run import Run

# Ipopt keeps the program's options, but does not print, write, raise or call the program back.
SILENT: dict[str, Any] = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "error_on_fail": False}
LEFT_OUT = ("iteration_callback", "ipopt.output_file")


class Rival:
    """Ipopt, for the problem and options of one of our solvers. Raises NoIpopt."""

    def __init__(self, numeric: NumericSolver) -> None:
        self._name = numeric.name
        self._nlp = numeric.oracle.library or expressions_of(numeric.oracle.function)
        self._options = ipopt_options(numeric) | SILENT
        self.note = ""
        self._set_up()

    def solve(self, given: Mapping[str, Vector]) -> tuple[dict[str, Any], dict[str, Any], float]:
        """The outputs as vectors, the statistics, and the seconds."""
        inputs = {key: ca.DM(self._solver.sparsity_in(key), value.tolist())
                  for key, value in given.items() if value.size}
        began = perf_counter()
        try:
            outputs = self._solver.call(inputs)
        except RuntimeError as error:
            return {}, {"success": False, "return_status": _last_line(error)}, perf_counter() - began
        seconds = perf_counter() - began
        stats = self._solver.stats()
        if stats["return_status"] == "Invalid_Option" and (name := self._options.pop("ipopt.linear_solver", None)):
            self.note = f"Ipopt could not start with the linear solver {name}, and used its default."
            self._set_up()
            return self.solve(given)
        return {key: np.array(value.nonzeros()) for key, value in outputs.items()}, stats, seconds

    def _set_up(self) -> None:
        began = perf_counter()
        try:
            with SYMBOLIC_WORK:
                self._solver = ORIGINALS["nlpsol"](self._name, "ipopt", self._nlp, self._options)
        except RuntimeError as error:
            raise NoIpopt(f"CasADi could not set it up: {_last_line(error)}") from None
        self.setup_seconds = perf_counter() - began


class Supervisor:
    """Sees the calls of all the solvers that one replacement has made."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._rivals: weakref.WeakKeyDictionary[NumericSolver, Rival] = weakref.WeakKeyDictionary()

    def watch(self, numeric: NumericSolver, run: Run) -> None:
        self._switch.note_solve()
        witness = self._switch.witness
        if witness is None:
            return
        result = run.result
        is_first = numeric not in self._rivals
        ours = Answer(run.wall, result.success, result.message, run.settings.sense * result.f, result.x,
                      numeric.setup_seconds if is_first else 0.0)
        theirs = witness.aside(lambda: self._answer(numeric, run, is_first))
        witness.record(Trial(numeric, numeric.name, len(result.x), len(result.g), ours, theirs,
                             lambda stem: _save(numeric, run.given, stem)))

    def rescue(self, numeric: NumericSolver, run: Run) -> None:
        """Puts Ipopt's solution into a run that has failed, if it finds one."""
        what = f"the solve of {numeric.name!r}"
        try:
            rival = self._rival(numeric)
        except NoIpopt as error:
            self._switch.report_no_rescue(what, error)
            return
        self._switch.report_rescue(what, run.result.message)
        found, stats, _ = rival.solve(run.given)
        if stats["success"]:
            counts = run.result.stats | {"stage": "ipopt", "iterations": stats["iter_count"],
                                         "acceptable": stats["return_status"] == "Solved_To_Acceptable_Level"}
            run.result = Result(found["x"], found["f"].item(), found["g"], found["lam_x"], found["lam_g"], np.nan,
                                Status.SOLVED, f"Solved by Ipopt, after psqp_fast failed. {run.result.message}", counts)

    def _rival(self, numeric: NumericSolver) -> Rival:
        if numeric not in self._rivals:
            self._rivals[numeric] = Rival(numeric)
        return self._rivals[numeric]

    def _answer(self, numeric: NumericSolver, run: Run, is_first: bool) -> Answer:
        rival = self._rival(numeric)
        found, stats, seconds = rival.solve(run.given)
        answer = Answer(seconds, stats["success"], stats["return_status"], note=rival.note,
                        setup_seconds=rival.setup_seconds if is_first else 0.0)
        return answer._replace(f=run.settings.sense * found["f"].item(), x=found["x"]) if answer.solved else answer


def ipopt_options(numeric: NumericSolver) -> dict[str, Any]:
    return {key: value for key, value in flattened(numeric.options)
            if key not in LEFT_OUT and not key.startswith("psqp.")}


def _save(numeric: NumericSolver, given: Mapping[str, Vector], stem: Path) -> str:
    """The function from (x, p) to (f, g), and beside it the inputs and the options that are plain values."""
    file = stem.with_suffix(".casadi")
    numeric.oracle.function.save(str(file))
    options = {key: value for key, value in ipopt_options(numeric).items() if isinstance(value, str | int | float)}
    inputs = {key: value.tolist() for key, value in given.items()}
    stem.with_suffix(".json").write_text(json.dumps({"options": options, "inputs": inputs}))
    return str(file)


def _last_line(error: Exception) -> str:
    return str(error).strip().splitlines()[-1]
