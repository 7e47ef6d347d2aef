"""Solves a `casadi.Opti` with the values that it holds at the time."""

from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi import from_casadi
from ..._solver import Solver
from ..ipopt import statistics
from .dm import from_dm
from .opti_solution import Layout, OptiSolution
from .simple_bounds import Folded, SimpleBounds

CROSSING = 1e-8  # relative overlap up to which two bounds meet: a state measured at its limit is no contradiction


def structure_of(opti: ca.OptiAdvanced) -> list[ca.MX]:
    """Changes whenever the problem does: constraints can only be cleared or appended, each with a new dual symbol."""
    return [opti.objective(), *opti.active_symvar(ca.OPTI_DUAL_G)[-1:]]


def stacked(opti: ca.OptiAdvanced, kind: int) -> Vector:
    """What set_value or set_initial gave to the symbols of one kind. `Opti.initial` can crash after `subject_to()`."""
    return np.concatenate([np.zeros(0), *(from_dm(value).ravel("F") for value in opti.active_values(kind))])


def require_supported(opti: ca.OptiAdvanced, x: Layout) -> None:
    for constraint in opti.constraints():
        if opti.get_meta_con(constraint).type in (ca.OPTI_PSD, ca.OPTI_UNKNOWN):
            raise ValueError(f"psqp_fast takes only ==, <= and >= entry by entry, but got {opti.describe(constraint)}")
    for symbol in x.symbols:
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
        p = self._parameter()
        bounds = self._consistent(self._bounds.fold(p))
        guess, start = self._start()
        result = self._solver.solve(p, lbx=bounds.lbx, ubx=bounds.ubx, lbg=bounds.lbg, ubg=bounds.ubg, **start)
        lam = self._bounds.join_multipliers(bounds, result.lam_x, result.lam_g)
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
        structure = structure_of(self._opti)
        if list(map(hash, structure)) != list(map(hash, self._structure)):
            self._structure = []  # until the set-up is complete
            self._set_up(self._opti)
            self._structure = structure

    def _set_up(self, opti: ca.OptiAdvanced) -> None:
        self._x, self._p, self._lam = (Layout(opti.active_symvar(kind))
                                       for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
        require_supported(opti, self._x)
        pieces = [ca.vec(opti.get_meta_con(constraint).canon.nz[:]) for constraint in opti.constraints()]
        self._bounds = SimpleBounds(opti.x, opti.p, pieces, opti.lbg, opti.ubg)
        problem = from_casadi({"x": opti.x, "p": opti.p, "f": opti.f, "g": self._bounds.kept})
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
            start["lam_x0"], start["lam_g0"] = self._bounds.split_multipliers(lam)
        return (x0, lam), start

    def _consistent(self, bounds: Folded) -> Folded:
        """Closes gaps of rounding size between a variable's bounds, and fails on larger ones."""
        for j in np.flatnonzero(bounds.lbx > bounds.ubx):
            low, high = bounds.lbx[j], bounds.ubx[j]
            if not low - high <= CROSSING * max(1, min(abs(low), abs(high))):
                rows = (self._bounds.row_of(side[j]) for side in (bounds.lower_row, bounds.upper_row))
                raise RuntimeError(f"The solve failed with Infeasible_Problem_Detected. One variable must be at least "
                                   f"{low:g} and at most {high:g}:\n" + "\n".join(map(self._opti.g_describe, rows)))
            bounds.lbx[j] = bounds.ubx[j] = (low + high) / 2
        return bounds
