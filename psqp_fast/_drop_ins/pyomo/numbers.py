"""Takes the current numbers out of a model: the start, the parameters and the bounds."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr.numeric_expr import NPV_ProductExpression

from ..._core.inputs import Vector
from .structure import Structure, identical

VALUE = attrgetter("_value")  # of a Var or a mutable Param
LOWER, UPPER, DOMAIN = attrgetter("_lb"), attrgetter("_ub"), attrgetter("_domain")  # `bounds` costs 30 times as much


def values_of(leaves: Sequence[Any], default: float | None = None) -> Vector:
    """The finite values of Vars or Params, with `default` for a Var that has none."""
    try:
        values = np.fromiter(map(VALUE, leaves), float, len(leaves))
        if np.isfinite(values).all():
            return values
    except (AttributeError, TypeError, ValueError):
        pass
    return np.array([_value_of(leaf, default) for leaf in leaves], float)


def _value_of(leaf: Any, default: float | None) -> float:
    number = leaf(exception=False)
    if number is None and default is not None:
        return default
    try:
        if np.isfinite(number := float(value(number))):
            return number
    except (TypeError, ValueError):
        pass
    has = "no value" if number is None else f"the value {number!r}"
    raise ValueError(f"'{leaf.name}' has {has}, but needs a finite number")


def _evaluated(bound: Any) -> Any:
    """As `value`, but several times faster for a multiple of a Param, which many right-hand sides are."""
    if bound.__class__ is NPV_ProductExpression:
        first, second = bound.args
        return value(first) * value(second)
    return value(bound)


class Side:
    """The lower or the upper bounds of `owners`. Each is None, a number, or an expression of Params."""

    def __init__(self, bounds: list[Any], owners: list[Any], missing: float) -> None:
        self.bounds, self._owners = bounds, owners
        self.symbolic = [i for i, bound in enumerate(bounds)
                         if bound is not None and bound.__class__ not in native_numeric_types]
        plain = [missing if bound is None else bound if bound.__class__ in native_numeric_types else 0.0
                 for bound in bounds]
        self._plain = np.array(plain, float)

    def evaluate(self, known: dict[int, float]) -> Vector:
        """`known` gathers the values of expressions by id, since many bounds may share one."""
        numbers = self._plain.copy()
        for i in self.symbolic:
            bound = self.bounds[i]
            if id(bound) not in known:
                try:
                    known[id(bound)] = float(_evaluated(bound))
                except (TypeError, ValueError, ArithmeticError) as error:
                    raise ValueError(f"a bound of '{self._owners[i].name}' has no value: {error}") from None
            numbers[i] = known[id(bound)]
        return numbers


class Bounds:
    """The bounds on (x, g), stacked. Only those that hold Params are evaluated again for each solve."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self.owners = structure, structure.variables + structure.constraints
        self._domains: list[Any] = []
        self._domain_ends = np.repeat([[-np.inf], [np.inf]], len(self.owners), axis=1)
        self.sides = Side([], [], -np.inf), Side([], [], np.inf)

    def current(self) -> tuple[Vector, Vector]:
        structure, variables = self._structure, self._structure.variables
        if not identical(domains := list(map(DOMAIN, variables)), self._domains):
            self._read_domains(domains)
        low, high = [*map(LOWER, variables), *structure.lower], [*map(UPPER, variables), *structure.upper]
        if not (identical(low, self.sides[0].bounds) and identical(high, self.sides[1].bounds)):
            self.sides = Side(low, self.owners, -np.inf), Side(high, self.owners, np.inf)
        known: dict[int, float] = {}
        lower = np.maximum(self.sides[0].evaluate(known), self._domain_ends[0])
        upper = np.minimum(self.sides[1].evaluate(known), self._domain_ends[1])
        valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        if not valid.all():
            i = int(valid.argmin())
            raise ValueError(f"no value of '{self.owners[i].name}' lies within its bounds [{lower[i]}, {upper[i]}]")
        return lower, upper

    def _read_domains(self, domains: list[Any]) -> None:
        ends: dict[int, tuple[float, float]] = {}
        for variable, domain in zip(self._structure.variables, domains, strict=True):
            if id(domain) not in ends:
                if not variable.is_continuous():
                    raise ValueError(f"'{variable.name}' has the domain {domain}, but psqp_fast has no integer "
                                     "variables: fix it, or apply TransformationFactory('core.relax_integer_vars')")
                low, high = domain.bounds()
                ends[id(domain)] = -np.inf if low is None else low, np.inf if high is None else high
        self._domain_ends[:, :len(domains)] = np.transpose([ends[id(domain)] for domain in domains])
        self._domains = domains
