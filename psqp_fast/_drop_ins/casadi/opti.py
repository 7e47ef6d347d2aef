"""Solves a `casadi.Opti` with the values that it holds at the time."""

import warnings
from collections.abc import MutableMapping
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._ext.dm_storage import traits
from ..._models.casadi.buffers import SYMBOLIC_WORK
from ..._result import Status
from . import opti_hooks
from .dm import stacked
from .numeric import PLUGINS, Given, Manner, NumericSolver
from .opti_choices import LAYOUT, UNREADABLE, callback_of, live_view, options_of, plugin_of
from .opti_problem import OptiProblem, key_of
from .opti_solution import KEPT, OptiSolution, Snapshot
from .oracle import Fold
from .run import Run, Stopwatch
from .solver import Calls, NlpSolver

LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)  # the failures that `solve_limited` lets pass


class SetUp:
    """What is kept from one solve to the next, for one problem. The copies of an Opti may share it."""

    def __init__(self, live: ca.OptiAdvanced) -> None:
        self.problem = OptiProblem(live)
        self.guess: object = None  # the mark that `set_initial` had left by the last success
        self._numeric: NumericSolver | None = None

    def numeric(self, options: dict[str, Any], manner: Manner) -> NumericSolver:
        """The same one until the options change. The compiled model outlasts that."""
        numeric = self._numeric
        if numeric is None or manner != numeric.manner or _comparable(options) != _comparable(numeric.options):
            self._numeric = numeric = self.new_numeric(options, manner)
        return numeric

    def new_numeric(self, options: dict[str, Any], manner: Manner) -> NumericSolver:
        """A fixed variable jumps to its value before the first step, where Ipopt moves all others along with it.

        That can lead to another minimum. So in Ipopt's place, equalities stay rows unless CasADi would fold them too.
        """
        as_stated = manner.like_casadi and not options.get("detect_simple_bounds")
        return NumericSolver("solver", self.problem.oracle, options, manner,
                             Fold(self.problem.equalities if as_stated else ()))


class Follower:
    """Follows one Opti from solve to solve. `known` has the set-ups that may be used again, by `key_of`."""

    def __init__(self, opti: ca.Opti, manner: Manner, known: MutableMapping[Any, SetUp]) -> None:
        opti_hooks.install()
        self.manner, self._known, self._live = manner, known, live_view(opti)
        self.last: OptiSolution | None = None
        self._witness: tuple[str, ca.MX] | None = None  # a concatenation, which each bake makes anew
        self._seen: tuple[object, Manner] | None = None
        self._symbols: tuple[object, int] = None, -1  # `last_symbol` and their number, at the last look

    def is_current(self) -> bool:
        return self._seen == (opti_hooks.last_edit, self.manner)

    def prepare(self) -> bool:
        """Catches up with all but the values of parameters. Returns whether that took a new solver."""
        if self.is_current():
            return False
        began, live, witness, self._seen = perf_counter(), self._live, self._witness, None
        with SYMBOLIC_WORK, self.manner.errors():
            self._bake()
            seen = opti_hooks.last_edit, self.manner
            if witness is None or hash(getattr(live, witness[0])) != hash(witness[1]):
                self._follow_problem()
            self.plugin = plugin_of(live) if LAYOUT else ""
            options = options_of(live) if self.plugin in PLUGINS else {}
            self._numeric = numeric = self._set_up.numeric(options, self.manner)
            self._follow_values()
        self._seen, new = seen, not numeric.setup_seconds
        if new:
            numeric.setup_seconds = perf_counter() - began
        return new

    def _bake(self) -> None:
        """Also after a new symbol. Until then CasADi reads past the end of its table of those in the problem."""
        live, (last, count) = self._live, self._symbols
        if last is not opti_hooks.last_symbol:
            self._symbols = opti_hooks.last_symbol, len(live.symvar())
        if live.problem_dirty() or self._symbols[1] != count:
            solved = live.solved()
            live.bake()
            live.mark_solved(solved)

    def _follow_problem(self) -> None:
        live, self._witness = self._live, None
        key = key_of(live)
        self._set_up = self._known[key] = self._known.get(key) or SetUp(live)
        self._snapshot: Snapshot | None = None
        self._witness = next(((name, part) for name in ("lam_g", "x")
                              if (part := getattr(live, name)).is_op(ca.OP_VERTCAT)), None)

    def _follow_values(self) -> None:
        """`Opti.initial` can crash after `subject_to()`, and `solve_prepare` takes as long as a solve."""
        live, problem, old = self._live, self._set_up.problem, self._snapshot
        initial = stacked(live.active_values(ca.OPTI_VAR))
        self._snapshot = (Snapshot(live.copy(), len(live.value_parameters()) > len(problem.parameters), initial)
                          if old is None else old._replace(initial=initial))
        if old is None or initial.tobytes() != old.initial.tobytes():
            free = np.full(initial.size, np.inf)
            self._standing = {"lbx": -free, "ubx": free, "x0": problem.scaled(initial),
                              "lam_g0": stacked(live.active_values(ca.OPTI_DUAL_G)) * problem.lam_scale}

    def _inputs(self) -> tuple[Given, list[ca.DM]]:
        """Of a solve, and the value of each parameter in the problem."""
        live, values = self._live, self._live.active_values(ca.OPTI_PAR)
        p = stacked(values)
        if traits(p)[1]:
            plain = live.advanced
            plain.callback_class()
            plain.solve_prepare()  # raises, and names the parameter that was not set
        lbg, ubg = self._set_up.problem.limits_at(p)
        return {"p": p, "lbg": lbg, "ubg": ubg, **self._standing}, values

    def solve(self, opti: ca.Opti, limited: bool) -> OptiSolution:
        stopwatch, live, self.last = Stopwatch(), self._live, None
        if self.prepare():
            stopwatch = Stopwatch()
        problem, numeric, snapshot = self._set_up.problem, self._numeric, self._snapshot
        assert snapshot is not None

        def hold(run: Run) -> OptiSolution:
            self.last = OptiSolution(live, snapshot, values, problem, numeric, run)
            vars(opti)[KEPT] = self.last
            return self.last

        def observe(run: Run) -> bool:
            hold(run)
            if listener is not None:
                listener.call(run.result.stats["iterations"])
            return calls is not None and calls.observe(run)

        listener = callback_of(opti)
        calls = Calls(numeric, None) if "iteration_callback" in numeric.options else None
        with numeric.lock:
            given, values = self._inputs()
            guess = vars(opti).get(opti_hooks.GUESS)
            run = numeric.solve(given, guess is self._set_up.guess, None if listener is calls is None else observe)
            if run.result.success:
                self._set_up.guess = guess
            solution = hold(run)
            numeric.finish(run, stopwatch)
        if not (run.result.success or (limited and run.result.status in LIMITS)):
            raise RuntimeError("\n".join([
                f"Solver failed: return_status is '{solution.return_status()}'. {run.result.message} "
                "opti.debug.value shows the last iterate.", *map(live.g_describe, run.result.cause.rows)]))
        return solution

    def to_function(self, name: str, *arguments: Any) -> ca.Function:
        """Takes the arguments of `Opti.to_function`."""
        if isinstance(arguments[0], dict):
            parts, inputs, outputs, *_ = arguments
            if unused := parts.keys() - {*inputs, *outputs}:
                raise RuntimeError(f"Cannot process entry {min(unused)!r}: it names neither an input nor an output.")
            arguments = [parts[key] for key in inputs], [parts[key] for key in outputs], *arguments[1:]
        self.prepare()
        live, problem, numeric = self._live, self._set_up.problem, self._numeric
        inputs, outputs, free = [ca.MX(each) for each in arguments[0]], arguments[1], set()
        for k, argument in enumerate(inputs):
            if not argument.is_valid_input():
                raise RuntimeError(f"Argument {k} is not purely symbolic.")
            for symbol in ca.symvar(argument):
                live.get_meta(symbol)  # raises for one of another Opti
                free.add(hash(symbol))

        def given_or_held(kind: int) -> ca.MX:
            pairs = zip(live.active_symvar(kind), live.active_values(kind), strict=True)
            return ca.veccat(ca.MX(0, 1), *(symbol if hash(symbol) in free else value for symbol, value in pairs))

        x0, p, lam_g0 = map(given_or_held, (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
        own = self._set_up.new_numeric(numeric.options | {"calc_lam_p": False}, self.manner)
        own.setup_seconds = numeric.setup_seconds
        solver = NlpSolver(own, self._standing["x0"])
        scale, offset, lam_scale = map(ca.DM, (problem.x_scale, problem.x_offset, problem.lam_scale))
        lbg, ubg = problem.limits.call([p])
        found = solver(x0=ca.MX((x0 - offset) / scale), p=p, lbg=lbg, ubg=ubg, lam_g0=lam_g0 * lam_scale)
        at_solution = ca.Function("outputs", [live.x, live.p, live.lam_g], outputs)
        results = at_solution.call([found["x"] * scale + offset, p, found["lam_g"] / lam_scale])
        return ca.Function(name, inputs, results, *arguments[2:])


class OptiSolver:
    """Stands in for an Opti where it solves. A new objective or constraint sets it up afresh."""

    def __init__(self, opti: ca.Opti, manner: Manner, known: MutableMapping[Any, SetUp]) -> None:
        if not isinstance(opti, ca.Opti):
            raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
        if LAYOUT is None:
            warnings.warn(f"{UNREADABLE}, and so ignores both", stacklevel=3)
        self._opti, self._follower = opti, Follower(opti, manner, known)
        self._follower.prepare()

    def solve(self) -> OptiSolution:
        """Solves at the current `set_value`, and raises RuntimeError on failure, as `Opti.solve` does.

        It starts from the last solution, unless `set_initial` has been called since.
        """
        return self._follower.solve(self._opti, limited=False)

    def solve_limited(self) -> OptiSolution:
        """As `solve`, but it returns the last iterate at a limit on iterations or time."""
        return self._follower.solve(self._opti, limited=True)

    def to_function(self, name: str, *arguments: Any) -> ca.Function:
        """As `Opti.to_function`. The result has derivatives in the parameters."""
        return self._follower.to_function(name, *arguments)

    @property
    def debug(self) -> OptiSolution:
        """Where the last solve ended, even if it failed, or where the present one is."""
        if self._follower.last is None:
            raise RuntimeError("there is nothing to show until a solve has run")
        return self._follower.last

    def stats(self) -> dict[str, Any]:
        return self.debug.stats()

    def __getattr__(self, name: str) -> Any:
        """All else is the Opti's."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._opti, name)


def _comparable(option: Any) -> Any:
    """Each reading of an Opti's options wraps their functions anew."""
    if isinstance(option, dict):
        return {key: _comparable(value) for key, value in option.items()}
    return hash(option) if isinstance(option, ca.Function) else option
