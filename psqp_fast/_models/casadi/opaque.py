"""A node that CasADi evaluates and differentiates, one call at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..compiler.formula import Entries, Mask, Poll
from .buffers import BufferedCall, unless_interrupted
from .pieces import ends_in
from .serialized import has_foreign_code

T = TypeVar("T")

EXPANDABLE = {"SXFunction", "MXFunction", "Map", "ThreadMap", "OmpMap", "MapSum", "Switch", "LinearInterpolant",
              "BSplineInterpolant"}
FIXED_STEP, ADAPTIVE = {"RungeKutta", "Collocation"}, {"CvodesInterface", "IdasInterface"}
ROOTFINDERS = {"Newton", "FastNewton", "KinsolInterface"}
# For these, equal arguments give equal results. Foreign code, as of a Callback, may change its mind.
STATELESS = EXPANDABLE | FIXED_STEP | ADAPTIVE | ROOTFINDERS


def first_order(differentiate: Callable[[], T]) -> T:
    try:
        return differentiate()
    except RuntimeError as error:
        raise ValueError("CasADi cannot differentiate nlp; a casadi.Callback needs derivatives of its own or the "
                         "option enable_fd") from unless_interrupted(error)


def second_order(scalar: Any, x: Any) -> Any:
    """The Hessian's upper triangle, or None if CasADi cannot form it."""
    try:
        return ca.triu(ca.hessian(scalar, x)[0])
    except RuntimeError as error:
        unless_interrupted(error)
        return None


def flat_call(function: ca.Function, order: Any, count: int) -> tuple[ca.MX, ca.MX, ca.MX]:
    """Symbols for the first `count` arguments in this order and for the rest, and the results."""
    x, rest = ca.MX.sym("x", count), ca.MX.sym("rest", len(order) - count)
    inputs = []
    for i, places in enumerate(np.split(np.argsort(order), ends_in(function)[1:])[:-1]):
        entries = ca.vertcat(x, rest)[places.tolist()] if (places < count).any() else rest[(places - count).tolist()]
        inputs.append(ca.MX(function.sparsity_in(i), ca.vec(entries)) if len(places) else ca.MX(*function.size_in(i)))
    return x, rest, ca.vertcat(*(ca.vec(output.nz[:]) for output in function.call(inputs) if output.nnz()))


class Opaque:
    """Its arguments and results are the nonzeros of all the function's inputs and outputs."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._known: dict[bytes, OpaqueDerivatives] = {}

    def differentiate(self, moving: Mask, used: Mask) -> "OpaqueDerivatives":
        key = moving.tobytes() + used.tobytes()
        if key not in self._known:
            self._known[key] = OpaqueDerivatives(self._function, moving & used.any(), used & moving.any())
        return self._known[key]


class OpaqueDerivatives:
    """Its functions take the arguments in `order`, with the moving ones first."""

    def __init__(self, function: ca.Function, moving: Mask, used: Mask) -> None:
        self.order, self.used, count = np.argsort(~moving, kind="stable"), np.flatnonzero(used), int(moving.sum())
        self.stateless = (all(part.class_name() in STATELESS for part in [function, *function.find_functions()])
                          and not has_foreign_code(function))
        self.size, self.count = len(used), count
        x, rest, results = flat_call(function, self.order, count)
        arguments = ca.vertcat(x, rest)
        jacobian, hessian = ca.MX(len(self.used), count), ca.MX(count, count)
        multipliers = ca.MX.sym("multipliers", len(self.used))
        if count:
            jacobian = first_order(lambda: ca.jacobian(results[self.used.tolist()], x))
            hessian = second_order(ca.dot(multipliers, results[self.used.tolist()]), x)
        self.has_hessian = hessian is not None
        hessian = hessian if self.has_hessian else ca.MX(ca.Sparsity.upper(count), 0)
        self.jacobian_entries = _entries(jacobian, self.used, self.order)
        self.hessian_entries = _entries(hessian, self.order, self.order)
        self.functions = [ca.Function("values", [arguments], [results]),
                          ca.Function("derivatives", [arguments], [results, jacobian]),
                          ca.Function("hessian", [arguments, multipliers], [hessian])]

    def evaluator(self, lanes: int) -> "OpaqueEvaluator":
        return OpaqueEvaluator(self)


class Lanes:
    """Runs a function on each row of a table. With `remember`, rows met in this run or the last cost nothing.

    So the start of a solve is free if it is the last solution, even shifted by a stage.
    """

    def __init__(self, function: ca.Function, remember: bool) -> None:
        self._call, self._remember = BufferedCall(function), remember
        self._width = sum(map(len, self._call.outputs))
        self.known: dict[bytes, Vector] = {}

    def __call__(self, table: Vector, poll: Poll) -> Vector:
        call, results, now = self._call, np.full((len(table), self._width), np.nan), self.known.copy()
        split, met = len(call.inputs[0]), {}
        for k in np.flatnonzero(~np.isnan(table).any(axis=1)).tolist():  # after a failure, nothing is called
            key = table[k].tobytes()
            if key not in now:
                poll()
                outputs = call.at(*(table[k, :split], table[k, split:])[:len(call.inputs)])
                np.concatenate(outputs, out=results[k])
                if not self._remember:
                    continue
                now[key] = results[k].copy()
            results[k] = met[key] = now[key]
        self.known = met
        return results


class OpaqueEvaluator:
    def __init__(self, plan: OpaqueDerivatives) -> None:
        self._plan = plan
        self._values, self._derivatives, self._hessian = (Lanes(function, plan.stateless)
                                                          for function in plan.functions)

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        return self._values(arguments[:, self._plan.order], poll)

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        both = self._derivatives(arguments[:, self._plan.order], poll)
        return both[:, :self._plan.size], both[:, self._plan.size:]

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        plan = self._plan
        multipliers, results = multipliers[:, plan.used], np.zeros((len(arguments), len(plan.hessian_entries[0])))
        needed = multipliers.any(axis=1)
        results[needed] = self._hessian(np.hstack([arguments[:, plan.order], multipliers])[needed], poll)
        return results


def _entries(matrix: ca.MX, rows: Any, columns: Any) -> Entries:
    i, j = (np.array(part, np.intp) for part in matrix.sparsity().get_triplet())
    return rows[i], columns[j]
