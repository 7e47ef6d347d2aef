"""Algorithm 3.1, parametric SQP: one QP is both predictor and corrector."""

from functools import partial

from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..attempt import CONVERGED, Attempt, Task
from .lanes import Lanes
from .tracking import Track, contracts, moved, solve_qp, starts_solved


def follow(ws: Workspace, task: Task) -> Attempt:
    """Leads the start to a KKT point of the task's problem."""
    if starts_solved(ws, task.start):
        return Attempt(task.start, CONVERGED)
    track = Track(ws, task)
    lanes = Lanes(ws, task.options.threads)
    gamma = task.options.gamma
    with lanes.pool:
        while track.t < 1 and track.next_iteration():
            t, trial = lanes.longest_step(partial(attempt, gamma=gamma), track)
            if trial is None:
                track.reject(t)  # step 10
            else:
                track.accept(trial, t, partial(predictor_corrector, ws, gamma=gamma))  # steps 7 and 8
    return track.end()


def attempt(ws: Workspace, point: Point, ahead: Instance, gamma: float) -> Point | None:
    """Steps 4 to 6: the next point, on the problem at t + Δt, if η contracts."""
    base = moved(ws, point, ahead)
    trial = predictor_corrector(ws, base, gamma)
    return trial if trial is not None and contracts(trial.eta, base.eta, gamma) else None


def predictor_corrector(ws: Workspace, base: Point, gamma: float) -> Point | None:
    if not ws.linearize(base):
        return None
    strong = base.strongly_active(gamma)  # (3.3)
    trial = solve_qp(ws, base, strong)  # (3.4)
    if trial is not None:
        ws.evaluate(trial)
    return trial
