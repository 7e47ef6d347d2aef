"""What JAX's primitives do to traced arrays. A rule takes the equation and its inputs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ..._ext.graph import Op
from ..arrays.rules.basic import apply, complex_of, floats, held, where
from ..arrays.rules.contractions import contract
from ..arrays.rules.indexing import pick, scatter, sorted_by
from ..arrays.rules.linalg import cholesky, substitute
from ..arrays.rules.special import expit, special
from ..arrays.rules.ufuncs import converted
from ..arrays.traced import BOOL, COMPLEX, FLOAT, Traced, is_symbolic, lift


class NoRule(Exception):
    """The rule does not cover this case, so JAX must evaluate it."""


def _integer_aware(of_floats: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: of_floats(a, b) if a.dtype.kind != "i" else np.trunc(of_floats(floats(a), b))


def _logical(function: Callable[..., Any], *inputs: Traced) -> Any:
    if inputs[0].dtype is not BOOL:
        raise NoRule
    return function(*inputs)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("add", "sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "exp2", "expm1",
                                            "log", "log1p", "sqrt", "cbrt", "square", "abs", "sign", "floor", "ceil",
                                            "real", "imag", "conj")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "div": _integer_aware(np.divide), "rem": np.fmod,
    "neg": np.negative, "pow": np.power, "max": np.maximum, "min": np.minimum, "is_finite": np.isfinite,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq_to": np.equal, "lt_to": np.less, "le_to": np.less_equal,
    **{name: partial(_logical, getattr(np, f"logical_{name}")) for name in ("and", "or", "xor", "not")},
    "rsqrt": lambda a: 1 / np.sqrt(a), "logistic": expit, "complex": complex_of,
    "clamp": lambda low, a, high: np.clip(a, low, high),
    "erf": partial(apply, Op.ERF), "erf_inv": partial(apply, Op.ERFINV), "erfc": partial(special, "erfc"),
    "lgamma": partial(special, "gammaln"), "digamma": partial(special, "psi"),
    "polygamma": partial(special, "polygamma"),
    "stop_gradient": lambda a: complex_of(held(a.real), held(a.imag)) if a.dtype is COMPLEX else held(a),
    **dict.fromkeys(("copy", "name", "sharding_constraint"), lambda a: a)}

PRIMITIVES: dict[str, Callable[..., Any]] = {
    name: lambda equation, *inputs, function=function: function(*inputs) for name, function in ELEMENTWISE.items()}


def primitive(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        PRIMITIVES.update(dict.fromkeys(names, function))
        return function

    return register


def _reduction(function: Callable[..., Any], equation: Any, a: Traced) -> Any:
    return function(a, equation.params["axes"])


def _running(function: Callable[..., Any], equation: Any, a: Traced) -> Any:
    axis = equation.params["axis"]
    return np.flip(function(np.flip(a, axis), axis), axis) if equation.params["reverse"] else function(a, axis)


for _name, _ufunc in (("sum", np.add), ("prod", np.multiply), ("max", np.maximum), ("min", np.minimum)):
    PRIMITIVES[f"reduce_{_name}"] = partial(_reduction, _ufunc.reduce)
    PRIMITIVES[f"cum{_name}"] = partial(_running, _ufunc.accumulate)
PRIMITIVES["reduce_and"] = partial(_reduction, np.all)
PRIMITIVES["reduce_or"] = partial(_reduction, np.any)
PRIMITIVES["argmax"] = lambda equation, a: np.argmax(a, equation.params["axes"][0])
PRIMITIVES["argmin"] = lambda equation, a: np.argmin(a, equation.params["axes"][0])
PRIMITIVES["integer_pow"] = lambda equation, a: a ** equation.params["y"]
PRIMITIVES["device_put"] = lambda equation, *inputs: inputs
PRIMITIVES["cholesky"] = lambda equation, a: cholesky(a)


@primitive("convert_element_type")
def _convert(equation: Any, a: Traced) -> Any:
    dtype = np.dtype(equation.params["new_dtype"])
    return converted(a, FLOAT if dtype.kind == "f" and a.dtype.kind in "bi" else dtype)


@primitive("round")
def _round(equation: Any, a: Traced) -> Any:
    to_even = equation.params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN
    return np.rint(a) if to_even else np.sign(a) * np.floor(abs(a) + 0.5)


@primitive("select_n")
def _select(equation: Any, which: Traced, *cases: Traced) -> Any:
    result = cases[0]
    for k, case in enumerate(cases[1:], 1):
        result = where(which if which.dtype is BOOL else which == k, case, result)
    return result


def _moved(equation: Any, inputs: tuple[Traced, ...], is_index: Callable[[int], bool]) -> Any:
    """JAX moves the boxes as it would numbers."""
    if any(is_index(k) and value.is_symbolic for k, value in enumerate(inputs)):
        raise NoRule
    arrays = [value.boxed.astype(variable.aval.dtype) if is_index(k) else value.boxed
              for k, (value, variable) in enumerate(zip(inputs, equation.invars, strict=True))]
    results = equation.primitive.bind(*arrays, **equation.params)
    if equation.primitive.multiple_results:
        return [Traced(np.array(result), inputs[0].dtype) for result in results]
    return Traced(np.array(results), inputs[0].dtype)


PRIMITIVES.update(dict.fromkeys(("rev", "pad", "split", "tile", "stack", "unstack"),
                                lambda equation, *inputs: _moved(equation, inputs, lambda k: False)))
PRIMITIVES["dynamic_update_slice"] = lambda equation, *inputs: _moved(equation, inputs, lambda k: k > 1)
PRIMITIVES["scatter"] = lambda equation, *inputs: _moved(equation, inputs, lambda k: k == 1)


# The commonest are left to NumPy, since JAX compiles each anew for each shape.
PRIMITIVES["squeeze"] = lambda equation, a: a.reshape(equation.outvars[0].aval.shape)
PRIMITIVES["transpose"] = lambda equation, a: a.transpose(equation.params["permutation"])
PRIMITIVES["concatenate"] = lambda equation, *parts: np.concatenate(parts, equation.params["dimension"])


@primitive("reshape")
def _reshape(equation: Any, a: Traced) -> Any:
    return a.transpose(equation.params["dimensions"] or range(a.ndim)).reshape(equation.params["new_sizes"])


@primitive("broadcast_in_dim")
def _broadcast(equation: Any, a: Traced) -> Any:
    shape = equation.params["shape"]
    sizes = dict(zip(equation.params["broadcast_dimensions"], a.shape, strict=True))
    return np.broadcast_to(a.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


@primitive("slice")
def _slice(equation: Any, a: Traced) -> Any:
    params = equation.params
    return a[tuple(map(slice, params["start_indices"], params["limit_indices"], params["strides"] or [1] * a.ndim))]


def _positions(a: Traced) -> np.ndarray:
    return np.arange(a.size, dtype=float).reshape(a.shape)


def _looked_up(a: Traced, at_zero: Any, starts: dict[int, Any], sizes: tuple[int, ...]) -> Any:
    """The entries at the positions `at_zero`, moved along some axes by starts that are kept within the array."""
    for axis, start in starts.items():
        at_zero = at_zero + np.clip(start, 0, a.shape[axis] - sizes[axis]) * int(np.prod(a.shape[axis + 1:]))
    return pick(a.reshape(-1), at_zero)


@primitive("dynamic_slice")
def _dynamic_slice(equation: Any, a: Traced, *starts: Traced) -> Any:
    if not is_symbolic(starts):
        return _moved(equation, (a, *starts), lambda k: k > 0)
    sizes = equation.params["slice_sizes"]
    return _looked_up(a, _positions(a)[tuple(map(slice, sizes))], dict(enumerate(starts)), sizes)


@primitive("gather")
def _gather(equation: Any, a: Traced, indices: Traced) -> Any:
    if not indices.is_symbolic:
        return _moved(equation, (a, indices), lambda k: k > 0)
    params = equation.params
    numbers = params["dimension_numbers"]
    at_zero = np.asarray(equation.primitive.bind(_positions(a), np.zeros(indices.shape, int), **params))
    starts = {axis: np.expand_dims(lift(indices[..., k]), numbers.offset_dims)
              for k, axis in enumerate(numbers.start_index_map)}
    result = _looked_up(a, at_zero, starts, params["slice_sizes"])
    if params["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP:
        for axis, start in starts.items():
            outside = (start < 0) | (start > a.shape[axis] - params["slice_sizes"][axis])
            result = where(outside, np.nan if params["fill_value"] is None else params["fill_value"], result)
    return result


def _scatter(op: Op, equation: Any, a: Traced, indices: Traced, updates: Traced) -> Any:
    """The transpose of scattering takes each update's target from a table of positions, or zero if it has none."""
    if indices.is_symbolic:
        raise NoRule
    params = equation.params
    add = partial(jax.lax.scatter_add, np.zeros(a.shape), indices.boxed.astype(int),
                  dimension_numbers=params["dimension_numbers"], mode=params["mode"])
    [targets] = jax.vjp(add, np.zeros(updates.shape))[1](1 + _positions(a))
    totals = Traced(np.append(0, a.boxed), a.dtype)
    scatter(op, totals, np.asarray(targets).astype(int), updates)
    return totals[1:].reshape(a.shape)


for _name, _op in (("add", Op.ADD), ("sub", Op.SUB), ("mul", Op.MUL), ("min", Op.FMIN), ("max", Op.FMAX)):
    PRIMITIVES[f"scatter-{_name}"] = PRIMITIVES[f"scatter_{_name}"] = partial(_scatter, _op)


@primitive("dot_general")
def _dot(equation: Any, a: Traced, b: Traced) -> Any:
    (summed_a, summed_b), (stacked_a, stacked_b) = equation.params["dimension_numbers"]
    shared = dict(zip((*summed_b, *stacked_b), (*summed_a, *stacked_a), strict=True))
    of_a = list(range(a.ndim))
    of_b = [shared.get(k, a.ndim + k) for k in range(b.ndim)]
    return contract(a, of_a, b, of_b, [*stacked_a, *(label for label in of_a + of_b if label not in shared.values())])


@primitive("conv_general_dilated")
def _convolution(equation: Any, a: Traced, kernel: Traced) -> Any:
    """As the product of the kernel with the patches that it covers."""
    params = equation.params
    if params["feature_group_count"] != 1 or params["batch_group_count"] != 1:
        raise NoRule
    of_a, of_kernel, of_result = params["dimension_numbers"]
    kernel = kernel.transpose(of_kernel)
    places = jax.lax.conv_general_dilated_patches(
        1 + _positions(a).transpose(of_a), kernel.shape[2:], params["window_strides"], params["padding"],
        params["lhs_dilation"], params["rhs_dilation"])
    patches = Traced(np.append(0, a.boxed)[np.asarray(places).round().astype(int)], a.dtype)
    space = range(a.ndim - 2)
    result = contract(patches, ["batch", "in", *space], kernel.reshape(len(kernel), -1), ["out", "in"],
                      ["batch", "out", *space])
    return result.transpose(np.argsort(of_result))


@primitive("sort")
def _sort(equation: Any, *arrays: Traced) -> Any:
    if equation.params["num_keys"] != 1:
        raise NoRule
    axis = equation.params["dimension"]
    return [np.moveaxis(each, -1, axis) for each in sorted_by(*(np.moveaxis(floats(a), axis, -1) for a in arrays))]


@primitive("triangular_solve")
def _triangular_solve(equation: Any, a: Traced, b: Traced) -> Any:
    params = equation.params
    turned = params["transpose_a"] == params["left_side"]
    triangle = a.conj() if params["conjugate_a"] else a
    result = substitute(triangle.mT if turned else triangle, b if params["left_side"] else b.mT,
                        params["lower"] != turned, params["unit_diagonal"])
    return result if params["left_side"] else result.mT


@primitive("fft")
def _fourier(equation: Any, a: Any) -> Any:
    name = equation.params["fft_type"].name.lower()
    *leading, last = equation.params["fft_lengths"]
    if "r" in name and leading:
        raise NoRule
    for axis in range(-1 - len(leading), 0):
        a = getattr(np.fft, name)(a, last if axis == -1 else None, axis)
    return a
