"""NumPy's elementwise functions."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ...._ext.graph import Op
from ..tape import refuse
from ..traced import BOOL, COMPLEX, FLOAT, INT, KINDS, Traced, lift, wrap
from .basic import RULES, apply, complex_of, floats, held, into, rule, ufunc_rules, where
from .selection import Selection, wholes_of

NATIVE = {
    "add": Op.ADD, "subtract": Op.SUB, "multiply": Op.MUL, "divide": Op.DIV, "negative": Op.NEG, "reciprocal": Op.INV,
    "sqrt": Op.SQRT, "power": Op.POW, "float_power": Op.POW, "hypot": Op.HYPOT, "log": Op.LOG, "log1p": Op.LOG1P,
    "exp": Op.EXP, "expm1": Op.EXPM1, "sin": Op.SIN, "cos": Op.COS, "tan": Op.TAN, "arcsin": Op.ASIN, "arccos": Op.ACOS,
    "arctan": Op.ATAN, "arctan2": Op.ATAN2, "sinh": Op.SINH, "cosh": Op.COSH, "tanh": Op.TANH, "arcsinh": Op.ASINH,
    "arccosh": Op.ACOSH, "arctanh": Op.ATANH, "erf": Op.ERF, "erfinv": Op.ERFINV, "floor": Op.FLOOR, "ceil": Op.CEIL,
    "fmod": Op.FMOD, "absolute": Op.FABS, "fabs": Op.FABS, "sign": Op.SIGN, "copysign": Op.COPYSIGN, "fmin": Op.FMIN,
    "fmax": Op.FMAX, "less": Op.LT, "less_equal": Op.LE, "equal": Op.EQ, "not_equal": Op.NE, "logical_not": Op.NOT,
    "logical_and": Op.AND, "logical_or": Op.OR}
ON_TRUTH_VALUES = {"add": "logical_or", "bitwise_or": "logical_or", "bitwise_and": "logical_and",
                   "bitwise_xor": "logical_xor", "invert": "logical_not"}


def call(ufunc: np.ufunc, *arguments: Any, out: Any = None, dtype: Any = None, **options: Any) -> Any:
    """`ufunc(*arguments)`, with its options."""
    inputs = [lift(argument) for argument in arguments[:ufunc.nin]]
    out = arguments[ufunc.nin:] or out
    out = out[0] if isinstance(out, tuple) else out
    chosen = options.pop("where", True)
    if unknown := options.keys() - {"casting", "order", "subok"}:
        refuse(f"{ufunc.__name__} cannot be traced with the option {min(unknown)}")
    result = _result(ufunc, inputs)
    if dtype is not None:
        result = np.asarray(result, dtype, like=lift(result))[()]
    if chosen is not True:
        result = where(chosen, result, np.nan if out is None else out)
    if isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.base is None:
        return result  # for `total += x`: an array that is not traced cannot hold it, but its name can
    return into(out, result)


def _result(ufunc: np.ufunc, inputs: list[Traced]) -> Any:
    name = ufunc.__name__
    if ufunc.signature is None:
        for first in (value for value in inputs if isinstance(value, Selection)):
            if wholes := wholes_of(inputs, first.mask, first.ndim):
                return Selection(_result(ufunc, wholes), first.mask)
    kinds = tuple(value.dtype for value in inputs)
    if any(kind is COMPLEX for kind in kinds) and ufunc.signature is None:
        if name not in ON_COMPLEX:
            refuse(f"{name} of complex numbers cannot be traced")
        return ON_COMPLEX[name](*inputs)
    if all(kind is BOOL for kind in kinds):
        name = ON_TRUTH_VALUES.get(name, name)
    if name in NATIVE:
        return apply(NATIVE[name], *inputs, dtype=_result_kind(ufunc, kinds))
    if f"ufunc.{name}" not in RULES:
        refuse(f"{name} cannot be traced")
    result = RULES[f"ufunc.{name}"](*map(floats, inputs))
    return result if ufunc.nout > 1 else wrap(lift(result).boxed, _result_kind(ufunc, kinds))


@cache
def _result_kind(ufunc: np.ufunc, kinds: tuple[np.dtype, ...]) -> np.dtype:
    return KINDS[ufunc(*(np.ones((1, 1), kind) for kind in kinds)).dtype.kind]


def call_method(ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
    if method == "outer":
        a, b = map(lift, arguments)
        return call(ufunc, a.reshape(a.shape + (1,) * b.ndim), b, **options)
    name = f"ufunc.{ufunc.__name__}.{method}"
    if name not in RULES:
        refuse(f"{name.removeprefix('ufunc.')} cannot be traced")
    return RULES[name](*arguments, **options)


def nan_of(value: Any) -> Any:
    """NaN where the value is, and else zero."""
    return apply(Op.IF_ELSE_ZERO, apply(Op.NE, value, value), np.nan)


def _extreme(op: Op, a: Any, b: Any) -> Any:
    return apply(op, a, b) + (nan_of(a) + nan_of(b))


def _remainder(a: Any, b: Any) -> Any:
    rest = apply(Op.FMOD, a, b)
    return rest + where(rest * np.sign(b) < 0, b, 0)


def _rint(a: Any) -> Any:
    return held(a - apply(Op.REMAINDER, a, 1))


def _log_add_exp(a: Any, b: Any) -> Any:
    """Both sides of the test are the whole function, so its derivatives hold where a equals b."""
    first = a > b
    high = where(first, a, b)
    return high + np.log1p(np.exp(where(first, b, a) - high))


ufunc_rules({
    "positive": lambda a: a.copy(),
    "conjugate": lambda a: a.copy(),
    "square": lambda a: a * a,
    "cbrt": lambda a: np.sign(a) * abs(a) ** (1 / 3),
    "exp2": lambda a: np.exp(a * math.log(2)),
    "exp10": lambda a: np.exp(a * math.log(10)),
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "greater": lambda a, b: apply(Op.LT, b, a),
    "greater_equal": lambda a, b: apply(Op.LE, b, a),
    "logical_xor": lambda a, b: apply(Op.NE, apply(Op.NOT, a), apply(Op.NOT, b)),
    "maximum": partial(_extreme, Op.FMAX),
    "minimum": partial(_extreme, Op.FMIN),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "remainder": _remainder,
    "floor_divide": lambda a, b: _rint((a - _remainder(a, b)) / b),
    "divmod": lambda a, b: (a // b, a % b),
    "modf": lambda a: (a - np.trunc(a), np.trunc(a)),
    "ldexp": lambda a, power: a * 2**power,
    "rint": _rint,
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "heaviside": lambda a, at_zero: where(a == 0, at_zero, a > 0),
    "signbit": lambda a: apply(Op.COPYSIGN, 1, a) < 0,
    "isnan": lambda a: apply(Op.NE, a, a),
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "logaddexp": _log_add_exp,
    "logaddexp2": lambda a, b: _log_add_exp(a * math.log(2), b * math.log(2)) / math.log(2),
})


def _complex_power(a: Any, b: Any) -> Any:
    if b.is_symbolic or b.size != 1 or b.dtype is COMPLEX or float(b) % 1:
        return np.exp(b * np.log(a + 0j))
    result = np.ones(a.shape, complex)[()]
    for digit in f"{abs(int(b)):b}":
        result = result * result * (a if digit == "1" else 1)
    return 1 / result if float(b) < 0 else result


def _polar(size: Any, angle: Any) -> Any:
    return complex_of(size * np.cos(angle), size * np.sin(angle))


def _complex_quotient(a: Any, b: Any) -> Any:
    above, below = (a * b.conj(), b.real**2 + b.imag**2) if b.dtype is COMPLEX else (a, b)
    return complex_of(above.real / below, above.imag / below)


ON_COMPLEX: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: complex_of(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: complex_of(a.real - b.real, a.imag - b.imag),
    "multiply": lambda a, b: complex_of(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real),
    "divide": _complex_quotient,
    "reciprocal": lambda a: 1 / a,
    "negative": lambda a: complex_of(-a.real, -a.imag),
    "positive": lambda a: a.copy(),
    "conjugate": lambda a: complex_of(a.real, -a.imag),
    "square": lambda a: a * a,
    "power": _complex_power,
    "absolute": lambda a: np.sqrt(a.real**2 + a.imag**2),  # so that its square is smooth at zero
    "exp": lambda a: _polar(np.exp(a.real), a.imag),
    "log": lambda a: complex_of(np.log(abs(a)), np.arctan2(a.imag, a.real)),
    "sqrt": lambda a: _polar(np.sqrt(abs(a)), np.arctan2(a.imag, a.real) / 2),
    "sin": lambda a: complex_of(np.sin(a.real) * np.cosh(a.imag), np.cos(a.real) * np.sinh(a.imag)),
    "cos": lambda a: complex_of(np.cos(a.real) * np.cosh(a.imag), -np.sin(a.real) * np.sinh(a.imag)),
    "sinh": lambda a: -1j * np.sin(1j * a),
    "cosh": lambda a: np.cos(1j * a),
    "tanh": lambda a: np.sinh(a) / np.cosh(a),
    "equal": lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    "not_equal": lambda a, b: ~(a == b),
    "isnan": lambda a: np.isnan(a.real) | np.isnan(a.imag),
    "isfinite": lambda a: np.isfinite(a.real) & np.isfinite(a.imag),
}


@rule("numpy.where")
def _where(condition: Any, *sides: Any) -> Any:
    if not sides:
        return np.nonzero(lift(condition))
    if isinstance(condition, Selection) and (wholes := wholes_of((condition, *sides), condition.mask, condition.ndim)):
        return Selection(where(*wholes), condition.mask)
    return where(condition, *sides)


@rule("numpy.select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@rule("numpy.piecewise")
def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x, *arguments, **options) if callable(piece) else piece for piece in funclist]
    return _select(conditions[::-1], pieces[:len(conditions)][::-1], pieces[-1] if pieces[len(conditions):] else 0.0)


@rule("numpy.clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    a = lift(a)
    for limit, side in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else side(a, lift(limit))
    return into(out, a)


@rule("numpy.round", "numpy.around")
def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    return into(out, _rint(floats(a) * 10.0**decimals) / 10.0**decimals)


@rule("numpy.nan_to_num")
def _nan_to_num(x: Any, copy: bool = True, nan: float = 0, posinf: Any = None, neginf: Any = None) -> Any:
    x = floats(x)
    largest = np.finfo(float).max
    result = _select([np.isnan(x), x == np.inf, x == -np.inf],
                     [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf], x)
    return result if copy or x.is_scalar else into(x, result)


@rule("numpy.isclose")
def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(lift(a) - b) <= atol + rtol * abs(lift(b))


@rule("numpy.sinc")
def _sinc(x: Any) -> Any:
    y = np.pi * floats(x)
    series = 1 - y**2 / 6 * (1 - y**2 / 20 * (1 - y**2 / 42 * (1 - y**2 / 72)))
    return where(abs(y) < 0.1, series, np.sin(y) / y)


def converted(value: Traced, dtype: Any) -> Traced:
    """As by `astype`, but without a copy if nothing changes."""
    dtype = value.dtype if dtype is None else np.dtype(dtype)
    if dtype == value.dtype or dtype.kind == "O":
        return value
    if dtype.kind not in KINDS or (dtype.kind in "fc" and dtype.itemsize < KINDS[dtype.kind].itemsize):
        refuse(f"a conversion to {dtype} would round what depends on x or p")
    kind = KINDS[dtype.kind]
    if isinstance(value, Selection):
        return Selection(converted(value.whole, dtype), value.mask)
    if kind is COMPLEX:
        return lift(complex_of(value.real, value.imag))
    if kind is BOOL:
        return lift(value != 0)
    real = lift(value.real)
    return Traced(lift(np.trunc(real)).boxed if kind is INT and real.dtype is FLOAT else real.boxed.copy(), kind)
