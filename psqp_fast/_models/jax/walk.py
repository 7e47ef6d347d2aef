"""Runs a jaxpr on traced arrays, one equation at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ..arrays.rules.basic import held, where
from ..arrays.rules.linalg import solve
from ..arrays.traced import KINDS, Traced, is_symbolic, lift, plain, wrap
from .nodes import evaluated_by_jax, function_of
from .primitives import PRIMITIVES, NoRule

Values = list[Any]

SINGLE_BITS = 24  # of a float32's significand
FEW_BITS = 17  # a rounded number fits into these once in 128 times

# The primitives that only call a jaxpr, with the parameter that holds it.
CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "closed_call": "call_jaxpr", "call": "call_jaxpr", "core_call": "call_jaxpr",
         "checkpoint": "jaxpr", "remat2": "jaxpr"}


def jaxpr_of(function: Callable[..., Any], *example: Any) -> Any:
    """With JAX's composite primitives opened. JAX keeps the jaxpr of a function it has seen, so it gets a new one."""
    return jax.jit(lambda *arguments: function(*arguments)).trace(*example).lojax.jaxpr


class Walk:
    def __init__(self) -> None:
        self.rounded: float | None = None  # a constant that single precision seems to have rounded
        self._orders = 2  # of the derivatives that will be taken of what is being walked
        self._seen: dict[int, Any] = {}
        self._tangents: dict[Any, Any] = {}
        self._control: dict[str, Callable[[Any, Values], Values]] = {
            "scan": self._scan, "while": self._while, "cond": self._cond, "custom_jvp_call": self._custom_jvp,
            "custom_linear_solve": self._linear_solve}

    def closed_call(self, closed: Any, *arguments: Any) -> Values:
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = getattr(closed, "consts", ())
        if id(jaxpr) not in self._seen:
            self._look_for_rounding(jaxpr, constants)
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(variable: Any) -> Any:
            value = variable.val if isinstance(variable, core.Literal) else known.get(variable)
            if value is None or isinstance(value, Traced) or jax.dtypes.issubdtype(variable.aval.dtype,
                                                                                   jax.dtypes.extended):
                return value
            return np.asarray(value, variable.aval.dtype)

        for equation in _needed(jaxpr):
            known.update(zip(equation.outvars, self._results(equation, list(map(read, equation.invars))), strict=True))
        return list(map(read, jaxpr.outvars))

    def _results(self, equation: Any, inputs: Values) -> Values:
        name = equation.primitive.name
        if name in CALLS:
            return self.closed_call(equation.params[CALLS[name]], *inputs)
        if name in self._control:
            return self._control[name](equation, inputs)
        if not is_symbolic(inputs):
            return function_of(equation)(*plain(inputs))
        try:
            if name not in PRIMITIVES:
                raise NoRule
            results = PRIMITIVES[name](equation, *map(lift, inputs))
        except NoRule:
            return evaluated_by_jax(equation, inputs)
        return [_as(variable, result) for variable, result in
                zip(equation.outvars, results if equation.primitive.multiple_results else [results], strict=True)]

    def _look_for_rounding(self, jaxpr: Any, constants: Sequence[Any]) -> None:
        """By value, since JAX may have widened them. Numbers such as 0.5 or 3 fill few of single precision's bits."""
        self._seen[id(jaxpr)] = jaxpr
        literals = [each.val for equation in jaxpr.eqns for each in equation.invars if isinstance(each, core.Literal)]
        for constant in (*constants, *literals):
            if self.rounded is None and jax.dtypes.issubdtype(jax.dtypes.result_type(constant), np.floating):
                values = np.asarray(constant, float).ravel()
                digits = np.frexp(values[values % 1 > 0])[0]
                rounded = (digits * 2**SINGLE_BITS % 1 == 0) & (digits * 2**FEW_BITS % 1 > 0)
                if 2 * rounded.sum() > len(rounded):
                    self.rounded = float(values[values % 1 > 0][rounded][0])

    def _scan(self, equation: Any, inputs: Values) -> Values:
        params = equation.params
        if "ft_in" in params:  # as newer versions of JAX state it
            fixed, carry, sequences = _split(inputs, *map(len, params["ft_in"].unpack()[:2]))
        else:
            fixed, carry, sequences = _split(inputs, params["num_consts"], params["num_carry"])
        order = slice(None, None, -1 if params["reverse"] else 1)
        steps = []
        for k in range(params["length"])[order]:
            results = self.closed_call(params["jaxpr"], *fixed, *carry, *(sequence[k] for sequence in sequences))
            carry, step = _split(results, len(carry))
            steps.append(step)
        stacked = equation.outvars[len(carry):]
        return carry + [_as(variable, lift([step[k] for step in steps[order]])) for k, variable in enumerate(stacked)]

    def _while(self, equation: Any, inputs: Values) -> Values:
        """Unrolled as long as its condition does not depend on x or p."""
        params = equation.params
        of_test, of_body, carry = _split(inputs, params["cond_nconsts"], params["body_nconsts"])
        while True:
            [goes_on] = self.closed_call(params["cond_jaxpr"], *of_test, *carry)
            if is_symbolic(goes_on) or np.ndim(goes_on):
                return evaluated_by_jax(equation, of_test + of_body + carry)
            if not goes_on:
                return carry
            carry = self.closed_call(params["body_jaxpr"], *of_body, *carry)

    def _cond(self, equation: Any, inputs: Values) -> Values:
        index, *arguments = inputs
        branches = equation.params["branches"]
        if not is_symbolic(index):
            return self.closed_call(branches[int(index)], *arguments)
        if any(_has_while(branch.jaxpr) for branch in branches):  # it may never end where its branch is not taken
            return evaluated_by_jax(equation, inputs)
        results = self.closed_call(branches[0], *arguments)
        for k, branch in enumerate(branches[1:], 1):
            results = [where(index == k, new, old)
                       for new, old in zip(self.closed_call(branch, *arguments), results, strict=True)]
        return results

    def _custom_jvp(self, equation: Any, inputs: Values) -> Values:
        """y = held(f(x)) + J(x - d / 2) d, where d = x - held(x) is zero with slope one, and J is the custom rule.

        So y has the value of f, the first derivatives J, and the second derivatives that J's own give.
        """
        values = self.closed_call(equation.params["call_jaxpr"], *inputs)
        moving = tuple(k for k, value in enumerate(inputs) if is_symbolic(value) and value.dtype.kind == "f")
        if not moving or moving[0] < equation.params["num_consts"]:  # the rule is silent on what it closes over
            return values
        values = [held(value) if _has_slopes(value) else value for value in values]
        if not self._orders:
            return values
        steps = [inputs[k] - held(inputs[k]) for k in moving]
        middle = list(inputs)
        for k, step in zip(moving, steps, strict=True):
            middle[k] = inputs[k] - step / 2
        self._orders -= 1
        try:
            changes = self.closed_call(self._tangent_jaxpr(equation, moving), *middle, *steps)
        finally:
            self._orders += 1
        return [value if change is None or not is_symbolic(change) else value + change
                for value, change in zip(values, changes, strict=True)]

    def _tangent_jaxpr(self, equation: Any, moving: tuple[int, ...]) -> Any:
        def tangents(inputs: Values, steps: Values) -> Values:
            def of_moving(*values: Any) -> Any:
                given = dict(zip(moving, values, strict=True))
                return function_of(equation)(*(given.get(k, value) for k, value in enumerate(inputs)))

            changes = jax.jvp(of_moving, [inputs[k] for k in moving], steps)[1]
            return [0.0 if change.dtype == jax.dtypes.float0 else change for change in changes]

        key = id(equation), moving
        if key not in self._tangents:
            shapes = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in equation.invars]
            self._tangents[key] = equation, jaxpr_of(tangents, shapes, [shapes[k] for k in moving])
        return self._tangents[key][1]

    def _linear_solve(self, equation: Any, inputs: Values) -> Values:
        """By the matrix that its products give, so the factors that JAX would use are not needed."""
        lengths = equation.params["const_lengths"]
        rights = inputs[sum(lengths):]
        ends = np.cumsum([np.size(right) for right in rights])

        def shaped(vector: Any) -> Values:
            parts = np.split(vector, ends[:-1])
            return [part.reshape(np.shape(right)) for part, right in zip(parts, rights, strict=True)]

        def joined(parts: Values) -> Any:
            return np.concatenate([lift(part).reshape(-1) for part in parts])

        if len(rights) != len(equation.outvars):
            raise TypeError("custom_linear_solve cannot be traced with has_aux")
        matvec = equation.params["jaxprs"].matvec
        fixed = inputs[:lengths.matvec]
        columns = [joined(self.closed_call(matvec, *fixed, *shaped(unit))) for unit in np.eye(ends[-1])]
        return shaped(solve(np.stack(columns, axis=1), joined(rights)))


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the outputs depend on."""
    wanted = {variable for variable in jaxpr.outvars if not isinstance(variable, core.Literal)}
    equations = []
    for equation in reversed(jaxpr.eqns):
        if wanted.isdisjoint(equation.outvars):
            continue
        equations.append(equation)
        inputs = list(equation.invars)
        if equation.primitive.name == "custom_linear_solve":
            lengths = equation.params["const_lengths"]
            del inputs[lengths.matvec:sum(lengths)]
        wanted.update(variable for variable in inputs if not isinstance(variable, core.Literal))
    return equations[::-1]


def _as(variable: Any, value: Any) -> Any:
    """With the shape and the kind of number that JAX gives the variable."""
    boxed = lift(value).boxed
    shape = variable.aval.shape
    if boxed.shape != shape:
        boxed = np.broadcast_to(boxed, shape) if boxed.size else boxed.reshape(shape)
    return wrap(boxed, KINDS.get(variable.aval.dtype.kind, KINDS["f"]))


def _has_slopes(value: Any) -> bool:
    return is_symbolic(value) and value.dtype.kind == "f"


def _has_while(jaxpr: Any) -> bool:
    return any(equation.primitive.name == "while" for equation in jaxpr.eqns) or any(
        map(_has_while, core.subjaxprs(jaxpr)))


def _split(values: Sequence[Any], *counts: int) -> list[Values]:
    ends = np.cumsum([0, *counts]).tolist()
    return [list(values[start:end]) for start, end in zip(ends, [*ends[1:], None], strict=True)]
