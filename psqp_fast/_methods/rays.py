"""The stage that looks for a ray along which f falls without end."""

import numpy as np

from .._core.inputs import Vector
from .._core.tolerances import DIVERGED
from .._core.workspace import Workspace
from .._ext.point import Instance, Point
from .._ext.qp import Outcome
from .attempt import Attempt, Stop, Task
from .checks.feasibility import is_feasible_far_out

RAY = 1e3  # scaled: only ρ stops a step this long inside a cone
WORK = 30  # interior-point iterations' worth, for the search
NEGLIGIBLE = 1e-10  # an entry of a step this far below the largest is no part of its ray, which would magnify it


def follow_ray(ws: Workspace, task: Task) -> Attempt | None:
    """From a feasible point, along the best direction that no linearized bound ever blocks."""
    point = task.reached
    if point is task.start or not (is_feasible_far_out(ws, point) and ws.linearize(point)):
        return None
    apex, end = ws.new_point(point), ws.new_point()
    apex.guess_working_set()
    lower, upper = (np.where(np.isinf(bound), bound, 0) for bound in (task.target.lower, task.target.upper))
    apex.instance = Instance(task.target.p, lower, upper)
    apex.value[:] = 0
    ws.reset()
    ws.allow(WORK)
    found = ws.qp.solve(apex, end, 0) == Outcome.SOLVED and ws.qp.length > RAY
    ws.reset()
    return _follow(ws, point, end.x) if found else None


def _follow(ws: Workspace, point: Point, stride: Vector) -> Attempt | None:
    ray = ws.new_point(point)
    stride = stride * (np.abs(stride) > NEGLIGIBLE * np.abs(stride).max())
    while np.abs(ray.x).max() <= DIVERGED:
        last = ray.f
        stride *= 10
        ray.x[:] = point.x + stride
        ray.project()
        ws.evaluate(ray)
        if not (ray.f < last and is_feasible_far_out(ws, ray)):
            return None
    return Attempt(ray, Stop.DIVERGED)
