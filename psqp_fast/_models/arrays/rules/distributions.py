"""The densities and distribution functions of `scipy.stats`.

Its public methods first select the valid entries, which cannot be traced. So these rules call what they call next.
"""

from functools import partial
from typing import Any

import numpy as np

from ..tape import current
from ..traced import lift, plain
from .basic import RULES, floats, rule, where

# Each method's value below the support and above it.
OUTSIDE = {"pdf": (0, 0), "logpdf": (-np.inf, -np.inf), "pmf": (0, 0), "logpmf": (-np.inf, -np.inf), "cdf": (0, 1),
           "logcdf": (-np.inf, 0), "sf": (1, 0), "logsf": (0, -np.inf)}


def _parameters(distribution: Any, arguments: Any, options: Any) -> tuple[list[Any], Any, Any, Any]:
    """The shapes, the location, the scale, and whether they are valid."""
    shapes, loc, scale = distribution._parse_args(*arguments, **options)
    shapes = [floats(shape) for shape in shapes]
    valid = np.logical_and(current().call(distribution._argcheck, *shapes), floats(scale) > 0)
    return shapes, floats(loc), floats(scale), valid


def _value(method: str, distribution: Any, x: Any, /, *arguments: Any, **options: Any) -> Any:
    shapes, loc, scale, valid = _parameters(distribution, arguments, options)
    z, *shapes = np.broadcast_arrays(lift((floats(x) - loc) / scale), *shapes)
    result = current().call(getattr(distribution, f"_{method}"), z, *shapes)
    if method.endswith("pdf"):
        result = result / scale if method == "pdf" else result - np.log(scale)
    below, above = OUTSIDE[method]
    if method.endswith("pmf"):
        result = where(np.floor(z) == z, result, below)
    low, high = current().call(distribution._get_support, *shapes)
    return where(valid, where(z < low, below, where(z > high, above, result)), np.nan)


def _quantile(distribution: Any, q: Any, /, *arguments: Any, **options: Any) -> Any:
    shapes, loc, scale, valid = _parameters(distribution, arguments, options)
    standard = current().call(distribution._ppf, *np.broadcast_arrays(floats(q), *shapes))
    return where(valid, loc + scale * standard, np.nan)


@rule("scipy._lib.apply_where", "scipy._external.apply_where")
def _apply_where(condition: Any, arguments: Any, first: Any, second: Any = None, *, fill_value: Any = None) -> Any:
    """SciPy's own helper, which would select entries too."""
    arguments = arguments if isinstance(arguments, tuple) else (arguments,)
    return where(condition, first(*arguments), fill_value if second is None else second(*arguments))


@rule("scipy._lib._lazywhere")
def _lazy_where(condition: Any, arguments: Any, f: Any, fillvalue: Any = None, f2: Any = None) -> Any:
    """The same before SciPy 1.16."""
    return _apply_where(condition, tuple(arguments), f, f2, fill_value=fillvalue)


def _frozen(method: str, frozen: Any, x: Any) -> Any:
    return current().call(getattr(frozen.dist, method), x, *plain(frozen.args), **plain(frozen.kwds))


for _method in OUTSIDE:
    RULES[f"{'rv_discrete' if 'pmf' in _method else 'rv_continuous'}.{_method}"] = partial(_value, _method)
    RULES[f"rv_frozen.{_method}"] = partial(_frozen, _method)
RULES["rv_continuous.ppf"] = _quantile
RULES["rv_frozen.ppf"] = partial(_frozen, "ppf")
