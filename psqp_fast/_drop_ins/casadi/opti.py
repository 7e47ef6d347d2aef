"""Solves a `casadi.Opti` with the values that it holds at the time."""

from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi import from_casadi
from ..._models.casadi.buffers import BufferedCall
from ..._solver import Solver
from ..ipopt import statistics
from .dm import from_dm
from .opti_solution import Layout, OptiSolution
from .simple_bounds import Contradiction, find_simple_bounds


def structure_of(opti: ca.OptiAdvanced) -> list[ca.MX]:
    """Changes whenever the problem does: constraints can only be cleared or appended, each with a new dual symbol."""
    return [opti.objective(), *opti.active_symvar(ca.OPTI_DUAL_G)[-1:]]


def stacked(opti: ca.OptiAdvanced, kind: int) -> Vector:
    """What set_value or set_initial gave to the symbols of one kind. `Opti.initial` can crash after `subject_to()`."""
    return np.concatenate([np.zeros(0), *(from_dm(value).ravel("F") for value in opti.active_values(kind))])


def require_supported(opti: ca.OptiAdvanced) -> None:
    for constraint in opti.constraints():
        if opti.get_meta_con(constraint).type in (ca.OPTI_PSD, ca.OPTI_UNKNOWN):
            raise ValueError(f"psqp_fast takes only ==, <= and >= entry by entry, but got {opti.describe(constraint)}")


def require_real(opti: ca.OptiAdvanced) -> None:
    for symbol in opti.active_symvar(ca.OPTI_VAR):
        if getattr(opti.get_meta(symbol), "domain", 0):
            raise ValueError(f"psqp_fast does not handle integer variables, but got {opti.describe(symbol)}")


class OptiSolver:
    """Follows an Opti from one solve to the next. A new objective or constraint sets it up afresh."""

    def __init__(self, opti: ca.Opti, options: dict[str, Any]) -> None:
        if not isinstance(opti, ca.Opti):
            raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
        self._opti, self._options = ca.OptiAdvanced(opti), options  # a live view, where `opti.advanced` is a copy
        self._last: OptiSolution | None = None
        self._structure: list[ca.MX] = []
        self._guess: tuple[Vector, Vector] | None = None  # the initial x and multipliers at the last success
        self._follow_structure()

    def solve(self) -> OptiSolution:
        """Solves at the current `set_value`, and raises RuntimeError on failure, as `Opti.solve` does.

        It starts from the last solution, unless `set_initial` has changed the guess since.
        """
        began, self._last = perf_counter(), None
        self._follow_structure()
        self._limits.inputs[0][:] = p = self._parameter()
        self._limits()
        (lbg, ubg), (guess, start) = self._limits.outputs, self._start()
        free = np.full(guess[0].size, np.inf)
        given = start | {"p": p, "lbx": -free, "ubx": free, "lbg": lbg, "ubg": ubg}
        try:
            result = self._solver.solve(**(self._bounds.fold(given) if self._bounds else given))
        except Contradiction as error:
            raise RuntimeError(f"The solve failed with Infeasible_Problem_Detected. {error}\n"
                               + "\n".join(map(self._opti.g_describe, error.rows))) from None
        lam = (self._bounds.unfold(result) if self._bounds else result).lam_g
        self._last = OptiSolution(self._opti, (self._x, result.x), (self._lam, lam),
                                  statistics(result, perf_counter() - began))
        if not result.success:
            raise RuntimeError(f"The solve failed with {self.stats()['return_status']}. {result.message} "
                               "The solver's `debug.value` shows the last iterate.")
        self._guess = guess
        return self._last

    @property
    def debug(self) -> OptiSolution:
        """Where the last solve ended, even if it failed."""
        if self._last is None:
            raise RuntimeError("there is nothing to show until a solve has run")
        return self._last

    def stats(self) -> dict[str, Any]:
        return self.debug.stats()

    def _follow_structure(self) -> None:
        if self._opti.problem_dirty():
            self._opti.bake()
        require_real(self._opti)
        structure = structure_of(self._opti)
        if list(map(hash, structure)) != list(map(hash, self._structure)):
            self._structure = []  # until the set-up is complete
            self._set_up(self._opti)
            self._structure = structure

    def _set_up(self, opti: ca.OptiAdvanced) -> None:
        self._x, self._p, self._lam = (Layout(opti.active_symvar(kind))
                                       for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
        require_supported(opti)
        self._bounds, kept = find_simple_bounds(opti.x, opti.p, opti.g)
        self._limits = BufferedCall(ca.Function("limits", [opti.p], [ca.densify(opti.lbg), ca.densify(opti.ubg)]))
        problem = from_casadi({"x": opti.x, "p": opti.p, "f": opti.f, "g": kept})
        self._solver = Solver(problem, **self._options)
        self._guess = None

    def _parameter(self) -> Vector:
        p = stacked(self._opti, ca.OPTI_PAR)
        if not np.isfinite(p).all():
            unset = next(symbol for symbol in self._p.symbols if not np.isfinite(p[self._p.span(symbol)]).all())
            raise RuntimeError(f"a parameter has no finite value; call set_value on {self._opti.describe(unset)}")
        return p

    def _start(self) -> tuple[tuple[Vector, Vector], dict[str, Vector]]:
        """The Opti's initial x and multipliers, and the part of them that is news to the solver."""
        x0 = stacked(self._opti, ca.OPTI_VAR)
        if self._guess is not None and np.array_equal(x0, self._guess[0]):
            return self._guess, {}
        lam, start = stacked(self._opti, ca.OPTI_DUAL_G), {"x0": x0}
        if lam.any() and (self._guess is None or not np.array_equal(lam, self._guess[1])):
            start["lam_g0"] = lam
        return (x0, lam), start
