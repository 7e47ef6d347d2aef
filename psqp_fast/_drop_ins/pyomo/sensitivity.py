"""The derivatives of a model's solution with respect to one Param."""

from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from ..._core.inputs import Vector
from ..._models.algebra import compiled
from .numbers import Side, values_of
from .reader import Reader
from .session import Session


def derivatives(session: Session, model: Any, parameter: Any) -> ComponentMap:
    """Of each variable and of the objective, as `parameter` grows."""
    if not _can_move(parameter):
        raise TypeError("parameter must be one entry of a mutable Param, or a fixed Var, "
                        f"not {getattr(parameter, 'name', parameter)!r}")
    structure, functions, solver, solution = session.structure, session.functions, session.solver, session.solution
    if session.solved_for is None or solver is None or solution is None:
        raise RuntimeError("the last solve did not succeed, so there is no solution to differentiate")
    if not (structure.describes(model, session.settings.sense)
            and all(map(np.array_equal, session.solved_for, session.bounds.numbers()))):
        raise RuntimeError("the model has changed since it was solved: call solve first")
    n = len(structure.variables)
    rates = _bound_rates(session, parameter, np.append(solution.x[:n], solution.g))
    functions.bound_rates = np.concatenate([rates[:n], np.zeros(functions.n - n), rates[n:]])
    functions.data_rates = np.array([leaf is parameter for leaf in structure.data], float)
    along_t = np.append(np.zeros(len(structure.data)), 1.0)
    sensitivity = solver.sensitivity()
    dx, df = sensitivity.directional(along_t)[:n] + rates[:n], sensitivity.directional(along_t, "f")
    found = ComponentMap(zip(structure.variables, dx.tolist(), strict=True))
    if structure.objective is not None:
        found[structure.objective] = structure.sense * df
    return found


def _can_move(leaf: Any) -> bool:
    if not hasattr(leaf, "is_parameter_type") or leaf.is_indexed():
        return False
    return leaf.fixed if leaf.is_variable_type() else leaf.is_parameter_type() and leaf.parent_component().mutable


def _bound_rates(session: Session, parameter: Any, at: Vector) -> Vector:
    """For each entry of (x, g), the rate of the bound that is nearer to its value `at`."""
    lower, upper = session.bounds.current()
    low, high = (_rates(side, ends, parameter, session.bounds.owners)
                 for side, ends in zip(session.bounds.sides, (lower, upper), strict=True))
    parting = (lower == upper) & (low != high)
    if parting.any():
        raise ValueError(f"the bounds of '{session.bounds.owners[parting.argmax()].name}' are equal, but move apart "
                         f"with '{parameter.name}', so the solution has no derivative")
    return np.where(at - lower <= upper - at, low, high)


def _rates(side: Side, ends: Vector, parameter: Any, owners: list[Any]) -> Vector:
    """Zero for a bound that is infinite, or that the domain overrules."""
    rates, reader, own = np.zeros(len(ends)), Reader([parameter]), side.evaluate({})
    entries = [i for i in side.symbolic if own[i] == ends[i] and np.isfinite(own[i])]
    if entries:
        formula = reader.formula([reader.graph.constant(0), *(reader.read(side.bounds[i], owners[i]) for i in entries)])
        model = compiled(formula, 1, len(reader.data)).new_model()
        jacobian = model.evaluate(values_of([parameter]), values_of(reader.data), np.zeros(len(entries)))[3]
        rates[entries] = jacobian.toarray().ravel()
    return rates
