"""The layer as a JAX function.

The core runs in callbacks. Their arguments and results cross as 32-bit words, so that they keep all 64 bits whether or
not JAX has them enabled, here or on the thread that runs the callback.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .._core.inputs import as_numbers
from .._models.problem import Problem
from .arguments import NAMES, STARTS, full_shapes
from .core import NO_SECOND_DERIVATIVES, Core, Output
from .records import record_width

Arrays = dict[str, Any]


class Layer:
    """Solves a problem for each sample of a batch, and passes gradients back to p and the bounds.

    It works under `jit`, `vmap`, `grad`, `jacrev` and `scan`. Each sample starts from the nearest solution that the
    layer remembers. It computes on the CPU in float64, and returns arrays of its input's dtype.

    Parameters
    ----------
    problem : Problem
        From any front end.
    guess : array_like, optional
        The x from which a sample starts when no solution is remembered. Zeros by default.
    on_failure : {"raise", "mark"}
        With "mark", a sample that is not solved has a false `success` and a zero gradient, and nothing is raised.
    workers : int
        The number of threads. The results do not depend on it.
    memory : int, optional
        How many solutions are remembered. By default 4,096, or as many as fit in 128 MiB.
    **options
        Those of `Solver`.

    Raises
    ------
    TypeError, ValueError
        If an argument or an option is unknown or out of range.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from psqp_fast.jax import Layer
    >>> project = Layer(ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), n=2, n_p=2, lbx=0))
    >>> jax.grad(lambda points: project(points).x.sum())(jnp.array([[1.0, -2.0], [3.0, 4.0]]))
    Array([[1., 0.],
           [1., 1.]], dtype=float32)
    """

    def __init__(self, problem: Problem, *, guess: Any = None, on_failure: str = "raise", workers: int = 1,
                 memory: int | None = None, **options: Any) -> None:
        self._core = Core(problem, guess, on_failure, workers, memory, options)

    def __call__(self, p: Any = None, x0: Any = None, lam_x0: Any = None, lam_g0: Any = None, *,
                 lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None) -> Output:
        """Solves each sample.

        Parameters
        ----------
        p : Array
            Of shape (n_p,) or (batch, n_p).
        x0, lam_x0, lam_g0 : Array, optional
            A start in place of the remembered ones, as for a new `Solver`. No gradient reaches it.
        lbx, ubx, lbg, ubg : Array, optional
            Bounds in place of the problem's, for this call. These and the starts broadcast over the batch.

        Returns
        -------
        Output
            The named tuple (x, f, g, success).

        Raises
        ------
        ValueError
            If a shape is wrong, or a sample has a NaN or bounds that cross.
        RuntimeError
            If a sample is not solved, and in the backward pass if its solution has no derivative. In compiled code,
            JAX wraps a sample's error in one of its own.
        """
        given = dict(zip(NAMES, (p, x0, lam_x0, lam_g0, lbx, ubx, lbg, ubg), strict=True))
        arrays = {name: _as_array(name, value) for name, value in given.items() if value is not None}
        shapes = full_shapes(self._core.problem, {name: array.shape for name, array in arrays.items()})
        arrays.setdefault("p", jnp.zeros(0, next((array.dtype for array in arrays.values()), float)))
        return _solve(self._core, {name: jnp.broadcast_to(arrays[name], shape) for name, shape in shapes.items()})

    @property
    def counts(self) -> dict[str, int]:
        """Since the last reset: samples, warm_starts, cold_starts, failed, kinks and without_gradient."""
        return dict(self._core.counts)

    def reset(self) -> None:
        """Forgets the remembered solutions and the counts."""
        self._core.reset()


def _as_array(name: str, value: Any) -> jax.Array:
    if not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        as_numbers(name, value)  # for its messages
    array = jnp.asarray(value)
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if not jnp.issubdtype(array.dtype, jnp.floating):
        array = array.astype(float)
    return jax.lax.stop_gradient(array) if name in STARTS else array


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _solve(core: Core, arguments: Arrays) -> Output:
    return _forward(core, arguments)[0]


def _forward(core: Core, arguments: Arrays) -> tuple[Output, Any, Any]:
    *batch, n_p = arguments["p"].shape
    dtype = arguments["p"].dtype

    def on_host(arguments: Arrays) -> tuple[Output, Any, Any]:
        output, table, state = core.forward(arguments)
        return output, table.view(np.uint32), state

    def like(dtype: Any, *shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((*batch, *shape), dtype)

    output = Output(like(dtype, core.problem.n), like(dtype), like(dtype, core.problem.m), like(bool))
    return _call(on_host, (output, like(np.uint32, 2 * record_width(n_p, core.size)), like(np.int8)), arguments)


def _forward_rule(core: Core, primals: Arrays) -> tuple[Output, tuple[Any, ...]]:
    output, table, state = _forward(core, {name: primal.value for name, primal in primals.items()})
    # An empty array tells the size and the dtype of each gradient that is wanted, and None stands for the others.
    wanted = {name: jnp.zeros((0, primal.value.shape[-1]), primal.value.dtype)
              if primal.perturbed and name not in STARTS else None for name, primal in primals.items()}
    return output, (table, state, wanted)


def _backward_rule(core: Core, residuals: tuple[Any, ...], seeds: Output) -> tuple[Arrays]:
    table, state, wanted = residuals
    results = {name: jax.ShapeDtypeStruct((*state.shape, like.shape[-1]), like.dtype)
               for name, like in wanted.items() if like is not None}

    def on_host(table: Any, state: Any, on_x: Any, on_f: Any, on_g: Any) -> Arrays:
        return core.backward(np.ascontiguousarray(table).view(np.float64), state, on_x, on_f, on_g, results)

    filled = [jnp.zeros(seed.shape, seed.dtype) if isinstance(seed, SymbolicZero) else seed for seed in seeds[:3]]
    return (dict.fromkeys(wanted) | _call(on_host, results, table, state, *filled),)


_solve.defvjp(_forward_rule, _backward_rule, symbolic_zeros=True)


def _call(function: Callable[..., Any], results: Any, *arguments: Any) -> Any:
    """Calls a function of NumPy arrays, which may get further leading dimensions, and casts what it returns."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        found = function(*jax.tree.map(np.asarray, arguments))  # at once, so that an error keeps its type
        return jax.tree.map(lambda array, like: jnp.asarray(array, like.dtype), found, results)

    kinds = jax.tree.map(lambda array: jax.ShapeDtypeStruct((), array.dtype), arguments)

    def callback(*words: Any) -> Any:
        found = function(*jax.tree.map(_from_words_on_host, words, kinds))
        return jax.tree.map(_to_words_on_host, found, results)

    @jax.custom_jvp
    def call(*arguments: Any) -> Any:
        shapes = jax.tree.map(lambda like: jax.eval_shape(_to_words, like), results)
        words = jax.pure_callback(callback, shapes, *jax.tree.map(_to_words, arguments), vmap_method="broadcast_all")
        return jax.tree.map(_from_words, words, results)

    @call.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(NO_SECOND_DERIVATIVES)

    return call(*arguments)


def _to_words(array: Any) -> Any:
    return jax.lax.bitcast_convert_type(array, np.uint32) if array.dtype == np.float64 else array


def _from_words(words: Any, like: Any) -> Any:
    return jax.lax.bitcast_convert_type(words, np.float64) if like.dtype == np.float64 else words


def _to_words_on_host(array: Any, like: Any) -> Any:
    array = np.asarray(array, like.dtype, order="C")
    return array[..., None].view(np.uint32) if like.dtype == np.float64 else array


def _from_words_on_host(words: Any, like: Any) -> Any:
    array = np.asarray(words, order="C")
    return array.view(np.float64)[..., 0] if like.dtype == np.float64 else array
