"""The real-time iteration: shift, prepare before the measurement, and one QP after it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._ext.point import Point
from ._ext.qp import Outcome
from ._halt import Halt, evaluation_error, stalled
from ._inputs import as_numbers
from ._methods.corrector import MAX_SHIFT
from ._sides import conform
from ._workspace import Workspace

SHIFT_GROWTH = 10
INCONSISTENT = 1e-5  # scaled; δ lets a QP leave its rows violated, but by this much only if they cannot all hold

STEP_MESSAGE = "One real-time step: eta says how near it is to a solution. Call solve to converge."
COMPROMISE_MESSAGE = ("One real-time step, but the linearized constraints cannot all hold at this p: x violates them "
                      "least, and the multipliers are the earlier ones. Soften the constraints on the first stages.")


def shift(point: Point, by_x: Any, by_g: Any) -> None:
    """Moves x, the multipliers and the working set, and fits them to the bounds where they arrive."""
    if by_g is None and point.m:
        raise ValueError("by_g is missing: give the number of rows in a stage, or an index for each row")
    n = point.n
    source = np.concatenate([_sources("by_x", by_x, n), n + _sources("by_g", 0 if by_g is None else by_g, point.m)])
    point.value[:], point.lam[:], point.side[:] = point.value[source], point.lam[source], point.side[source]
    point.project()
    conform(point)


def _sources(name: str, by: Any, size: int) -> NDArray[np.intp]:
    """For each entry, the one whose place it takes. A number is the length of a stage; the last one is repeated."""
    if as_numbers(name, by).size and np.asarray(by).dtype.kind not in "iu":
        raise TypeError(f"{name} must be an integer or an array of integers, not {by!r:.60}")
    given = np.asarray(by, np.intp)
    if given.ndim == 0:
        if not 0 <= given <= size:
            raise ValueError(f"{name}, the length of a stage, must be from 0 to {size}, but is {given}")
        sources = np.arange(size)
        sources[:size - given] += given
        return sources
    if given.shape != (size,):
        raise ValueError(f"{name} must have {size} entries, but has shape {given.shape}")
    if size and not 0 <= given.min() <= given.max() < size:
        raise ValueError(f"{name} must hold indices from 0 to {size - 1}, but has {given.min()} to {given.max()}")
    return given


def prepare(ws: Workspace, point: Point) -> None:
    """Leaves a convex factor at the point in `ws.kkt`, or none if the model does not allow one there."""
    ws.reset()
    ws.evaluate(point)
    if not ws.linearize(point):
        return
    rho = ws.qp.rho
    while not ws.kkt.factorize(point.side, rho, ws.qp.delta):
        rho *= SHIFT_GROWTH
        if rho > MAX_SHIFT:
            return ws.kkt.discard_factor()


def feedback(ws: Workspace, start: Point) -> tuple[Point, str]:
    """The step of the paper's QP (3.2) from `start`, which has the new p, with the H and J of the prepared factor."""
    monitor, trial = ws.monitor, ws.scratch[0]
    ws.evaluate(start)
    if not ws.kkt.factored:  # the model may be better behaved at the new p
        prepare(ws, start)
    if start.eta == np.inf or not (ws.kkt.factored or np.isfinite(ws.kkt.entries).all()):
        raise evaluation_error(start, ws.locate_nonfinite(start))
    monitor.next_iteration(start)
    if ws.qp.solve(start, trial, MAX_SHIFT) != Outcome.SOLVED:
        raise _no_step(start)
    message = STEP_MESSAGE
    if ws.qp.swing * ws.kkt.delta > INCONSISTENT:  # multipliers of size 1/δ would ruin the next Hessian
        trial.lam[:], trial.side[:], message = start.lam, start.side, COMPROMISE_MESSAGE
    ws.evaluate(trial)
    if trial.eta == np.inf:
        raise evaluation_error(start, f"after the step, {ws.locate_nonfinite(trial)}")
    monitor.accepted += 1
    monitor.report(trial)
    return trial, message


def _no_step(start: Point) -> Halt:
    return stalled(start, "the QP of this real-time step is singular or far from convex. Call solve instead.")
