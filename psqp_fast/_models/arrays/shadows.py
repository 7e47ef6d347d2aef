"""Private copies of all that a function can reach, made as it reaches them.

In the copies, `np`, `math` and `float` are stand-ins and arrays are traced. So the user's modules and objects are never
patched, other threads see no change, and what the function writes to a log or a buffer goes to a copy.
"""

import builtins
import enum
import functools
import importlib
from abc import ABCMeta
from collections import deque
from collections.abc import Callable
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from .library import NumberType, Routed, adopt, is_routed
from .origins import ROUTED, UNTOUCHED, is_users, package_of
from .rules.python import BUILTINS
from .traced import StandIn, Traced, is_symbolic, plain
from .watches import Watches

ATOMS = {int, float, complex, bool, str, bytes, type(None), np.float64, np.int64}
NOT_COPIED = {"__dict__", "__weakref__", "__slots__", "__module__", "__init_subclass__", "__abstractmethods__",
              "_abc_impl", "__annotations__", "__orig_bases__", "__parameters__"}
CACHED = type(functools.cache(abs))


class Shadows:
    """Call it with a value to get the copy. `watches` learns of all that is read from the user's program."""

    def __init__(self, watches: Watches) -> None:
        self._watches = watches
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original is kept, so that its id stays its own
        self._originals: dict[int, Any] = {}  # by the id of the copy
        self._unread: dict[int, tuple[Any, set[str]]] = {}  # for an object's copy, the attributes that it still lacks
        self._builtins = vars(builtins) | BUILTINS | {
            kind.__name__: NumberType(kind) for kind in (float, int, complex)} | {
            "__import__": self._import, "isinstance": self._is_instance, "hasattr": _has_attribute,
            "type": TypeOf(type, self)}

    def __call__(self, value: Any) -> Any:
        if type(value) in ATOMS:
            return value
        if id(value) not in self._copies:
            self._keep(value, self._copy(value))
        return self._copies[id(value)][1]

    def read(self, key: Any, read: Callable[[], Any]) -> Any:
        """The copy of what `read` gives, which is watched from now on."""
        value = read()
        if not isinstance(value, ModuleType | type):
            self._watches.add(key, read)
        return self(value)

    def _keep(self, original: Any, copy: Any) -> Any:
        """Called before the parts are copied, wherever they may lead back to the whole."""
        self._copies[id(original)] = original, copy
        self._originals[id(copy)] = original
        return copy

    def original(self, value: Any) -> Any:
        """What code outside the trace can take in place of a value that is not symbolic."""
        if isinstance(value, Traced | StandIn | np.ndarray):
            return np.array(plain(value)) if isinstance(plain(value), np.ndarray) else plain(value)
        if type(value) in (list, tuple):
            return type(value)(map(self.original, value))
        if type(value) is dict:
            return {key: self.original(entry) for key, entry in value.items()}
        if id(value) in self._originals:
            return self._originals[id(value)]
        if type(value) is functools.partial:
            return functools.partial(*self.original((value.func, *value.args)), **self.original(value.keywords))
        if type(value) is MethodType:
            return MethodType(*self.original((value.__func__, value.__self__)))
        if type(value) is FunctionType and isinstance(value.__globals__, Globals):  # it was made during the trace
            cells = tuple(CellType(self.original(cell.cell_contents)) for cell in value.__closure__ or ())
            defaults = self.original(value.__defaults__)
            return FunctionType(value.__code__, value.__globals__.original, None, defaults, cells)
        kind = self._originals.get(id(type(value)), type(value))
        if kind is not type(value) and isinstance(value, tuple):
            return kind._make(map(self.original, value))
        if kind is not type(value):
            twin = object.__new__(kind)
            for name, attribute in vars(value).items():
                object.__setattr__(twin, name, self.original(attribute))
            return twin
        return value

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, ModuleType):
            return value if package_of(value) in UNTOUCHED else ModuleView(value, self)
        if kind in (np.ndarray, list, dict):
            self._watches.add(id(value), lambda: value)
        if kind is np.ndarray:
            return adopt(value.copy("K"))
        if isinstance(value, tuple | list | dict | deque | SimpleNamespace):
            return self._container(value)
        if isinstance(value, np.vectorize):
            return Routed(np.vectorize)(self(value.pyfunc), signature=value.signature, excluded=value.excluded)
        if value is float or value is int or value is complex:
            return self._builtins[value.__name__]
        if is_routed(value):
            for name in ("data", "c"):  # the numbers of a sparse matrix or a spline
                if isinstance(getattr(value, "__dict__", {}).get(name), np.ndarray):
                    self._watches.add((id(value), name), functools.partial(getattr, value, name))
            return adopt(value)
        if isinstance(value, type):
            if issubclass(value, tuple) and hasattr(value, "_make") and is_users(package_of(value)):
                return self._named_tuple(value)
            return self._class(value) if _can_copy(value) else value
        if _can_copy(kind):
            return self._instance(value)
        return self._callable(value)

    def _callable(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return value if package_of(value) in UNTOUCHED else self.function(value)
        if kind is MethodType:
            return MethodType(self(value.__func__), self(value.__self__))
        if kind is BuiltinMethodType and type(value.__self__) in (list, dict, deque, np.ndarray):
            return getattr(self(value.__self__), value.__name__)
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind is CACHED:
            return _unless_symbolic(value, self(value.__wrapped__))
        if kind is staticmethod or kind is classmethod:
            return kind(self(value.__func__))
        if kind is property:
            return property(self(value.fget), self(value.fset))
        if package_of(kind) == "numba" and hasattr(value, "py_func"):
            return self(value.py_func)
        if kind is BuiltinMethodType and value.__self__ is builtins:
            return BUILTINS.get(value.__name__, value)
        return value

    def _container(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple(map(self, value))
        if isinstance(value, tuple):
            return self(kind)._make(map(self, value)) if hasattr(kind, "_make") else value
        if kind is SimpleNamespace:
            return SimpleNamespace(**self(vars(value)))
        if kind.__module__ not in ("builtins", "collections"):
            return value
        copy = self._keep(value, value.copy())
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            copy[key] = self(entry)
        return copy

    def function(self, original: FunctionType) -> FunctionType:
        # What a library's function reads is not watched, so it has shadows of its own.
        if package_of(original) in ROUTED and self is not self._of_libraries:
            return self._of_libraries.function(original)
        cells = original.__closure__ or ()
        new = [cell for cell in cells if id(cell) not in self._copies]
        for cell in new:
            self._keep(cell, CellType())
        copy = FunctionType(original.__code__, self._globals(original.__globals__), original.__name__, None,
                            tuple(map(self, cells)))
        if package_of(original) not in ROUTED:
            self._keep(original, copy)
        for cell in filter(_is_filled, new):
            self(cell).cell_contents = self.read(id(cell), functools.partial(getattr, cell, "cell_contents"))
        copy.__defaults__ = self(original.__defaults__)
        copy.__kwdefaults__ = self(original.__kwdefaults__)
        vars(copy).update(self(vars(original)) if vars(original) else {})
        return copy

    @functools.cached_property
    def _of_libraries(self) -> "Shadows":
        shadows = Shadows(Watches())
        shadows._of_libraries = shadows
        return shadows

    def _globals(self, original: dict[str, Any]) -> "Globals":
        if not isinstance(self._copies.get(id(original), (None, None))[1], Globals):
            copy = original if isinstance(original, Globals) else Globals(original, self, self._builtins)
            self._keep(original, copy)
        return self(original)

    def _class(self, original: type) -> type:
        """A class of the same shape, whose methods are copies. It is no subclass, so the original never sees it."""
        bases = tuple(self(base) for base in original.__bases__ if is_users(package_of(base)))
        if id(original) in self._copies:  # a method of a base has led here
            return self(original)
        copy = self._keep(original, type(original.__name__, bases, {"__module__": __name__}))
        members: dict[str, Any] = {"__getattribute__": lambda instance, name: self._attribute(instance, name)}
        for name, member in vars(original).items():
            if name not in NOT_COPIED and not isinstance(member, MemberDescriptorType | GetSetDescriptorType):
                members[name] = self.read((id(original), name), functools.partial(vars(original).__getitem__, name))
        for name, member in members.items():
            setattr(copy, name, member)
        return copy

    def _named_tuple(self, original: type) -> type:
        copy = self._keep(original, type(original.__name__, (original,), {"__slots__": (), "__module__": __name__}))
        for name, member in vars(original).items():
            if isinstance(member, FunctionType | property):
                setattr(copy, name, self(member))
        return copy

    def _instance(self, original: Any) -> Any:
        copy = object.__new__(self(type(original)))
        slots = {name for kind in type(original).__mro__ for name, member in vars(kind).items()
                 if isinstance(member, MemberDescriptorType) and hasattr(original, name)}
        self._unread[id(copy)] = original, slots | set(getattr(original, "__dict__", ()))
        return copy

    def _attribute(self, instance: Any, name: str) -> Any:
        original, unread = self._unread.get(id(instance), (None, set()))
        attributes = object.__getattribute__(instance, "__dict__")
        for wanted in unread & {name} if name not in ("__dict__", "__reduce_ex__") else set(unread):
            unread.remove(wanted)
            if wanted not in attributes:
                attributes[wanted] = self.read((id(original), wanted), functools.partial(getattr, original, wanted))
        return object.__getattribute__(instance, name)

    def _import(self, name: str, scope: Any = None, local: Any = None, names: Any = (), level: int = 0) -> Any:
        return self(importlib.__import__(name, scope, local, names, level))

    def _is_instance(self, value: Any, kinds: Any) -> bool:
        if isinstance(kinds, tuple):
            return any(self._is_instance(value, kind) for kind in kinds)
        kinds = kinds.original if isinstance(kinds, StandIn) else kinds
        if isinstance(value, Traced | StandIn):
            return issubclass(_seen_type(value), kinds)
        return isinstance(value, (kinds, self._originals.get(id(kinds), kinds)))


class Globals(dict[str, Any]):
    def __init__(self, original: dict[str, Any], shadows: Shadows, known: dict[str, Any]) -> None:
        super().__init__({name: original.get(name) for name in ("__name__", "__package__", "__spec__")})
        self["__builtins__"] = known
        self.original = original
        self._shadows = shadows

    def __missing__(self, name: str) -> Any:
        self[name] = self._shadows.read((id(self.original), name), functools.partial(self.original.__getitem__, name))
        return self[name]


class ModuleView(StandIn):
    def __init__(self, original: ModuleType, shadows: Shadows) -> None:
        super().__init__(original)
        self._shadows = shadows

    def __getattr__(self, name: str) -> Any:
        if is_users(package_of(self.original)):
            value = self._shadows.read((id(vars(self.original)), name), functools.partial(getattr, self.original, name))
        else:
            value = self._shadows(getattr(self.original, name))
        setattr(self, name, value)
        return value


class TypeOf(StandIn):
    """The builtin `type`."""

    def __init__(self, original: type, shadows: Shadows) -> None:
        super().__init__(original)
        self._shadows = shadows

    def __call__(self, *arguments: Any) -> Any:
        return self._shadows(_seen_type(*arguments)) if len(arguments) == 1 else type(*arguments)


def _seen_type(value: Any) -> type:
    """The type that the value has when the function is not traced."""
    if isinstance(value, Traced):
        return value.dtype.type if value.is_scalar else np.ndarray
    return type(value.original if isinstance(value, StandIn) else value)


def _has_attribute(value: Any, name: str) -> bool:
    return hasattr(_seen_type(value) if isinstance(value, Traced) else value, name)


def _can_copy(kind: type) -> bool:
    """Whether it is a plain class of the user's."""
    return (type(kind) in (type, ABCMeta) and is_users(package_of(kind)) and not issubclass(kind, enum.Enum)
            and all(_is_in_python(base) or base.__module__ in ("abc", "typing") for base in kind.__mro__[:-1]))


def _is_in_python(kind: type) -> bool:
    in_python = "__module__" in vars(kind) and not isinstance(vars(kind).get("__new__"), BuiltinMethodType)
    return in_python and is_users(package_of(kind))


def _is_filled(cell: CellType) -> bool:
    return cell != CellType()


def _unless_symbolic(cached: Callable[..., Any], copy: Callable[..., Any]) -> Callable[..., Any]:
    """A traced value must not get into a cache, and a call of a method has a copy for `self`."""
    def call(*arguments: Any, **options: Any) -> Any:
        if is_symbolic(arguments) or not all(type(each) in ATOMS for each in (*arguments, *options.values())):
            return copy(*arguments, **options)
        return cached(*arguments, **options)

    return call
