"""Repeats each solve of a program on Ipopt, from the same inputs. The program goes on with psqp_fast's answers."""

import io
import os
import signal
import sys
import sysconfig
import weakref
from contextlib import ExitStack, redirect_stderr
from pathlib import Path
from time import perf_counter
from types import FrameType
from typing import Any

import casadi as ca
import numpy as np

from ...ipopt.plugin import flattened
from ..numeric import Manner, NumericSolver
from ..oracle import expressions_of
from ..replacement import ORIGINALS, Replacement
from ..run import Run
from .report import Entry, Solve, draw, table

# Ipopt keeps the program's options, but does not print, raise or call the program back.
SILENT: dict[str, Any] = {
    "print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "error_on_fail": False}
LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")


class Enough(BaseException):
    """Ends the program."""


class Rival:
    """Ipopt, for the problem and options of one of our solvers."""

    def __init__(self, numeric: NumericSolver) -> None:
        self._name, oracle = numeric.name, numeric.oracle
        self._nlp = oracle.library or expressions_of(oracle.function)
        self._options = {key: value for key, value in flattened(numeric.options)
                         if key != "iteration_callback" and not key.startswith("psqp.")} | SILENT
        self.note = ""
        self._set_up()

    def solve(self, run: Run) -> Solve:
        inputs = {key: ca.DM(self._solver.sparsity_in(key), value.tolist())
                  for key, value in run.given.items() if value.size}
        began = perf_counter()
        try:
            answer = self._solver.call(inputs)
        except RuntimeError:
            return Solve(perf_counter() - began, run.wall, False, run.result.success)
        seconds, stats, ours = perf_counter() - began, self._solver.stats(), run.result
        if stats["return_status"] == "Invalid_Option" and (name := self._options.pop("ipopt.linear_solver", None)):
            self.note = f"Ipopt could not start with the linear solver {name}, and used its default."
            self._set_up()
            return self.solve(run)
        if not (stats["success"] and ours.success):
            return Solve(seconds, run.wall, stats["success"], ours.success)
        f, x = float(answer["f"]), answer["x"].full().ravel("F")
        return Solve(seconds, run.wall, True, True, f, run.settings.sense * (ours.f - f),
                     np.abs(x - ours.x).max(initial=0))

    def _set_up(self) -> None:
        began = perf_counter()
        self._solver = ORIGINALS["nlpsol"](self._name, "ipopt", self._nlp, self._options)
        self.setup_seconds = perf_counter() - began


class Comparison:
    """Compares for the length of a `with` block, and reports at its end."""

    def __init__(self, max_solves: int | None, plot: Path | None) -> None:
        self._max_solves, self._plot = max_solves, plot
        self._entries: list[Entry] = []
        self._rivals: weakref.WeakKeyDictionary[NumericSolver, tuple[Entry, Rival | None]] = weakref.WeakKeyDictionary()
        self._solves, self._interrupted, self._ending, self._process = 0, False, False, os.getpid()

    def __enter__(self) -> None:
        x = ca.SX.sym("x")
        with Replacement(Manner(like_casadi=True)):  # loading either solver is not timed
            for make in (ORIGINALS["nlpsol"], ca.nlpsol):
                make("first", "ipopt", {"x": x, "f": x**2}, SILENT)(x0=1)
        self._cleanup = ExitStack()
        self._cleanup.enter_context(Replacement(Manner(like_casadi=True, watch=self._watch)))
        self._cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._on_interrupt))

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> bool:
        self._cleanup.close()
        if os.getpid() == self._process:
            self._report()
        if self._interrupted or isinstance(error, KeyboardInterrupt):
            raise SystemExit(128 + signal.SIGINT) from None
        return self._ending  # inside a Function, CasADi turns `Enough` into an error of its own

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        """Ipopt swallows the exception, and so do some programs. So it is noted too."""
        self._interrupted = True
        raise KeyboardInterrupt

    def _watch(self, numeric: NumericSolver, run: Run) -> None:
        if os.getpid() != self._process:
            return
        if self._ending:  # the program has caught what was to end it
            self._report()
            os._exit(128 + signal.SIGINT if self._interrupted else 0)
        if not self._interrupted and self._solves != self._max_solves:
            self._repeat(numeric, run)
        if self._interrupted or self._solves == self._max_solves:
            self._ending = True
            self._cleanup.enter_context(redirect_stderr(io.StringIO()))  # in a graph, CasADi would print all its inputs
            raise Enough

    def _repeat(self, numeric: NumericSolver, run: Run) -> None:
        if numeric not in self._rivals:
            entry = Entry(numeric.name, _calling_line(), numeric.oracle.x.nnz(), numeric.oracle.g.nnz())
            try:
                rival: Rival | None = Rival(numeric)
            except RuntimeError as error:
                rival, entry.note = None, f"Ipopt could not be set up: {str(error).strip().splitlines()[-1]}"
            entry.setup = [np.nan if rival is None else rival.setup_seconds, numeric.setup_seconds]
            self._rivals[numeric] = entry, rival
            self._entries.append(entry)
        entry, rival = self._rivals[numeric]
        solve = Solve(np.nan, run.wall, False, run.result.success) if rival is None else rival.solve(run)
        if not self._interrupted:
            entry.solves.append(solve)
            entry.note = entry.note if rival is None else rival.note
            self._solves += 1

    def _report(self) -> None:
        entries = [entry for entry in self._entries if entry.solves]
        out: Any = sys.__stdout__  # the program may have redirected its own
        sys.stdout.flush()
        print(f"\n{table(entries)}", file=out)
        if self._plot is not None and entries:
            draw(entries, self._plot)
            print(f"The plot is in {self._plot}.", file=out)
        out.flush()


def _calling_line() -> str:
    """The innermost line that is the user's own: not Python's, not in an installed package, and not ours."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        file = frame.f_code.co_filename
        if package not in ("psqp_fast", "casadi") and (package == "__main__" or not file.startswith(LIBRARIES)):
            return f"{Path(file).name}:{frame.f_lineno}"
        frame = frame.f_back
    return ""
