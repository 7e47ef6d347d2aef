"""Sections 5.1 and 5.3.2: the extreme points of a set of multipliers."""

import numpy as np

from ..._core.sides import EQUAL, Sides
from ..._core.workspace import Workspace
from ..._ext.point import Point
from .working_sets import dependent, subsets

WIDEST_BAND = 1e-3  # far from the path a power of η is no small number, and any multiplier would pass
NARROWEST_BAND = 1e-9  # rounding must fit in it
SAME = 1e-2  # multipliers nearer than this share of their size give the same predictor


def extreme_multipliers(ws: Workspace, point: Point, gamma: float, band: float) -> list[Point]:
    """(5.2) and (5.8): the point with each distinct extreme multiplier. Just the point if its multiplier is unique.

    Every subset of the dependent active entries gets an LP if they are few. Otherwise only the full set does.
    """
    if not ws.linearize(point):
        return [point]
    active = point.active(gamma)  # (2.1)
    loose = dependent(ws, active)
    if not loose.any():
        return [point]
    from .linear_programs import least_multiplier

    band = min(max(band, NARROWEST_BAND), WIDEST_BAND)
    dual = ws.scaling.dual
    found: list[Point] = []
    infeasible: list[Sides] = []
    for held in subsets(active, loose & (active != EQUAL)) or [active]:
        if any(larger[held != 0].all() for larger in infeasible):
            continue
        lam = least_multiplier(ws, point, held, loose, band)
        if lam is None:
            infeasible.append(held)
            continue
        near = SAME * np.abs(lam * dual)[loose].max() + band
        if all(np.abs((lam - other.lam) * dual).max() > near for other in found):
            extreme = ws.new_point(point)
            extreme.lam[:] = lam
            extreme.side[:] = np.where(loose, held * ((lam != 0) | (held == EQUAL)), point.side)
            extreme.measure()
            found.append(extreme)
    return found or [point]
