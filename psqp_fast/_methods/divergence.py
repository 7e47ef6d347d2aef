"""Recognizes an unbounded problem."""

import numpy as np

from .._core.halt import no_progress, unbounded
from .._core.inputs import Vector
from .._core.workspace import Workspace
from .._ext.point import Point

DIVERGED = 1e20  # of x or f, as in Ipopt
HUGE_STEP = 1e6  # relative to the start: a sign that the problem may be unbounded
NEGLIGIBLE = 1e-7  # an entry of a step this far below the largest is no part of its ray, which would magnify it
ON_THE_RAY = 1e-8  # the violation that a point so far out may have, relative to each row's terms


def check_divergence(ws: Workspace, point: Point, stride: Vector) -> None:
    """After a huge step to an evaluated point: raises Halt if the iterates run away.

    ρ caps each step, so it is followed as a ray.
    """
    ran_away = np.abs(point.x).max() > DIVERGED
    if (ran_away or point.f < -DIVERGED) and _is_feasible(ws, point):
        raise unbounded(point)
    if ran_away:
        raise no_progress(point)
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
    if point.pattern_version != ws.model.pattern_version:
        ws.evaluate(point)
    terms = np.abs(point.jacobian * point.x.repeat(np.diff(ws.model.jac_indptr)))
    beyond = np.maximum(point.instance.lower - point.value, point.value - point.instance.upper)[ws.n:]
    return bool((beyond <= ws.tol + ON_THE_RAY * np.bincount(ws.model.jac_indices, terms, ws.m)).all())
