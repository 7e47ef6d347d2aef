"""Section 5.2: the predictor, for each way in which the weakly active constraints can go."""

from collections.abc import Iterator

import numpy as np

from ..._core.options import Options
from ..._core.sides import Sides
from ..._core.workspace import Workspace
from ..._ext.point import Point
from ..._ext.regularization import TIGHT
from ..checks.second_order import FLAT
from .tracking import solve_qp
from .working_sets import WRONG_SIGN, dependent, multiplier_range, newton_step, subsets, value_range

HELD_LENIENCY = 1e-3  # a held row misses its bound by δ Δy, and only more than that shows the rows to be inconsistent


def predictions(ws: Workspace, base: Point, options: Options, saddles: bool) -> Iterator[Point]:
    """The evaluated solutions of (5.4) from `base`, which is (x̄, ỹ) at t + Δt, each found when it is asked for.

    Working sets with negative curvature count only with `saddles`. The last set comes from the QP (5.3), which needs
    no power set, and sees constraints that the estimates miss because the step is long.
    """
    if not ws.linearize(base):
        return
    strong = base.strongly_active(options.gamma)  # (3.3)
    candidates = np.where(strong, strong, base.active(options.gamma))  # (2.1)
    solved = []
    for held in sorted(subsets(candidates, candidates != strong), key=lambda held: np.sum(held != base.side)):
        if (trial := _solve(ws, base, held, options, saddles)) is not None:
            solved.append(held)
            yield _evaluated(ws, trial)
            ws.linearize(base)  # the corrector has used the KKT system meanwhile

    ws.kkt.discard_factor()
    if (trial := solve_qp(ws, base)) is None:
        return
    if trial.instance is not base.instance:  # (5.4) would lead to a saddle, where the shifted QP goes downhill
        if not saddles:
            yield _evaluated(ws, trial)
    elif not any(np.array_equal(held, trial.side) for held in solved):
        yield _evaluated(ws, _solve(ws, base, trial.side, options, saddles) or trial)


def _solve(ws: Workspace, base: Point, held: Sides, options: Options, saddles: bool) -> Point | None:
    """(5.4) for one working set. The LP gets only the unknowns that the equations leave open, which often are none."""
    kkt = ws.kkt
    loose = dependent(ws, held)
    flat = loose.any() and not kkt.factorize(held, -FLAT, TIGHT)
    if not (kkt.factorize(held, FLAT if flat else TIGHT, TIGHT) or (saddles and kkt.factored)):
        return None
    if loose.any():
        from .linear_programs import least_change, least_dual_change
    if flat:
        return least_change(ws, base, held, options.alpha, options.norm)

    trial = newton_step(ws, base, held)
    low, high = value_range(base.instance, held)
    beyond = np.maximum(low - trial.value, trial.value - high) * ws.scaling.primal
    wrong = np.abs(trial.lam - np.clip(trial.lam, *multiplier_range(held))) * ws.scaling.dual
    if not np.maximum(beyond * np.where(held, HELD_LENIENCY, 1), wrong * ~loose).max() <= WRONG_SIGN * base.eta:
        return None
    return trial if not loose.any() or least_dual_change(ws, base, trial, loose, options.norm) else None


def _evaluated(ws: Workspace, point: Point) -> Point:
    point.project()
    ws.evaluate(point)
    return point
