"""A solver that is called like the result of `casadi.nlpsol`."""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector, as_numbers, require_vector
from ..._models.casadi.functions import CasadiFunctions
from ..._models.casadi.nlp import as_function
from ..._models.problem import Problem
from ..._result import Result
from ..._solver import Solver
from ..ipopt import CallOptions, statistics
from .dm import from_dm, to_dm

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
NO_BOUNDS = {"lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}

Shape = tuple[int, int]


def as_input(name: str, value: Any, shape: Shape) -> Vector:
    """A flat vector by CasADi's rules: scalars broadcast, vectors may be transposed, and an empty matrix is zeros."""
    if type(value) is ca.DM:
        array = from_dm(value)
    elif type(value) is np.ndarray and value.dtype == np.float64:
        array = value
    elif isinstance(value, ca.SX | ca.MX):
        raise TypeError(f"{name} is symbolic, but this solver takes numbers only")
    else:  # the structures of casadi.tools convert themselves
        array = from_dm(value.__DM__()) if hasattr(value, "__DM__") else as_numbers(name, value)
    size = shape[0] * shape[1]
    if array.shape == shape or array.shape == (size,):
        return array.ravel("F")
    return require_vector(name, array, size, broadcast=True) if array.size else np.zeros(size)


def shapes_of(nlp: Any, functions: CasadiFunctions) -> list[Shape]:
    """Those of x, p and g as the user wrote them."""
    if isinstance(nlp, ca.Function):
        x, p, g = nlp.size_in(0), nlp.size_in(1), nlp.size_out(1)
    else:
        x, p, g = (getattr(nlp.get(key), "shape", None) or (size, min(size, 1))
                   for key, size in zip("xpg", (functions.n, functions.n_p or 0, functions.m), strict=True))
    return [x, p, g if functions.m else (0, 1)]


class NlpSolver:
    """Call it with any of x0, p, lbx, ubx, lbg, ubg, lam_x0 and lam_g0 for DMs of x, f, g, lam_x, lam_g and lam_p."""

    def __init__(self, name: str, nlp: Any, options: dict[str, Any], call_options: CallOptions) -> None:
        self._name, self._options = name, call_options
        if isinstance(nlp, Mapping):  # a structure of casadi.tools stands for its vector
            nlp = {key: getattr(value, "cat", value) for key, value in nlp.items()}
        self._functions = CasadiFunctions(as_function(nlp))
        self._solver = Solver(Problem._of(self._functions, None, None, None, None), **options)
        x, p, g = shapes_of(nlp, self._functions)
        self._shapes = dict(zip(INPUTS, (x, p, x, x, g, g, x, g), strict=True))
        self._defaults = {key: as_input(key, value, self._shapes[key]) for key, value in (NO_BOUNDS | {"p": 0}).items()}
        self._bounds: dict[str, bytes] = {}  # those that the solver is known to have
        self._last: tuple[Result, float] | None = None

    def __call__(self, *args: Any, **inputs: Any) -> Any:
        if args and inputs:
            raise TypeError("give the inputs either all by name or all by position")
        return tuple(self.call(args)) if args else self._solve(inputs)

    def call(self, inputs: Mapping[str, Any] | Sequence[Any]) -> Any:
        """A dict of outputs for a dict of inputs, and a list for a list."""
        if isinstance(inputs, Mapping):
            return self._solve(inputs)
        if len(inputs) != len(INPUTS):
            raise TypeError(f"by position, all of {', '.join(INPUTS)} are needed, but {len(inputs)} were given")
        return list(self._solve(dict(zip(INPUTS, inputs, strict=True))).values())

    def stats(self) -> dict[str, Any]:
        """How the last call went: success, return_status, iter_count and more."""
        if self._last is None:
            raise RuntimeError("there are no statistics until a call has finished")
        return statistics(*self._last)

    def name(self) -> str:
        return self._name

    def reset(self) -> None:
        """Forgets the last solution, so that the next call starts from its inputs alone."""
        self._solver.reset()

    def _solve(self, inputs: Mapping[str, Any]) -> dict[str, ca.DM]:
        began, self._last = perf_counter(), None
        given = self._read(inputs)
        # Bounds are compared by content, since users change their arrays in place.
        known, bounds, self._bounds = self._bounds, {key: given[key].tobytes() for key in NO_BOUNDS}, {}
        for key, content in known.items():
            if content == bounds[key]:
                del given[key]
        result = self._solver.solve(**given)
        self._bounds = bounds
        outputs = self._outputs(result, given["p"])
        self._last = result, perf_counter() - began
        if self._options.print_time:
            print(f"{self._name}: {1e3 * self._last[1]:.3g} ms, {result.stats['iterations']} iterations")
        if self._options.error_on_fail and not result.success:
            raise RuntimeError(f"{self._name} failed with {self.stats()['return_status']}. {result.message}")
        return outputs

    def _read(self, inputs: Mapping[str, Any]) -> dict[str, Vector]:
        given = self._defaults.copy()
        for key, value in inputs.items():
            if key not in self._shapes:
                raise TypeError(f"unknown input {key!r}; the inputs are {', '.join(INPUTS)}")
            if value is not None:
                given[key] = as_input(key, value, self._shapes[key])
        multipliers = given.keys() & {"lam_x0", "lam_g0"}
        if not any(np.count_nonzero(given[key]) for key in multipliers):  # CasADi's way of saying "none"
            for key in multipliers:
                del given[key]
        return given

    def _outputs(self, result: Result, p: Vector) -> dict[str, ca.DM]:
        x, g = self._shapes["x0"], self._shapes["lbg"]
        wanted = p.size and self._options.calc_lam_p
        lam_p = -self._functions.parameter_gradient(result.x, p, result.lam_g) if wanted else np.zeros(p.size)
        return {"x": to_dm(result.x, x), "f": ca.DM(result.f), "g": to_dm(result.g, g), "lam_x": to_dm(result.lam_x, x),
                "lam_g": to_dm(result.lam_g, g), "lam_p": to_dm(lam_p, self._shapes["p"])}
