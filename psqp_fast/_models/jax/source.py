"""JAX functions with their trace."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType
from typing import Any

import jax
import numpy as np

from ..arrays.agreement import Function, Point, Real
from ..arrays.functions import Source
from ..arrays.origins import is_users, package_of
from ..arrays.paths import record
from ..arrays.trace import Trace
from ..arrays.watches import Watches
from .walk import Walk, jaxpr_of


class JaxReal(Real):
    def results(self, x: Any, p: Any) -> list[Any]:
        with jax.enable_x64(True):
            return [function(jax.numpy.array(x), jax.numpy.array(p)) for function in self.functions.values()]


class JaxSource(Source):
    def __init__(self, real: Real, probes: list[Point]) -> None:
        super().__init__(real if isinstance(real, JaxReal) else JaxReal(real.functions), probes)

    def _record(self, example: Point) -> tuple[Trace, str]:
        walk = Walk()
        with jax.enable_x64(True):
            walked: dict[str, Function] = {
                name: functools.partial(walk.closed_call, jaxpr_of(function, *example))
                for name, function in self.real.functions.items()}
            recorded = record(walked, *example, Watches())
        for function in self.real.functions.values():
            _watch(function, self.watches, set())
        if walk.rounded is not None:
            warnings.warn(f"the model has constants that were rounded to single precision, such as {walk.rounded!r}. "
                          "Make them with NumPy, or call jax.config.update('jax_enable_x64', True) before making them.",
                          stacklevel=6)
        return recorded


def _watch(value: Any, watches: Watches, seen: set[int]) -> None:
    """Watches the globals, closures and attributes that a value can reach, as far as its code names them."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray | list | dict):
        watches.add(id(value), lambda: value)
    for part in _parts(value, watches):
        _watch(part, watches, seen)


def _parts(value: Any, watches: Watches) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict):
        yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, FunctionType) and is_users(package_of(value)):
        reads = {id(cell): functools.partial(getattr, cell, "cell_contents") for cell in value.__closure__ or ()}
        scope = value.__globals__
        for key, read in [*reads.items(), *(((id(scope), name), functools.partial(scope.__getitem__, name))
                                            for name in _names(value.__code__) if name in scope)]:
            watches.add(key, read)
            with contextlib.suppress(ValueError):  # an empty cell
                yield read()
    elif is_users(package_of(type(value))) and hasattr(value, "__dict__"):
        yield vars(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
