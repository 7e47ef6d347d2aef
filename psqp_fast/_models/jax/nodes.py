"""An equation without a rule, as a node that JAX evaluates and differentiates."""

import math
import pickle
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ..._core.inputs import Vector
from ..arrays.tape import Untraceable, current, refuse
from ..arrays.traced import KINDS, is_symbolic, lift, plain, wrap
from ..compiler.formula import Mask, Poll

# Each entry of these is a lane of its own, so their derivatives stay diagonal.
ELEMENTWISE = {"bessel_i0e", "bessel_i1e", "igamma", "igammac", "igamma_grad_a", "regularized_incomplete_beta", "zeta",
               "nextafter", "polygamma", "shift_left", "shift_right_logical", "shift_right_arithmetic", "and", "or",
               "xor", "not", "population_count", "clz"}


def function_of(equation: Any) -> Callable[..., list[Any]]:
    """From all its inputs to the list of its results."""
    primitive = equation.primitive
    if not any(True for _ in core.jaxprs_in_params(equation.params)):
        def bind(*inputs: Any) -> list[Any]:
            results = primitive.bind(*inputs, **equation.params)
            return results if primitive.multiple_results else [results]

        return bind
    inputs = [core.Var(variable.aval) for variable in equation.invars]
    outputs = [core.Var(variable.aval) for variable in equation.outvars]
    alone = equation.replace(invars=inputs, outvars=outputs)
    name = core.DebugInfo("psqp_fast", primitive.name, None, None)
    return core.jaxpr_as_fun(core.ClosedJaxpr(core.Jaxpr([], inputs, outputs, [alone], equation.effects, name), []))


def evaluated_by_jax(equation: Any, inputs: list[Any]) -> list[Any]:
    name = equation.primitive.name
    if any(getattr(variable.aval.dtype, "kind", "") not in ("b", "i", "u", "f") for variable, value in [
            *zip(equation.invars, inputs, strict=True), *((variable, None) for variable in equation.outvars)]
            if value is None or is_symbolic(value)):
        refuse(f"JAX's {name} is traced only where what depends on x or p is real")
    tape = current()
    shapes = [variable.aval.shape for variable in equation.outvars]
    if name in ELEMENTWISE:
        node = tape.once(id(equation), lambda: JaxNode(equation, {}, scalar=True))
        table = np.stack([np.broadcast_to(lift(value).boxed, shapes[0]).ravel() for value in inputs], axis=1)
    else:
        fixed = {k: plain(value) for k, value in enumerate(inputs) if not is_symbolic(value)}
        key = id(equation), *((k, value.tobytes() if isinstance(value, np.ndarray) else id(value))
                              for k, value in fixed.items())
        node = tape.once(key, lambda: JaxNode(equation, fixed, scalar=False))
        table = np.concatenate([np.ravel(value.boxed) for value in inputs if is_symbolic(value)])[None]
    sizes = [math.prod(shape) for shape in shapes]
    results = tape.results_of(node, table, sum(sizes) // len(table)).ravel()
    return [wrap(part.reshape(variable.aval.shape)[()], KINDS[variable.aval.dtype.kind])
            for part, variable in zip(np.split(results, np.cumsum(sizes)[:-1]), equation.outvars, strict=True)]


class JaxNode:
    """Its arguments are the entries of the inputs that are not `fixed`, or with `scalar` one entry of each."""

    def __init__(self, equation: Any, fixed: dict[int, Any], scalar: bool) -> None:
        self.name = equation.primitive.name
        self._function = function_of(equation)
        self._inputs = [variable.aval for variable in equation.invars]
        self._fixed = fixed
        self._scalar = scalar
        self._known: dict[bytes, JaxDerivatives] = {}
        self.values = self.on_lanes(self.flat)

    def __reduce__(self) -> Any:
        raise pickle.PicklingError(f"this problem cannot be pickled, since JAX itself evaluates its {self.name}. "
                                   "Make the problem in each process, or use threads.")

    def flat(self, entries: Any) -> Any:
        """The results from the arguments, which are a vector or a list."""
        inputs = []
        start = 0
        for k, aval in enumerate(self._inputs):
            if k in self._fixed:
                inputs.append(self._fixed[k])
                continue
            shape = () if self._scalar else aval.shape
            inputs.append(jnp.asarray(entries[start:start + math.prod(shape)]).reshape(shape).astype(aval.dtype))
            start += math.prod(shape)
        return jnp.concatenate([jnp.ravel(result).astype(float) for result in self._function(*inputs)])

    def on_lanes(self, function: Callable[..., Any]) -> Callable[..., Vector]:
        """A function of tables. Unlike `vmap`, `map` takes only the branch that each lane chooses."""
        compiled = jax.jit(jax.vmap(function) if self._scalar else lambda *tables: jax.lax.map(
            lambda rows: function(*rows), tables))

        def run(*tables: Vector) -> Vector:
            with jax.enable_x64(True):
                return np.array(compiled(*tables)).reshape(len(tables[0]), -1)

        return run

    def differentiate(self, moving: Mask, used: Mask) -> "JaxDerivatives":
        key = moving.tobytes() + used.tobytes()
        if key not in self._known:
            self._known[key] = JaxDerivatives(self, moving & used.any(), used & moving.any())
        return self._known[key]


class JaxDerivatives:
    """It keeps no state, so it is its own evaluator."""

    has_hessian = True

    def __init__(self, node: JaxNode, moving: Mask, used: Mask) -> None:
        self._node = node
        columns = np.flatnonzero(moving).astype(np.intc)
        rows = np.flatnonzero(used).astype(np.intc)
        triangle = np.triu_indices(len(columns))
        self.jacobian_entries = rows.repeat(len(columns)), np.tile(columns, len(rows))
        self.hessian_entries = columns[triangle[0]], columns[triangle[1]]
        self._is_flat = not len(columns)

        def results(point: Any, entries: Any) -> Any:
            if len(entries) > 4:
                return node.flat(entries.at[columns].set(point))[rows]
            # Entry by entry, so that JAX takes no derivative by an input that does not move, which it may lack.
            given = dict(zip(columns.tolist(), point, strict=True))
            return node.flat([given.get(k, entry) for k, entry in enumerate(entries)])[rows]

        if not self._is_flat:
            mode = _mode(node.name, results, np.ones(len(columns)), np.ones(len(moving)))
            self._slopes = node.on_lanes(lambda entries: mode(results)(entries[columns], entries))
            self._curvature = node.on_lanes(lambda entries, weights: mode(mode(
                lambda point: weights[rows] @ results(point, entries)))(entries[columns])[triangle])

    def evaluator(self, lanes: int) -> "JaxDerivatives":
        return self

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        return self._node.values(arguments)

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        return self._node.values(arguments), arguments[:, :0] if self._is_flat else self._slopes(arguments)

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        return self._curvature(arguments, multipliers)


def _mode(name: str, function: Callable[..., Any], *example: Vector) -> Any:
    """`while` has only forward derivatives, and `custom_vjp` only reverse ones."""
    for mode in (jax.jacfwd, jax.jacrev):
        try:
            with jax.enable_x64(True):
                jax.eval_shape(mode(mode(function)), *example)
        except (TypeError, ValueError, NotImplementedError) as error:
            cause = error
        else:
            return mode
    raise Untraceable(f"JAX cannot differentiate the model's {name} twice: {cause}") from cause
