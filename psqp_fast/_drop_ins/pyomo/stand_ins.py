"""What the methods of Pyomo's three classes for Ipopt do while it is replaced. Each takes the original first."""

import re
import shutil
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ..ipopt.switch import ACTIVE
from ..ipopt.texts import IPOPT_VERSION
from . import appsi, rival
from .files import execute_here
from .solver import Call, needs_files
from .supervision import supervised

Method = Callable[..., Any]

IPOPT_NAME = re.compile(r"ipopt(?!_sens)|psqp", re.IGNORECASE)  # sIpopt has further results, and Bonmin integers
# A subclass that overrides one of these takes part in the way through files.
FILE_STEPS = ("_presolve", "_convert_problem", "create_command_line", "_apply_solver", "_execute_command", "_postsolve",
              "process_output", "process_logfile", "process_soln_file")


def _is_another_program(executable: Any) -> bool:
    return executable is not None and not IPOPT_NAME.search(PurePath(executable).name)


class First:
    """SolverFactory("ipopt")."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    def runs_another_program(self) -> bool:
        return _is_another_program(self._solver._user_executable)

    def solve(self, original: Method, *models: Any, **arguments: Any) -> Any:
        solver = self._solver
        takes_part = any(getattr(type(solver), step) is not getattr(IPOPT, step) for step in FILE_STEPS)
        if takes_part or len(models) != 1 or arguments.get("keepfiles") or needs_files(models[0], arguments):
            return original(solver, *models, **arguments)
        call = Call(solver, models[0], **arguments)
        return supervised(call, rival.first, lambda: original(solver, *models, **arguments))

    def execute_command(self, original: Method, command: Any) -> tuple[int, str]:
        return execute_here(self._solver, command, ACTIVE[-1])

    def available(self, original: Method, exception_flag: bool = False) -> bool:
        return True

    def get_version(self, original: Method) -> tuple[int, ...]:
        return (*IPOPT_VERSION, 0)

    def executable(self, original: Method) -> str:
        return self._solver._user_executable or shutil.which("ipopt") or "ipopt"

    def set_executable(self, original: Method, name: Any = None, validate: bool = True) -> None:
        original(self._solver, name, validate and _is_another_program(name))


class Second:
    """SolverFactory("ipopt_v2"), and "ipopt" in the factory of `pyomo.contrib.solver`. The oldest Pyomo lacks both."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    def runs_another_program(self) -> bool:
        return _is_another_program(self._solver.config.executable.path())

    def solve(self, original: Method, model: Any, **arguments: Any) -> Any:
        from . import second

        call = second.Call(self._solver, model, **arguments)
        if _is_another_program(call.executable()):
            return original(self._solver, model, **arguments)
        return supervised(call, rival.second, lambda: original(self._solver, model, **arguments))

    def available(self, original: Method) -> Any:
        from .second import Availability

        return Availability.FullLicense

    def version(self, original: Method) -> tuple[int, ...]:
        return IPOPT_VERSION


class Appsi:
    """SolverFactory("appsi_ipopt")."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    def runs_another_program(self) -> bool:
        return _is_another_program(appsi.Call(self._solver, None).executable())

    def solve(self, original: Method, model: Any, timer: Any = None) -> Any:
        def on_ipopt() -> Any:
            self._solver.set_instance(model)  # it has heard of no changes
            return original(self._solver, model, timer)

        return supervised(appsi.Call(self._solver, model), rival.appsi, on_ipopt)

    def update(self, original: Method, *arguments: Any, **keywords: Any) -> None:
        """The next solve finds each change itself."""

    def available(self, original: Method) -> Any:
        return self._solver.Availability.FullLicense

    def version(self, original: Method) -> tuple[int, ...]:
        return IPOPT_VERSION
