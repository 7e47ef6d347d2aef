"""The table of rules, and the operations that all rules are made of."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...._ext.graph import Op
from ..tape import current, refuse
from ..traced import COMPLEX, FLOAT, Traced, common_kind, lift, wrap

Rule = TypeVar("Rule", bound=Callable[..., Any])

# By public name: numpy.sum, or PPoly.__call__ for a method, or ufunc.sin for a ufunc of NumPy or SciPy.
RULES: dict[str, Callable[..., Any]] = {}
ALWAYS: set[str] = set()  # these rules run even if no argument depends on x or p


def rule(*names: str, always: bool = False) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        ALWAYS.update(names if always else ())
        return function

    return register


def ufunc_rules(functions: dict[str, Callable[..., Any]]) -> None:
    RULES.update({f"ufunc.{name}": function for name, function in functions.items()})


def real_boxes(value: Any) -> Any:
    value = lift(value)
    if value.dtype is COMPLEX:
        refuse("this operation is traced for real numbers only, and these are complex")
    return value.boxed


def apply(op: Op, a: Any, b: Any = None, *, dtype: np.dtype = FLOAT) -> Any:
    """One operation of the graph on each entry, with broadcasting."""
    first = real_boxes(a)
    second = first if b is None else real_boxes(b)
    boxes = current().boxes
    if not (first.ndim or second.ndim):
        return wrap(np.float64(boxes.one(op, first, second)), dtype)
    if first.shape != second.shape:
        first, second = np.broadcast_arrays(first, second)
    return wrap(boxes.each(op, first.ravel(), second.ravel()).reshape(first.shape), dtype)


def choose(condition: Any, a: Any, b: Any) -> Any:
    """`where` on boxed arrays."""
    condition, a, b = np.broadcast_arrays(condition, a, b)
    return current().boxes.select(condition.ravel(), a.ravel(), b.ravel()).reshape(a.shape)


def where(condition: Any, a: Any, b: Any) -> Any:
    """A NaN on the side that is not taken reaches neither values nor derivatives."""
    a = lift(a)
    b = lift(b)
    dtype = common_kind(a, b)
    if dtype is COMPLEX:
        return complex_of(where(condition, a.real, b.real), where(condition, a.imag, b.imag))
    return wrap(choose(real_boxes(condition), a.boxed, b.boxed)[()], dtype)


def held(value: Any) -> Any:
    """The same value without derivatives."""
    return apply(Op.STOP, value)


def complex_of(real: Any, imaginary: Any) -> Any:
    real, imaginary = np.broadcast_arrays(real_boxes(real), real_boxes(imaginary))
    boxed = np.empty(real.shape, complex)
    boxed.real = real
    boxed.imag = imaginary
    return wrap(boxed[()], COMPLEX)


def floats(value: Any) -> Any:
    """A traced array of floats, or of complex numbers if it has them."""
    value = lift(value)
    return value if value.dtype is COMPLEX else Traced(value.boxed)


def into(out: Any, result: Any) -> Any:
    """Serves the argument `out`."""
    if out is None or out is Ellipsis:
        return result if out is None else np.asarray(lift(result))
    out[...] = result
    return out
