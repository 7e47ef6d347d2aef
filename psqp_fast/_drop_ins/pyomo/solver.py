"""Pyomo's first interface: what `SolverFactory("psqp")` returns, and the call that it shares with Ipopt's."""

import io
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, SolverFactory, SolverResults

from ..ipopt.texts import own_version
from ..ipopt.warning import warn
from .attempt import Attempt
from .files import FileSolver
from .results import Report
from .sensitivity import derivatives

# Arguments of `solve` that concern the files and the process, and have no bearing on the answer.
NOT_NEEDED = {"available", "column_order", "export_defined_variables", "export_nonlinear_variables", "file_determinism",
              "io_options", "keepfiles", "linear_presolve", "report_timing", "row_order", "scale_model", "select",
              "show_section_timing", "skip_trivial_constraints", "solnfile", "solver_io", "symbolic_solver_labels",
              "use_signal_handling", "warmstart"}


def needs_files(model: Any, arguments: Mapping[str, Any]) -> bool:
    """Whether only Pyomo's writer can read the model, or the program asks for the .sol file."""
    is_file = isinstance(model, str) and model.endswith(".nl") and Path(model).is_file()
    return is_file or isinstance(model, IBlock) or bool(arguments.get("solnfile"))


class Call:
    """One call of `solve` on `solver`, whose options count too."""

    def __init__(self, solver: Any, model: BlockData, *, tee: bool = False, options: Mapping[str, Any] | None = None,
                 options_string: str = "", timelimit: float | None = None, load_solutions: bool = True,
                 suffixes: Collection[str] = (), logfile: str | None = None, **others: Any) -> None:
        for name in others.keys() - NOT_NEEDED:
            raise TypeError(f"solve has no argument {name!r}; Ipopt's options go into `options`")
        self.solver = solver
        self.model = model
        self.options = {**solver.options, **(options or {}), **solver._options_string_to_dict(options_string)}
        self._tee = tee
        self._timelimit = timelimit
        self._load_solutions = load_solutions
        self._suffixes = suffixes or ()
        self._logfile = logfile

    def executable(self) -> str | None:
        return self.solver._user_executable

    def attempt(self, overrides: Mapping[str, Any]) -> Attempt:
        log = io.StringIO()
        streams = [sys.stdout] * bool(self._tee) + [log] * bool(self._tee or self._logfile)
        try:
            return Attempt(self.model, self.options, overrides, streams, self._timelimit)
        finally:
            self.solver._log = log.getvalue()
            if self._logfile:
                Path(self._logfile).write_text(self.solver._log)

    def finish(self, attempt: Attempt) -> SolverResults:
        report = Report(attempt, self._suffixes)
        results = report.results(bool(self._timelimit))
        if self._load_solutions:
            report.load()
        else:
            report.attach(results)
        return results


@SolverFactory.register("psqp", doc="psqp_fast: parametric SQP, in this process, with Ipopt's options")
class PsqpSolver(OptSolver):
    """What ``SolverFactory("psqp")`` makes, in the place of ``SolverFactory("ipopt")``.

    A model keeps its set-up and its last solution from solve to solve.

    Parameters
    ----------
    **keywords
        Those of Pyomo's solvers, such as `options`.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import psqp_fast.pyomo
    >>> m = pyo.ConcreteModel()
    >>> m.p = pyo.Param(initialize=1, mutable=True)
    >>> m.x = pyo.Var()
    >>> m.f = pyo.Objective(expr=(m.x - 2 * m.p) ** 2)
    >>> solver = pyo.SolverFactory("psqp")
    >>> print(solver.solve(m).solver.termination_condition, round(m.x.value, 6))
    optimal 2.0
    >>> print(round(solver.sensitivity(m.p)[m.x], 6))
    2.0
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "psqp"})
        self._capabilities.update(dict.fromkeys(("linear", "quadratic_objective", "quadratic_constraint"), True))
        self._last: Attempt | None = None

    def solve(self, model: Any, **arguments: Any) -> SolverResults:
        """Solves from the Vars' values, and loads the solution into the model.

        Parameters
        ----------
        model : Block
            A Pyomo model, or a block of one.
        **arguments
            Those of Ipopt's `solve`, such as `tee`, `options`, `timelimit`, `load_solutions` and `suffixes`.

        Returns
        -------
        SolverResults
            Its ``solver.message`` names the components that a failure concerns.

        Raises
        ------
        TypeError
            If an argument is unknown.
        ValueError
            If the solve ends in an error and its values are to be loaded, as with Ipopt.
        """
        self._last = None
        if needs_files(model, arguments):
            return FileSolver(options=self.options).solve(model, **arguments)
        if arguments.get("keepfiles"):
            warn("psqp_fast writes no files that keepfiles could keep. With solnfile, it goes by way of files.")
        call = Call(self, model, **arguments)
        self._last = call.attempt({})
        return call.finish(self._last)

    def sensitivity(self, parameter: Any) -> ComponentMap:
        """Differentiates the last solution by one parameter. At a kink, the derivatives are those for a growing one.

        Parameters
        ----------
        parameter : Param or Var
            One mutable Param or fixed Var.

        Returns
        -------
        ComponentMap
            The derivative of each free Var and of the objective.

        Raises
        ------
        RuntimeError
            If there is no solution yet.
        """
        if self._last is None:
            raise RuntimeError("there is no solution to differentiate: call solve first")
        return derivatives(self._last.session, self._last.model, parameter)

    def warm_start_capable(self) -> bool:
        return True

    def _get_version(self) -> tuple[int, ...] | None:
        return (*own_version(), 0) if own_version() else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}
