"""Turns vectors and bounds, as people give them, into clean arrays or clear errors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.point import copy_bounds

Vector = NDArray[np.float64]

INFINITE_BOUND = 1e19  # Ipopt's convention: a bound of this size or more is no bound


def as_numbers(name: str, value: Any) -> Vector:
    """A float64 array of any shape, which may share memory with `value`."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices and CasADi's DM
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and not any(v is None for v in array.flat)):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    raise TypeError(f"{name} must hold real numbers, not {value!r:.60}")


def as_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r:.60}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    return int(value)


def require_vector(name: str, array: Vector, size: int | None, *, broadcast: bool = False) -> Vector:
    """A flat copy of a row, column or scalar of `size` entries (any number if None), whatever its values."""
    if array.ndim > 1 and array.size and array.size != max(array.shape):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is None or array.size == size:
        return array.flatten()
    if broadcast and array.size == 1:
        return np.full(size, array.item())
    raise ValueError(f"{name} must have {size} {'entry' if size == 1 else 'entries'}, but has {array.size}")


def as_vector(name: str, value: Any, size: int | None, *, broadcast: bool = False, finite: bool = True) -> Vector:
    """A new contiguous vector of `size` entries (any number if None), without NaN, and without Inf if `finite`."""
    vector = require_vector(name, as_numbers(name, value), size, broadcast=broadcast)
    bad = ~np.isfinite(vector) if finite else np.isnan(vector)
    if bad.any():
        index = int(bad.argmax())
        raise ValueError(f"{name}[{index}] is {'NaN' if np.isnan(vector[index]) else 'infinite'}")
    return vector


def as_bounds(n: int, lower: Vector, upper: Vector, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> tuple[Vector, Vector]:
    """New bounds on (x, g), stacked: `lower` and `upper` with each part that is not None replaced."""
    lower, upper = lower.copy(), upper.copy()
    if copy_bounds(n, lower, upper, (lbx, ubx, lbg, ubg), INFINITE_BOUND):
        return lower, upper
    for kind, part, given in (("x", slice(n), (lbx, ubx)), ("g", slice(n, None), (lbg, ubg))):
        low, high = lower[part], upper[part]
        for name, side, value in zip((f"lb{kind}", f"ub{kind}"), (low, high), given, strict=True):
            if value is not None:
                side[:] = as_vector(name, value, side.size, broadcast=True, finite=False)
                side[side >= INFINITE_BOUND] = np.inf
                side[side <= -INFINITE_BOUND] = -np.inf
        empty = (low > high) | (low == np.inf) | (high == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            cause = "exceeds" if low[i] > high[i] else "leaves no finite value up to"
            raise ValueError(f"lb{kind}[{i}] = {low[i]} {cause} ub{kind}[{i}] = {high[i]}")
    return lower, upper
