"""The array that traced code computes with."""

import math
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._ext.boxes import holds_boxes
from ..._ext.graph import Op
from .origins import is_formatting
from .tape import current, refuse

BOOL, INT, FLOAT, COMPLEX = (np.dtype(kind) for kind in (bool, np.int64, float, complex))
KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT, "c": COMPLEX}
REAL_NUMBERS = (float, int, np.float64)
# The methods that do what NumPy's function of the same name does.
METHODS = {"all", "any", "argmax", "argmin", "argsort", "clip", "conj", "conjugate", "cumprod", "cumsum", "diagonal",
           "dot", "max", "mean", "min", "nonzero", "prod", "ravel", "repeat", "round", "squeeze", "std", "sum",
           "swapaxes", "take", "trace", "var"}


def _operators(ufunc: np.ufunc, op: Op | None = None) -> tuple[Callable[..., Any], ...]:
    """The plain, the reflected and the in-place form. `op` is a short cut for real scalars, as in loops."""

    def apply(a: Any, b: Any) -> Any:
        if op is not None and (first := _real_scalar(a)) is not None and (second := _real_scalar(b)) is not None:
            return wrap(np.float64(current().boxes.one(op, first, second)))
        if getattr(b, "__array_ufunc__", True) is None:
            return NotImplemented
        return current().call(ufunc, a, b)

    def in_place(self: "Traced", other: Any) -> Any:
        if self.is_scalar or ufunc is np.matmul:
            return apply(self, other)
        return current().call(ufunc, self, other, out=(self,))

    return apply, lambda self, other: apply(other, self), in_place


def _real_scalar(value: Any) -> float | None:
    if type(value) is Traced:
        return value.boxed if type(value.boxed) is np.float64 and value.dtype is FLOAT else None
    return value if type(value) in REAL_NUMBERS else None


def _calling(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: current().call(function, *arguments, **options)


class Traced:
    """An array or a scalar whose entries may depend on x and p.

    `boxed` has numbers and boxes, as doubles or complex doubles whatever `dtype` the traced code sees. Views share it.
    Every array of floats in a trace is of this class, even while it holds only numbers, so that it can be written to.
    """

    __slots__ = ("boxed", "dtype")
    __array_priority__ = __pandas_priority__ = 10_000  # so that other arrays leave mixed operations to it
    device = "cpu"

    def __init__(self, boxed: Any, dtype: np.dtype = FLOAT) -> None:
        self.boxed = boxed
        self.dtype = dtype

    ndim = property(lambda self: self.boxed.ndim)
    size = property(lambda self: self.boxed.size)
    flags = property(lambda self: self.boxed.flags)
    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))
    flat = property(lambda self: self.reshape(-1))
    real = property(lambda self: wrap(self.boxed.real, FLOAT if self.dtype is COMPLEX else self.dtype))
    imag = property(lambda self: wrap(self.boxed.imag))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.boxed.shape

    @shape.setter
    def shape(self, shape: Any) -> None:
        self.boxed = self.boxed.reshape(shape)

    @property
    def is_scalar(self) -> bool:
        return not isinstance(self.boxed, np.ndarray)

    @property
    def is_symbolic(self) -> bool:
        return holds_boxes(self.boxed)

    def numbers(self, use: str) -> Any:
        """The plain array. Refuses if there is none, naming the `use` that needs it."""
        if self.is_symbolic:
            refuse(f"{use} needs plain numbers, but these depend on x or p")
        return self.boxed.astype(self.dtype, copy=False)

    __add__, __radd__, __iadd__ = _operators(np.add, Op.ADD)
    __sub__, __rsub__, __isub__ = _operators(np.subtract, Op.SUB)
    __mul__, __rmul__, __imul__ = _operators(np.multiply, Op.MUL)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide, Op.DIV)
    __pow__, __rpow__, __ipow__ = _operators(np.power, Op.POW)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __matmul__, __rmatmul__, __imatmul__ = _operators(np.matmul)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __lt__, __gt__, _ = _operators(np.less)
    __le__, __ge__, _ = _operators(np.less_equal)
    __neg__ = _calling(np.negative)
    __pos__ = _calling(np.positive)
    __abs__ = _calling(np.absolute)
    __invert__ = _calling(np.invert)

    def __eq__(self, other: Any) -> Any:
        return False if other is None or isinstance(other, str) else current().call(np.equal, self, other)

    def __ne__(self, other: Any) -> Any:
        return True if other is None or isinstance(other, str) else current().call(np.not_equal, self, other)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        return current().call(np.round, self, digits or 0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        return current().call(ufunc if method == "__call__" else getattr(ufunc, method), *arguments, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return current().call(function, *arguments, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Code that is not traced gets an array of traced scalars, which serves for arithmetic."""
        if not self.is_symbolic or (dtype is not None and np.dtype(dtype).kind != "O"):
            plain = np.asarray(self.numbers("an array that is not traced, or compiled code,"), dtype)
            return plain.copy() if copy else plain
        entries = np.empty(self.size, object)
        for k, entry in enumerate(self.boxed.ravel()):
            entries[k] = wrap(entry, self.dtype)
        return entries.reshape(self.shape)

    def __bool__(self) -> bool:
        if self.size != 1 or not self.is_symbolic:
            return bool(self.boxed)
        return current().decide(lift(self if self.dtype is BOOL else self != 0).boxed.item())

    def __float__(self) -> float:
        if is_formatting(sys._getframe(1)):
            return math.nan
        return float(self.numbers("a conversion to float, or a write into an array that is not traced,").item())

    def __int__(self) -> int:
        return int(self.numbers("a conversion to int").item())

    def __complex__(self) -> complex:
        return complex(self.numbers("a conversion to complex").item())

    def __index__(self) -> int:
        return operator.index(self.numbers("an index into a list, a size or a count"))

    def __hash__(self) -> int:
        return hash(self.numbers("a key of a dict, a set or a cache"))

    def __len__(self) -> int:
        return len(self.boxed)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(entry, self.dtype) for entry in self.boxed)

    def __contains__(self, value: Any) -> bool:
        return bool(np.any(self == value))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int or not is_symbolic(key):
            return wrap(self.boxed[key], self.dtype)
        return current().call(operator.getitem, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if is_symbolic(key):
            current().call(operator.setitem, self, key, value)
        elif self.dtype is COMPLEX or lift(value).dtype is not COMPLEX:
            self.boxed[key] = lift(value).boxed
        else:
            refuse("a complex value is written into a real array")

    def __repr__(self) -> str:
        return f"<traced, of shape {self.shape}>"

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name, None) if name[0] != "_" else None
        if name in METHODS or (isinstance(function, np.ufunc) and self.is_scalar):  # as arrays of objects call them
            return lambda *arguments, **options: current().call(function, self, *arguments, **options)
        if name[0] != "_" and hasattr(self.boxed, name):
            return getattr(self.numbers(f"the attribute {name}"), name)
        raise AttributeError(f"an array has no attribute {name!r}")

    def copy(self, order: Any = "C") -> Any:
        return wrap(self.boxed.copy(order), self.dtype)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return wrap(self.boxed.reshape(*shape, **options), self.dtype)

    def transpose(self, *axes: Any) -> Any:
        return wrap(self.boxed.transpose(*axes), self.dtype)

    def flatten(self, order: Any = "C") -> Any:
        return wrap(self.boxed.flatten(order), self.dtype)

    def view(self) -> Any:
        return self[...]

    def astype(self, dtype: Any, order: Any = "K", casting: Any = None, subok: Any = True, copy: bool = True) -> Any:
        return current().call(np.array if copy else np.asarray, self, dtype)[() if self.is_scalar else ...]

    def item(self, *index: Any) -> Any:
        return wrap(self.boxed.dtype.type(self.boxed.item(*index)), self.dtype)

    def tolist(self) -> Any:
        if not self.is_symbolic:
            return self.numbers("tolist").tolist()
        return [entry.tolist() for entry in self] if self.ndim else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)


def wrap(boxed: Any, dtype: np.dtype = FLOAT) -> Any:
    """As traced code should see it: plain, if it has no boxes and is either a scalar or not of floats."""
    if (isinstance(boxed, np.ndarray) and dtype.kind in "fc") or holds_boxes(boxed):
        return Traced(boxed, dtype)
    return boxed.astype(dtype)


def lift(value: Any) -> Traced:
    """Of a number, an array, or nested sequences of them."""
    if isinstance(value, Traced):
        return value
    if is_symbolic(value):
        if isinstance(value, np.ndarray) and not value.ndim:
            return lift(value.item())
        parts = [lift(part) for part in value]
        return Traced(np.array([part.boxed for part in parts]), common_kind(*parts))
    array = np.asarray(plain(value))
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    if array.dtype.kind not in KINDS or isinstance(value, np.matrix | np.ma.MaskedArray):
        raise TypeError(f"{value!r:.40} is no plain array of numbers")
    dtype = KINDS[array.dtype.kind]
    boxed = array.astype(COMPLEX if dtype is COMPLEX else FLOAT, copy=False)
    return Traced(boxed if array.ndim or isinstance(value, np.ndarray) else boxed[()], dtype)


def common_kind(*values: Traced) -> np.dtype:
    return KINDS[max({value.dtype.kind for value in values}, key="bifc".index, default="f")]


def is_symbolic(value: Any) -> bool:
    """Whether anything in it depends on x or p."""
    if isinstance(value, Traced):
        return value.is_symbolic
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    if isinstance(value, dict):
        return any(map(is_symbolic, value.values()))
    return isinstance(value, np.ndarray) and value.dtype.kind == "O" and any(map(is_symbolic, value.flat))


def plain(value: Any) -> Any:
    """What a library's function can take in place of a value that is not symbolic."""
    if isinstance(value, Traced):
        return value.numbers("what is passed here")
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if type(value) is dict:
        return {key: plain(entry) for key, entry in value.items()}
    return value.original if isinstance(value, StandIn) else value


class StandIn:
    """Takes the place of a library's module, function, class or object in traced code."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def __eq__(self, other: object) -> Any:
        return self.original == plain(other)

    def __hash__(self) -> int:
        return hash(self.original)
