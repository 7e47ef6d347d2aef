"""The way through Pyomo's own writer and reader, with the executable's work done in this process."""

import io
import sys
from time import perf_counter
from typing import Any

from pyomo.common.tee import TeeStream
from pyomo.opt import OptSolver
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ..ampl.command import execute
from ..ipopt.switch import Switch


class FileSolver(IPOPT):
    solve = OptSolver.solve  # also while Ipopt is replaced

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def executable(self) -> str:
        return "psqp"

    def _execute_command(self, command: Any) -> tuple[int, str]:
        return execute_here(self, command, Switch())


def execute_here(solver: Any, command: Any, switch: Switch) -> tuple[int, str]:
    """The exit code and the log, as of the process that `solver` would start."""
    began = perf_counter()
    words = command.cmd[2 if solver._timer else 1:]
    if solver._timelimit:
        words = [*words, f"max_wall_time={solver._timelimit}"]
    log = io.StringIO()
    with TeeStream(log, *[sys.stdout] * bool(solver._tee)) as streams:
        execute(words, command.env, streams.STDOUT, switch)
    solver._last_solve_time = perf_counter() - began
    return 0, log.getvalue()
