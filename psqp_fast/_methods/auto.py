"""The default method: the adaptive scheme that the paper's section 8 proposes.

It tries Δt = 1 first, corrects each step by stabilized QPs, and shrinks Δt where they do not contract.
"""

from .._core.halt import path_lost
from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Point
from .corrector import correct
from .homotopy import Homotopy

ON_THE_PATH = 1e-4  # the η that is enough before t = 1
GIVE_UP_STEP = 1e-6  # a path that needs a shorter Δt is left to the fallback


def follow(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    """Leads `start`, which belongs to the parameter `origin`, to a KKT point of its own instance, or raises Halt."""
    monitor = ws.monitor
    if start.error > ws.tol:
        start.drop_huge_multipliers()
    solution = correct(ws, start)
    if solution is not None:
        monitor.accepted += 1
        return solution

    monitor.rejected += 1
    point, trial = ws.new_point(start), ws.new_point()
    path = Homotopy(ws, point, origin)
    t, dt, grow = 0.0, options.gamma1, False
    while dt >= GIVE_UP_STEP and ws.kkt.work < ws.qp.work_limit and point.eta < float("inf"):
        monitor.t = min(t + dt, 1.0)
        trial.assign(point)
        trial.instance = path.at(monitor.t)
        ws.evaluate(trial)
        if not grow:
            ws.kkt.discard_factor()
        solution = correct(ws, trial, ON_THE_PATH if monitor.t < 1 else None)
        if solution is None:
            monitor.rejected += 1
            dt, grow = options.gamma1 * (monitor.t - t), False
            continue
        monitor.accepted += 1
        if monitor.t == 1:
            return solution
        point.assign(solution)
        t, dt, grow = monitor.t, options.gamma2 * dt if grow else dt, True
    raise path_lost(point, t)
