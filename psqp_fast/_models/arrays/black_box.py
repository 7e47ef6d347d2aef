"""A function that is called with plain numbers from inside a traced model."""

import itertools
from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np

from ..._core.inputs import Vector, as_numbers
from ..compiler.formula import Mask, Poll
from .library import adopt
from .tape import CURRENT, current, refuse
from .trace import Trace
from .traced import COMPLEX, is_symbolic, lift, wrap

EPSILON = np.finfo(float).eps
STEP = EPSILON ** (1 / 3)  # relative; it balances the truncation of a central difference against rounding
WIDER = EPSILON ** (1 / 4) / STEP  # the same for a second difference, as a multiple of that step
SMALL = 0.01  # an argument below this may have a scale of its own, so a step relative to it is tried too
VALUE_DOUBT = 100 * EPSILON  # assumed of the function's values
OUT_OF_DOMAIN = ArithmeticError, ValueError  # these make the result NaN, so that the solver steps back


class Opaque:
    def __init__(self, function: Callable[..., Any], jacobian: Callable[..., Any] | None, shape: Any) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r:.60}")
        if not (jacobian is None or callable(jacobian)):
            raise TypeError(f"jacobian must be callable or None, not {jacobian!r:.60}")
        if CURRENT.get(None) is not None:
            function, jacobian = current().original((function, jacobian))
        self.function = function
        self.jacobian = jacobian
        self.shape = None if shape is None else np.broadcast_shapes(shape)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if CURRENT.get(None) is None:
            return self.function(*arguments, **options)
        if is_symbolic(options):
            refuse("what depends on x or p must be a positional argument of an opaque function")
        tape = current()
        options = tape.original(options)
        fixed = [None if is_symbolic(argument) else tape.original(argument) for argument in arguments]
        if not is_symbolic(arguments):
            return adopt(_outside_the_trace(lambda: self.function(*fixed, **options)))
        moving = {k: lift(argument) for k, argument in enumerate(arguments) if is_symbolic(argument)}
        if any(argument.dtype is COMPLEX for argument in moving.values()):
            refuse("an opaque function takes real arguments only")
        row = np.concatenate([[tape.on_path], *(np.ravel(argument.boxed) for argument in moving.values())])
        box = BlackBox(self, fixed, {k: argument.shape for k, argument in moving.items()}, options)
        box = tape.once((self, *box.shapes.items(), *map(_key_of, [*fixed, *options.items()])), lambda: box)
        if box.shape is None:
            entries = Trace.of(tape, row[1:]).values(*tape.example)
            box.shape = np.shape(_outside_the_trace(lambda: box.call(self.function, entries)))
        return wrap(tape.results_of(box, row[None], int(np.prod(box.shape))).reshape(box.shape)[()])


def _outside_the_trace(call: Callable[[], Any]) -> Any:
    token = CURRENT.set(None)  # type: ignore[arg-type]
    try:
        return call()
    finally:
        CURRENT.reset(token)


def _key_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(_key_of, value))
    return value if isinstance(value, int | float | str) else id(value)


class BlackBox:
    """The node of calls that differ only in what depends on x or p.

    Its first argument says whether the call is on the path that the model takes. If not, the results are zero.
    """

    def __init__(self, opaque: Opaque, fixed: list[Any], shapes: dict[int, tuple[int, ...]],
                 options: dict[str, Any]) -> None:
        self.function = opaque.function
        self.jacobian = opaque.jacobian
        self.shape: Any = opaque.shape
        self.shapes = shapes
        self._fixed = fixed
        self._options = options

    def differentiate(self, moving: Mask, used: Mask) -> "Differences":
        return Differences(self, np.flatnonzero(moving[1:] & used.any()), len(used))

    def call(self, function: Callable[..., Any], entries: Vector) -> Any:
        arguments = list(self._fixed)
        start = 0
        for k, shape in self.shapes.items():
            size = int(np.prod(shape))
            arguments[k] = entries[start:start + size].reshape(shape).copy()[()]
            start += size
        with np.errstate(all="ignore"):
            return function(*arguments, **self._options)

    def values(self, entries: Vector) -> Vector:
        size = int(np.prod(self.shape))
        try:
            result = self.call(self.function, entries) if np.isfinite(entries).all() else np.full(size, np.nan)
        except OUT_OF_DOMAIN:
            return np.full(size, np.nan)
        values = as_numbers("the result of an opaque function", result).flatten()
        if values.size != size:
            raise ValueError(f"an opaque function must always return {size} values, but returns {values.size}")
        return values

    def given_slopes(self, entries: Vector) -> Vector:
        assert self.jacobian is not None
        height = int(np.prod(self.shape))
        try:
            given = self.call(self.jacobian, entries)
        except OUT_OF_DOMAIN:
            return np.full((height, len(entries)), np.nan)
        if len(self._fixed) > 1 and not (isinstance(given, tuple) and len(given) == len(self._fixed)):
            raise ValueError(f"the jacobian of an opaque function with {len(self._fixed)} arguments must return a "
                             "tuple with a derivative for each")
        blocks = []
        for k, shape in self.shapes.items():
            block = as_numbers("the jacobian of an opaque function", given[k] if len(self._fixed) > 1 else given)
            width = int(np.prod(shape))
            if block.size != height * width or (height != width and min(height, width) > 1
                                                and block.shape == (width, height)):
                raise ValueError(f"the jacobian of an opaque function must be {height} by {width} for argument {k}, "
                                 f"but has shape {block.shape}")
            blocks.append(block.reshape(height, width))
        return np.hstack(blocks)


class Differences:
    """The derivatives of a black box by the entries `moving`. It keeps no state, so it is its own evaluator."""

    has_hessian = True

    def __init__(self, box: BlackBox, moving: Any, count: int) -> None:
        self._box = box
        self._moving = moving
        self._count = count
        self._triangle = np.triu_indices(len(moving))
        self.jacobian_entries = np.arange(count, dtype=np.intc).repeat(len(moving)), np.tile(1 + moving, count)
        self.hessian_entries = 1 + moving[self._triangle[0]], 1 + moving[self._triangle[1]]

    def evaluator(self, lanes: int) -> "Differences":
        return self

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        results = np.zeros((len(arguments), self._count))
        for lane in np.flatnonzero(arguments[:, 0]):
            poll()
            results[lane] = self._box.values(arguments[lane, 1:])
        return results

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        results = self.values(arguments, poll)
        slopes = np.zeros((len(arguments), self._count, len(self._moving)))
        for lane in np.flatnonzero(arguments[:, 0]):
            at = arguments[lane, 1:]
            if not np.isfinite(results[lane]).all():
                slopes[lane] = np.nan
            elif self._box.jacobian is not None:
                slopes[lane] = self._box.given_slopes(at)[:, self._moving]
            else:
                for column, k in enumerate(self._moving):
                    poll()
                    slopes[lane, :, column] = _slope(self._box.values, at, results[lane], k)[0]
        return results, slopes.reshape(len(arguments), -1)

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        entries = np.zeros((len(arguments), len(self._triangle[0])))
        for lane in np.flatnonzero((arguments[:, 0] != 0) & multipliers.any(axis=1)):
            curvature = self._from_values if self._box.jacobian is None else self._from_slopes
            entries[lane] = curvature(arguments[lane, 1:], multipliers[lane], poll)[self._triangle]
        return entries

    def _from_slopes(self, at: Vector, weights: Vector, poll: Poll) -> Vector:
        def gradient(entries: Vector) -> Vector:
            poll()
            return weights @ self._box.given_slopes(entries)[:, self._moving]

        here = gradient(at)
        matrix = np.array([_slope(gradient, at, here, k)[0] for k in self._moving])
        return (matrix + matrix.T) / 2

    def _from_values(self, at: Vector, weights: Vector, poll: Poll) -> Vector:
        def value(entries: Vector) -> Any:
            poll()
            return weights @ self._box.values(entries)

        here = value(at)
        sizes = np.array([WIDER * _slope(value, at, here, k)[1] for k in self._moving])
        steps = np.eye(len(at))[self._moving] * sizes[:, None]
        # At the edge of the function's domain, the stencil moves inside.
        sides = np.array([[value(at + step), value(at - step)] for step in steps])
        inward = np.isfinite(sides) @ np.array([1, -1])
        if inward.any():
            at = at + inward @ steps
            here = value(at)
            sides = np.array([[value(at + step), value(at - step)] for step in steps])
        bends = sides.sum(axis=1) - 2 * here
        matrix = np.diag(bends)
        for i, j in itertools.combinations(range(len(steps)), 2):
            both = value(at + steps[i] + steps[j]) + value(at - steps[i] - steps[j]) - 2 * here
            matrix[i, j] = (both - bends[i] - bends[j]) / 2
        return matrix / np.outer(sizes, sizes)


def _slope(function: Callable[[Vector], Any], at: Vector, here: Any, k: int) -> tuple[Any, float]:
    """The derivative by entry k, and the step that gave it."""
    size = abs(at[k])
    step = STEP * max(size, 1)
    wide = _difference(function, at, here, k, step)
    if not 0 < size < SMALL:
        return wide, step
    narrow = _difference(function, at, here, k, STEP * size)
    rounding = VALUE_DOUBT * (abs(here) + abs(wide) + 1) / (STEP * size)
    is_truncated = np.any(abs(narrow - wide) > rounding) or not np.isfinite(wide).all()
    return (narrow, STEP * size) if is_truncated else (wide, step)


def _difference(function: Callable[[Vector], Any], at: Vector, here: Any, k: int, step: float) -> Any:
    """Of second order: central, or one-sided at the edge of the function's domain."""
    def moved(distance: float) -> Any:
        entries = at.copy()
        entries[k] += distance
        return function(entries)

    step = (at[k] + step) - at[k]
    ahead = moved(step)
    behind = moved(-step)
    if not np.isfinite(behind).all():
        return (4 * ahead - 3 * here - moved(2 * step)) / (2 * step)
    if not np.isfinite(ahead).all():
        return (3 * here - 4 * behind + moved(-2 * step)) / (2 * step)
    return (ahead - behind) / (2 * step)
