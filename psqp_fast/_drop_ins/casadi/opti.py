"""Solves a `casadi.Opti` with the values that it holds at the time."""

import copy
import warnings
from collections.abc import MutableMapping
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi.functions import SYMBOLIC_WORK
from ..._result import Status
from . import opti_queries
from .dm import stacked
from .numeric import PLUGINS, Given, Manner, NumericSolver
from .opti_choices import LAYOUT, UNREADABLE, callback_of, live_view, options_of, plugin_of
from .opti_problem import OptiProblem, key_of
from .opti_solution import KEPT, OptiSolution
from .run import Run, Stopwatch
from .solver import Calls, NlpSolver

LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)  # the failures that `solve_limited` lets pass


class SetUp:
    """What is kept from one solve to the next, for one problem. The copies of an Opti may share it."""

    def __init__(self, live: ca.OptiAdvanced) -> None:
        self.problem = OptiProblem(live)
        free = np.full(self.problem.x_scale.size, np.inf)
        self._free = {"lbx": -free, "ubx": free}
        self._numeric: NumericSolver | None = None
        self._options: Any = None
        self._start: Given = {}

    def numeric(self, options: dict[str, Any], manner: Manner) -> NumericSolver:
        """The same one until the options change. The compiled model outlasts that."""
        comparable = _comparable(options)
        if self._numeric is None or comparable != self._options or manner != self._numeric.manner:
            self._numeric = NumericSolver("solver", self.problem.oracle, options, manner, fold=True)
            self._options = comparable
        return self._numeric

    def adopt(self, live: ca.OptiAdvanced) -> None:
        """Notes an Opti of this problem as it is baked now. Each bake makes the concatenations in it anew."""
        self.template, self.parameter_count = live.copy(), len(live.value_parameters())
        self._witness = next(((name, part) for name in ("lam_g", "x")
                              if (part := getattr(live, name)).is_op(ca.OP_VERTCAT)), None)

    def has_adopted(self, live: ca.OptiAdvanced) -> bool:
        return self._witness is not None and hash(getattr(live, self._witness[0])) == hash(self._witness[1])

    def inputs(self, live: ca.OptiAdvanced, initial: Vector) -> Given:
        """`Opti.initial` can crash after `subject_to()`, and `solve_prepare` takes as long as a solve."""
        problem, p = self.problem, stacked(live.active_values(ca.OPTI_PAR))
        if not np.isfinite(p).all():
            plain = live.advanced
            plain.callback_class()
            plain.solve_prepare()  # raises, and names the parameter
        x0 = problem.scaled(initial)
        if not self._start or x0.tobytes() != self._start["x0"].tobytes():
            self._start = {"x0": x0, "lam_g0": stacked(live.active_values(ca.OPTI_DUAL_G)) * problem.lam_scale}
        lbg, ubg = problem.limits_at(p)
        return {"p": p, "lbg": lbg, "ubg": ubg, **self._free, **self._start}


class Follower:
    """Follows one Opti from solve to solve. `known` has the set-ups that may be used again, by `key_of`."""

    def __init__(self, opti: ca.Opti, manner: Manner, known: MutableMapping[Any, SetUp]) -> None:
        opti_queries.install()
        self.manner, self._known = manner, known
        self._live = live_view(opti)
        self.set_up: SetUp | None = None
        self.last: OptiSolution | None = None

    def prepare(self) -> tuple[SetUp, NumericSolver]:
        stopwatch, live, set_up = Stopwatch(), self._live, self.set_up
        with SYMBOLIC_WORK, self.manner.errors():
            if live.problem_dirty():
                live.bake()
            if set_up is None or not set_up.has_adopted(live):
                key = key_of(live)
                self.set_up = set_up = self._known[key] = self._known.get(key) or SetUp(live)
                set_up.adopt(live)
            ours = LAYOUT is not None and plugin_of(live) in PLUGINS
            numeric = set_up.numeric(options_of(live) if ours else {}, self.manner)
        if not numeric.setup_seconds:
            numeric.setup_seconds, _ = stopwatch
        return set_up, numeric

    def solve(self, opti: ca.Opti, limited: bool) -> OptiSolution:
        stopwatch, live, self.last = Stopwatch(), self._live, None
        set_up, numeric = self.prepare()
        if numeric.last is None:
            stopwatch = Stopwatch()  # the set-up has been timed
        parameters, initial = live.value_parameters(), stacked(live.active_values(ca.OPTI_VAR))
        if len(parameters) != set_up.parameter_count:  # one that is not in the problem has been added
            set_up.adopt(live)

        def hold(run: Run) -> OptiSolution:
            self.last = OptiSolution(live, set_up.template, parameters, initial, set_up.problem, numeric, run)
            setattr(opti, KEPT, self.last)
            return self.last

        def observe(run: Run) -> bool:
            hold(run)
            if listener is not None:
                listener.call(run.result.stats["iterations"])
            return calls is not None and calls.observe(run)

        listener = callback_of(opti)
        calls = Calls(numeric, None) if "iteration_callback" in numeric.options else None
        with numeric.lock:
            run = numeric.solve(set_up.inputs(live, initial), True, None if listener is calls is None else observe)
            solution = hold(run)
            numeric.finish(run, stopwatch)
        if not (run.result.success or (limited and run.result.status in LIMITS)):
            raise RuntimeError("\n".join([
                f"Solver failed: return_status is '{solution.return_status()}'. {run.result.message} "
                "opti.debug.value shows the last iterate.", *map(live.g_describe, run.culprits)]))
        return solution

    def to_function(self, name: str, *arguments: Any) -> ca.Function:
        """Takes the arguments of `Opti.to_function`."""
        if isinstance(arguments[0], dict):
            parts, inputs, outputs, *_ = arguments
            if unused := parts.keys() - {*inputs, *outputs}:
                raise RuntimeError(f"Cannot process entry {min(unused)!r}: it names neither an input nor an output.")
            arguments = [parts[key] for key in inputs], [parts[key] for key in outputs], *arguments[1:]
        (set_up, numeric), live = self.prepare(), self._live
        inputs, outputs, problem, free = [ca.MX(each) for each in arguments[0]], arguments[1], set_up.problem, set()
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
        own = copy.copy(numeric)
        own.manner, own.setup_seconds = numeric.manner, numeric.setup_seconds
        own.reset()
        solver = NlpSolver(own, problem.scaled(stacked(live.active_values(ca.OPTI_VAR))))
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

        It starts from the last solution, unless `set_initial` has changed the guess since.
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
