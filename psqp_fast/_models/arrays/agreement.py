"""Holds a trace against the real functions."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector, as_numbers
from .trace import Trace

CLOSE = 1e-10  # a relative difference that needs no explanation
NOISE = 1e-15  # a few roundings: put into each operation, it shows how far the rounding of the whole can reach
MARGIN = 300  # over that reach, since a library may compute the same thing in a way that rounds differently
UNDERFLOW = 1e-150  # the square of a smaller number may be zero

Function = Callable[[Any, Any], Any]


class Point(NamedTuple):
    x: Vector
    p: Vector


def probes(lower: Vector, upper: Vector, n_p: int, around: Vector | float = 0) -> list[Point]:
    """Points within the bounds and in no special place. Nothing is known of p, so most have it positive."""
    random = np.random.default_rng(0)
    nearest = np.clip(around, lower, upper)
    points: list[Point] = []
    for reach, both_signs in ((1, False), (1, True), (0.2, False), (5, True), (3, False)):
        low = np.maximum(lower, nearest - reach * (both_signs | (upper <= 0)))
        high = np.minimum(upper, nearest + reach)
        if len(points) == 4:  # the last one spans the bounds
            low = np.where(np.isfinite(lower), lower, low)
            high = np.where(np.isfinite(upper), upper, high)
        x = low + (high - low) * random.uniform(0.05, 0.95, len(low))
        points.append(Point(x, reach * random.uniform(-1 if both_signs else 0.1, 1, n_p)))
    return points


class Real:
    """The functions themselves, keyed by their names in messages."""

    def __init__(self, functions: dict[str, Function]) -> None:
        self.functions = functions
        self.lock = threading.RLock()  # for a check, since the functions may have buffers that threads would share

    @np.errstate(all="ignore")
    def results(self, x: Vector, p: Vector) -> list[Any]:
        return [function(x.copy(), p.copy()) for function in self.functions.values()]

    def joined(self, results: list[Any]) -> Vector:
        return np.concatenate([_flat(name, result) for name, result in zip(self.functions, results, strict=True)])

    def values(self, point: Point) -> Vector:
        return self.joined(self.results(*point))

    def outcome(self, point: Point) -> Vector | Exception:
        try:
            return self.values(point)
        except Exception as error:
            return error


def _flat(name: str, result: Any) -> Vector:
    if isinstance(result, list | tuple):
        return np.concatenate([np.zeros(0), *(_flat(name, part) for part in result)])
    return as_numbers(f"the result of {name}", result).ravel()


def rounding(trace: Trace, point: Point) -> Vector:
    """How far each of the trace's values may be from the real one."""
    values = trace.values(*point)
    with np.errstate(all="ignore"):
        reach = np.fmax(*(abs(trace.values(*point, NOISE, seed) - values) for seed in (1, 2)))
    return MARGIN * np.nan_to_num(reach, nan=0, posinf=0)


def differing(traced: Vector, real: Vector, allowed: Vector | float) -> NDArray[np.intp]:
    """The positions where the values differ. All that are not finite count as the same."""
    with np.errstate(all="ignore"):
        close = abs(traced - real) <= CLOSE * abs(traced) + allowed + UNDERFLOW
    return np.flatnonzero(np.where(np.isfinite(traced), ~close, np.isfinite(real)))


def difference(trace: Trace, point: Point, real: Vector) -> str | None:
    """Says how the trace differs from these real values, if it does. Only the finite ones count."""
    if len(real) != len(trace.outputs):
        return f"they give {len(real)} values, and their trace {len(trace.outputs)}"
    traced = trace.values(*point)
    real = np.where(np.isfinite(real), real, traced)
    wrong = differing(traced, real, 0)
    if len(wrong):
        wrong = differing(traced, real, rounding(trace, point))
    return described(wrong[0], traced, real, point) if len(wrong) else None


def described(row: int, traced: Vector, real: Vector, point: Point) -> str:
    x, p = (np.array2string(part, precision=4, threshold=8) for part in point)
    return (f"{f'g[{row - 1}]' if row else 'f'} is {float(real[row])!r}, but {float(traced[row])!r} in the trace, "
            f"at x = {x} and p = {p}")
