"""The stages of a warm solve that work by QPs: along the path of solutions, and downhill."""

import math

from ..._core.tolerances import LOCAL_STEP, ON_THE_PATH
from ..._core.workspace import Workspace
from ..._ext.point import Point
from .. import multipliers
from ..attempt import CONVERGED, Attempt, Stop, Task
from .corrector import correct
from .guards import Descent, Escape, Patience
from .homotopy import Homotopy

SETBACKS = 4  # rejected steps Δt, after which the branch counts as ended


def whole_step(ws: Workspace, task: Task) -> Attempt:
    """Algorithm 3.1 with Δt = 1, which is nearly always enough."""
    start = task.start
    if start.error > ws.tol:
        multipliers.drop_huge(start, start)
    return _counted(ws, correct(ws, start, Patience()))


def homotopy(ws: Workspace, task: Task) -> Attempt | None:
    """Algorithm 3.1 on the problems (7.5), from the start, until t = 1 or until the branch ends.

    The contraction test of its step 6 is that the corrector gets back onto the path.
    """
    if task.reached.eta <= ON_THE_PATH or ws.is_spent():
        return None
    assert task.origin is not None
    monitor = ws.monitor
    options = task.options
    point = ws.new_point(task.start)
    trial = ws.new_point()
    path = Homotopy(ws, point, task.origin)
    t = 0.0
    dt = options.gamma1
    grow = False  # Δt grows only after two steps in a row, as the end of section 3.2 proposes
    setbacks = monitor.rejected
    while t < 1 and setbacks < SETBACKS and dt > LOCAL_STEP and not ws.is_spent() and point.eta < math.inf:
        monitor.t = min(t + dt, 1.0)
        _move(ws, point, trial, path, keep_factor=grow)
        is_defined = trial.eta < math.inf  # a step beyond the model's domain says nothing of the branch
        corrected = _counted(ws, correct(ws, trial, Patience(), ON_THE_PATH))  # steps 4 to 6
        if corrected.stop is CONVERGED:
            point.assign(corrected.point)  # step 7
            t = monitor.t
            dt *= options.gamma2 if grow else 1  # step 8
        else:
            dt = options.gamma1 * (monitor.t - t)  # step 10
            setbacks += is_defined
        grow = corrected.stop is CONVERGED
    monitor.t = t
    if t == 1:
        return correct(ws, point, Descent())
    point.instance = task.target
    ws.evaluate(point)
    return Attempt(point, Stop.PATH_LOST)


def descend(ws: Workspace, task: Task) -> Attempt:
    """The corrector under a filter line search, for a point that is on no branch."""
    point = task.reached
    if point is task.start and point.error > ws.tol:
        multipliers.drop_huge(point, task.own)
    return _counted(ws, correct(ws, point, Descent()))


def go_on(ws: Workspace, task: Task) -> Attempt:
    """The same from a point that the gate has named, which may lie beside a saddle."""
    return correct(ws, task.reached, Escape())


def _move(ws: Workspace, point: Point, trial: Point, path: Homotopy, keep_factor: bool) -> None:
    """Makes `trial` the same (x, y) on the problem at the monitor's t."""
    trial.assign(point)
    trial.instance = path.at(ws.monitor.t)
    ws.evaluate(trial)
    if not keep_factor:
        ws.kkt.discard_factor()


def _counted(ws: Workspace, attempt: Attempt) -> Attempt:
    if attempt.stop is CONVERGED:
        ws.monitor.accepted += 1
    else:
        ws.monitor.rejected += 1
    return attempt
