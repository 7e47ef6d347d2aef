"""Algorithm 5.1, for degenerate problems: extreme multipliers, a predictor from each, and a stabilized corrector."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.options import Options
from ..._core.sides import INACTIVE, beyond_bounds
from ..._core.tolerances import ON_THE_PATH
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..._ext.regularization import TIGHT
from ..attempt import CONVERGED, Attempt, Task
from .multipliers import extreme_multipliers
from .predictor import predictions
from .tracking import Track, contracts, inconsistent, is_solution, moved, starts_solved
from .working_sets import multiplier_range, newton_step

MAX_DELTA = 1e-8  # δ = η, as in (5.6), is too much unless η is tiny: H + JᵀJ / δ must be positive definite


@np.errstate(all="ignore")  # wild trial points overflow, and are then rejected for not being finite
def follow(ws: Workspace, task: Task) -> Attempt:
    """Leads the start to a KKT point of the task's problem."""
    if starts_solved(ws, task.start):
        return Attempt(task.start, CONVERGED)
    options = task.options
    track = Track(ws, task)
    extremes = extremes_at(ws, track.point, options)  # (5.2)
    while track.t < 1 and track.next_iteration():
        t = track.steps.end(track.t)
        trial = next(successors(ws, extremes, track.at(t), options), None)
        if trial is None:
            track.reject(t)  # step 22
        else:
            track.accept(trial, t, partial(final_step, ws, options=options))  # steps 24 to 28
        if track.t == t < 1:
            extremes = extremes_at(ws, track.point, options)  # (5.8)
    return track.end()


def extremes_at(ws: Workspace, point: Point, options: Options) -> list[Point]:
    """After a step that passed (5.7), this band lies within that of (5.8)."""
    return extreme_multipliers(ws, point, options.gamma, point.eta ** ((1 + options.sigma) / (1 + options.gamma)))


def successors(ws: Workspace, extremes: list[Point], ahead: Instance, options: Options,
               saddles: bool = False) -> Iterator[Point]:
    """Steps 6 to 20: each point on the problem at t + Δt that passes the tests, found when it is asked for."""
    for extreme in extremes:
        for predicted in filtered_predictions(ws, moved(ws, extreme, ahead), options, saddles):  # (5.4), (5.5)
            corrected = corrector(ws, predicted, options, saddles)  # (5.6)
            if corrected is not None and acceptable(ws, corrected, predicted, options):  # (5.7)
                yield corrected


def acceptable(ws: Workspace, corrected: Point, predicted: Point, options: Options) -> bool:
    beyond = beyond_bounds(corrected) * ws.scaling.primal
    return (contracts(corrected.eta, predicted.eta, options.gamma)
            and beyond[corrected.side == INACTIVE].max(initial=0) <= ON_THE_PATH)


def filtered_predictions(ws: Workspace, base: Point, options: Options, saddles: bool) -> Iterator[Point]:
    """The predictions that pass (5.5). If there is none, the point as it is: the contingency of section 5.2.1."""
    found = False
    for predicted in predictions(ws, base, options, saddles):
        if predicted.eta <= max(base.eta ** (1 - options.sigma / 2), base.eta, ON_THE_PATH):
            found = True
            yield predicted
    if not found:
        yield base


def corrector(ws: Workspace, predicted: Point, options: Options, saddles: bool) -> Point | None:
    """(5.6), and (5.8) if that leaves a multiplier with the wrong sign."""
    if is_solution(predicted, ws.tol):
        return predicted
    if not ws.linearize(predicted):
        return None
    instance = predicted.instance
    value = predicted.value
    binding = (predicted.side != INACTIVE) | (value < instance.lower) | (value > instance.upper)
    held = np.where(binding, predicted.active(options.gamma), 0).astype(np.int8)  # (2.1), less what has room to spare
    delta = min(max(predicted.eta, TIGHT), MAX_DELTA)
    if not (ws.kkt.factorize(held, TIGHT, delta) or (saddles and ws.kkt.factored) or ws.regularization.factorize(held)):
        return None
    corrected = newton_step(ws, predicted, held)
    if inconsistent(ws, predicted, corrected):
        return None
    corrected.project()
    ws.evaluate(corrected)
    signs_hold = np.array_equal(corrected.lam, np.clip(corrected.lam, *multiplier_range(held)))
    if signs_hold or contracts(corrected.eta, predicted.eta, options.gamma):
        return corrected
    band = min(predicted.eta, 1) ** (1 + options.sigma)
    return min(extreme_multipliers(ws, corrected, options.gamma, band), key=lambda point: point.eta)


def final_step(ws: Workspace, point: Point, options: Options, saddles: bool = False) -> Point | None:
    """Predictor and corrector with Δt = 0, of which the better counts."""
    predicted = next(predictions(ws, point, options, saddles), point)
    corrected = corrector(ws, predicted, options, saddles)
    return predicted if predicted is not point and (corrected is None or predicted.eta < corrected.eta) else corrected
