"""A solver that is a `casadi.Function`, like the result of `casadi.nlpsol`."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi.buffers import SYMBOLIC_WORK
from .answer import Answer
from .derivatives import Derivatives
from .dm import NotOneVector, Port
from .numeric import BOUNDS, Given, Manner, NumericSolver
from .operation import Operation
from .oracle import RECIPES, Fold, Oracle, nonzeros, shaped
from .run import Run, Stopwatch

DEFAULTS = {"x0": 0.0, "p": 0.0, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf,
            "lam_x0": 0.0, "lam_g0": 0.0}
INPUTS, OUTPUTS = tuple(DEFAULTS), ("x", "f", "g", "lam_x", "lam_g", "lam_p")
SCALAR = Port("f", ca.Sparsity.dense(1))

# CasADi does not keep Python objects alive. So each solver's stay here, by its address, for as long as a graph has it.
IN_GRAPHS: dict[int, tuple[ca.WeakRef, "Calls"]] = {}


def new_solver(name: str, nlp: Any, options: Mapping[str, Any], manner: Manner) -> "NlpSolver":
    stopwatch = Stopwatch()
    with manner.errors(), SYMBOLIC_WORK:
        try:
            oracle = Oracle(nlp, strict=manner.like_casadi)
        except ValueError as error:
            if manner.like_casadi and "symbols that are in neither" in str(error):
                raise ValueError(f"Cannot create {name!r}, as [{str(error).rpartition(': ')[2]}] are free.") from None
            raise
        fold = Fold() if isinstance(options, Mapping) and options.get("detect_simple_bounds") else None
        solver = NlpSolver(NumericSolver(name, oracle, options, manner, fold))
    solver._numeric.setup_seconds = stopwatch.read()[0]
    return solver


def solver_within(function: ca.Function) -> NumericSolver | None:
    """The solver that a function is, or that it calls if it calls just one."""
    inner = function.find_functions(0) if function.is_a("MXFunction") else []
    found = [IN_GRAPHS[hash(each)] for each in (function, *inner) if hash(each) in IN_GRAPHS]
    return found[0][1].numeric if len(found) == 1 and found[0][0].alive() else None


def _forget_unused() -> None:
    for address, (reference, calls) in list(IN_GRAPHS.items()):
        if not reference.alive():
            IN_GRAPHS.pop(address, None)
            vars(calls).pop("operation", None)  # it refers back, and the cycle would keep a large model for long


class Calls:
    """Takes a `NumericSolver` through one call, from Python or from a graph. `guess` is the x0 that means none."""

    def __init__(self, numeric: NumericSolver, guess: Vector | None) -> None:
        oracle = numeric.oracle
        x, p, g, f = Port("", oracle.x), Port("", oracle.p), Port("", oracle.g), SCALAR
        self.numeric, self.guess = numeric, np.zeros(x.size) if guess is None else guess
        self.inputs = {key: port.another(key) for key, port in zip(INPUTS, (x, p, x, x, g, g, x, g), strict=True)}
        self.outputs = [port.another(key) for key, port in zip(OUTPUTS, (x, f, g, x, g, p), strict=True)]
        self._defaults = {key: self.inputs[key].read(DEFAULTS[key]) for key in ("p", *BOUNDS)}
        self._callback = numeric.options.get("iteration_callback")
        if self._callback is not None:
            self._check_callback()

    def new_function(self) -> ca.Function:
        """For graphs. It wraps the operation, which can have neither defaults nor a weak reference."""
        with SYMBOLIC_WORK:
            self.operation = Operation(
                "psqp_fast", {key: port.size for key, port in self.inputs.items()},
                {port.name: port.size for port in self.outputs}, self._from_graph, ("p", *BOUNDS),
                lambda *parts: self._derivatives.forward(*parts), lambda *parts: self._derivatives.reverse(*parts))
            inputs = [ca.MX.sym(key, port.sparsity) for key, port in self.inputs.items()]
            columns = self.operation.call([nonzeros(symbol) for symbol in inputs])
            outputs = [shaped(column, port.sparsity) for column, port in zip(columns, self.outputs, strict=True)]
            function = ca.Function(ca.Function.fix_name(self.numeric.name), inputs, outputs, list(INPUTS),
                                   list(OUTPUTS), {"default_in": list(DEFAULTS.values()), "never_inline": True})
            _forget_unused()
            IN_GRAPHS[hash(function)] = ca.WeakRef(function), self
            return function

    def from_python(self, inputs: Mapping[str, Any]) -> Answer:
        """Raises NotOneVector for a call that is CasADi's to make."""
        stopwatch, given, numeric, ports = Stopwatch(), self._defaults.copy(), self.numeric, self.inputs
        try:
            for key, value in inputs.items():
                if key not in ports:
                    raise TypeError(f"unknown input {key!r}; the inputs are {', '.join(INPUTS)}")
                if (vector := ports[key].read_common(value)) is not None:
                    given[key] = vector
                elif value is not None:
                    given[key] = ports[key].read(value)
        except (TypeError, ValueError):
            if numeric.manner.like_casadi or any(_has_symbols(value) for value in inputs.values()):
                raise NotOneVector from None
            raise
        standing = numeric.manner.like_casadi and "x0" not in given
        if standing:
            given["x0"] = self.guess
        with numeric.lock:
            run = numeric.solve(given, standing, None if self._callback is None else self.observe)
            result, (x, f, g, lam_x, lam_g, _) = run.result, self.outputs
            answer = Answer(x=x.write(result.x), f=f.write(result.f), g=g.write(result.g),
                            lam_x=lam_x.write(result.lam_x), lam_g=lam_g.write(result.lam_g))
            answer.pending, answer.alphabetical = partial(self._lam_p, run), numeric.manner.like_casadi
            if not numeric.is_pure:
                answer._complete()
            numeric.report_failure(run)
            numeric.finish(run, stopwatch)
        return answer

    def _lam_p(self, run: Run) -> ca.DM:
        with self.numeric.lock:
            return self.outputs[-1].write(self.numeric.lam_p(run))

    def _from_graph(self, *vectors: Vector) -> list[Any]:
        stopwatch, numeric = Stopwatch(), self.numeric
        given: Given = dict(zip(INPUTS, vectors, strict=True))
        with numeric.lock:
            run = numeric.solve(given, np.array_equal(given["x0"], self.guess),
                                None if self._callback is None else self.observe)
            outputs = self._values(run)
            numeric.report_failure(run)
            numeric.finish(run, stopwatch)
        return outputs

    def _values(self, run: Run) -> list[Any]:
        result = run.result
        lam_p = self.numeric.lam_p(run) if run.finished else self._defaults["p"]
        return [result.x, result.f, result.g, result.lam_x, result.lam_g, lam_p]

    def observe(self, run: Run) -> bool:
        callback: Any = self._callback
        arguments = [ca.DM() if callback.sparsity_in(i).is_empty() else port.write(values)
                     for i, (port, values) in enumerate(zip(self.outputs, self._values(run), strict=True))]
        return bool(int(callback.call(arguments)[0]))

    def _check_callback(self) -> None:
        callback = self._callback
        if not (isinstance(callback, ca.Function) and callback.n_in() == len(OUTPUTS) and callback.n_out() == 1
                and callback.numel_out(0) == 1):
            raise ValueError(f"iteration_callback must be a casadi.Function from ({', '.join(OUTPUTS)}) to one number")
        for i, port in enumerate(self.outputs):
            if not callback.sparsity_in(i).is_empty() and callback.size_in(i) != port.shape:
                raise ValueError(f"Callback function input size mismatch: iteration_callback takes {port.name} in "
                                 f"shape {callback.size_in(i)}, but it has shape {port.shape}")

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self.numeric.oracle, self.numeric.settings.sense)


class NlpSolver(ca.Function):
    """Call it with any of x0, p, lbx, ubx, lbg, ubg, lam_x0 and lam_g0 for x, f, g, lam_x, lam_g and lam_p.

    A call with numbers goes straight to the solver. One with MX symbols has derivatives in p and the bounds.
    """

    def __init__(self, numeric: NumericSolver, guess: Vector | None = None) -> None:
        _forget_unused()
        self._numeric, self._calls, self._functions = numeric, Calls(numeric, guess), dict(numeric.given_functions)

    def __getattr__(self, name: str) -> Any:
        """CasADi's own object, `this`, is made when CasADi first asks for it. Most programs never get there."""
        if name != "this":
            raise AttributeError(f"a solver has no attribute {name!r}")
        with SYMBOLIC_WORK:
            if name not in vars(self):
                vars(self)[name] = vars(self._calls.new_function())[name]
        return vars(self)[name]

    def __del__(self, forget: Any = _forget_unused) -> None:
        if vars(self).pop("this", None) is not None:
            forget()

    def __call__(self, *args: Any, **inputs: Any) -> Any:
        if args and inputs:
            raise (SyntaxError if self._numeric.manner.like_casadi else TypeError)(
                "give the inputs either all by name or all by position")
        return tuple(self.call(args)) if args else self.call(inputs)

    def call(self, inputs: Mapping[str, Any] | Sequence[Any], *inlining: bool) -> Any:  # type: ignore[override]
        """A dict of outputs for a dict of inputs, and a list for a list."""
        try:
            if isinstance(inputs, dict | Mapping):
                return self._calls.from_python(inputs)
            if len(inputs) == len(INPUTS):
                answer = self._calls.from_python(dict(zip(INPUTS, inputs, strict=True)))
                return [answer[key] for key in OUTPUTS]
            if not self._numeric.manner.like_casadi:
                raise TypeError(f"by position, all of {', '.join(INPUTS)} are needed, but {len(inputs)} were given")
        except NotOneVector:
            pass
        return super().call(inputs, *inlining)  # type: ignore[arg-type]

    def map(self, *arguments: Any) -> ca.Function:  # type: ignore[override]
        """The solves take turns in any case, and CasADi 3.6 crashes if it calls Python on a thread of its own."""
        serial: list[Any] = ["serial" if isinstance(each, str) and each in ("thread", "openmp") else each
                             for each in arguments[1:]]
        mapped = super().map(*arguments[:1], *serial)
        vars(mapped)["__reduce_ex__"] = lambda protocol: (NlpSolver.map, (self, *arguments))
        return mapped

    def convert_out(self, outputs: Any) -> Any:  # type: ignore[override]
        return super().convert_out(outputs.copy() if isinstance(outputs, Answer) else outputs)

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """How the last call went: success, return_status, iter_count and more."""
        return self._numeric.stats()

    def name(self) -> str:
        return self._numeric.name

    def reset(self) -> None:
        """Forgets the last solution, so that the next call starts from its inputs alone."""
        self._numeric.reset()

    def oracle(self) -> ca.Function:
        """The problem, as a function from (x, p) to (f, g)."""
        return self._expanded(self._numeric.oracle.function)

    def has_function(self, name: str) -> bool:
        return name in RECIPES

    def get_function(self, name: str | None = None) -> Any:  # type: ignore[override]
        """One of the functions that CasADi would give to Ipopt, or without a name, their names."""
        if name is None:
            return list(RECIPES)
        if name not in RECIPES:
            raise RuntimeError(f"No function {name!r} in {self.name()}. There are: {', '.join(RECIPES)}.")
        if name not in self._functions:
            self._functions[name] = self._expanded(self._numeric.oracle.derived(name, self._numeric.options))
        return self._functions[name]

    def is_a(self, kind: str, recursive: bool = True) -> bool:
        return kind == "Nlpsol"

    def generate_dependencies(self, file: str, options: Mapping[str, Any] | None = None) -> str:
        """Writes C code for the problem and its derivatives, which `nlpsol` can load once it is compiled."""
        generator = ca.CodeGenerator(file, dict(options or {}))
        for function in (self.oracle(), *map(self.get_function, RECIPES)):
            generator.add(function)
        return generator.generate()

    def generate(self, *arguments: Any) -> str:  # type: ignore[override]
        raise RuntimeError("psqp_fast cannot be turned into C code")

    def serialize(self, *arguments: Any) -> str:  # type: ignore[override]
        raise RuntimeError("CasADi cannot serialize a solver of psqp_fast; use pickle")

    def save(self, *arguments: Any) -> None:  # type: ignore[override]
        self.serialize()

    def __reduce__(self) -> tuple[Any, ...]:
        return NlpSolver, (self._numeric, self._calls.guess)

    def __copy__(self) -> "NlpSolver":
        return NlpSolver(self._numeric, self._calls.guess)

    def __deepcopy__(self, memo: Any = None) -> "NlpSolver":
        """It has the same compiled model and the same solution, and goes on independently."""
        numeric = copy.copy(self._numeric)
        numeric.manner = self._numeric.manner
        return NlpSolver(numeric, self._calls.guess)

    def _expanded(self, function: ca.Function) -> ca.Function:
        return function.expand() if self._numeric.options.get("expand") and function.is_a("MXFunction") else function


def _has_symbols(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(entry, ca.SX | ca.MX) for entry in value)
