"""`compare`: repeats each solve of a program on Ipopt, from the same inputs. The program goes on with our answers."""

import io
import os
import re
import signal
import sys
import sysconfig
import weakref
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr
from pathlib import Path
from time import perf_counter
from types import FrameType
from typing import Any

from ..ipopt.switch import Answer, NoIpopt, Switch, Trial
from ..replacement import Replacement
from .plot import draw
from .record import Entry, Record, Solve, Verdict
from .report import report

LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")
INTERFACES = ("casadi", "pyomo.opt.base", "pyomo.opt.solver", "pyomo.contrib.solver.common", "pyomo.contrib.appsi")


class Enough(BaseException):
    """Ends the program."""


class Comparison:
    """Compares for the length of a `with` block, and reports at its end. Implements `Witness`."""

    def __init__(self, max_solves: int | None, plot: Path | None, folder: Path | None) -> None:
        self._max_solves = max_solves
        self._plot = plot
        self._folder = folder
        self._record = Record()
        self._entries: dict[int, Entry] = {}  # by the id of an owner that is alive
        self._solves = 0
        self._interrupted = False
        self._ending = False
        self._process = os.getpid()

    def __enter__(self) -> None:
        self._cleanup = ExitStack()
        self._cleanup.enter_context(Replacement(Switch(witness=self)))
        self._cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._on_interrupt))
        self._began = perf_counter()  # moves on by the time that comparing takes

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> bool:
        self._cleanup.close()
        self._interrupted |= isinstance(error, KeyboardInterrupt)
        if not (self._ending or self._interrupted):
            self._record.error = _described(error)
        if os.getpid() == self._process:
            self._report()
        if self._interrupted:
            raise SystemExit(128 + signal.SIGINT) from None
        return self._ending  # inside a Function, CasADi turns `Enough` into an error of its own

    def aside(self, repeat: Callable[[], Answer]) -> Answer | None:
        if os.getpid() != self._process or self._must_end():
            return None
        began = perf_counter()
        try:
            return repeat()
        except NoIpopt as error:
            self._record.obstacle = str(error)
            return None
        finally:
            self._began += perf_counter() - began

    def record(self, trial: Trial) -> None:
        if os.getpid() != self._process:
            return
        if self._ending:  # the program has caught what was to end it
            self._report()
            os._exit(128 + signal.SIGINT if self._interrupted else 0)
        if not self._must_end():
            began = perf_counter()
            self._add(trial)
            self._began += perf_counter() - began
        if self._must_end():
            self._ending = True
            self._cleanup.enter_context(redirect_stderr(io.StringIO()))  # in a graph, CasADi would print all its inputs
            raise Enough

    def _must_end(self) -> bool:
        return self._interrupted or self._solves == self._max_solves

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        """Ipopt swallows the exception, and so do some programs. So it is noted too."""
        self._interrupted = True
        raise KeyboardInterrupt

    def _add(self, trial: Trial) -> None:
        self._solves += 1
        ours, theirs = trial.ours, trial.theirs
        entry = self._entry(trial)
        entry.solves.append(solve := Solve.of(ours, theirs))
        entry.n = max(entry.n, trial.n)
        entry.m = max(entry.m, trial.m)
        if theirs is None:
            return
        entry.setup = [entry.setup[0] + theirs.setup_seconds, entry.setup[1] + ours.setup_seconds]
        entry.note = theirs.note or entry.note
        if solve.verdict in (Verdict.LOST, Verdict.WORSE):
            cause = ours.status if solve.verdict is Verdict.LOST else (
                f"a worse minimum, by {solve.f_difference:.3g} in an objective of size {abs(theirs.f):.3g}.")
            self._record.losses.append(f"Solve {self._solves}, {trial.name} at {_calling_line() or 'an unknown line'}: "
                                       f"{cause}{self._saved(trial)}")

    def _entry(self, trial: Trial) -> Entry:
        key = id(trial.owner)
        if key not in self._entries:
            self._entries[key] = Entry(trial.name, _calling_line(), trial.n, trial.m)
            self._record.entries.append(self._entries[key])
            weakref.finalize(trial.owner, self._entries.pop, key)
        return self._entries[key]

    def _saved(self, trial: Trial) -> str:
        if self._folder is None:
            return ""
        name = re.sub(r"\W+", "_", trial.name)[:60]
        try:
            return f" Saved as {trial.save(self._folder / f'{self._solves}_{name}')}"
        except (OSError, RuntimeError, ValueError) as error:
            return f" It could not be saved: {str(error).strip().splitlines()[-1]}"

    def _report(self) -> None:
        record = self._record
        record.seconds = perf_counter() - self._began
        record.cut_short = self._ending or self._interrupted
        out: Any = sys.__stdout__  # the program may have redirected its own
        sys.stdout.flush()
        print(f"\n{report(record)}", file=out)
        if self._plot is not None and record.entries:
            draw(record.entries, self._plot)
            print(f"The plot is in {self._plot}.", file=out)
        out.flush()


def _described(error: BaseException | None) -> str:
    """Empty for an ordinary end."""
    if isinstance(error, SystemExit):
        return f"the exit code {int(error.code) if isinstance(error.code, int) else 1}" if error.code else ""
    return "" if error is None else type(error).__name__


def _calling_line() -> str:
    """The innermost line that is the user's own. If all are in installed packages, it is the one that called Ipopt."""
    installed = ""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        file = frame.f_code.co_filename
        package = frame.f_globals.get("__package__") or ""
        if package.partition(".")[0] != "psqp_fast" and package not in INTERFACES:
            line = f"{Path(file).name}:{frame.f_lineno}"
            if not file.startswith(LIBRARIES):
                return line
            installed = installed or line
        frame = frame.f_back
    return installed
