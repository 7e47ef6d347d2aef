"""Traced functions as the solver sees them."""

import functools
import inspect
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..._ext.confirmation import Comparison
from ..._ext.graph import TooLarge
from ..compiler.functions import FormulaFunctions
from .agreement import CLOSE, Point, Real, described, difference, differing, rounding
from .origins import is_users, package_of
from .paths import TOO_LARGE, record
from .tape import WAY_OUT, Untraceable
from .trace import Trace
from .watches import Watches

KEPT_ROUNDING = 1e-9  # no more of one point's rounding is granted to later points without being measured again


class TracedFunctions(FormulaFunctions):
    """Implements `Functions` for a trace alone. This is also what a pickle of any traced problem holds."""

    def __init__(self, trace: Trace, n: int, n_p: int) -> None:
        self.trace = trace
        try:
            super().__init__(trace.formula(), n, n_p)
        except TooLarge:
            raise MemoryError(TOO_LARGE) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return TracedFunctions, (self.trace, self.n, self.n_p)

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return self.trace.failure(x, p)


class Source:
    """Real functions with their trace, which agrees with them at the `probes`. Raises Untraceable."""

    def __init__(self, real: Real, probes: list[Point]) -> None:
        self.real = real
        self.probes = probes
        self.watches = Watches()
        # A function that remembers its last argument then remembers one that no solve will meet.
        example, first = self._first_call()
        try:
            self.trace, random_draw = self._record(example)
        except Untraceable:
            if isinstance(first, Exception):
                raise first from None
            raise
        if random_draw and not self._repeats(example):
            raise Untraceable(f"cannot trace the random numbers at {random_draw}: f and g must depend on x and p "
                              "alone. Draw them once outside the function, or pass them in p.")
        self._verify()
        self.watches.drop_changed()

    def again(self) -> "Source":
        return type(self)(self.real, self.probes)

    def _record(self, example: Point) -> tuple[Trace, str]:
        return record(self.real.functions, *example, self.watches)

    def _first_call(self) -> tuple[Point, Vector | Exception]:
        for point in self.probes:
            if not isinstance(outcome := self.real.outcome(point), Exception):
                break
        return point, outcome

    def _repeats(self, point: Point) -> bool:
        return _are_equal(self.real.outcome(point), self.real.outcome(point))

    def _verify(self) -> None:
        errors = []
        self._outcomes = [self.real.outcome(point) for point in self.probes]
        for point, outcome in zip(self.probes, self._outcomes, strict=True):
            if isinstance(outcome, Exception):
                errors += [outcome] if np.isfinite(self.trace.values(*point)).all() else []
            elif found := difference(self.trace, point, outcome):
                raise self.mismatch(point, found)
        if len(errors) == len(self.probes):
            raise errors[0]

    def mismatch(self, point: Point, found: str) -> Untraceable:
        functions = " and ".join(f"{name}{_place_of(function)}" for name, function in self.real.functions.items())
        if not self._repeats(point):
            return Untraceable(f"cannot trace {functions}: two calls at one point give different results. f and g "
                               "must depend on x and p alone, so pass what changes in p.")
        return Untraceable(f"the trace of {functions} is wrong: {found}. The code may catch an exception, keep a "
                           f"state, or test the type of a value. {WAY_OUT}")

    def is_outdated(self) -> bool:
        """Whether something that the functions read has changed, and their values with it."""
        if not self.watches.any_changed():
            return False
        if not all(_are_equal(self.real.outcome(point), before)
                   for point, before in zip(self.probes, self._outcomes, strict=True)):
            return True
        self.watches.renew()
        return False


class CheckedFunctions(TracedFunctions):
    """They hold each solution against one real call."""

    def __init__(self, source: Source, n: int, n_p: int) -> None:
        super().__init__(source.trace, n, n_p)
        self._source = source
        self._comparison = Comparison(CLOSE)
        self._successor: CheckedFunctions | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        source = self._source
        with source.real.lock:
            if source.is_outdated():
                source = source.again()
        return TracedFunctions, (source.trace, self.n, self.n_p)

    def revised(self, x: Vector, p: Vector, f: float, g: Vector) -> "CheckedFunctions | None":
        """None if f and g are what the real functions give there. Else the functions, traced again."""
        source = self._source
        with source.real.lock:
            if not source.is_outdated() and self._confirms(x, p, f, g):
                return None
            return self._traced_again(Point(x, p))

    def _traced_again(self, point: Point) -> "CheckedFunctions":
        """Other solvers of the problem will need the same, so it is kept."""
        if self._successor is None or self._successor._source.is_outdated() or self._successor._fault(point):
            successor = CheckedFunctions(self._source.again(), self.n, self.n_p or 0)
            if successor.m != self.m:
                raise ValueError(f"constraints now returns {successor.m} values, but the problem has {self.m} rows")
            if found := successor._fault(point):
                raise successor._source.mismatch(point, found)
            self._successor = successor
        return self._successor

    def _confirms(self, x: Vector, p: Vector, f: float, g: Vector) -> bool:
        """Where f or g is not finite, there is no solution to confirm."""
        real, quick = self._source.real, self._comparison
        try:
            results = real.results(x, p)
        except Exception:
            if np.isfinite(np.append(f, g)).all():
                raise
            return True
        if quick.matches(results, f, g):
            return True
        values = real.joined(results)
        if quick.matches(values, f, g) or not np.isfinite(np.append(f, g)).all():
            return True
        if len(values) != 1 + len(g):
            return False
        allowed = rounding(self.trace, Point(x, p))
        quick.allowed_f = np.clip(allowed[0], quick.allowed_f, KEPT_ROUNDING)
        quick.allowed_g = np.clip(allowed[1:].max(initial=0), quick.allowed_g, KEPT_ROUNDING)
        return not len(differing(self.trace.values(x, p), values, allowed))

    def _fault(self, point: Point) -> str | None:
        """Says how the trace differs from the real functions there, if it does."""
        traced = self.trace.values(*point)
        if not np.isfinite(traced).all():
            return None
        real = self._source.real.values(point)
        if len(real) != len(traced):
            return difference(self.trace, point, real)
        wrong = differing(traced, real, rounding(self.trace, point))
        return described(wrong[0], traced, real, point) if len(wrong) else None


def _are_equal(first: Vector | Exception, second: Vector | Exception) -> bool:
    if isinstance(first, Exception) or isinstance(second, Exception):
        return type(first) is type(second)
    return first.tobytes() == second.tobytes()


def _place_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None or not is_users(package_of(inspect.unwrap(function))):
        return ""
    return f" ({code.co_filename}, line {code.co_firstlineno})"
