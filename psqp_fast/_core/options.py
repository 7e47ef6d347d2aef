"""The solver's options: their defaults and their checks."""

import difflib
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .barrier_options import BarrierOptions
from .monitor import Iterate

METHODS = ("auto", "psqp", "stabilized")
LINEAR_SOLVERS = ("auto", "qdldl", "supernodal")
HESSIANS = ("auto", "exact", "differences", "quasi-newton")
USED_BY = {"gamma": ("psqp", "stabilized"), "threads": ("psqp",), "sigma": ("stabilized",), "alpha": ("stabilized",),
           "norm": ("stabilized",)}  # every method uses the other options
MAX_THREADS = 64  # each holds a model and a factor, and 64 values of Δt already span all that floating point can tell


class Demands(NamedTuple):
    """The largest residuals of a solution in the user's units, whatever the tolerance would allow."""

    violation: float = math.inf
    stationarity: float = math.inf
    complementarity: float = math.inf


class Acceptable(NamedTuple):
    """A second, looser test. A minimum that meets only this one has `stats["acceptable"]`.

    It ends a solve that has stalled, or whose last `iterations` have all met it while f changed by no more than the
    share `objective_change`. With 0 iterations it ends only a stalled one.
    """

    tol: float
    iterations: int
    demands: Demands = Demands()
    objective_change: float = math.inf


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    tol: float = 1e-8
    fallback: bool = True
    max_iter: int = 3000
    time_limit: float | None = None
    verbose: bool = False
    callback: Callable[[Iterate], object] | None = None
    linear_solver: str = "auto"
    hessian: str = "auto"
    gamma1: float = 0.5  # Δt shrinks by this after a rejected step
    gamma2: float = 2.0  # and grows by this after accepted ones
    gamma: float = 0.5  # the exponent of the estimates (2.1) and (3.3), and of the contraction tests
    sigma: float = 0.25  # below gamma: the exponent of the bands in (5.2) and (5.8), and of the filter (5.5)
    alpha: float = 1e-2  # the weight of Δx beside Δy in (5.4)
    norm: float = 1.0  # of (5.4): 1 or inf
    threads: int = 1  # values of Δt tried at once
    # Only the drop-ins set these, for the options of other solvers.
    _demands: Demands = Demands()  # noqa: RUF009
    _acceptable: Acceptable | None = None
    _bound_relaxation: float = 0.0  # the share of max(1, |bound|) by which inequalities give way, where they must
    _barrier: BarrierOptions = BarrierOptions()  # noqa: RUF009
    _confined: bool = False  # whether the model must never be evaluated outside the bounds on x
    _any_p: bool = False  # whether p, already a vector of its own, may hold Inf and NaN

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise TypeError(f"unknown option {name!r}; {_suggestion(name, [key for key in known if key[0] != '_'])}")
        return cls(**given)

    def __post_init__(self) -> None:
        for name, known in (("method", METHODS), ("linear_solver", LINEAR_SOLVERS), ("hessian", HESSIANS)):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"unknown {name} {value!r}; {_suggestion(str(value), known)}")
        self._check_between("tol", 0, math.inf)
        self._check_between("gamma1", 0, 1)
        self._check_between("gamma2", 1, math.inf)
        if self.time_limit not in (None, math.inf):
            self._check_between("time_limit", 0, math.inf)
        self._check_count("max_iter", 0)
        for name in ("fallback", "verbose"):
            if not isinstance(getattr(self, name), numbers.Integral | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable or None, not {self.callback!r}")
        self._check_constants()

    def _check_constants(self) -> None:
        """Of the paper's two algorithms. A method refuses a change to one that it would ignore."""
        self._check_between("gamma", 0, 1)
        self._check_between("sigma", 0, 1)
        self._check_between("alpha", 0, math.inf)
        self._check_count("threads", 1)
        if self.threads > MAX_THREADS:
            raise ValueError(f"threads must be at most {MAX_THREADS}, but is {self.threads}")
        if self._number("norm") not in (1, math.inf):
            raise ValueError(f"norm must be 1 or inf, but is {self.norm}")
        for name, methods in USED_BY.items():
            if self.method not in methods and getattr(self, name) != getattr(Options, name):
                raise ValueError(f"{name} has no effect on method {self.method!r}; "
                                 f"it belongs to {' and '.join(map(repr, methods))}")
        if self.method == "stabilized" and self.sigma >= self.gamma:
            raise ValueError(f"sigma must be below gamma = {self.gamma:g}, but is {self.sigma:g}")

    def _number(self, name: str) -> float:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a number, not {value!r}")
        return float(value)

    def _check_between(self, name: str, low: float, high: float) -> None:
        value = self._number(name)
        if not low < value < high:
            raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, but is {value}")
        object.__setattr__(self, name, value)

    def _check_count(self, name: str, least: int) -> None:
        value = self._number(name)
        if not (value >= least and value.is_integer()):
            raise ValueError(f"{name} must be a whole number, at least {least}, but is {value:g}")
        object.__setattr__(self, name, int(value))


def _suggestion(word: str, known: list[str] | tuple[str, ...]) -> str:
    nearest = difflib.get_close_matches(word, known, 1, cutoff=0.45)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
