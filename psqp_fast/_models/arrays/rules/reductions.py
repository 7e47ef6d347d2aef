"""Sums, products, extremes and moments along axes."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...._ext.graph import Op
from ..tape import current
from ..traced import BOOL, COMPLEX, FLOAT, INT, Traced, lift, wrap
from .basic import RULES, apply, complex_of, floats, into, real_boxes, rule, where
from .selection import Selection
from .ufuncs import converted, nan_of

NEUTRAL = {Op.ADD: 0, Op.MUL: 1, Op.FMAX: -np.inf, Op.FMIN: np.inf, Op.AND: 1, Op.OR: 0}


def axes_of(axis: Any, ndim: int) -> list[int]:
    if axis is None:
        return list(range(ndim))
    axes = [int(each) for each in np.atleast_1d(axis)]
    for each in axes:
        if not -ndim <= each < ndim:
            raise np.exceptions.AxisError(each, ndim)
    return [each % ndim for each in axes]


def _kind(op: Op, dtype: np.dtype) -> np.dtype:
    if op in (Op.AND, Op.OR):
        return BOOL
    return INT if dtype is BOOL and op in (Op.ADD, Op.MUL) else dtype


def _running(op: Op, lines: Traced) -> Any:
    """Along the last axis."""
    if lines.dtype is COMPLEX and op is Op.ADD:
        return complex_of(_running(op, lines.real), _running(op, lines.imag))
    if lines.dtype is COMPLEX and op is Op.MUL:
        lines = lines.copy()
        for k in range(1, lines.shape[-1]):
            lines[..., k] *= lines[..., k - 1]
        return lines
    table = np.ascontiguousarray(real_boxes(lines)).reshape(math.prod(lines.shape[:-1]), lines.shape[-1])
    boxed = current().boxes.running(op, table).reshape(lines.shape)
    if op in (Op.FMAX, Op.FMIN):  # NumPy's pass on a NaN
        boxed = (Traced(boxed) + _running(Op.ADD, nan_of(lines))).boxed
    return Traced(boxed, _kind(op, lines.dtype))


def reduce(op: Op, a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: Any = False,
           initial: Any = None, **options: Any) -> Any:
    a = converted(lift(a), BOOL if op in (Op.AND, Op.OR) else dtype)
    if isinstance(a, Selection) and keepdims is not True and (axis is None or axes_of(axis, a.ndim) == [0]):
        axis = None if axis is None else tuple(range(a.mask.ndim))
        options["where"] = a.spread_mask()
        a = a.whole
    if _given(options.get("where")) and options["where"] is not True:
        a = lift(where(options["where"], a, NEUTRAL[op]))
    axes = axes_of(axis, a.ndim)
    kept = [size for k, size in enumerate(a.shape) if k not in axes]
    lines = np.moveaxis(a.boxed, axes, range(len(kept), a.ndim)).reshape(*kept, math.prod(a.shape[k] for k in axes))
    if _given(initial) or not lines.shape[-1]:
        start = lift(initial).boxed if _given(initial) else NEUTRAL[op]
        lines = np.concatenate([np.full((*kept, 1), start, lines.dtype), lines], axis=-1)
    totals = _running(op, Traced(lines, a.dtype))
    boxed = totals.boxed[..., -1].copy()
    return into(out, wrap((np.expand_dims(boxed, axes) if _given(keepdims) and keepdims else boxed)[()], totals.dtype))


def _given(option: Any) -> bool:
    """NumPy's own code passes on a mark for options that were left out."""
    return option is not None and type(option).__name__ != "_NoValueType"


def accumulate(op: Op, a: Any, axis: int | None = None, dtype: Any = None, out: Any = None) -> Any:
    a = converted(lift(a), dtype)
    if axis is None:
        return into(out, _running(op, a.flatten()))
    return into(out, np.moveaxis(_running(op, Traced(np.moveaxis(a.boxed, axis, -1), a.dtype)), -1, axis))


def _without_dtype(op: Op, a: Any, axis: Any = None, *rest: Any, **options: Any) -> Any:
    return reduce(op, a, axis, None, *rest, **options)


def _method(function: Any, op: Op, a: Any, axis: Any = 0, *rest: Any, **options: Any) -> Any:
    return function(op, a, axis, *rest, **options)


for _name, _op in (("add", Op.ADD), ("multiply", Op.MUL), ("maximum", Op.FMAX), ("minimum", Op.FMIN),
                   ("logical_and", Op.AND), ("logical_or", Op.OR)):
    RULES[f"ufunc.{_name}.reduce"] = partial(_method, reduce, _op)
    RULES[f"ufunc.{_name}.accumulate"] = partial(_method, accumulate, _op)
for _name, _op in (("max", Op.FMAX), ("amax", Op.FMAX), ("min", Op.FMIN), ("amin", Op.FMIN), ("all", Op.AND),
                   ("any", Op.OR)):
    RULES[f"numpy.{_name}"] = partial(_without_dtype, _op)
for _name, _op in (("sum", Op.ADD), ("prod", Op.MUL)):
    RULES[f"numpy.{_name}"] = partial(reduce, _op)
    RULES[f"numpy.cum{_name}"] = partial(accumulate, _op)


def _count(a: Traced, axis: Any) -> Any:
    if isinstance(a, Selection):
        return reduce(Op.ADD, Selection(np.ones(a.whole.shape), a.mask), axis)
    return math.prod(a.shape[k] for k in axes_of(axis, a.ndim))


@rule("numpy.mean")
def _mean(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: Any = False) -> Any:
    return into(out, reduce(Op.ADD, a, axis, dtype, keepdims=keepdims) / _count(lift(a), axis))


@rule("numpy.var")
def _variance(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, ddof: float = 0,
              keepdims: Any = False) -> Any:
    a = lift(a)
    deviations = a - _mean(a, axis, keepdims=axis is not None)
    return into(out, reduce(Op.ADD, _squares(deviations), axis, keepdims=keepdims) / (_count(a, axis) - ddof))


def _squares(a: Any) -> Any:
    return a.real**2 + a.imag**2 if a.dtype is COMPLEX else a**2


@rule("numpy.linalg.norm", "scipy.linalg.norm")
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True) -> Any:
    x = lift(x)
    axes = axes_of(axis, x.ndim)
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(reduce(Op.ADD, _squares(x), axis, keepdims=keepdims))
    if len(axes) == 2 and ord in (1, np.inf):
        sums = reduce(Op.ADD, abs(x), axes[ord != 1], keepdims=True)
        return reduce(Op.FMAX, sums, axes, keepdims=keepdims)
    if len(axes) != 1:
        raise ValueError(f"the matrix norm of order {ord} cannot be traced")
    if abs(ord) == np.inf:
        return reduce(Op.FMAX if ord > 0 else Op.FMIN, abs(x), axis, keepdims=keepdims)
    if ord == 0:
        return reduce(Op.ADD, x != 0, axis, FLOAT, keepdims=keepdims)
    return reduce(Op.ADD, abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def first_extreme(op: Op, a: Any, axis: int | None = None) -> Any:
    """As argmax and argmin."""
    lines = floats(a).flatten() if axis is None else np.moveaxis(floats(a), axis, -1)
    behind = apply(Op.NE, lines, reduce(op, lines, -1, keepdims=True), dtype=BOOL)
    return reduce(Op.ADD, accumulate(Op.AND, behind, -1), -1)


def _skipping_nan(op: Op, a: Any, axis: Any = None, **options: Any) -> Any:
    return reduce(op, where(np.isnan(lift(a)), NEUTRAL[op], a), axis, **options)


RULES["numpy.std"] = lambda *arguments, **options: np.sqrt(_variance(*arguments, **options))
RULES["numpy.ptp"] = lambda a, axis=None: reduce(Op.FMAX, a, axis) - reduce(Op.FMIN, a, axis)
RULES["numpy.argmax"] = partial(first_extreme, Op.FMAX)
RULES["numpy.argmin"] = partial(first_extreme, Op.FMIN)
RULES["numpy.count_nonzero"] = lambda a, axis=None: reduce(Op.ADD, lift(a) != 0, axis)
RULES["numpy.nansum"] = partial(_skipping_nan, Op.ADD)
RULES["numpy.nanmax"] = partial(_skipping_nan, Op.FMAX)
RULES["numpy.nanmin"] = partial(_skipping_nan, Op.FMIN)
RULES["numpy.nanmean"] = lambda a, axis=None: _skipping_nan(Op.ADD, a, axis) / reduce(Op.ADD, ~np.isnan(lift(a)), axis)
RULES["numpy.trace"] = lambda a, *rest, **options: reduce(Op.ADD, np.diagonal(lift(a), *rest, **options), -1)
RULES["numpy.allclose"] = lambda a, b, *rest, **options: reduce(Op.AND, np.isclose(lift(a), b, *rest, **options))
RULES["numpy.array_equal"] = lambda a, b: np.shape(a) == np.shape(b) and reduce(Op.AND, lift(a) == b)
