"""Functions that make arrays, or only move their entries. NumPy does the latter itself, on the boxes."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..tape import current, refuse
from ..traced import COMPLEX, FLOAT, Traced, common_kind, is_symbolic, lift, plain, wrap
from .basic import RULES, into, real_boxes, rule, where
from .selection import Selection
from .ufuncs import converted

# The functions, by how many of their first arguments hold entries.
MOVERS = {
    1: {"numpy": "reshape ravel transpose swapaxes moveaxis rollaxis squeeze expand_dims flip fliplr flipud roll rot90 "
                 "tile repeat broadcast_to diag diagflat diagonal tril triu delete split array_split hsplit vsplit "
                 "dsplit copy resize matrix_transpose unstack concatenate stack hstack vstack dstack column_stack "
                 "block",
        "numpy.fft": "fftshift ifftshift", "numpy.linalg": "diagonal matrix_transpose", "scipy.linalg": "circulant"},
    2: {"numpy": "append", "scipy.linalg": "toeplitz hankel"},
    None: {"numpy": "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid", "scipy.linalg": "block_diag"}}
PADDINGS = ("constant", "edge", "reflect", "symmetric", "wrap")


def move(function: Callable[..., Any], count: int | None, *arguments: Any, out: Any = None, dtype: Any = None,
         **options: Any) -> Any:
    lifted: list[Traced] = []

    def boxes_of(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(boxes_of, value))
        lifted.append(lift(value))
        return lifted[-1].boxed

    def traced(boxed: Any) -> Any:
        if isinstance(boxed, list | tuple):
            return type(boxed)(map(traced, boxed))
        result = wrap(boxed, common_kind(*lifted))
        return result if dtype is None else converted(lift(result), dtype)

    moved = boxes_of(arguments[:count])
    result = function(*moved, *plain(arguments[len(moved):]), **plain(options))
    if count is None and isinstance(result, list | tuple):  # one for each argument
        return type(result)(wrap(boxed, lift(given).dtype) for boxed, given in zip(result, arguments, strict=True))
    return into(out, traced(result))


def _move_by_name(module: str, name: str, count: int | None, /, *arguments: Any, **options: Any) -> Any:
    return move(getattr(importlib.import_module(module), name), count, *arguments, **options)


RULES.update({f"{module}.{name}": partial(_move_by_name, module, name, count) for count, modules in MOVERS.items()
              for module, names in modules.items() for name in names.split()})
RULES["numpy.sliding_window_view"] = partial(move, np.lib.stride_tricks.sliding_window_view, 1)
RULES["numpy.shape"] = lambda a: lift(a).shape
RULES["numpy.ndim"] = lambda a: lift(a).ndim
RULES["numpy.size"] = lambda a, axis=None: np.size(lift(a).boxed, axis)
RULES["numpy.real"] = lambda a: lift(a).real
RULES["numpy.imag"] = lambda a: lift(a).imag
RULES["numpy.iscomplexobj"] = lambda a: lift(a).dtype is COMPLEX
RULES["numpy.isrealobj"] = lambda a: lift(a).dtype is not COMPLEX
RULES["numpy.isscalar"] = lambda a: isinstance(a, Traced) and a.is_scalar
RULES["numpy.result_type"] = lambda *values: np.result_type(*(
    lift(value).dtype if is_symbolic(value) else plain(value) for value in values))


@rule("AxisConcatenator.__getitem__")
def _concatenator(owner: Any, key: Any) -> Any:
    parts = [part if isinstance(part, str | slice) else lift(part) for part in (key if type(key) is tuple else [key])]
    boxed = owner[tuple(part.boxed if isinstance(part, Traced) else part for part in parts)]
    return wrap(boxed, COMPLEX if boxed.dtype == COMPLEX else FLOAT)


@rule("numpy.insert")
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    return move(lambda boxed, added: np.insert(boxed, plain(obj), added, axis), 2, arr, values)


@rule("numpy.pad")
def _pad(array: Any, pad_width: Any, mode: Any = "constant", constant_values: Any = 0) -> Any:
    if mode not in PADDINGS:
        refuse(f"numpy.pad cannot be traced in the mode {mode!r}")
    if mode != "constant":
        return move(np.pad, 1, array, pad_width, mode)
    return move(lambda boxed, edge: np.pad(boxed, plain(pad_width), constant_values=edge), 2, array, constant_values)


@rule("numpy.asarray", "numpy.asanyarray", "numpy.ascontiguousarray", "numpy.asfortranarray", "numpy.asarray_chkfinite",
      "numpy.asfarray")
def as_array(a: Any, dtype: Any = None, order: Any = None, *, copy: bool | None = None, **ignored: Any) -> Any:
    value = converted(lift(a), dtype)
    if isinstance(value, Selection):
        return value
    if isinstance(a, Traced) and not (copy is True or value.is_scalar):
        return value
    return Traced(np.array(value.boxed), value.dtype)


@rule("numpy.array", "numpy.astype")
def _array(object: Any, dtype: Any = None, *, copy: bool | None = True, ndmin: int = 0, **ignored: Any) -> Any:
    value = as_array(object, dtype, copy=copy)
    return value.reshape((1,) * (ndmin - value.ndim) + value.shape) if ndmin > value.ndim else value


@rule("numpy.fromiter", always=True)
def _from_iterable(iter: Any, dtype: Any, count: int = -1) -> Any:
    entries = [entry for _, entry in zip(range(count), iter, strict=False)] if count >= 0 else list(iter)
    return current().call(np.array, entries, dtype)


@rule("numpy.full")
def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = None) -> Any:
    return as_array(np.broadcast_to(lift(fill_value), shape), dtype, copy=True)


@rule("numpy.full_like")
def _full_like(a: Any, fill_value: Any, dtype: Any = None, order: Any = None, subok: Any = None,
               shape: Any = None) -> Any:
    a = lift(a)
    return current().call(np.full, a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype)


RULES["numpy.zeros_like"] = RULES["numpy.empty_like"] = lambda a, *rest, **options: _full_like(a, 0, *rest, **options)
RULES["numpy.ones_like"] = lambda a, *rest, **options: _full_like(a, 1, *rest, **options)


@rule("numpy.empty", always=True)
def _empty(*arguments: Any, **options: Any) -> Any:
    """Freed memory could hold old boxes."""
    return current().call(np.zeros, *arguments, **options)


rule("numpy.empty_like", always=True)(RULES["numpy.zeros_like"])


@rule("numpy.linspace")
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False,
              axis: int = 0) -> Any:
    span = lift(stop) - start
    shares, step = np.linspace(0, 1, num, endpoint, retstep=True)
    points = np.moveaxis(start + shares.reshape(-1, *[1] * np.ndim(span)) * span, 0, axis)
    return (points, step * span) if retstep else points


@rule("numpy.copyto")
def _copy_to(dst: Any, src: Any, casting: Any = None, **options: Any) -> None:
    dst[...] = where(options.get("where", True), src, dst)


@rule("numpy.fill_diagonal")
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    np.fill_diagonal(a.boxed if isinstance(a, Traced) else a, real_boxes(val) if isinstance(a, Traced) else plain(val),
                     wrap)


@rule("numpy.apply_along_axis", always=True)
def _apply_along_axis(func1d: Any, axis: int, arr: Any, *arguments: Any, **options: Any) -> Any:
    arr = lift(arr)
    lines = np.moveaxis(wrap(arr.boxed, arr.dtype), axis, -1)
    results = lift([func1d(line, *arguments, **options) for line in lines.reshape(-1, lines.shape[-1])])
    boxed = results.boxed.reshape(lines.shape[:-1] + results.shape[1:])
    added = np.arange(results.ndim - 1)
    return wrap(np.moveaxis(boxed, added + arr.ndim - 1, added + axis % arr.ndim), results.dtype)


@rule("numpy.vectorize", always=True)
def _vectorize(pyfunc: Any, otypes: Any = None, *, signature: Any = None, excluded: Any = None) -> Any:
    if signature or excluded:
        refuse("numpy.vectorize cannot be traced with a signature or with excluded arguments")

    def vectorized(*arguments: Any, **options: Any) -> Any:
        values = [lift(argument) for argument in arguments]
        entries = np.broadcast(*(value.boxed for value in values), 0)
        results = lift([pyfunc(*(wrap(box, value.dtype) for box, value in zip(boxes, values, strict=False)), **options)
                        for boxes in entries])
        return results.reshape(entries.shape)

    return vectorized
