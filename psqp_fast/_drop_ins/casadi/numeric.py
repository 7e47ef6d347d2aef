"""Solves for vectors of numbers, under the options of `casadi.nlpsol`. Every way of calling a solver ends here."""

import contextlib
import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector, as_count, as_vector
from ..._ext.dm_storage import traits
from ..._models.casadi.buffers import SYMBOLIC_WORK, BufferedCall
from ..._models.casadi.functions import ASSERTION
from ..._models.problem import Problem
from ..._result import Cause, Result, Status
from ..._solver import Solver
from ..ipopt import Log, StartRule, outcome, translate_options
from ..port import Port, Start
from .given_derivatives import OPTION_OF, SHAPING, given_functions, needs_casadi, with_given_derivatives
from .oracle import Fold, Oracle
from .run import Run, Stopwatch
from .simple_bounds import Contradiction

PLUGINS = ("psqp", "ipopt")
BOUNDS = ("lbx", "ubx", "lbg", "ubg")
PAIRS = (BOUNDS[:2], BOUNDS[2:])
MULTIPLIERS = ("lam_x0", "lam_g0")
STARTS = ("x0", *MULTIPLIERS)
READ = ("iteration_callback", *OPTION_OF.values(), *SHAPING)  # the options of CasADi that are honoured here
NO_COUNTS: dict[str, Any] = {"stage": "start", "stages": ()} | dict.fromkeys(
    ("iterations", "accepted", "rejected", "evaluations", "hessians", "factorizations", "active_set_changes"), 0)

Given = dict[str, Vector]


class IllPosed(ValueError, RuntimeError):
    """Bounds that admit no value, as either psqp_fast or CasADi would raise it."""


class Interrupted(KeyboardInterrupt, RuntimeError):
    """An interrupt in the user's callback, which a program written for CasADi catches as a failed solve."""


@dataclass(frozen=True)
class Manner:
    """How a solver behaves, beyond what the program's options say."""

    like_casadi: bool = False  # it stands in for Ipopt without the program's knowledge
    options: Mapping[str, Any] = field(default_factory=dict)  # of `Solver`; they win over all others
    watch: Callable[["NumericSolver", Run], None] | None = None  # sees each call when it is over
    rescue: Callable[["NumericSolver", Run], None] | None = None  # may put a solution into a run that has failed

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        """Gives bad input the type of error that the caller expects."""
        try:
            yield
        except (ValueError, TypeError) as error:
            if self.like_casadi and not isinstance(error, RuntimeError):
                raise RuntimeError(str(error)) from None
            raise


class NumericSolver:
    """Hold `lock` from `solve` to `finish`."""

    def __init__(self, name: str, oracle: Oracle, options: Mapping[str, Any], manner: Manner,
                 fold: Fold | None) -> None:
        if not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, not {type(options).__name__}")
        if options.get("expand") and not options.get("postpone_expand"):
            oracle = oracle.expanded()
        self.name, self.oracle, self.options, self.manner, self._fold = name, oracle, dict(options), manner, fold
        own = {f"psqp.{key}": value for key, value in manner.options.items()}
        kept = {key: value for key, value in options.items() if key not in own}
        self._call = translate_options(kept | own, READ)
        self.settings = settings = self._call.settings
        self.given_functions = given_functions(options, oracle)
        self._idle, self._sense = not oracle.x.nnz(), settings.sense
        if needs_casadi(options, self.given_functions) and not self._idle:
            with SYMBOLIC_WORK:
                problem = with_given_derivatives(oracle, options, self.given_functions, settings)
            self._functions = self._bounds = None
        else:
            approximate = settings.ipopt["hessian_approximation"] != "exact"
            # With no iterations, a program asks for its guess, which new bounds would move.
            if self._idle or not (settings.solver["max_iter"] or options.get("detect_simple_bounds")):
                fold = None
            self._functions, self._bounds = oracle.form(settings.sense, fold, approximate)
            problem = Problem._of(self._functions, None, None, None, None)
        self.port = Port(Solver(settings.with_units(problem), **settings.solver, _any_p=True,
                                _confined=not self.is_pure))
        self._rule = StartRule(settings.start)
        self._log = Log(settings)
        self._zeros = np.zeros(oracle.x.nnz())
        self.lock = threading.RLock()
        self.setup_seconds = 0.0
        self.last: Run | None = None
        self._known: Given = {}  # the bounds that the solver has
        self._held: Result | None = None  # in the user's terms
        self._x0: Vector | None = None  # the start that led to it
        self._inherited: Given = {}  # from the original of a copy, until the solver holds a solution of its own

    def __reduce__(self) -> tuple[Any, ...]:
        manner, held = dataclasses.replace(self.manner, watch=None, rescue=None), self._held
        start = self._inherited if held is None else dict(zip(STARTS, (held.x, held.lam_x, held.lam_g), strict=True))
        return (NumericSolver, (self.name, self.oracle, self.options, manner, self._fold),
                {"_inherited": start, "_x0": self._x0, "last": self.last})

    def reset(self) -> None:
        with self.lock:
            self.port.solver.reset()
            self._rule = StartRule(self.settings.start)
            self._held = None
            self._inherited = {}

    def solve(self, given: Given, standing: bool = False, observe: Callable[[Run], bool] | None = None) -> Run:
        """`given` has p, all bounds, and any part of a start, in vectors that never change.

        `observe` sees each iterate, and may stop the solve.
        A `standing` start is one that the program has not stated for this call. It counts if it has changed.
        """
        previous, self.last = self.last, None
        if self.manner.like_casadi and observe is None and previous is not None and self._repeats(previous, given):
            return dataclasses.replace(previous)
        observer = None if observe is None else Observer(self, given, observe)
        try:
            run = self._attempt(given, standing, observer)
            if observer is not None:
                observer.conclude(run)
        except KeyboardInterrupt as interrupt:
            if self.manner.like_casadi and (observe is not None or not self.is_pure):
                raise Interrupted("KeyboardInterrupt") from interrupt
            raise
        if run.result.success:
            self._held = run.result
            self._x0 = given.get("x0")
            self._inherited = {}
        elif self.manner.rescue is not None and run.result.status is not Status.STOPPED:
            self.manner.rescue(self, run)
        return run

    def report_failure(self, run: Run) -> None:
        """A call of nlpsol raises nothing when it fails, so one line tells the user."""
        if run.result.success or run.reported or self._call.error_on_fail or not self._log.leaves_failure_untold():
            return
        message = " ".join(run.result.message.split())
        print(f"{self.name}: {outcome(run.result, self.settings).name}. {message}", file=sys.stderr)

    def finish(self, run: Run, stopwatch: Stopwatch) -> None:
        """Ends a call, once its outputs are ready."""
        run.wall, run.cpu = stopwatch.read()
        self.last = run
        if self.manner.watch is not None:
            self.manner.watch(self, run)
        if self._call.print_time:
            print(f"{self.name}: {1e3 * run.wall:.3g} ms, {run.result.stats['iterations']} iterations")
        if self._call.error_on_fail and not run.result.success:
            raise RuntimeError(f"The nlpsol process failed with {outcome(run.result, self.settings).name}, and "
                               f"error_on_fail is set. {run.result.message}")

    def stats(self) -> dict[str, Any]:
        if self.last is None:
            raise RuntimeError("No stats available until a call with numbers has finished.")
        return self.last.stats(self.manner.like_casadi)

    def lam_p(self, run: Run) -> Vector:
        result, p = run.result, run.given["p"]
        if not (p.size and self._call.calc_lam_p):
            return np.zeros(p.size)
        if self._functions is not None and self._bounds is None and not self._idle:
            if self._sense < 0:
                return self._functions.parameter_gradient(result.x, p, -result.lam_g)
            return -self._functions.parameter_gradient(result.x, p, result.lam_g)
        return -self._gradients.at(result.x, p, 1.0, result.lam_g)[0]

    def record(self, given: Given, result: Result, finished: bool = True) -> Run:
        """The run for a result of `Solver`."""
        if self._idle:
            result = dataclasses.replace(result, x=result.x[:0], lam_x=result.lam_x[:0])
        elif self._bounds is not None:
            self._bounds.unfold(result)
        history = self.port.history if finished else self.port.history.copy()
        return Run(given, self.settings.restore(result, given["lbx"], given["ubx"]), self.settings, history, finished,
                   *self.port.seconds())

    def _attempt(self, given: Given, standing: bool, observer: "Observer | None") -> Run:
        if not self.manner.like_casadi and traits(given["p"])[1]:
            as_vector("p", given["p"], None, finite=False)
        stated = "x0" in given and not (standing and _equal(given["x0"], self._x0))
        try:
            arguments = self._arguments(given, stated)
            result = self._log.solve(self.port, given["p"], self._start(arguments, stated), arguments, observer)
        except Contradiction as error:
            return self._refusal(given, error.status, error.cause)
        except BaseException as error:
            self._known = {}
            if not isinstance(error, ValueError):
                raise
            if str(error).startswith(BOUNDS):
                raise IllPosed(f"Ill-posed problem: {error}") from None
            if self.manner.like_casadi and str(error).startswith(STARTS):
                return self._refusal(given, Status.EVALUATION_ERROR, Cause(Cause.quoted(f"Evaluation error: {error}.")))
            raise
        run = self.record(given, result)
        if result.status is Status.EVALUATION_ERROR:
            self._explain(run)
        return run

    def _start(self, arguments: Given, stated: bool) -> Start:
        return self._rule.choose(self.port, arguments["x0"], stated, arguments.get("lam_x0"), arguments.get("lam_g0"))

    def _arguments(self, given: Given, stated: bool) -> Given:
        """The start and the bounds, for the form that the solver has, and without the bounds that it knows already."""
        arguments, known = given.copy(), self._known
        arguments.setdefault("x0", self._zeros)
        if self._inherited and (not stated or _equal(given["x0"], self._inherited["x0"])):
            arguments |= self._inherited
        if self._sense < 0:
            arguments |= {key: -arguments[key] for key in MULTIPLIERS if key in arguments}
        for low, high in PAIRS:
            if given[low] is not known.get(low) or given[high] is not known.get(high):
                arguments[low], arguments[high] = self.settings.bounds(given[low], given[high],
                                                                       of_variables=low == "lbx")
        if self._idle:
            arguments |= dict.fromkeys(arguments.keys() & {"x0", "lam_x0", "lbx", "ubx"}, np.zeros(1))
        elif self._bounds is not None:
            arguments = self._bounds.fold(arguments)
        for key in BOUNDS:
            if _equal(bound := arguments[key], known.get(key)):
                del arguments[key]
            known[key] = bound
        return arguments

    def _refusal(self, given: Given, status: Status, cause: Cause) -> Run:
        """A failure that is plain before any step, at the start."""
        n, m = self.oracle.x.nnz(), self.oracle.g.nnz()
        x = np.array(given.get("x0", np.zeros(n)))
        f, g = np.nan, np.full(m, np.nan)
        with SYMBOLIC_WORK, contextlib.suppress(RuntimeError):
            f, g = self._values(x, given["p"])
        result = Result(x, f, g, np.zeros(n), np.zeros(m), np.inf, status, cause.describe(), NO_COUNTS.copy(), cause)
        return Run(given, result, self.settings, [])

    def _explain(self, run: Run) -> None:
        """Adds what the model raised, if it did. The solver itself sees only NaN."""
        try:
            with SYMBOLIC_WORK:
                self._values(run.result.x, run.given["p"])
        except RuntimeError as error:
            if ASSERTION not in str(error) or str(error).partition(ASSERTION)[2] not in run.result.message:
                run.result.message += f" The model raised: {error}"
            if self.manner.like_casadi:
                print(f"{self.name}: {run.result.message}", file=sys.stderr)
                run.reported = True

    def _values(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        model = self.oracle.model
        f, g = model.call([ca.DM(model.sparsity_in(i), part.tolist()) if part.size else ca.DM()
                           for i, part in enumerate((x, p))])
        return float(f), g.full().ravel()

    def _repeats(self, previous: Run, given: Given) -> bool:
        """Whether the call is the last one over again. CasADi then has the same answer and the same counts."""
        return (_equal(given["p"], previous.given["p"]) and given.keys() == previous.given.keys()
                and previous.result is self._held
                and all(_equal(value, previous.given[key]) for key, value in given.items()) and self.is_pure)

    @cached_property
    def is_pure(self) -> bool:
        """Whether the model is CasADi's own throughout. Python or compiled code may have a state."""
        roots = [self.oracle.model, *self.given_functions.values()]
        return not any(function.class_name().endswith(("CallbackInternal", "External"))
                       for root in roots for function in (root, *root.find_functions()))

    @cached_property
    def _gradients(self) -> BufferedCall:
        with SYMBOLIC_WORK:
            function = self.oracle.derived("nlp_grad")
            symbols = function.mx_in()
            in_p = ca.project(function.call(symbols)[-1], self.oracle.p)
            return BufferedCall(ca.Function("gradient_in_p", symbols, [in_p]))


class Observer:
    """Shows a callback the start, the point after each step, and nothing twice."""

    def __init__(self, solver: NumericSolver, given: Given, observe: Callable[[Run], bool]) -> None:
        self._solver, self._given, self._observe = solver, given, observe
        self._step = as_count("iteration_callback_step", solver.options.get("iteration_callback_step", 1), 1)
        self._iteration, self._calls, self._seconds, self._stopped = 0, 0, 0.0, False

    def __call__(self, result: Result) -> bool:
        result.stats = NO_COUNTS | result.stats
        return self._show(self._solver.record(self._given, result, finished=False))

    def conclude(self, run: Run) -> None:
        if not self._stopped and self._show(dataclasses.replace(run, finished=False)):
            run.result = dataclasses.replace(run.result, status=Status.STOPPED,
                                             message="Stopped by the iteration callback.")
        run.callback = self._calls, self._seconds

    def _show(self, run: Run) -> bool:
        self._iteration += 1
        if (self._iteration - 1) % self._step:
            return False
        began, self._solver.last = perf_counter(), run
        try:
            self._stopped = self._observe(run)
        except Exception as error:  # as in CasADi, it is shown, and ends only the solve
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            print(f"{self._solver.name}: the iteration callback raised {error!r}", file=sys.stderr)
            self._stopped = not self._solver.options.get("iteration_callback_ignore_errors")
        self._calls, self._seconds = self._calls + 1, self._seconds + perf_counter() - began
        return self._stopped


def _equal(vector: Vector, other: Vector | None) -> bool:
    return vector is other or (other is not None and vector.tobytes() == other.tobytes())
