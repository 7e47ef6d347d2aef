"""The default method: the adaptive scheme that the paper's section 8 proposes.

It tries Δt = 1 first, corrects each step by stabilized QPs, and shrinks Δt where they do not contract. Where there is
no branch to follow, or it has ended, it descends to a minimum.
"""

import math

from .._core.halt import path_lost
from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Point
from .corrector import correct
from .guards import Descent, Guard, Patience
from .homotopy import Homotopy

ON_THE_PATH = 1e-4  # the η that is enough before t = 1
SETBACKS = 4  # rejected steps Δt, after which the branch counts as ended


def follow(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    """Leads `start`, which belongs to the parameter `origin`, to a KKT point of its own instance, or raises Halt."""
    monitor, on_a_branch = ws.monitor, origin is not start.instance.p
    if start.error > ws.tol:
        start.drop_huge_multipliers(start if on_a_branch else ws.kept)
    guard: Guard = Patience() if on_a_branch else Descent()
    solution = correct(ws, start, None, guard)
    if solution is None and on_a_branch:
        monitor.rejected += 1
        point = guard.last if guard.last.eta <= ON_THE_PATH else _track(ws, start, origin, options)
        monitor.t, guard = 1.0, Descent()
        solution = correct(ws, point, None, guard)
    if solution is None:
        assert guard.best is not None
        raise path_lost(guard.best if guard.best.eta <= ON_THE_PATH else guard.last, monitor.t)
    monitor.accepted += 1
    return solution


def _track(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    """The furthest point on the branch that shorter steps reach, evaluated for the problem at t = 1."""
    monitor, point, trial = ws.monitor, ws.new_point(start), ws.new_point()
    path = Homotopy(ws, point, origin)
    t, dt, grow = 0.0, options.gamma1, False
    while t < 1 and monitor.rejected < SETBACKS and ws.kkt.work < ws.qp.work_limit and point.eta < math.inf:
        monitor.t = min(t + dt, 1.0)
        trial.assign(point)
        trial.instance = path.at(monitor.t)
        ws.evaluate(trial)
        if not grow:
            ws.kkt.discard_factor()
        reached = correct(ws, trial, ON_THE_PATH)
        if reached is None:
            monitor.rejected += 1
            dt, grow = options.gamma1 * (monitor.t - t), False
        else:
            monitor.accepted += 1
            point.assign(reached)
            t, dt, grow = monitor.t, options.gamma2 * dt if grow else dt, True
    point.instance = path.target
    ws.evaluate(point)
    return point
