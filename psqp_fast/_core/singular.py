"""Stand-ins for derivatives that are not finite where f and g are, as those of √x or of a norm at zero.

A fixed variable's are zero. The others are those of a point just beside, within the bounds: a one-sided slope, or a
subgradient. Only the entries that are not finite are replaced.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._ext.kkt import KKT
from .._ext.model import Model
from .._ext.point import Point

BESIDE = 1e-9  # relative: far above rounding, and below any usual tolerance
BESIDE_FIXED = 1e-60  # or the next number: a fixed variable moves only to resolve another's 0 / 0, as in √(x y)


@np.errstate(all="ignore")
def mend_slopes(point: Point, model: Model, beside: Point) -> None:
    """For a point whose `eta` is infinite. It stays so if no stand-in serves."""
    if not (np.isfinite(point.f) and np.isfinite(point.value).all()):
        return
    columns = np.arange(point.n).repeat(np.diff(model.jac_indptr))
    singular = ~np.isfinite(point.gradient)
    singular[columns[~np.isfinite(point.jacobian)]] = True
    fixed = _fixed(point)
    point.gradient[fixed & ~np.isfinite(point.gradient)] = 0
    point.jacobian[fixed[columns] & ~np.isfinite(point.jacobian)] = 0
    point.measure()
    for _ in _neighbours(point, singular, beside):
        if point.eta < np.inf:
            return
        beside.evaluate(model)
        for own, other in ((point.gradient, beside.gradient), (point.jacobian, beside.jacobian)):
            np.copyto(own, other, where=~np.isfinite(own) & np.isfinite(other))
        point.measure()


@np.errstate(all="ignore")
def mend_curvature(point: Point, weight: float, model: Model, kkt: KKT, beside: Point) -> bool:
    """Loads the point again, after `kkt.load` has found H not finite. False if no stand-in serves."""
    rows = kkt.rows[:kkt.hess_nnz]
    columns = kkt.columns[:kkt.hess_nnz]
    entries = kkt.entries[:kkt.hess_nnz]
    singular = np.zeros(point.n, bool)
    fixed = _fixed(point)
    singular[rows[~np.isfinite(entries)]] = singular[columns[~np.isfinite(entries)]] = True
    stand_in = np.where(fixed[rows] | fixed[columns], 0, entries)
    for _ in _neighbours(point, singular, beside):
        if np.isfinite(stand_in).all():
            break
        beside.evaluate(model)
        kkt.load(beside, weight)
        np.copyto(stand_in, entries, where=~np.isfinite(stand_in))
    return kkt.load(point, weight, stand_in)


def _fixed(point: Point) -> NDArray[np.bool_]:
    return (point.instance.lower == point.instance.upper)[:point.n]


def _neighbours(point: Point, singular: NDArray[np.bool_], beside: Point) -> Iterator[None]:
    """Moves the singular variables of `beside`: up, then down, and at last the fixed ones too."""
    fixed = _fixed(point)
    upper = point.instance.upper[:point.n]
    unequal = 1 + np.arange(point.n) * 0.618 % 1  # or a difference of two variables would stay zero
    step = BESIDE * unequal * np.where(point.x == 0, 1, np.abs(point.x)) * singular
    for way, held in ((1, False), (-1, False), (1, True)):
        if (singular & (fixed == held)).any():
            beside.assign(point)
            beside.x[:] += np.where(point.x + step > upper, -step, way * step)
            beside.project()
            if held:
                np.copyto(beside.x, np.nextafter(point.x + BESIDE_FIXED, np.inf), where=singular & fixed)
            yield
