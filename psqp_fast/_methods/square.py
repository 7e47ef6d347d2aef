"""The two stages that a cold solve tries at the user's point itself, before any barrier moves it."""

import numpy as np

from .._core.inputs import Vector
from .._core.sides import EQUAL, INACTIVE, Sides
from .._core.tolerances import SCALED_SLACK
from .._core.workspace import Workspace
from .._ext.exact import Exact
from .._ext.interior import push_inside
from .._ext.point import Point
from . import multipliers
from .attempt import CONVERGED, Attempt, Stop, Task
from .checks.second_order import way_down

HAIR, ABOUT = 1e-14, 1e-8  # relative: a change of x, and more than the change of a row that it can cause
TO_THE_BOUND = 0.999  # the share of its way to a bound that a variable may go in one step
SHORTEST = 1e-2  # a step that has to be shorter shows that the start is not near a root


def keep_start(ws: Workspace, task: Task) -> Attempt | None:
    """A start that is feasible may be a solution that only lacks its multipliers."""
    point = task.cold_start(ws)
    if not _is_about_feasible(ws, point):
        return None
    ws.evaluate(point)
    if not (point.infeasibility <= ws.tol and ws.linearize(point)):
        return None
    multipliers.fit(ws, point)
    if ws.monitor.record is not None:
        ws.monitor.record.note(point)
    is_minimum = point.error <= ws.tol and ws.linearize(point) and way_down(ws, point) is None
    return Attempt(point, CONVERGED) if is_minimum else None


def _is_about_feasible(ws: Workspace, point: Point) -> bool:
    """By f and g alone, and a hair inside the bounds, on which a function is often undefined."""
    inside = ws.new_point(point)
    push_inside(inside.x, point.instance.lower, point.instance.upper, ws.scaling.stated, HAIR, HAIR)
    return ws.evaluate_values(inside) and inside.theta <= ws.m * max(ws.tol, ABOUT) * max(1, np.abs(inside.value).max())


def newton_if_square(ws: Workspace, task: Task) -> Attempt | None:
    return solve_square(ws, task.cold_start(ws))


def solve_square(ws: Workspace, start: Point) -> Attempt | None:
    """Newton's method, within the bounds. None unless there are as many equalities as free variables."""
    equal = start.instance.lower == start.instance.upper
    if equal.sum() != ws.n or equal[:ws.n].all():
        return None
    side = np.where(equal, EQUAL, INACTIVE).astype(np.int8)
    point = ws.new_point(start)
    trial = ws.new_point(start)
    point.lam[:] = trial.lam[:] = 0
    point.side[:] = trial.side[:] = side
    ws.evaluate(point)
    while True:
        exact = _factorize(ws, point, side)
        if exact is None or (point.infeasibility <= ws.tol and point.theta <= SCALED_SLACK * ws.tol):
            break
        if not (ws.monitor.next_iteration(point) and _damped_step(ws, exact, point, trial, side)):
            break
        point, trial = trial, point
        ws.monitor.report(point)
    if exact is not None and point.infeasibility <= ws.tol and point.gradient.any():
        _find_multipliers(ws, exact, point)
    ws.kkt.discard_factor()
    return Attempt(point, CONVERGED if point.error <= ws.tol else Stop.STUCK)


def _factorize(ws: Workspace, point: Point, side: Sides) -> Exact | None:
    """[0 Jᵀ; J 0], if J is finite and regular."""
    if not ws.linearize(point, 0.0):
        return None
    ws.kkt.drop_hessian()
    exact = Exact(ws.kkt)
    return exact if exact.factorize(side) and not (exact.flat or exact.dependent) else None


def _correction(exact: Exact, point: Point, side: Sides) -> Vector | None:
    solution = exact.solution(np.where(side == EQUAL, point.instance.lower - point.value, 0))
    return None if solution is None else solution[:point.n]


def _damped_step(ws: Workspace, exact: Exact, point: Point, trial: Point, side: Sides) -> bool:
    """Deuflhard's test: the next correction on the same factor must be shorter. That holds in any units of the rows."""
    step = _correction(exact, point, side)
    if step is None:
        return False
    below, above = point.x - point.instance.lower[:ws.n], point.instance.upper[:ws.n] - point.x
    weight = 1 / np.maximum(np.abs(point.x), 1 / ws.scaling.stated[:ws.n])
    size = np.linalg.norm(weight * step)
    length = 1.0
    while length >= SHORTEST:
        trial.x[:] = point.x + (length * step).clip(-TO_THE_BOUND * below, TO_THE_BOUND * above)
        following = _correction(exact, trial, side) if ws.evaluate_values(trial) else None
        if following is not None and np.linalg.norm(weight * following) < (1 - length / 4) * size:
            ws.evaluate(trial)
            return True
        length /= 2
    return False


def _find_multipliers(ws: Workspace, exact: Exact, point: Point) -> None:
    solution = exact.solution(np.append(-point.gradient, np.zeros(ws.m)))
    if solution is not None:
        point.lam_g[:] = solution[ws.n:]
        point.measure()
        point.lam_x[:] = np.where(point.side[:ws.n] == EQUAL, -point.residual, 0)
        point.measure()
