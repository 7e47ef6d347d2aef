"""What one thread does with a run of samples, forward and backward.

A worker begins each run as if it were new. So the answers depend on how a batch is cut into runs, which is fixed, and
not on which worker takes which run.
"""

import contextlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._batch.many import CUT_SHORT
from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import COMPILED, DOMAIN_ERRORS
from .._ext.jitted_model import JittedModel
from .._ext.point import Criterion, Instance, Point
from .._ext.regular import Regular
from .._ext.samples import Samples
from .._models.problem import Problem
from .._parametric.piece import Moving, Piece
from .._parametric.system import System
from .._parametric.trouble import Cause, Trouble
from .._result import Result
from .._solver import Solver
from .arguments import BOUNDS, Arguments, bound_of
from .memory import Memory
from .records import REGULAR, SOLVED, Records

Mask = NDArray[np.bool_]

STATELESS = *COMPILED, JittedModel  # other models learn their patterns, their noise or their starts
EXCHANGES = 4  # steps that may change the working set, before the Solver's QP is the quicker way to find it


@dataclass
class Report:
    """Of a run: its counts, and why each of its samples failed that did."""

    counts: Counter[str] = field(default_factory=Counter)
    failures: dict[int, str] = field(default_factory=dict)


@dataclass
class Gradients:
    """Each has a row for each sample. `lower` and `upper` are those in the bounds on (x, g)."""

    p: Vector
    lower: Vector
    upper: Vector

    def __getitem__(self, rows: slice) -> "Gradients":
        return Gradients(self.p[rows], self.lower[rows], self.upper[rows])

    def fill(self, rows: Mask | int, value: float) -> None:
        for part in (self.p, self.lower, self.upper):
            part[rows] = value


class Worker:
    def __init__(self, problem: Problem, guess: Vector | None, options: dict[str, Any]) -> None:
        self._solver = Solver(problem, **options)
        self._options = chosen = Options.of(options)
        self._problem = problem
        self._guess = guess
        self._renew()
        # Whoever names a method, or watches its iterations, gets them for every sample.
        self._may_bypass_solver = chosen.method == Options.method and not (chosen.verbose or chosen.callback)

    def _renew(self) -> None:
        self._system = System(self._problem._functions, self._options.linear_solver, self._problem._stated)
        self._point = Point(self._system.ws.scaling, Criterion(self._options.tol).stricter())

    def _begin_run(self) -> None:
        if isinstance(self._system.ws.model, STATELESS):
            self._system.ws.forget()
        else:
            self._renew()

    def solve(self, records: Records, wanted: Mask, starts: Arguments, memory: Memory) -> Report:
        """Fills in the wanted records. They set out from `starts` if there are any, and else from the memory."""
        report = Report()
        self._begin_run()
        recalled = not starts and memory.recall(records)
        records.solution[~wanted] = 0
        if recalled and self._may_bypass_solver:
            self._converge(records, wanted, EXCHANGES)
        for k in np.flatnonzero(wanted & (records.state != REGULAR)).tolist():
            if recalled:
                result = self._solve_from_neighbour(records, k, report)
            else:
                result = self._solve(records, k, report, **{name: rows[k] for name, rows in starts.items()})
            records.solution[k] = np.concatenate([result.x, result.g, result.lam_x, result.lam_g])
            records.f[k] = result.f
            if result.success:
                records.state[k] = SOLVED
            else:
                report.failures[k] = result.message
                records.table[k, ~np.isfinite(records.table[k])] = 0  # a mask could not take a NaN out of a loss
        self._converge(records, records.state == SOLVED, 0)
        return report

    def _converge(self, records: Records, chosen: Mask, exchanges: int) -> None:
        def job(kernel: Regular) -> Mask:
            samples = Samples(kernel, self._point, records.p.shape[1])
            return samples.converge(records.table, chosen, exchanges, self._options.tol)

        if self._system.is_exact and chosen.any():
            with contextlib.suppress(*DOMAIN_ERRORS):  # of a callback: the Solver knows when one counts as NaN
                records.state[self._system.with_kernel(job)] = REGULAR

    def _solve_from_neighbour(self, records: Records, k: int, report: Report) -> Result:
        lam_x, lam_g = np.split(records.lam[k], [records.n])
        result = self._solve(records, k, report, records.x[k], lam_x, lam_g)
        if result.success or result.status in CUT_SHORT or not self._options.fallback:
            return result
        return self._solve(records, k, report)  # the neighbour may be to blame

    def _solve(self, records: Records, k: int, report: Report, x0: Vector | None = None,
               lam_x0: Vector | None = None, lam_g0: Vector | None = None) -> Result:
        report.counts["cold_starts" if lam_x0 is None and lam_g0 is None else "warm_starts"] += 1
        bounds = {name: bound_of(name, records.n, records.lower[k], records.upper[k]) for name in BOUNDS}
        self._solver.reset()
        return self._solver.solve(records.p[k], self._guess if x0 is None else x0, lam_x0, lam_g0, **bounds)

    def pull_back(self, records: Records, seeds: Vector, on_f: Vector, moving: Moving, out: Gradients) -> Report:
        """Writes the gradients of seeds . (x, g) + on_f f over the zeros in `out`. Those of a failure stay zero."""
        report = Report()
        finite = np.isfinite(seeds).all(axis=1) & np.isfinite(on_f)
        solved = records.state >= SOLVED
        out.fill(solved & ~finite, np.nan)  # as any other operation passes it on
        seeded = seeds.any(axis=1)
        wanted = solved & finite & (seeded | (on_f != 0))
        if not wanted.any():
            return report

        self._begin_run()
        x = records.x.copy()
        lam = records.lam.copy()
        at_upper = lam > 0
        through, on_bounds = np.zeros((2, *seeds.shape))
        regular = wanted & (records.state == REGULAR)
        done = self._pull_back_regular(records, regular & seeded, seeds, through, on_bounds) | (regular & ~seeded)
        for k in np.flatnonzero(wanted & ~done).tolist():
            piece = self._piece_at(records, k, moving)
            report.counts["kinks"] += piece.is_kink
            try:
                through[k], on_bounds[k] = piece.pull_back(seeds[k])
            except Trouble as trouble:
                report.failures[k] = str(trouble)
                wanted[k] = False
            x[k] = piece.point.x
            lam[k] = piece.point.lam
            at_upper[k] = piece.side > 0

        # f moves as the Lagrangian does at fixed x.
        n, rows = records.n, np.flatnonzero(wanted)
        weighted = on_f[rows, None] * lam[rows]
        through[rows, n:] += weighted[:, n:]
        on_bounds = on_bounds[rows] - weighted
        out.upper[rows] = np.where(at_upper[rows], on_bounds, 0)
        out.lower[rows] = np.where(at_upper[rows], 0, on_bounds)
        if moving.p:
            out.p[rows] = self._system.parameter_adjoint(x[rows], records.p[rows], lam[rows, n:], through[rows],
                                                         on_f[rows])
        for k in rows[~np.isfinite(out.p[rows]).all(axis=1)].tolist():
            report.failures[k] = Cause.NOT_FINITE.value
            out.fill(k, 0)
        return report

    def _pull_back_regular(self, records: Records, chosen: Mask, seeds: Vector, through: Vector,
                           on_bounds: Vector) -> Mask:
        def job(kernel: Regular) -> Mask:
            samples = Samples(kernel, self._point, records.p.shape[1])
            return samples.pull_back(records.table, chosen, seeds, through, on_bounds)

        return self._system.with_kernel(job)

    def _piece_at(self, records: Records, k: int, moving: Moving) -> Piece:
        instance = Instance(records.p[k].copy(), records.lower[k].copy(), records.upper[k].copy())
        self._system.ws.forget()
        return Piece(self._system, instance, records.x[k], records.lam[k], moving)
