"""Stands in for NumPy, SciPy and `math` in traced code, and sends each call to its rule."""

from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..._ext.graph import TooLarge
from .origins import ROUTED, is_in_try, module_of, package_of, users_line
from .rules import ALWAYS, RULES, ufuncs
from .tape import DomainError, current, refuse
from .traced import COMPLEX, FLOAT, StandIn, Traced, is_symbolic, plain

SUBPACKAGES = {"numpy": {"linalg", "fft", "ma", "polynomial", "random"}}  # any other is part of its top level
OPERATORS = ("add", "sub", "mul", "truediv", "matmul", "pow", "radd", "rsub", "rmul", "rtruediv", "rmatmul", "neg",
             "getitem", "setitem", "len", "iter")


class Library:
    """`shadow(function)` gives a copy of a Python function that sees stand-ins for its globals."""

    def __init__(self, shadow: Callable[[FunctionType], Any]) -> None:
        self._shadow = shadow
        self._depth = 0

    def call(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        self._depth += 1
        try:
            return self._call(function, arguments, options)
        except Exception as error:
            # With plain numbers there might be no error, so the traced code must not take its way for one.
            if (self._depth == 1 and not isinstance(error, DomainError | TooLarge | MemoryError)
                    and is_symbolic((arguments, options)) and is_in_try()):
                refuse(f"{name_of(function)} raises {type(error).__name__} for traced values: {error}")
            raise
        finally:
            self._depth -= 1

    def _call(self, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        name = name_of(function)
        if name in ALWAYS:
            return RULES[name](*arguments, **options)
        owner = getattr(function, "__self__", None)
        if not (is_symbolic(arguments) or is_symbolic(options)):
            if "random" in name.split(".")[:2] and not current().random_draw:
                current().random_draw = users_line()
            return adopt(function(*plain(arguments), **plain(options)))
        if isinstance(function, np.ufunc):
            return ufuncs.call(function, *arguments, **options)
        if isinstance(owner, np.ufunc):
            return ufuncs.call_method(owner, function.__name__, *arguments, **options)
        if name in RULES:
            return RULES[name](*arguments, **options)
        if isinstance(function, MethodType):
            for kind in type(owner).__mro__:
                if rule := RULES.get(f"{kind.__name__}.{function.__name__}"):
                    return rule(owner, *arguments, **options)
        # Much of NumPy, and some of SciPy, is array code itself.
        if isinstance(function, MethodType) and isinstance(function.__func__, FunctionType):
            return self._shadow(function.__func__)(adopt(owner), *arguments, **options)
        source = function if isinstance(function, FunctionType) else getattr(function, "__wrapped__", None)
        if isinstance(source, FunctionType):
            return self._shadow(source)(*arguments, **options)
        refuse(f"{name} cannot be traced")


def name_of(function: Any) -> str:
    """The public name, such as scipy.linalg.solve, for whichever private module defines it."""
    package, *inner = str(getattr(function, "__module__", None) or module_of(function)).split(".")
    public = inner[:1] if inner and inner[0] in SUBPACKAGES.get(package, inner) else []
    return ".".join([package, *public, getattr(function, "__qualname__", type(function).__name__)])


class Routed(StandIn):
    """A function, a class or another object whose calls, methods and operators go through the tape."""

    __array_ufunc__ = None  # so that arrays leave mixed operations to it

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        original = self.original
        is_object = isinstance(getattr(type(original), "__call__", None), FunctionType)  # noqa: B004
        if is_object and not isinstance(original, type):
            original = original.__call__
        return current().call(original, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__array"):
            raise AttributeError(name)
        return adopt(getattr(self.original, name))

    def __bool__(self) -> bool:
        return bool(self.original)

    def __or__(self, other: Any) -> Any:
        return self.original | plain(other)

    def __ror__(self, other: Any) -> Any:
        return plain(other) | self.original


def _forward(name: str) -> Callable[..., Any]:
    def method(self: Routed, *arguments: Any) -> Any:
        if not hasattr(self.original, name):
            raise TypeError(f"{type(self.original).__name__} has no {name}")
        return current().call(getattr(self.original, name), *arguments)

    return method


for _name in OPERATORS:
    setattr(Routed, f"__{_name}__", _forward(f"__{_name}__"))


class NumberType(Routed):
    """NumPy takes it for a dtype."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.original)


def adopt(value: Any) -> Any:
    """What traced code gets for something that a library gave."""
    if type(value) is np.ndarray:
        return Traced(value, FLOAT if value.dtype == FLOAT else COMPLEX) if value.dtype in (FLOAT, COMPLEX) else value
    if type(value) in (list, tuple):
        return type(value)(map(adopt, value))
    if value is np.float64 or value is np.complex128:
        return NumberType(value)
    return Routed(value) if is_routed(value) else value


def is_routed(value: Any) -> bool:
    if isinstance(value, np.ufunc) or isinstance(getattr(value, "__self__", None), np.ufunc):
        return True
    if isinstance(value, np.ndarray | np.generic | np.dtype | tuple | dict | BaseException | Traced | StandIn):
        return False
    if package_of(value) not in ROUTED:
        return False
    if isinstance(value, type):
        if package_of(value) == "numpy":
            return value in (np.vectorize, np.float64, np.complex128)
        return not issubclass(value, BaseException)
    if value is np.r_ or value is np.c_ or package_of(value) != "numpy":
        return not hasattr(value, "__enter__")
    return (callable(value) and not hasattr(value, "__enter__")) or "random" in module_of(value)
