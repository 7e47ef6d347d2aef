"""Interpolation, as look-ups in the model's tables."""

from functools import partial
from typing import Any

import numpy as np

from ..tape import current, refuse
from ..traced import lift, plain
from .basic import RULES, floats, rule, where
from .indexing import interval_of, pick
from .ufuncs import nan_of


def _spread(values: Any, ndim: int) -> Any:
    """With `ndim` further axes."""
    return lift(values)[(..., *[None] * ndim)] if ndim else values


def _piecewise_polynomial(x: Any, breaks: Any, factors: Any) -> Any:
    """factors[k, i] belongs to interval i and to the k-th highest power. The outer pieces go on beyond the ends."""
    cell = interval_of(x, breaks[:-1])
    offset = _spread(x - pick(breaks[:-1], cell), factors.ndim - 2)
    result = pick(factors[0], cell)
    for row in factors[1:]:
        result = result * offset + pick(row, cell)
    return result + nan_of(offset) if len(factors) == 1 else result


def _linear(x: Any, grid: Any, values: Any) -> Any:
    widths = _spread(np.diff(grid), values.ndim - 1)
    slopes = where(widths > 0, np.diff(values, axis=0) / widths, 0)
    return _piecewise_polynomial(x, grid, np.stack([lift(slopes), values[:-1]]))


def _placed(result: Any, x: Any, axis: int) -> Any:
    """With the axes of x where the data had that of the grid."""
    return np.moveaxis(result, range(x.ndim), range(axis, axis + x.ndim)) if axis and x.ndim else result


@rule("numpy.interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    x, xp, fp = map(floats, (x, xp, fp))
    if period is not None:
        order = np.argsort(plain(xp) % period)[np.r_[-1, :len(xp), 0]]
        return _interp(x % period, plain(xp)[order] % period + np.r_[-period, np.zeros(len(xp)), period], fp[order])
    inside = _linear(x, xp, fp) if len(xp) > 1 else fp[0]
    inside = where(x > xp[-1], fp[-1] if right is None else right, inside)
    return where(x < xp[0], fp[0] if left is None else left, inside)


@rule("PPoly.__call__")
def _ppoly(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    x = floats(x)
    spline = spline.derivative(nu) if nu else spline
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    first, last = spline.x[[0, -1]]
    if first > last:
        refuse("a piecewise polynomial is traced only if its breakpoints rise")
    if extrapolate == "periodic":
        x = first + (x - first) % (last - first)
    result = _piecewise_polynomial(x, spline.x, spline.c)
    if not extrapolate:
        result = where(_spread((x < first) | (x > last), spline.c.ndim - 2), np.nan, result)
    return _placed(result, x, spline.axis)


@rule("BSpline.__call__")
def _bspline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    from scipy.interpolate import BSpline, PPoly
    from scipy.special import factorial

    degree = spline.k
    breaks = np.unique(spline.t[degree:len(spline.t) - degree])
    along_first = BSpline(spline.t, spline.c, degree)
    factors = np.array([along_first(breaks[:-1], order) / factorial(order) for order in range(degree, -1, -1)])
    result = _ppoly(PPoly(factors, breaks, spline.extrapolate), x, nu, extrapolate)
    return _placed(result, floats(x), spline.axis)


@rule("scipy.interpolate.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy.interpolate import BSpline

    spline = plain(tck) if isinstance(plain(tck), BSpline) else BSpline(*plain(tck))
    x = floats(x)
    first, last = spline.t[[spline.k, -spline.k - 1]]
    result = _bspline(spline, np.clip(x, first, last) if ext == 3 else x, der)
    return where((x < first) | (x > last), 0 if ext == 1 else np.nan, result) if ext in (1, 2) else result


@rule("UnivariateSpline.__call__")
def _univariate(spline: Any, x: Any, nu: int = 0) -> Any:
    knots = spline.get_knots()
    coefficients = spline.get_coeffs()
    degree = len(coefficients) - len(knots) + 1
    return _splev(x, (np.pad(knots, degree, "edge"), coefficients, degree), nu, spline.ext)


@rule("interp1d.__call__")
def _interp1d(table: Any, x: Any) -> Any:
    x = floats(x)
    values = np.moveaxis(table.y, table.axis, 0)
    if table._kind == "linear":
        result = _linear(x, table.x, values)
    elif table._kind == "spline":
        result = _bspline(table._spline, x).reshape(x.shape + values.shape[1:])
    elif table._kind == "previous":
        result = pick(values, interval_of(x, table.x))
    else:
        refuse(f"interp1d of the kind {table._kind!r} cannot be traced")
    if not isinstance(table.fill_value, str):
        fill = np.nan if table.bounds_error else table.fill_value
        below, above = fill if isinstance(fill, tuple) else (fill, fill)
        at = _spread(x, values.ndim - 1)
        result = where(at < table.x[0], below, where(at > table.x[-1], above, result))
    return _placed(result, x, table.axis)


@rule("RegularGridInterpolator.__call__")
def _regular_grid(table: Any, xi: Any, method: str | None = None) -> Any:
    if (method or table.method) != "linear":
        refuse("a RegularGridInterpolator is traced only with the method 'linear'")
    count = len(table.grid)
    points = np.stack(np.broadcast_arrays(*map(floats, xi)), axis=-1) if isinstance(xi, tuple) else floats(xi)
    points = points.reshape(-1, count) if points.ndim == 1 and not isinstance(xi, tuple) else points
    values = np.asarray(table.values, float)
    extra = values.ndim - count
    corners: list[tuple[Any, Any]] = [(0, 1)]  # the position in the flat table, and the weight
    outside: Any = False
    for grid, x in zip(table.grid, np.moveaxis(points, -1, 0), strict=True):
        cell = interval_of(x, grid[:-1])
        share = (x - pick(grid[:-1], cell)) / pick(np.diff(grid), cell)
        corners = [(place * len(grid) + cell + step, weight * (share if step else 1 - share))
                   for place, weight in corners for step in (0, 1)]
        outside = outside | (x < grid[0]) | (x > grid[-1])
    flat = values.reshape(-1, *values.shape[count:])
    result = sum(_spread(weight, extra) * pick(flat, place) for place, weight in corners)
    fill = np.nan if table.bounds_error else table.fill_value
    return result if fill is None else where(_spread(outside, extra), fill, result)


def _through(name: str, x: Any, y: Any, *arguments: Any, **options: Any) -> Any:
    """A spline through values that depend on x or p. It is linear in them, so it is a sum of fixed splines."""
    import scipy.interpolate

    y = floats(y)
    if y.ndim != 1 or isinstance(options.get("bc_type"), tuple | list):
        refuse(f"{name} is traced only for a vector of values, and for end conditions that have a name")
    make = getattr(scipy.interpolate, name)
    # The spline through zeros has what is filled in beyond the grid.
    basis, offset = (make(plain(x), values, *plain(arguments), **plain(options))
                     for values in (np.eye(len(y)), np.zeros(len(y))))

    def spline(*at: Any, **how: Any) -> Any:
        weights = floats(current().call(basis.__call__, *at, **how))
        filled = floats(current().call(offset.__call__, *at, **how))
        weights = np.moveaxis(weights, 0, -1) if name == "interp1d" else weights
        return (weights - filled[..., None]) @ y + filled

    return spline


RULES.update({f"scipy.interpolate.{name}": partial(_through, name)
              for name in ("CubicSpline", "make_interp_spline", "interp1d")})
