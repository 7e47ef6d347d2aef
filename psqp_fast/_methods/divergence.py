"""Recognizes an unbounded problem."""

import numpy as np

from .._core.halt import no_progress, unbounded
from .._core.inputs import Vector
from .._core.sides import beyond_bounds
from .._core.workspace import Workspace
from .._ext.point import Instance, Point
from .._ext.qp import Outcome

DIVERGED = 1e20  # of x or f, as in Ipopt
HUGE_STEP = 1e6  # relative to the start: a sign that the problem may be unbounded
RAY = 1e3  # scaled: only ρ stops a step this long inside a cone
BUDGET = 30  # interior-point iterations' worth of work, for the search for a ray
NEGLIGIBLE = 1e-10  # an entry of a step this far below the largest is no part of its ray, which would magnify it
ON_THE_RAY = 1e-8  # the violation that a point so far out may have, relative to each row's terms


@np.errstate(all="ignore")  # a ray overflows, and then ends for not being finite
def check_divergence(ws: Workspace, point: Point, stride: Vector) -> None:
    """After a huge step to an evaluated point: raises Halt if the iterates run away.

    ρ caps each step, so it is followed as a ray.
    """
    ran_away = np.abs(point.x).max() > DIVERGED
    if (ran_away or point.f < -DIVERGED) and _is_feasible(ws, point):
        raise unbounded(point)
    if ran_away:
        raise no_progress(point)
    _follow(ws, point, stride)


def check_rays(ws: Workspace, point: Point) -> None:
    """Raises Halt if f falls without end along the best direction that no linearized bound ever blocks.

    Leaves the evaluated point linearized, with no factor.
    """
    if not (_is_feasible(ws, point) and ws.linearize(point)):
        return
    apex, end, instance, limit = ws.new_point(point), ws.new_point(), point.instance, ws.qp.work_limit
    apex.guess_working_set()
    lower, upper = (np.where(np.isinf(bound), bound, 0) for bound in (instance.lower, instance.upper))
    apex.instance = Instance(instance.p, lower, upper)
    apex.value[:] = 0
    state, ws.qp.work_limit = ws.regularization.suspend(), ws.kkt.work + BUDGET * ws.interior_iteration_cost()
    ws.regularization.reset()
    outcome = ws.qp.solve(apex, end, 0)
    ws.regularization.resume(state)
    ws.qp.work_limit = limit
    if outcome == Outcome.SOLVED and ws.qp.length > RAY:
        _follow(ws, point, end.x)


def _follow(ws: Workspace, point: Point, stride: Vector) -> None:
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
    beyond = beyond_bounds(point)[ws.n:]
    return bool((beyond <= ws.tol + ON_THE_RAY * np.bincount(ws.model.jac_indices, terms, ws.m)).all())
