"""Checks an NLP as CasADi users state it, and turns it into one Function of dense vectors."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

KEYS = ("x", "p", "f", "g")


def as_function(nlp: Any) -> ca.Function:
    """(x, p) -> (f, g), all dense, g a column."""
    if isinstance(nlp, ca.Function):
        nlp = _as_dict(nlp)
    if not isinstance(nlp, Mapping):
        raise TypeError(f"nlp must be a dict or a casadi.Function, not {type(nlp).__name__}")
    for key in nlp:
        if key not in KEYS:
            raise ValueError(f"nlp has the unknown key {key!r}; its keys are 'x', 'p', 'f' and 'g'")
    if "x" not in nlp:
        raise ValueError("nlp needs the key 'x', the variables")
    kind = type(nlp["x"])
    if kind not in (ca.SX, ca.MX):
        raise TypeError(f"nlp['x'] must be a casadi.SX or casadi.MX symbol, not {kind.__name__}")

    x, p, f, g = (_as_expression(key, nlp.get(key), kind) for key in KEYS)
    if x.is_empty():
        raise ValueError("nlp['x'] is empty")
    if f.numel() > 1:
        raise ValueError(f"nlp['f'] must be a scalar, but has shape {f.shape}")
    inputs = [_as_symbols("x", x), _as_symbols("p", p)]
    outputs = [_dense_column(f) if f.numel() else kind(0), _dense_column(g)]
    try:
        function = ca.Function("nlp", inputs, outputs, {"allow_free": True})
    except RuntimeError as error:
        if "not independent" in str(error):
            raise ValueError("nlp['x'] and nlp['p'] must hold each symbol only once") from None
        raise
    if function.has_free():
        names = function.get_free()
        raise ValueError(f"nlp depends on symbols that are in neither 'x' nor 'p': {', '.join(names[:5])}"
                         + (f" and {len(names) - 5} more" if len(names) > 5 else ""))
    return function


def symbols_and_outputs(function: ca.Function) -> list[Any]:
    """Symbols x and p, and f and g as expressions of them."""
    if function.is_a("SXFunction"):
        x, p = function.sx_in()  # at its own symbols a function hands out its expressions without copying them
        return [ca.vec(x), ca.vec(p), *function.call([x, p])]
    symbols = [ca.MX.sym(name, function.numel_in(i)) for i, name in enumerate(KEYS[:2])]
    shaped = [ca.reshape(symbol, function.size_in(i)) for i, symbol in enumerate(symbols)]
    return [*symbols, *function.call(shaped, function.is_a("MXFunction"), False)]


def _as_dict(function: ca.Function) -> dict[str, Any]:
    if (function.n_in(), function.n_out()) != (2, 2):
        raise ValueError("nlp as a Function must map (x, p) to (f, g), "
                         f"but has {function.n_in()} inputs and {function.n_out()} outputs")
    if function.has_free():
        raise ValueError(f"nlp depends on symbols that are not its inputs: {', '.join(function.get_free()[:5])}")
    return dict(zip(KEYS, symbols_and_outputs(function), strict=True))


def _as_expression(key: str, value: Any, kind: type) -> Any:
    if value is None:
        return kind(0, 1)
    try:
        stated = type(value) is kind
        if not isinstance(value, kind):
            value = ca.veccat(*value) if isinstance(value, list | tuple) else ca.vertcat(value)
        return kind(0, 1) if value.is_empty() else value if stated else kind(value)
    except (NotImplementedError, TypeError, RuntimeError):
        raise TypeError(f"nlp[{key!r}] must be a casadi.{kind.__name__} expression, as nlp['x'] is, "
                        f"not {type(value).__name__}") from None


def _dense_column(value: Any) -> Any:
    return value if value.is_column() and value.is_dense() else ca.densify(ca.vec(value))


def _as_symbols(key: str, value: Any) -> Any:
    if value.is_empty():
        return type(value).sym(key, 0)
    if not value.is_valid_input():
        raise ValueError(f"nlp[{key!r}] must consist of symbols alone, as made by sym() and joined by vertcat()")
    if not value.is_dense():
        raise ValueError(f"nlp[{key!r}] must be dense, but has structural zeros")
    return value


