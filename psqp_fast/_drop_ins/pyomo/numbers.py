"""Takes the current numbers out of a model: the start, the parameters and the bounds."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr.numeric_expr import NPV_ProductExpression

from ..._core.inputs import Vector
from ..._ext.zero_factors import Remainder
from ..._models.compiler.formula import Mask
from ..ipopt.warning import warn
from .structure import Structure, identical

VALUE = attrgetter("_value")  # of a Var or a mutable Param
LOWER, UPPER, DOMAIN = attrgetter("_lb"), attrgetter("_ub"), attrgetter("_domain")  # `bounds` costs 30 times as much
SLACK = 1e-8  # by which a fixed Var or a constraint without variables may miss its bounds, as in Pyomo's writer
HUGE = 1e20  # stands for an infinite Param, in a row that it switches off or in a denominator


class EmptyBounds(ValueError):
    """A Var or a constraint has bounds that leave it no value."""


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


class Limits:
    """The bounds of `variables` and then of `constraints`. Only those that hold Params are evaluated each time."""

    def __init__(self, variables: list[Any], constraints: list[Any]) -> None:
        self._variables = variables
        self.owners = variables + constraints
        self._domains: list[Any] = []
        self._domain_ends = np.repeat([[-np.inf], [np.inf]], len(self.owners), axis=1)
        self.sides = Side([], [], -np.inf), Side([], [], np.inf)

    def evaluate(self, row_lower: Sequence[Any] = (), row_upper: Sequence[Any] = ()) -> tuple[Vector, Vector]:
        variables = self._variables
        if not identical(domains := list(map(DOMAIN, variables)), self._domains):
            self._read_domains(domains)
        low, high = [*map(LOWER, variables), *row_lower], [*map(UPPER, variables), *row_upper]
        if not (identical(low, self.sides[0].bounds) and identical(high, self.sides[1].bounds)):
            self.sides = Side(low, self.owners, -np.inf), Side(high, self.owners, np.inf)
        known: dict[int, float] = {}
        return (np.maximum(self.sides[0].evaluate(known), self._domain_ends[0]),
                np.minimum(self.sides[1].evaluate(known), self._domain_ends[1]))

    def _read_domains(self, domains: list[Any]) -> None:
        ends: dict[int, tuple[float, float]] = {}
        for variable, domain in zip(self._variables, domains, strict=True):
            if id(domain) not in ends:
                if not (variable.fixed or variable.is_continuous()):
                    warn(f"psqp_fast has no integer variables. As Ipopt does, it treats '{variable.name}' and all "
                         f"others with the domain {domain} as continuous.")
                low, high = domain.bounds()
                ends[id(domain)] = -np.inf if low is None else low, np.inf if high is None else high
        self._domain_ends[:, :len(domains)] = np.transpose([ends[id(domain)] for domain in domains])
        self._domains = domains


class Numbers(NamedTuple):
    """What the solver is given. The bounds are on (x, g), stacked."""

    p: Vector
    lower: Vector
    upper: Vector
    present: Mask  # the variables that Pyomo's writer would pass on


class Bounds(Limits):
    """Those of a model's structure."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.variables, structure.constraints)
        self._structure = structure
        self._of_fixed = Limits(structure.fixed, [])
        self._is_fixed = np.array([leaf.is_variable_type() for leaf in structure.data], bool)
        formula = structure.formula
        roots = np.concatenate([formula.outputs, *(call.arguments.ravel() for call in formula.calls)])
        self._remainder = Remainder(formula.graph, roots, len(structure.variables))

    def current(self) -> tuple[Vector, Vector]:
        """As the model states them."""
        return self.evaluate(self._structure.lower, self._structure.upper)

    def numbers(self) -> Numbers:
        """The problem that Pyomo's writer would make of the model as it is now. Raises EmptyBounds.

        The writer drops each term with a factor of zero, and the variables and constraints that this leaves idle. Here
        the structure has to outlast the data, so such a variable is held at its value, and such a row has no bounds.
        """
        structure = self._structure
        n, m = len(structure.variables), len(structure.constraints)
        data = _data_of(structure.data)
        self._check_fixed(data[self._is_fixed])
        lower, upper = self.current()
        present, moving, constants = self._remainder.at(data)
        if not present.all():
            absent = np.flatnonzero(~present)
            lower[absent] = upper[absent] = values_of([structure.variables[i] for i in absent], 0.0)
        valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        if not valid.all():
            i = int(valid.argmin())
            raise EmptyBounds(f"No value of '{self.owners[i].name}' lies within its bounds [{lower[i]}, {upper[i]}].")
        rows = slice(1, m + 1)
        decided = ~moving[rows] | np.isinf(constants[rows])
        if decided.any():
            idle = decided & (constants[rows] >= lower[n:] - SLACK) & (constants[rows] <= upper[n:] + SLACK)
            lower[n:][idle] = -np.inf
            upper[n:][idle] = np.inf
            constants[rows][idle] = 0.0
        if np.isinf(data).any():
            if not np.isfinite(constants).all():
                values_of(structure.data)  # raises, and names the Param
            data = np.where(np.isinf(data), np.copysign(HUGE, data), data)
        return Numbers(np.append(data, 0.0), lower, upper, present)

    def _check_fixed(self, values: Vector) -> None:
        if not values.size:
            return
        lower, upper = self._of_fixed.evaluate()
        outside = (values < lower - SLACK) | (values > upper + SLACK)
        if outside.any():
            i = int(outside.argmax())
            warn(f"'{self._structure.fixed[i].name}' is fixed at {values[i]:g}, outside its bounds "
                 f"[{lower[i]:g}, {upper[i]:g}]. psqp_fast solves the model with that value.")


def _data_of(leaves: Sequence[Any]) -> Vector:
    """As `values_of`, but they may be infinite."""
    try:
        values = np.fromiter(map(VALUE, leaves), float, len(leaves))
    except (AttributeError, TypeError, ValueError):
        return values_of(leaves)
    return values_of(leaves) if np.isnan(values).any() else values
