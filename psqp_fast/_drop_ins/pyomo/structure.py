"""What a Pyomo model consists of, and whether it still does."""

from collections.abc import Iterable, Sequence
from itertools import compress
from operator import attrgetter, is_
from typing import Any

from pyomo.core.base import Block, Constraint, ExternalFunction, Objective, Suffix
from pyomo.core.base.component import ActiveComponent

from ..._ext.graph import Op
from ..._models.compiler.formula import Formula
from .reader import Reader

ACTIVE, EXPRESSION, FIXED = attrgetter("_active"), attrgetter("expr"), attrgetter("_fixed")


def identical(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Lists cannot be compared by ==, which builds an expression of their entries."""
    return len(first) == len(second) and all(map(is_, first, second))


def _active_members(component: Any) -> Iterable[Any]:
    held = component._data  # `values` would look up every index of the set, at ten times the cost
    members = list(held.values() if type(held) is dict else component.values())
    return compress(members, map(ACTIVE, members))


def active_components(model: Any) -> tuple[list[Any], list[Any]]:
    """The objectives and the constraints in force. One that a Reference repeats is listed again."""
    objectives: list[Any] = []
    constraints: list[Any] = []
    blocks, seen = [model], {id(model)}
    for block in blocks:  # grows on the way
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            if kind is Constraint or kind is Objective:
                (constraints if kind is Constraint else objectives).extend(_active_members(component))
            elif kind is Block:
                inner = [member for member in _active_members(component) if id(member) not in seen]
                seen.update(map(id, inner))
                blocks += inner
            elif (issubclass(kind, ActiveComponent) and kind not in (Suffix, ExternalFunction)
                  and any(member.active for member in component.values())):
                raise ValueError(f"'{component.name}' is an active {kind.__name__}, which psqp_fast does not solve: "
                                 "transform the model first, or deactivate it")
    return objectives, constraints


def _distinct(components: list[Any]) -> list[Any]:
    return list({id(component): component for component in components}.values())


class Structure:
    """The model as min sense·f(x, p) subject to bounds on x and on g(x, p), the bodies of its constraints.

    x is `variables`, p is `data`, and g belongs to `constraints`, whose bounds are the objects in `lower` and `upper`.
    """

    def __init__(self, model: Any, scaling_sense: float) -> None:
        self._listed = active_components(model)
        objectives, self.constraints = map(_distinct, self._listed)
        if len(objectives) > 1:
            raise ValueError(f"the objectives '{objectives[0].name}' and '{objectives[1].name}' are both active; "
                             "deactivate all but one")
        self.objective = objectives[0] if objectives else None
        self.sense = self._sense(scaling_sense)
        self._relations = list(map(EXPRESSION, self.constraints))
        rows = [constraint.to_bounded_expression() for constraint in self.constraints]
        self.lower, self._bodies, self.upper = ([row[k] for row in rows] for k in range(3))
        reader = Reader()
        self.formula = self.read(reader)
        for constraint, (lower, _, upper) in zip(self.constraints, rows, strict=True):
            for bound in filter(_may_vary, (lower, upper)):  # freeing a Var in it is then noticed
                reader.read(bound, constraint)
        self.variables, self.data, self._named = reader.variables, reader.data, list(reader.named.values())
        self.fixed = [leaf for leaf in self.data if leaf.is_variable_type()]
        self._contents = self._named_contents()
        self._texts = reader.texts

    def read(self, reader: Reader, spare: int = 0) -> Formula:
        graph, objective = reader.graph, self.objective
        f = graph.constant(0) if objective is None else reader.read(objective, objective)
        g = map(reader.read, self._bodies, self.constraints)
        return reader.formula([f if self.sense > 0 else graph.node(Op.NEG, f, f), *g], spare)

    def describes(self, model: Any, scaling_sense: float) -> bool:
        """Whether the model has changed in nothing but values and bounds. Takes over new bounds of constraints."""
        return (all(map(identical, self._listed, active_components(model)))
                and self.sense == self._sense(scaling_sense) and identical(self._contents, self._named_contents())
                and all(map(FIXED, self.fixed)) and not any(map(FIXED, self.variables)) and self._has_same_bodies()
                and all(holder.value == text for holder, text in self._texts))

    def _sense(self, scaling_sense: float) -> float:
        return scaling_sense * (1 if self.objective is None else int(self.objective.sense))

    def _named_contents(self) -> list[Any]:
        return [named.arg(0) for named in self._named]

    def _has_same_bodies(self) -> bool:
        relations = list(map(EXPRESSION, self.constraints))
        if identical(relations, self._relations):
            return True
        lower, upper = self.lower.copy(), self.upper.copy()
        for i, constraint in enumerate(self.constraints):
            if relations[i] is not self._relations[i]:
                lower[i], body, upper[i] = constraint.to_bounded_expression()
                if body is not self._bodies[i] or _may_vary(lower[i]) or _may_vary(upper[i]):
                    return False
        self.lower, self.upper, self._relations = lower, upper, relations
        return True


def _may_vary(bound: Any) -> bool:
    return hasattr(bound, "is_potentially_variable") and bound.is_potentially_variable()
