"""The solver that users hold: it checks their input, keeps the last solution, and hands out results."""

import dataclasses
import threading
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ._core.halt import Halt
from ._core.inputs import Vector, as_bounds, as_vector
from ._core.monitor import Monitor
from ._core.options import Options
from ._core.workspace import Workspace
from ._ext.point import Criterion, Instance, Point, clean_copy
from ._methods.concessions import AcceptableLevel
from ._methods.estimated import solve_estimated
from ._methods.strategy import solve
from ._models.curvature.functions import CurvatureFunctions
from ._models.problem import Problem
from ._parametric.path import Path
from ._parametric.real_time import RealTime
from ._parametric.sensitivity import Sensitivity
from ._parametric.shift import shift
from ._parametric.system import System
from ._parametric.trace import check_tolerance, trace
from ._result import Result, Status

SOLVED_MESSAGE = "Solved: a local minimum to the tolerance."
ACCEPTABLE_MESSAGE = "Solved to the acceptable level: a local minimum, but not to the tolerance."
BUSY = "this Solver is already solving; give each thread its own, and do not call it from its own callbacks"

# What a solver holds. An iterate comes from `shift` or `feedback`.
NOTHING, ITERATE, SOLUTION = range(3)


class Solver:
    """Solves `problem` for one p after another, each time from the last solution.

    Further options: hessian, max_iter, time_limit, verbose, callback, and the paper's constants.
    """

    _any_p = False  # CasADi's drop-in sets it: p, already a vector of its own, may then hold Inf and NaN

    def __init__(self, problem: Problem, method: str = Options.method, tol: float = Options.tol,
                 fallback: bool = Options.fallback, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, as from_casadi(nlp) returns, not {type(problem).__name__}")
        self._problem = problem
        self._options = chosen = Options.of({"method": method, "tol": tol, "fallback": fallback, **options})
        self._monitor = Monitor(chosen.max_iter, chosen.time_limit, chosen.verbose, chosen.callback)
        functions = CurvatureFunctions(problem._functions, chosen.hessian, approximate=chosen.method == "auto")
        self._ws = Workspace(functions, chosen.tol, self._monitor, Criterion(chosen.tol, *chosen._demands),
                             chosen.linear_solver)
        self._ws.secant_functions = CurvatureFunctions(problem._functions, "quasi-newton", approximate=True)
        self._acceptable = None if chosen._acceptable is None else AcceptableLevel(chosen._acceptable)
        self._start, self._held, self._holding = self._ws.new_point(), self._ws.new_point(), NOTHING
        self._bounds = Instance(np.zeros(0), problem._lower, problem._upper)  # those in force, at no parameter
        self._systems: list[System] = []  # for trace and sensitivity, when not in use
        self._lock = threading.Lock()

    def solve(self, p: Any = None, x0: Any = None, lam_x0: Any = None, lam_g0: Any = None, *,
              lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None) -> Result:
        """Solves at p. What is not given of the start comes from the held solution; bounds stay until changed again.

        With neither multipliers nor a held solution this is a cold start, from x0 or zeros.
        """
        if not self._lock.acquire(False):
            raise RuntimeError(BUSY)
        try:
            bounds = self._bounds
            if not (lbx is ubx is lbg is ubg is None):
                bounds = Instance(bounds.p, *as_bounds(self._ws.n, bounds.lower, bounds.upper, lbx, ubx, lbg, ubg))
            self._load_start(bounds.at(self._parameter(p)), x0, lam_x0, lam_g0)
            self._bounds = bounds
            given = not (x0 is lam_x0 is lam_g0 is None)
            return self._run(given, warm=self._holding != NOTHING or lam_x0 is not None or lam_g0 is not None)
        finally:
            self._lock.release()

    def reset(self) -> None:
        """Forgets the held solution, so that the next solve without multipliers is a cold start."""
        self._acquire()
        try:
            self._holding = NOTHING
            self._ws.reset()
        finally:
            self._lock.release()

    def shift(self, by_x: Any, by_g: Any = None) -> None:
        """Moves the held x, multipliers and working set one stage ahead, as the start of the next step or solve.

        Each argument is the number of variables or rows in a stage, or an index array: the new x is x[by_x].
        """
        self._acquire("shift", ITERATE)
        try:
            shift(self._held, by_x, by_g)
            self._holding = ITERATE
            self._real_time.discard()
        finally:
            self._lock.release()

    def prepare(self) -> None:
        """Evaluates and factorizes at the held point, so that the next `feedback` need not."""
        self._acquire("prepare", ITERATE)
        try:
            self._real_time.prepare(self._held, self._bounds.at(self._held.instance.p))
        finally:
            self._lock.release()

    def feedback(self, p: Any) -> Result:
        """One QP step from the held point toward the solution at p. The solver then holds the new iterate.

        The status is ONE_STEP, never SOLVED: `eta` says how near it came.
        """
        self._acquire("feedback", ITERATE)
        try:
            real_time, target = self._real_time, self._bounds.at(self._parameter(p))
            before = self._ws.counts()
            self._monitor.start(real_time.start, "feedback")
            try:
                message = real_time.feedback(self._held, target)
            except Halt as halt:
                self._ws.reset()
                return self._result(halt.point, halt.status, halt.message, before)
            self._held, real_time.trial, self._holding = real_time.trial, self._held, ITERATE
            return self._result(self._held, Status.ONE_STEP, message, before)
        finally:
            self._lock.release()

    def sensitivity(self) -> Sensitivity:
        """The derivatives of the held solution with respect to p."""
        self._acquire("sensitivity", SOLUTION)
        try:
            return Sensitivity(self._problem._functions, self._held, self._systems)
        finally:
            self._lock.release()

    def trace(self, p_end: Any, tol: float = 1e-6) -> Path:
        """The whole path of the held minimum as p moves along a line to `p_end`; `tol` is the accuracy of `path(t)`.

        On success the solver then holds the solution at `p_end`.
        """
        self._acquire("trace", SOLUTION)
        try:
            held, start = self._held, self._start
            if not np.array_equal([held.instance.lower, held.instance.upper], [self._bounds.lower, self._bounds.upper]):
                raise RuntimeError("the bounds have changed since the held solution was found: call solve first")
            p_end, tol = as_vector("p_end", p_end, held.instance.p.size), check_tolerance(tol)
            system = self._systems.pop() if self._systems else System(self._problem._functions)
            path, end = trace(system, held, p_end, tol, self._monitor, self._options.tol)
            if path.success:
                start.instance, start.value[:], start.lam[:], start.side[:] = end.instance, end.value, end.lam, end.side
                self._ws.reset()
                self._monitor.deadline = inf  # differences poll it
                self._ws.evaluate(start)
                held.assign(start)
            self._systems.append(system)
            return path
        finally:
            self._lock.release()

    @cached_property
    def _real_time(self) -> RealTime:
        return RealTime(self._ws)

    def _acquire(self, method: str = "", needs: int = NOTHING) -> None:
        """Takes the lock, if the solver holds what the method needs."""
        if not self._lock.acquire(False):
            raise RuntimeError(BUSY)
        if self._holding < needs:
            cause = "only an iterate, after shift or feedback" if self._holding else "none"
            self._lock.release()
            raise RuntimeError(f"{method} starts from a solution, but the solver holds {cause}: call solve first")

    def _parameter(self, p: Any) -> Vector:
        size = self._problem._functions.n_p
        if p is None:
            if self._holding:
                return self._held.instance.p
            if size:
                raise ValueError(f"p is missing: this problem has {size} parameters")
            return np.zeros(0)
        if size is not None and (clean := clean_copy(p, size)) is not None:
            return clean
        return p if self._any_p else as_vector("p", p, size)

    def _load_start(self, target: Instance, x0: Any, lam_x0: Any, lam_g0: Any) -> None:
        start = self._start
        if not self._holding:
            start.value[:] = start.lam[:] = 0
        elif x0 is None or lam_x0 is None or lam_g0 is None:
            start.assign(self._held)
        if not start.take(x0, lam_x0, lam_g0):
            parts = ("x0", x0, start.x), ("lam_x0", lam_x0, start.lam_x), ("lam_g0", lam_g0, start.lam_g)
            for name, given, part in parts:
                if given is not None:
                    part[:] = as_vector(name, given, len(part), broadcast=True)
        start.instance = target
        start.project()

    def _run(self, given: bool, warm: bool) -> Result:
        ws, start = self._ws, self._start
        before = ws.counts()
        self._monitor.start(start, self._options.method)
        acceptable = self._acceptable
        if acceptable is not None:
            acceptable.run, self._monitor.good_enough = 0, acceptable.has_lasted
        try:
            if ws.model.estimates is ws.model.curvature is None:
                point = self._find(given, warm)
            else:
                point = solve_estimated(ws, lambda: self._find(given, warm), warm, self._options, acceptable)
        except Halt as halt:
            ws.reset()
            point = self._at_target(halt.point, late=halt.status is Status.TIME_LIMIT)
            return self._result(point, halt.status, halt.message, before)
        except BaseException:
            ws.reset()
            raise
        self._held, self._holding = ws.keep(point, self._held), SOLUTION
        if point.error <= ws.tol:
            return self._result(point, Status.SOLVED, SOLVED_MESSAGE, before)
        result = self._result(point, Status.SOLVED, ACCEPTABLE_MESSAGE, before)
        result.stats["acceptable"] = True
        return result

    def _find(self, given: bool, warm: bool) -> Point:
        ws, start, origin = self._ws, self._start, None
        if warm:
            ws.evaluate(start)
            origin = (start if given else self._held).instance.p
            if given:
                start.guess_working_set()
        return solve(ws, start, origin, self._options, self._acceptable)

    def _at_target(self, point: Point, late: bool) -> Point:
        """The point, with f, g and the error of the problem that was asked for, not of one along the way."""
        point, self._monitor.deadline = self._ws.new_point(point), inf
        moved, point.instance = point.instance is not self._start.instance, self._start.instance
        if moved and not (late and self._ws.model.estimates):  # differences would overrun the time limit
            self._ws.evaluate(point)
        elif moved or point.eta == inf:  # its derivatives may be what the time limit cut short
            self._ws.evaluate_values(point)
        return point

    def _result(self, point: Point, status: Status, message: str, before: tuple[int, int, int, int]) -> Result:
        self._monitor.deadline = inf
        monitor, (evaluations, hessians, factorizations, changes) = self._monitor, self._ws.counts()
        stats = {"stage": monitor.stage, "iterations": monitor.iterations, "accepted": monitor.accepted,
                 "rejected": monitor.rejected, "evaluations": evaluations - before[0], "hessians": hessians - before[1],
                 "factorizations": factorizations - before[2], "active_set_changes": changes - before[3],
                 "curvature_check": monitor.curvature_check}
        if monitor.verbose:
            print(message)
        return Result(point.x.copy(), point.f, point.g.copy(), point.lam_x.copy(), point.lam_g.copy(), point.error,
                      status, message, stats)

    def __getstate__(self) -> dict[str, Any]:
        held = self._held
        return {"problem": self._problem, "bounds": (self._bounds.lower, self._bounds.upper), "holding": self._holding,
                "options": {field.name: getattr(self._options, field.name) for field in dataclasses.fields(Options)},
                "held": (held.instance, held.value, held.lam, held.side) if self._holding else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, state["problem"], **state["options"])
        self._bounds = Instance(np.zeros(0), *state["bounds"])
        if state["held"] is not None:
            held, self._holding = self._held, state["holding"]
            held.instance, held.value[:], held.lam[:], held.side[:] = state["held"]
            self._ws.evaluate(held)
