"""Runs the real Ipopt on a Pyomo model, through the interface that the program uses, and loads nothing."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from time import perf_counter
from typing import Any, NamedTuple

from pyomo.common import Executable
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi.solvers.ipopt import Ipopt as AppsiIpopt
from pyomo.opt import check_optimal_termination
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ..ipopt.executable import path_without_ours
from ..ipopt.options import split_own
from ..ipopt.switch import Answer, NoIpopt
from .routes import BYPASS

TWIN = "_psqp_fast_twin"  # the attribute in which a persistent solver keeps its real counterpart
LEFT_OUT = ("solver", "output_file", "OF_output_file")


class Ending(NamedTuple):
    status: str
    values: ComponentMap | None  # None without success
    has_run: bool = True  # else Ipopt wrote no solution file


Peek = Callable[[Any, str, dict[str, Any]], Ending]  # of a call, Ipopt's executable and its options


@contextlib.contextmanager
def real_ipopt(call: Any) -> Iterator[str]:
    """Inside, Pyomo's classes are their own. Gives the executable that the call would use, or raises NoIpopt."""
    path = os.environ.get("PATH", os.defpath)
    os.environ["PATH"] = path_without_ours()
    BYPASS.on = True
    try:
        Executable("ipopt").rehash()
        chosen = call.executable() or Executable("ipopt").path()
        executable = chosen and shutil.which(chosen)
        if not executable or "ipopt" not in os.path.basename(executable).lower():
            raise NoIpopt("Pyomo finds no executable of it")
        yield executable
    finally:
        BYPASS.on = False
        os.environ["PATH"] = path
        Executable("ipopt").rehash()


def ipopt_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in split_own(options)[0].items() if key not in LEFT_OUT}


def peeked(peek: Peek, call: Any) -> tuple[Answer, ComponentMap]:
    """Raises NoIpopt. A solve that Ipopt never began is not one that it failed."""
    options = ipopt_options(call.options)
    note = ""
    with real_ipopt(call) as executable, LoggingIntercept(module="pyomo"):
        ending, seconds = _timed(peek, call, executable, options)
        if not ending.has_run and (name := options.pop("linear_solver", None)):
            note = f"Ipopt could not start with the linear solver {name}, and used its default."
            ending, seconds = _timed(peek, call, executable, options)
    if ending.status.startswith(ApplicationError.__name__):
        raise NoIpopt("it did not exit normally, as happens for an option or a function that it does not know")
    return Answer(seconds, ending.values is not None, ending.status, note=note), ending.values or ComponentMap()


def _timed(peek: Peek, call: Any, executable: str, options: dict[str, Any]) -> tuple[Ending, float]:
    began = perf_counter()
    try:
        ending = peek(call, executable, options)
    except (ApplicationError, PyomoException, OSError, RuntimeError, ValueError) as error:
        ending = Ending(f"{type(error).__name__}: {error}", None, has_run=False)
    return ending, perf_counter() - began


def first(call: Any, executable: str, options: dict[str, Any]) -> Ending:
    results = IPOPT(executable=executable).solve(call.model, options=options, load_solutions=False)
    if not check_optimal_termination(results):
        return Ending(str(results.solver.termination_condition), None, results.solver.termination_condition != "other")
    entries = results.solution(0).variable.items()
    return Ending("optimal", ComponentMap((results._smap.bySymbol[key], entry["Value"]) for key, entry in entries))


def second(call: Any, executable: str, options: dict[str, Any]) -> Ending:
    from pyomo.contrib.solver.common.results import SolutionStatus  # not in the oldest Pyomo
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    results = Ipopt().solve(call.model, solver_options={key.removeprefix("OF_"): each for key, each in options.items()},
                            writer_config=call.config.writer_config.value(), load_solutions=False,
                            executable=executable, raise_exception_on_nonoptimal_result=False)
    if getattr(results.extra_info, "return_code", 0):
        raise ApplicationError
    if results.solution_status != SolutionStatus.optimal:
        return Ending(results.termination_condition.name, None, results.solution_status != SolutionStatus.noSolution)
    loader = results.solution_loader
    return Ending("optimal", loader.get_vars() if hasattr(loader, "get_vars") else loader.get_primals())


def appsi(call: Any, executable: str, options: dict[str, Any]) -> Ending:
    twin = vars(call.solver).get(TWIN) or vars(call.solver).setdefault(TWIN, AppsiIpopt())
    twin.config.executable = Executable(executable)
    if not twin.available():
        raise ApplicationError
    twin.config.load_solution = False
    twin.ipopt_options = options
    condition = twin.solve(call.model).termination_condition.name
    if condition == "error":
        raise ApplicationError
    return Ending(condition, twin._primal_sol if condition == "optimal" else None)
