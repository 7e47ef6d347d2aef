"""Python's own functions: `math`, `cmath` and the builtins."""

import builtins
import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from ...._ext.graph import Op
from ..origins import is_in_try
from ..tape import DomainError, current
from ..traced import COMPLEX, FLOAT, INT, Traced, is_symbolic, lift
from .basic import RULES, apply, complex_of, floats, rule, where
from .indexing import sort
from .selection import Selection
from .special import special
from .ufuncs import converted

SAME_IN_NUMPY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "exp2", "expm1", "log2", "log10", "log1p", "sqrt",
                 "cbrt", "fabs", "fmod", "copysign", "degrees", "radians", "modf", "ldexp", "isnan", "isinf",
                 "isfinite")
RENAMED = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "asinh": "arcsinh",
           "acosh": "arccosh", "atanh": "arctanh", "pow": "power"}
CAN_RAISE = {"log", "log2", "log10", "log1p", "sqrt", "asin", "acos", "acosh", "atanh", "pow"}


def _scalar(value: Any, dtype: np.dtype = FLOAT) -> Any:
    value = lift(value)
    if value.size != 1 or (value.dtype is COMPLEX and dtype is not COMPLEX):
        raise TypeError("only one real number can be converted to a Python scalar")
    return converted(value, dtype).item()


def _math(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Outside its domain the result is NaN, unless the user's code is ready to catch the error."""
    result = function(*map(_scalar, arguments))
    if name in CAN_RAISE and is_in_try() and not np.isfinite(result):
        raise DomainError("math domain error")
    return result


MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in SAME_IN_NUMPY},
    **{name: getattr(np, other) for name, other in RENAMED.items()},
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "floor": lambda x: _scalar(np.floor(x), INT),
    "ceil": lambda x: _scalar(np.ceil(x), INT),
    "trunc": partial(_scalar, dtype=INT),
    "hypot": lambda *sides: reduce(np.hypot, sides[1:], abs(sides[0]) if len(sides) == 1 else sides[0]),
    "remainder": partial(apply, Op.REMAINDER),
    "erf": partial(apply, Op.ERF),
    "erfc": partial(special, "erfc"),
    "gamma": partial(special, "gamma"),
    "lgamma": partial(special, "gammaln"),
}
RULES.update({f"math.{name}": partial(_math, name, function) for name, function in MATH.items()})
RULES.update({f"cmath.{name}": lambda z, name=name: getattr(np, name)(_scalar(z, COMPLEX))
              for name in ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh", "tanh")})
RULES["cmath.phase"] = lambda z: np.arctan2(z.imag, z.real)
RULES["math.dist"] = lambda a, b: np.linalg.norm(floats(a) - floats(b))
RULES["math.isclose"] = lambda a, b, *, rel_tol=1e-9, abs_tol=0: abs(a - b) <= np.maximum(
    rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
RULES["builtins.float"] = _scalar
RULES["builtins.int"] = partial(_scalar, dtype=INT)
RULES["builtins.complex"] = lambda real, imag=0: _scalar(real, COMPLEX) + complex_of(0, imag)
RULES["numpy.float64"] = lambda value: converted(lift(value), FLOAT)
RULES["numpy.complex128"] = lambda value: converted(lift(value), COMPLEX)
rule("math.prod", always=True)(lambda factors, start=1: reduce(operator.mul, factors, start))


@rule("math.fsum", always=True)
def _exact_sum(terms: Iterable[Any]) -> Any:
    terms = list(terms)
    return builtins.sum(terms) if is_symbolic(terms) else math.fsum(terms)


def _sum(terms: Iterable[Any], /, start: Any = 0) -> Any:
    return start + np.sum(terms, axis=0) if isinstance(terms, Traced) and terms.ndim else builtins.sum(terms, start)


def _extreme(original: Callable[..., Any], op: Op, *arguments: Any, **options: Any) -> Any:
    """One operation in place of a branch."""
    if len(arguments) == 1 and isinstance(arguments[0], Selection) and not options:
        return (np.max if op is Op.FMAX else np.min)(arguments[0])
    entries = list(arguments[0]) if len(arguments) == 1 else list(arguments)
    if options.get("key") or not is_symbolic(entries) or any(isinstance(each, tuple | list) for each in entries):
        return original(entries, **options)
    # As in Python, only a NaN that comes first is passed on.
    return where(entries[0] != entries[0], np.nan, reduce(partial(apply, op), entries))


def _quantifier(op: Op, entries: Iterable[Any]) -> Any:
    """`any` for OR and `all` for AND. It stops at the first entry that is known to decide."""
    deciding = op is Op.OR
    result: Any = not deciding
    for entry in entries:
        if isinstance(entry, Traced) and entry.is_symbolic:
            result = current().call(np.logical_or if deciding else np.logical_and, result, entry)
        elif bool(entry) == deciding:
            return deciding
    return result


def _sorted(entries: Iterable[Any], /, *, key: Any = None, reverse: bool = False) -> list[Any]:
    entries = list(entries)
    if key or not is_symbolic(entries) or any(np.ndim(entry) for entry in entries):
        return sorted(entries, key=key, reverse=reverse)
    return list(sort(entries))[::-1 if reverse else 1]


def _length(value: Any, /) -> Any:
    return np.sum(value.mask) if isinstance(value, Selection) else len(value)


BUILTINS: dict[str, Any] = {
    "sum": _sum, "max": partial(_extreme, max, Op.FMAX), "min": partial(_extreme, min, Op.FMIN), "sorted": _sorted,
    "any": partial(_quantifier, Op.OR), "all": partial(_quantifier, Op.AND), "len": _length,
    "print": lambda *values, **options: None}
