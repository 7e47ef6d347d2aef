"""Indexing by masks and by positions that depend on x or p, and sorting."""

from functools import partial
from typing import Any

import numpy as np

from ...._ext.graph import Op
from ..tape import current, refuse
from ..traced import BOOL, COMPLEX, INT, Traced, is_symbolic, lift, plain, wrap
from .basic import RULES, apply, floats, into, real_boxes, rule, where
from .selection import Selection, decided, wholes_of
from .ufuncs import nan_of


def pick(options: Any, index: Any) -> Any:
    """options[index], for an index that is within range or else is moved there."""
    options = lift(options)
    index = lift(index)
    if not index.is_symbolic:
        return options[np.clip(index.boxed, 0, len(options) - 1).astype(int)]
    index = apply(Op.FMAX, apply(Op.FMIN, index, len(options) - 1), 0)  # without NaN too, since it addresses memory
    index = index.reshape(index.shape + (1,) * (options.ndim - 1))
    if options.is_symbolic or options.dtype is COMPLEX:
        result = options[0]
        for k in range(1, len(options)):
            result = where(index == k, options[k], result)
        return np.broadcast_to(lift(result), np.broadcast_shapes(index.shape, options.shape[1:]))[()]
    starts = np.arange(options.size // len(options)).reshape(options.shape[1:]) * len(options)
    return apply(Op.LOOK_UP, index, current().table(np.moveaxis(options.boxed, 0, -1)) + starts, dtype=options.dtype)


def interval_of(x: Any, starts: Any) -> Any:
    """The last of the rising `starts` that is at most x, or else the first."""
    if is_symbolic(starts):
        return np.sum(lift(x)[..., None] >= starts[1:], axis=-1)
    if not is_symbolic(x):
        return np.searchsorted(plain(starts)[1:], plain(x), side="right")
    return apply(Op.LOCATE, x, current().table(np.append(len(starts), plain(starts))), dtype=INT)


def _parts(key: Any) -> tuple[list[Any], list[int]]:
    """Those of a key, and the positions of the symbolic ones."""
    parts = [lift(part) if is_symbolic(part) else part for part in (key if type(key) is tuple else [key])]
    symbolic = [k for k, part in enumerate(parts) if is_symbolic(part)]
    if any(parts[k].dtype is not BOOL and parts[k].dtype is not INT for k in symbolic):
        raise IndexError("arrays used as indices must be of integer or boolean type")
    return parts, symbolic


def _axis_of(parts: list[Any], position: int, ndim: int) -> int:
    if any(part is Ellipsis for part in parts[:position]):
        return ndim - sum(part is not None for part in parts[position:])
    return sum(part is not None for part in parts[:position])


def _with(parts: list[Any], position: int, part: Any) -> tuple[Any, ...]:
    return (*parts[:position], part, *parts[position + 1:])


def _is_leading_mask(parts: list[Any], symbolic: list[int]) -> bool:
    return symbolic == [0] and parts[0].dtype is BOOL and all(isinstance(part, slice | int) for part in parts[1:])


@rule("_operator.getitem")
def get(array: Traced, key: Any) -> Any:
    parts, symbolic = _parts(key)
    position = symbolic[0]
    index = parts[position]
    if _is_leading_mask(parts, symbolic):
        whole = array[(slice(None),) * index.ndim + tuple(parts[1:])]
        if whole.shape[:index.ndim] != index.shape:
            raise IndexError(f"a mask of shape {index.shape} does not fit an array of shape {array.shape}")
        return Selection(whole.copy(), index.copy())
    if index.dtype is BOOL:
        return array[_with(parts, position, decided(index))]
    if index.ndim and len(parts) > 1:
        refuse("an array of positions that depend on x or p must be the only index")
    size = array.shape[_axis_of(parts, position, array.ndim)]
    options = array if len(parts) == 1 else [array[_with(parts, position, k)] for k in range(size)]
    return pick(options, where(index < 0, index + size, index))


@rule("_operator.setitem")
def put(array: Traced, key: Any, value: Any) -> None:
    parts, symbolic = _parts(key)
    position = symbolic[0]
    index = parts[position]
    if _is_leading_mask(parts, symbolic):
        everywhere = (slice(None),) * index.ndim + tuple(parts[1:])
        target = Selection(array[everywhere], index)
        if wholes := wholes_of([value], index, target.ndim):
            array[everywhere] = where(target.spread_mask(), wholes[0], target.whole)
            return
    if index.dtype is BOOL:
        array[_with(parts, position, decided(index))] = value
        return
    if index.ndim:
        refuse("a write cannot go to an array of positions that depend on x or p")
    size = array.shape[_axis_of(parts, position, array.ndim)]
    for k in range(size):
        place = _with(parts, position, k)
        array[place] = where((index == k) | (index == k - size), value, array[place])


RULES["numpy.nonzero"] = lambda a: np.nonzero(decided(lift(a)))
RULES["numpy.putmask"] = lambda a, mask, values: into(a, where(mask, values, a))
RULES["numpy.put"] = lambda a, ind, v: a.reshape(-1).__setitem__(ind, v)
RULES["numpy.take_along_axis"] = lambda arr, indices, axis=-1: wrap(
    np.take_along_axis(lift(arr).boxed, plain(indices), axis), lift(arr).dtype)


@rule("numpy.take")
def _take(a: Any, indices: Any, axis: int | None = None, out: Any = None, mode: Any = "raise") -> Any:
    a = lift(a)
    if not is_symbolic(indices):
        return into(out, wrap(np.take(a.boxed, plain(indices), axis, mode=mode), a.dtype))
    return into(out, a.flatten()[indices] if axis is None else a[(slice(None),) * (axis % a.ndim) + (indices,)])


@rule("numpy.searchsorted")
def _search_sorted(a: Any, v: Any, side: str = "left") -> Any:
    if side == "left":
        return len(a) - _search_sorted(-lift(a)[::-1], -lift(v), "right")
    return interval_of(v, np.append(-np.inf, lift(a)))


def scatter(op: Op, target: Traced, key: Any, terms: Any) -> None:
    """As a ufunc's method `at`."""
    if not isinstance(target, Traced):
        refuse("the array that this writes to is not traced")
    if target.dtype is COMPLEX and op in (Op.ADD, Op.SUB):
        scatter(op, target.real, key, lift(terms).real)
        scatter(op, target.imag, key, lift(terms).imag)
        return
    positions = np.arange(target.size).reshape(target.shape)[plain(key)]
    totals = real_boxes(target).flatten()
    current().boxes.scatter(op, totals, positions.ravel(), np.broadcast_to(real_boxes(terms), positions.shape).ravel())
    target.boxed[...] = totals.reshape(target.shape)


RULES.update({f"ufunc.{name}.at": partial(scatter, op) for name, op in (
    ("add", Op.ADD), ("subtract", Op.SUB), ("multiply", Op.MUL), ("maximum", Op.FMAX), ("minimum", Op.FMIN))})


@rule("numpy.bincount")
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    totals = Traced(np.zeros(len(np.bincount(plain(x), minlength=minlength))))
    scatter(Op.ADD, totals, x, weights)
    return totals


def sorted_by(keys: Any, *others: Any) -> list[Any]:
    """The keys sorted along the last axis, and the others in the same order. By Batcher's odd-even merges.

    Each comparison moves whole entries, so at a tie the derivatives are those of one of the orders.
    """
    arrays = [Traced(np.array(real_boxes(array))) for array in (keys, *others)]
    for low, high in _comparisons(arrays[0].shape[-1]):
        swap = arrays[0][..., high] < arrays[0][..., low]
        for array in arrays:
            first = array[..., low]
            second = array[..., high]
            array[..., low] = where(swap, second, first)
            array[..., high] = where(swap, first, second)
    return arrays


def _comparisons(size: int) -> Any:
    """Rounds of pairs of positions."""
    positions = np.arange(size)
    for run in 2 ** np.arange(max(size - 1, 0).bit_length()):
        gap = run
        while gap:
            starts_pair = (positions >= gap % run) & ((positions - gap % run) % (2 * gap) < gap)
            in_one_merge = positions // (2 * run) == (positions + gap) // (2 * run)
            low = positions[starts_pair & in_one_merge & (positions + gap < size)]
            yield low, low + gap
            gap //= 2


@rule("numpy.sort")
def sort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    if axis is None:
        return sort(floats(a).flatten())
    return np.moveaxis(sorted_by(np.moveaxis(floats(a), axis, -1))[0], -1, axis)


RULES["numpy.partition"] = lambda a, kth, axis=-1: sort(a, axis)


@rule("numpy.argsort")
def _argsort(a: Any, axis: int = -1, kind: Any = None) -> Any:
    keys = np.moveaxis(floats(a), axis, -1)
    order = sorted_by(keys, np.broadcast_to(np.arange(keys.shape[-1]), keys.shape))[1]
    return wrap(np.moveaxis(order.boxed, -1, axis), INT)


@rule("numpy.quantile")
def _quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    a = floats(a)
    ordered = np.moveaxis(sort(a, axis), axis or 0, 0)
    place = np.asarray(plain(q)) * (len(ordered) - 1)
    below = np.floor(place).astype(int)
    share = (place - below).reshape(place.shape + (1,) * (ordered.ndim - 1))
    return (1 - share) * ordered[below] + share * ordered[np.ceil(place).astype(int)] + np.sum(nan_of(a), axis)


RULES["numpy.median"] = lambda a, axis=None: _quantile(a, 0.5, axis)
RULES["numpy.percentile"] = lambda a, q, axis=None: _quantile(a, np.divide(plain(q), 100), axis)
