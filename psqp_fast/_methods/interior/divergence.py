"""Recognizes an unbounded problem."""

import numpy as np

from ..._core.halt import no_progress, unbounded
from ..._core.inputs import Vector
from ..._core.workspace import Workspace
from ..._ext.point import Point

DIVERGED = 1e20  # of x or f, as in Ipopt
NEGLIGIBLE = 1e-9  # an entry of a step this far below the largest is rounding, which a ray would magnify


def check_divergence(ws: Workspace, point: Point, stride: Vector, reach: float) -> None:
    """Raises Halt if the iterates run away. ρ caps each step, so one beyond `reach` is followed as a ray."""
    ran_away = np.abs(point.x).max() > DIVERGED
    if (ran_away or point.f < -DIVERGED) and _is_feasible(ws, point):
        raise unbounded(point)
    if ran_away:
        raise no_progress(point)
    if np.abs(stride).max() < reach:
        return
    ray, last = ws.new_point(point), point.f
    stride = stride * (np.abs(stride) > NEGLIGIBLE * np.abs(stride).max())
    while np.abs(ray.x).max() <= DIVERGED:
        stride *= 10
        ray.x[:] = point.x + stride
        ray.project()
        ws.evaluate(ray)
        if not (ray.f < last and _is_feasible(ws, ray)):
            return
        last = ray.f
    raise unbounded(ray)


def _is_feasible(ws: Workspace, point: Point) -> bool:
    """To the tolerance, relative to the size of each row's terms."""
    if point.pattern_version != ws.model.pattern_version:
        ws.evaluate(point)
    terms = np.abs(point.jacobian * point.x.repeat(np.diff(ws.model.jac_indptr)))
    beyond = np.maximum(point.instance.lower - point.value, point.value - point.instance.upper)[ws.n:]
    return bool((beyond <= ws.tol * (1 + np.bincount(ws.model.jac_indices, terms, ws.m))).all())
