"""Solves a `casadi.Opti` with the values that it holds at the time."""

from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from .._inputs import Vector
from .._solver import Solver
from . import from_casadi
from .dm import from_dm
from .ipopt import statistics
from .opti_solution import Layout, OptiSolution
from .simple_bounds import Folded, SimpleBounds

CROSSING = 1e-8  # relative overlap up to which two bounds meet: a state measured at its limit is no contradiction


def structure_of(snapshot: ca.OptiAdvanced) -> list[ca.MX]:
    return [snapshot.objective(), *snapshot.constraints()]


def stacked(assignments: list[ca.MX], places: list[int]) -> Vector:
    """The numbers of some of Opti's assignments `value == symbol`."""
    return np.concatenate([np.zeros(0), *(from_dm(assignments[i].dep(0).to_DM()).ravel("F") for i in places)])


def places_in(assignments: list[ca.MX], layout: Layout) -> list[int]:
    place = {hash(assignment.dep(1)): i for i, assignment in enumerate(assignments)}
    return [place[hash(symbol)] for symbol in layout.symbols]


def require_supported(baked: ca.OptiAdvanced, x: Layout) -> None:
    for constraint in baked.constraints():
        if baked.get_meta_con(constraint).type in (ca.OPTI_PSD, ca.OPTI_UNKNOWN):
            raise ValueError(f"psqp_fast takes only ==, <= and >= entry by entry, but got {baked.describe(constraint)}")
    for symbol in x.symbols:
        if getattr(baked.get_meta(symbol), "domain", 0):
            raise ValueError(f"psqp_fast does not handle integer variables, but got {baked.describe(symbol)}")


class OptiSolver:
    """Follows an Opti from one solve to the next. A new objective or constraint sets it up afresh."""

    def __init__(self, opti: ca.Opti, options: dict[str, Any]) -> None:
        if not isinstance(opti, ca.Opti):
            raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
        self._opti, self._options = opti, options
        self._last: OptiSolution | None = None
        self._set_up(opti.advanced)

    def solve(self) -> OptiSolution:
        """Solves at the current `set_value`, and raises RuntimeError on failure, as `Opti.solve` does.

        It starts from the last solution, unless `set_initial` has changed the guess since.
        """
        began, self._last = perf_counter(), None
        snapshot = self._opti.advanced
        if list(map(hash, structure_of(snapshot))) != self._hashes:
            self._set_up(snapshot)
        parameters = snapshot.value_parameters()
        p = self._parameter(parameters)
        bounds = self._consistent(self._bounds.fold(p))
        guess, start = self._start(snapshot.initial())
        result = self._solver.solve(p, lbx=bounds.lbx, ubx=bounds.ubx, lbg=bounds.lbg, ubg=bounds.ubg, **start)
        lam = self._bounds.join_multipliers(bounds, result.lam_x, result.lam_g)
        self._last = OptiSolution(self._baked, (self._x, result.x), (self._lam, lam), parameters,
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

    def _set_up(self, snapshot: ca.OptiAdvanced) -> None:
        self._hashes: list[int] = []  # until the set-up is complete
        snapshot.bake()
        self._baked = snapshot  # it also keeps the expressions alive, and so their hashes unique
        self._x, self._p, self._lam = (Layout(snapshot.active_symvar(kind))
                                       for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
        require_supported(snapshot, self._x)
        x, p = snapshot.x, snapshot.p
        pieces = [ca.vec(snapshot.get_meta_con(constraint).canon.nz[:]) for constraint in snapshot.constraints()]
        self._bounds = SimpleBounds(x, p, pieces, snapshot.lbg, snapshot.ubg)
        self._solver = Solver(from_casadi({"x": x, "p": p, "f": snapshot.f, "g": self._bounds.kept}), **self._options)
        # Opti lists symbols in the order of their making, so later ones do not move these places.
        self._x_at, self._lam_at = (places_in(snapshot.initial(), layout) for layout in (self._x, self._lam))
        self._p_at = places_in(snapshot.value_parameters(), self._p)
        self._guess: tuple[Vector, Vector] | None = None  # the initial x and multipliers at the last success
        self._hashes = list(map(hash, structure_of(snapshot)))

    def _parameter(self, parameters: list[ca.MX]) -> Vector:
        p = stacked(parameters, self._p_at)
        if not np.isfinite(p).all():
            unset = next(symbol for symbol in self._p.symbols if not np.isfinite(p[self._p.span(symbol)]).all())
            raise RuntimeError(f"a parameter has no finite value; call set_value on {self._baked.describe(unset)}")
        return p

    def _start(self, initial: list[ca.MX]) -> tuple[tuple[Vector, Vector], dict[str, Vector]]:
        """The Opti's initial x and multipliers, and the part of them that is news to the solver."""
        x0 = stacked(initial, self._x_at)
        if self._guess is not None and np.array_equal(x0, self._guess[0]):
            return self._guess, {}
        lam, start = stacked(initial, self._lam_at), {"x0": x0}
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
                                   f"{low:g} and at most {high:g}:\n" + "\n".join(map(self._baked.g_describe, rows)))
            bounds.lbx[j] = bounds.ubx[j] = (low + high) / 2
        return bounds
