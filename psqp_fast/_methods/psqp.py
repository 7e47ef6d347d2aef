"""Algorithm 3.1, parametric SQP: one QP is both predictor and corrector."""

from functools import partial

from .._ext.point import Instance, Point
from .._ext.qp import Outcome
from .._inputs import Vector
from .._options import Options
from .._workspace import Workspace
from .tracking import MAX_SHIFT, Track, contracts, is_solution, moved


def follow(ws: Workspace, start: Point, origin: Vector, options: Options) -> Point:
    """Leads `start`, which belongs to the parameter `origin`, to a KKT point of its own instance, or raises Halt."""
    if start.error <= ws.tol and ws.linearize(start) and is_solution(start, ws.tol):
        return start
    track = Track(ws, start, origin, options)
    while track.t < 1:
        t = track.next_t()
        trial = attempt(ws, track.point, track.at(t), options.gamma)
        if trial is None:
            track.reject(t)
        else:
            track.arrive(trial, t, partial(predictor_corrector, ws, gamma=options.gamma))
    return track.point


def attempt(ws: Workspace, point: Point, ahead: Instance, gamma: float) -> Point | None:
    """Steps 4 to 6: the next point, on the problem at t + Δt, if η contracts."""
    base = moved(ws, point, ahead)
    trial = predictor_corrector(ws, base, gamma)
    return trial if trial is not None and contracts(trial.eta, base.eta, gamma) else None


def predictor_corrector(ws: Workspace, base: Point, gamma: float) -> Point | None:
    if not ws.linearize(base):
        return None
    strong, trial = base.strongly_active(gamma), ws.new_point()  # (3.3)
    if ws.qp.solve(base, trial, MAX_SHIFT, strong) != Outcome.SOLVED:  # (3.4)
        return None
    ws.evaluate(trial)
    return trial
