"""A solution of an Opti, and how the Opti comes to hold it."""

import contextlib
import itertools
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

from ..._core.inputs import Vector
from .numeric import NumericSolver
from .opti_choices import live_view
from .opti_problem import OptiProblem
from .run import Run
from .solver import NlpSolver

MARK = "psqp_fast"  # an Opti's result has this entry, the number of the solution, until another solver replaces it
KEPT = "_psqp_fast_solution"  # the attribute by which an Opti keeps its solution alive
NUMBERS = itertools.count()
SOLUTIONS: "weakref.WeakValueDictionary[int, OptiSolution]" = weakref.WeakValueDictionary()


def solution_in(opti: ca.Opti) -> "OptiSolution | None":
    """The last solution, if it is ours."""
    result: Any = live_view(opti).res()
    return SOLUTIONS.get(int(result[MARK])) if MARK in result else None


class Snapshot(NamedTuple):
    """What many solutions share of an Opti."""

    template: ca.Opti  # a copy with the same problem and symbols, but older values
    has_spare_parameters: bool  # some are not in the problem
    initial: Vector


class OptiSolution(ca.OptiSol):
    """Writes a run into `live`, and stays what it is when that moves on.

    CasADi copies the whole Opti for each solution. Here that waits until it is needed, and starts from the snapshot
    and the `values` of the problem's parameters.
    """

    def __init__(self, live: ca.OptiAdvanced, snapshot: Snapshot, values: list[ca.DM], problem: OptiProblem,
                 numeric: NumericSolver, run: Run) -> None:
        self._live, self._snapshot, self._values = live, snapshot, values
        self._problem, self._numeric, self._run = problem, numeric, run
        self._all_values = live.value_parameters() if snapshot.has_spare_parameters else []
        self._number, self._copy = next(NUMBERS), None
        SOLUTIONS[self._number] = self
        self._write(live)

    def value(self, expression: Any, values: Sequence[ca.MX] = ()) -> Any:  # type: ignore[override]
        """A float, an array or a sparse matrix. `values`, such as `opti.initial()`, take the solution's place."""
        return self._view().value(expression, values) if len(values) else self._view().value(expression)

    def dual(self, constraint: ca.MX) -> Any:
        """Short for `value(opti.dual(constraint))`."""
        return self.value(self._view().dual(constraint))

    def value_variables(self) -> list[ca.MX]:
        """The solution in the form that `opti.set_initial` takes."""
        x = self._run.result.x * self._problem.x_scale + self._problem.x_offset
        return [symbol == value for symbol, value in zip(self._problem.variables, self._problem.split(x), strict=True)]

    def value_parameters(self) -> list[ca.MX]:
        pairs = zip(self._problem.parameters, self._values, strict=True)
        return list(self._all_values) or [symbol == value for symbol, value in pairs]

    def stats(self) -> dict[str, Any]:
        return self._run.stats(self._numeric.manner.like_casadi)

    def return_status(self) -> str:
        return str(self.stats()["return_status"])

    def show_infeasibilities(self, tol: float = 0, options: dict[str, Any] | None = None) -> None:
        """Prints each row that is violated by at least `tol`, with the line that declared it."""
        view = self._view()
        lbg, g, ubg = (ca.DM(view.value(part)).elements() for part in (view.lbg, view.g, view.ubg))
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for i, (low, value, high) in enumerate(zip(lbg, g, ubg, strict=True)):
            if not (violation := max(value - high, low - value)) < tol:
                print(f"------- i = {i}/{len(g)} ------ \n{low:g} <= {value:g} <= {high:g} (viol {violation:g})")
                print(view.g_describe(i, options) if options else view.g_describe(i))

    @property
    def casadi_solver(self) -> NlpSolver:
        """As CasADi's, it takes the problem in the units of the linear scales."""
        return NlpSolver(self._numeric)

    @property
    def opti(self) -> ca.Opti:
        """A copy of the Opti as it was solved."""
        copy = self._view().copy()
        setattr(copy, KEPT, self)
        return copy

    def str(self, more: bool = False) -> Any:
        return self._view().str(more)

    def disp(self, more: bool = False) -> None:
        print(self.str(more))

    def type_name(self) -> Any:
        return "OptiSol"

    def __repr__(self) -> Any:
        return f"OptiSol({self.str()})"

    def __copy__(self) -> "OptiSolution":
        return self

    def __deepcopy__(self, memo: Any = None) -> "OptiSolution":
        return self

    def __getattr__(self, name: Any) -> Any:
        """What else `opti.debug` has, such as `g_describe`."""
        if name.startswith("_") or name == "this":
            raise AttributeError(name)
        return getattr(self._view(), name)

    def _write(self, opti: ca.OptiAdvanced) -> None:
        result, (x, lam_g, mark) = self._run.result, self._problem.ports
        opti.res({"x": x.write(result.x), "lam_g": lam_g.write(result.lam_g), MARK: mark.write(float(self._number))})

    def _view(self) -> Any:
        """An Opti in the state of this solution."""
        if self._copy is not None:
            return self._copy
        if self._live.solved() and solution_in(self._live) is self:
            return self._live
        copy: Any = ca.OptiAdvanced(self._snapshot.template.copy())
        for assignment in self._all_values:
            with contextlib.suppress(RuntimeError):  # it had no value
                copy.set_value([assignment])
        for symbol, value in zip(self._problem.parameters, self._values, strict=True):
            copy.set_value(symbol, value)
        for symbol, value in zip(self._problem.variables, self._problem.split(self._snapshot.initial), strict=True):
            copy.set_initial(symbol, value)
        self._write(copy)
        self._copy = copy
        return copy
