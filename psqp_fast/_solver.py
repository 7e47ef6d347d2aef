"""The solver that users hold: it checks their input, keeps the last solution, and hands out results."""

import dataclasses
import functools
from math import inf
from typing import Any

import numpy as np

from ._core.functions import Functions
from ._core.halt import Halt
from ._core.inputs import Vector, as_bounds, as_vector
from ._core.memory import Holding, Memory
from ._core.monitor import Monitor
from ._core.options import Options
from ._core.workspace import Workspace
from ._ext.door import Door
from ._ext.point import Criterion, Instance, Point, clean_copy
from ._methods.attempt import Task
from ._methods.gate import Gate, Verdict
from ._methods.stages import solve
from ._models.curvature.functions import CurvatureFunctions
from ._models.problem import Problem
from ._parametric.path import Path
from ._parametric.real_time import RealTime
from ._parametric.sensitivity import Sensitivity
from ._parametric.shift import shift
from ._parametric.system import System
from ._parametric.trace import check_tolerance, trace
from ._result import Result, Status

BUSY = "this Solver is already solving; give each thread its own, and do not call it from its own callbacks"
NOTHING, ITERATE, SOLUTION = Holding  # the members of an enum are slow to look up
SOLVED, ONE_STEP = Status.SOLVED, Status.ONE_STEP

Counts = tuple[int, int, int, int]


def _new_workspace(functions: Functions, stated: Vector | None, options: Options, monitor: Monitor) -> Workspace:
    curved = CurvatureFunctions(functions, options.hessian, approximate=options.method == "auto")
    criterion = Criterion(options.tol, *options._demands)
    return Workspace(curved, options.tol, monitor, criterion, options.linear_solver, stated)


class Solver:
    """Solves a problem for one p after another, each time from the last solution.

    The sparsity is analysed once, so keep the solver. Give each thread its own; they may share a problem.

    Parameters
    ----------
    problem : Problem
        As `from_numpy`, `from_casadi` or `Problem` itself makes it.
    method : {"auto", "psqp", "stabilized"}
        The method of warm solves. The last two are the paper's algorithms, and are there to be studied.
    tol : float
        The largest KKT error of a success.
    fallback : bool
        Whether a warm solve may go on by the interior-point method.
    **options
        `max_iter`, `time_limit`, `hessian`, `linear_solver`, `verbose`, `callback` and the paper's constants. The
        manual's page of options describes them.

    Raises
    ------
    TypeError
        If `problem` is no `Problem`, or an option is unknown or has the wrong type.
    ValueError
        If an option is out of its range.

    Examples
    --------
    >>> problem = ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), lambda x, p: x @ x, n=2, n_p=2, ubg=1)
    >>> solver = ps.Solver(problem, time_limit=10)
    >>> for target in ([3, 4], [4, 3]):
    ...     print(solver.solve(target).x)
    [0.6 0.8]
    [0.8 0.6]
    """

    def __init__(self, problem: Problem, method: str = Options.method, tol: float = Options.tol,
                 fallback: bool = Options.fallback, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, as from_casadi(nlp) returns, not {type(problem).__name__}")
        self._problem = problem
        self._options = chosen = Options.of({"method": method, "tol": tol, "fallback": fallback, **options})
        self._monitor = Monitor(chosen.max_iter, chosen.time_limit, chosen.verbose, chosen.callback)
        self._bounds = Instance(np.zeros(0), problem._lower, problem._upper)  # those in force, at no parameter
        self._door = Door(BUSY)
        self._set_up(problem._functions)

    def solve(self, p: Any = None, x0: Any = None, lam_x0: Any = None, lam_g0: Any = None, *,
              lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None) -> Result:
        """Solves at p, and holds the solution as the start of the next solve.

        A vector may be a list, a tuple, a row, a column, a CasADi `DM` or an array of any real type. Starts and bounds
        broadcast from scalars. Inputs are copied.

        Parameters
        ----------
        p : array_like, optional
            The parameter. By default that of the held solution.
        x0, lam_x0, lam_g0 : array_like, optional
            The start. What is not given comes from the held solution, or is zero. With neither multipliers nor a held
            solution, the start is cold.
        lbx, ubx, lbg, ubg : array_like, optional
            New bounds. They stay in force for this solver until they are changed again. The problem keeps its own.

        Returns
        -------
        Result
            Also if the solve fails. The solver then keeps the solution that it held before.

        Raises
        ------
        ValueError
            If p is missing, an argument has the wrong size or is NaN, or a lower bound is above its upper one.
        RuntimeError
            If this solver is already solving.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> solver.solve(0.5).x
        array([0.5])
        >>> result = solver.solve(3, ubx=2)
        >>> result.x, result.lam_x
        (array([2.]), array([2.]))
        """
        return self._door.enter(self._solve, p, x0, lam_x0, lam_g0, lbx, ubx, lbg, ubg)

    def reset(self) -> None:
        """Forgets the held solution and all else. The solver then equals a new one with the bounds now in force.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] ** 2 - 1) ** 2, n=1))
        >>> solver.solve(x0=2).x
        array([1.])
        >>> solver.reset()
        >>> solver.solve(x0=-2).x
        array([-1.])
        """
        self._door.enter(self._reset)

    def shift(self, by_x: Any, by_g: Any = None) -> None:
        """Moves the held x, multipliers and working set one time step ahead, as the start of the next step or solve.

        Parameters
        ----------
        by_x : int or array of int
            A number k drops the first k variables and repeats the last k. With an array, the new x is ``x[by_x]``.
        by_g : int or array of int, optional
            The same for the rows. It is needed if the problem has any.

        Raises
        ------
        RuntimeError
            If no solve has succeeded yet.
        ValueError
            If an argument does not fit the number of variables or rows.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), n=3, n_p=3))
        >>> _ = solver.solve([1, 2, 3])
        >>> solver.shift(1)
        >>> solver.solve([2, 3, 3]).stats["iterations"]
        0
        """
        self._door.enter(self._shift, by_x, by_g)

    def prepare(self) -> None:
        """Evaluates and factorizes at the held point, so that the next `feedback` need not.

        Raises
        ------
        RuntimeError
            If no solve has succeeded yet.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0.5)
        >>> solver.prepare()
        >>> solver.feedback(0.6).stats["hessians"]
        0
        """
        self._door.enter(self._prepare)

    def feedback(self, p: Any) -> Result:
        """Takes one QP step from the held point toward the solution at p. The solver then holds the new iterate.

        Parameters
        ----------
        p : array_like
            The new parameter, such as a measurement.

        Returns
        -------
        Result
            Its status is `one_step`, never `solved`: `eta` says how near it came. Any other status means that no step
            was taken.

        Raises
        ------
        RuntimeError
            If no solve has succeeded yet.
        ValueError
            If p has the wrong size or is not finite.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0.5)
        >>> step = solver.feedback(2)
        >>> print(step.status, step.x)
        one_step [1.]
        """
        return self._door.enter(self._feedback, p)

    def sensitivity(self) -> Sensitivity:
        """Differentiates the held solution with respect to p.

        Returns
        -------
        Sensitivity

        Raises
        ------
        RuntimeError
            If the solver holds no solution, as after `shift` or `feedback`.
        ValueError
            If no accurate derivatives can be had at this solution.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0.5)
        >>> solver.sensitivity().jacobian()
        array([[1.]])
        """
        return self._door.enter(self._sensitivity)

    def trace(self, p_end: Any, tol: float = 1e-6) -> Path:
        """Follows the held minimum as p moves along a line. On success the solver holds the solution at its end.

        Parameters
        ----------
        p_end : array_like
            The parameter at t = 1. That of the held solution is at t = 0.
        tol : float
            The accuracy of ``path(t)``, from 1e-10 to 0.1.

        Returns
        -------
        Path

        Raises
        ------
        RuntimeError
            If the solver holds no solution, or its bounds have changed since that was found.
        ValueError
            If `p_end` has the wrong size, or `tol` is out of its range.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0)
        >>> print(*solver.trace(2).events)
        t = 0.50000000: the upper bound of x[0] enters
        """
        return self._door.enter(self._trace, p_end, tol)

    @property
    def _ws(self) -> Workspace:
        return self._memory.ws

    @property
    def _held(self) -> Point:
        return self._memory.held

    def _set_up(self, functions: Functions) -> None:
        self._functions = functions
        self._use(Memory(functools.partial(_new_workspace, functions, self._problem._stated, self._options,
                                           self._monitor)))

    def _use(self, memory: Memory) -> None:
        """One assignment changes all, so that Ctrl-C cannot come between the parts."""
        systems: list[System] = []  # for trace and sensitivity, when not in use
        self._memory, self._gate, self._start, self._real_time, self._systems = (
            memory, Gate(memory.ws, self._options), memory.ws.new_point(), RealTime(memory.ws), systems)

    def _reset(self) -> None:
        self._use(self._memory.emptied())

    def _solve(self, p: Any, x0: Any, lam_x0: Any, lam_g0: Any, lbx: Any, ubx: Any, lbg: Any, ubg: Any,
               cold: bool = False, guess: Vector | None = None) -> Result:
        """`cold` leaves the held solution aside. A fallback begins from x0, or else from `guess` or the last x0."""
        memory, bounds = self._memory, self._bounds
        if not (lbx is ubx is lbg is ubg is None):
            bounds = Instance(bounds.p, *as_bounds(memory.ws.n, bounds.lower, bounds.upper, lbx, ubx, lbg, ubg))
        target = bounds.at(self._parameter(p))
        task = self._task(target, x0, lam_x0, lam_g0, memory.holding != NOTHING and not cold, guess)
        self._bounds = bounds
        before = memory.ws.counts()
        verdict = self._run(task)
        if hasattr(self._functions, "revised") and (functions := self._revised(verdict.point)) is not None:
            self._adopt(functions)
            memory = self._memory
            before = memory.ws.counts()
            verdict = self._run_again(task)
        if verdict.status is SOLVED:
            memory.hold(verdict.point, SOLUTION)
            memory.guess = task.guess
        return self._result(verdict, before)

    def _task(self, target: Instance, x0: Any, lam_x0: Any, lam_g0: Any, from_held: bool, guess: Vector | None) -> Task:
        start, memory = self._start, self._memory
        if not from_held:
            start.value[:] = start.lam[:] = start.side[:] = 0
        elif x0 is None or lam_x0 is None or lam_g0 is None:
            start.assign(memory.held)
        if not start.take(x0, lam_x0, lam_g0):
            parts = ("x0", x0, start.x), ("lam_x0", lam_x0, start.lam_x), ("lam_g0", lam_g0, start.lam_g)
            for name, given, part in parts:
                if given is not None:
                    part[:] = as_vector(name, given, len(part), broadcast=True)
        if x0 is not None or not from_held:
            guess = start.x.copy()
        start.instance = target
        start.project()
        origin: Vector | None
        if not (lam_x0 is lam_g0 is None) or (from_held and x0 is not None):
            origin = target.p
        else:
            origin = memory.held.instance.p if from_held else None
        return Task(start, origin, memory.guess if guess is None else guess, memory.held if from_held else None,
                    self._options)

    def _run(self, task: Task) -> Verdict:
        memory = self._memory
        ws = memory.ws
        self._monitor.start(task.start, self._options.method)
        if memory.troubled:
            ws.reset()
        memory.troubled = True
        if ws.is_compiled:
            verdict = solve(ws, task, self._gate, memory.budget)
        else:
            with ws.steady_model():
                verdict = solve(ws, task, self._gate, memory.budget)
        memory.troubled = verdict.status is not SOLVED
        return verdict

    def _revised(self, point: Point) -> Functions | None:
        """Functions that were traced from the user's code can tell whether that still says the same."""
        return self._functions.revised(point.x, point.instance.p, point.f, point.g)  # type: ignore[attr-defined]

    def _adopt(self, functions: Functions) -> None:
        """Sets up for revised functions, and keeps what is held."""
        held = self._held
        holding = self._memory.holding
        self._set_up(functions)
        if holding:
            self._hold_values(held.instance, held.value, held.lam, held.side, holding)

    def _run_again(self, task: Task) -> Verdict:
        """A task that was made for the functions before their revision."""
        start = self._start
        start.instance = task.target
        start.value[:], start.lam[:], start.side[:] = task.start.value, task.start.lam, task.start.side
        verdict = self._run(Task(start, task.origin, task.guess, None, self._options))
        if self._revised(verdict.point) is not None:
            raise RuntimeError("the problem's functions changed again while it was solved anew; they must give the "
                               "same values for the same x and p")
        return verdict

    def _shift(self, by_x: Any, by_g: Any) -> None:
        memory = self._needs("shift", ITERATE)
        shift(memory.held, by_x, by_g)
        memory.holding = ITERATE
        self._real_time.discard()

    def _prepare(self) -> None:
        held = self._needs("prepare", ITERATE).held
        self._real_time.prepare(held, self._bounds.at(held.instance.p))

    def _feedback(self, p: Any) -> Result:
        memory = self._needs("feedback", ITERATE)
        target = self._bounds.at(self._parameter(p))
        before = memory.ws.counts()
        self._monitor.start(memory.held, "feedback")
        try:
            verdict = self._real_time.feedback(memory.held, target)
        except Halt as halt:
            point = self._monitor.point
            verdict = Verdict(halt.status, point, point.error, halt.cause)
        if verdict.status is ONE_STEP:
            memory.hold(verdict.point, ITERATE)
        else:
            memory.ws.reset()
        return self._result(verdict, before)

    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._functions, self._needs("sensitivity", SOLUTION).held, self._systems)

    def _trace(self, p_end: Any, tol: float) -> Path:
        held = self._needs("trace", SOLUTION).held
        if not np.array_equal([held.instance.lower, held.instance.upper], [self._bounds.lower, self._bounds.upper]):
            raise RuntimeError("the bounds have changed since the held solution was found: call solve first")
        p_end = as_vector("p_end", p_end, held.instance.p.size)
        tol = check_tolerance(tol)
        system = self._systems.pop() if self._systems else System(self._functions)
        path, end = trace(system, held, p_end, tol, self._monitor, self._options)
        if path.success:
            self._ws.reset()
            self._monitor.deadline = inf  # differences poll it
            self._hold_values(end.instance, end.value, end.lam, end.side, SOLUTION)
        self._systems.append(system)
        return path

    def _hold_values(self, instance: Instance, value: Vector, lam: Vector, side: Any, holding: Holding) -> None:
        point = self._ws.new_point()
        point.instance = instance
        point.value[:], point.lam[:], point.side[:] = value, lam, side
        self._ws.evaluate(point)
        self._memory.hold(point, holding)

    def _needs(self, method: str, least: Holding) -> Memory:
        """The memory, if it holds what the method needs."""
        memory = self._memory
        if memory.holding < least:
            held = "only an iterate, after shift or feedback" if memory.holding else "none"
            raise RuntimeError(f"{method} starts from a solution, but the solver holds {held}: call solve first")
        return memory

    def _parameter(self, p: Any) -> Vector:
        size = self._functions.n_p
        if p is None:
            if self._memory.holding:
                return self._held.instance.p
            if size:
                raise ValueError(f"p is missing: this problem has {size} parameters")
            return np.zeros(0)
        if size is not None and (clean := clean_copy(p, size)) is not None:
            return clean
        return p if self._options._any_p else as_vector("p", p, size)

    def _result(self, verdict: Verdict, before: Counts) -> Result:
        status, point, error, cause = verdict
        monitor, ws = self._monitor, self._memory.ws
        monitor.deadline = inf
        evaluations, hessians, factorizations, changes = ws.counts()
        stats = {"stage": monitor.stage, "stages": monitor.stages, "iterations": monitor.iterations,
                 "accepted": monitor.accepted, "rejected": monitor.rejected, "evaluations": evaluations - before[0],
                 "hessians": hessians - before[1], "factorizations": factorizations - before[2],
                 "active_set_changes": changes - before[3], "curvature_check": monitor.curvature_check}
        lam_x = point.lam_x.copy()
        if status is SOLVED:
            if error > ws.tol:
                stats["acceptable"] = True
            if ws.model.estimates and not self._options._confined:
                lam_x -= ws.model.estimates.slopes_of_fixed(point)
        message = cause.describe() if "{" in cause.text or "}" in cause.text else cause.text
        if monitor.verbose:
            print(message)
        return Result(point.x.copy(), point.f, point.g.copy(), lam_x, point.lam_g.copy(), error, status, message, stats,
                      cause)

    def __getstate__(self) -> dict[str, Any]:
        memory, held = self._memory, self._held
        return {"problem": self._problem, "bounds": (self._bounds.lower, self._bounds.upper),
                "options": {field.name: getattr(self._options, field.name) for field in dataclasses.fields(Options)},
                "holding": int(memory.holding), "guess": memory.guess,
                "held": (held.instance, held.value, held.lam, held.side) if memory.holding else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, state["problem"], **state["options"])
        self._bounds = Instance(np.zeros(0), *state["bounds"])
        self._memory.guess = state["guess"]
        if state["held"] is not None:
            instance, value, lam, side = state["held"]
            self._hold_values(instance, value, lam, side, Holding(state["holding"]))
