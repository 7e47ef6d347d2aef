"""Section 5.2: the predictor, for each way in which the weakly active constraints can go."""

from collections.abc import Iterator

import numpy as np

from .._ext.point import Point
from .._options import Options
from .._workspace import REGULARIZATION, Workspace
from .tracking import solve_qp
from .working_sets import Sides, dependent, multiplier_range, newton_step, subsets

WRONG_SIGN = 1e-6  # times η: how far a predicted slack or multiplier may be on the wrong side, as in an LP solver


def predictions(ws: Workspace, base: Point, options: Options, saddles: bool) -> Iterator[Point]:
    """The evaluated solutions of (5.4) from `base`, which is (x̄, ỹ) on the problem at t + Δt, each found when asked for.

    Working sets with negative curvature count only with `saddles`. The last set comes from the QP (5.3), which needs no
    power set, and sees constraints that the estimates miss because the step is long.
    """
    if not ws.linearize(base):
        return
    strong = base.strongly_active(options.gamma)  # (3.3)
    candidates = np.where(strong, strong, base.active(options.gamma))  # (2.1)
    nearest_first = sorted(subsets(candidates, candidates != strong), key=lambda held: np.sum(held != base.side))
    for held in nearest_first:
        if (trial := _solve(ws, base, held, options, saddles)) is not None:
            yield _evaluated(ws, trial)
            ws.linearize(base)  # the corrector has used the KKT system meanwhile

    ws.kkt.discard_factor()
    if (trial := solve_qp(ws, base)) is None:
        return
    if trial.instance is not base.instance:  # (5.4) would lead to a saddle, where the shifted QP goes downhill
        if not saddles:
            yield _evaluated(ws, trial)
    elif not any(np.array_equal(held, trial.side) for held in nearest_first):
        yield _evaluated(ws, _solve(ws, base, trial.side, options, saddles) or trial)


def _solve(ws: Workspace, base: Point, held: Sides, options: Options, saddles: bool) -> Point | None:
    """(5.4) for one working set. With independent gradients its equations leave no choice, so it needs no LP."""
    degenerate = dependent(ws, held).any()
    if not (ws.kkt.factorize(held, 10 * REGULARIZATION if degenerate else REGULARIZATION, REGULARIZATION)
            or (saddles and ws.kkt.factored)):
        return None
    if degenerate:
        from .linear_programs import least_change

        return least_change(ws, base, held, options.alpha, options.norm)
    trial = newton_step(ws, base, held)
    beyond = np.maximum(base.instance.lower - trial.value, trial.value - base.instance.upper) * (held == 0)
    wrong = np.abs(trial.lam - np.clip(trial.lam, *multiplier_range(held)))
    worst = np.maximum(beyond * ws.scaling.primal, wrong * ws.scaling.dual).max()
    return trial if worst <= WRONG_SIGN * base.eta else None


def _evaluated(ws: Workspace, point: Point) -> Point:
    point.project()
    ws.evaluate(point)
    return point
