"""A solve on estimated derivatives: cheap ones first, better ones where those fail, and a verdict aware of noise."""

from collections.abc import Callable

import numpy as np

from .._core.functions import Estimates
from .._core.halt import Final, Halt, stalled
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Point
from .._result import Status
from .concessions import AcceptableLevel
from .strategy import solve

DOUBTFUL = Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_A_MINIMUM  # poor estimates may cause these


def solve_estimated(ws: Workspace, find: Callable[[], Point], warm: bool, options: Options,
                    acceptable: AcceptableLevel | None) -> Point:
    """`find()` leads the start to a minimum, or raises Halt, and so does this."""
    def resume(point: Point) -> Point:
        start = ws.new_point(point)
        ws.evaluate(start)
        start.guess_working_set()
        return solve(ws, start, start.instance.p, options, acceptable)

    estimates, curvature = ws.model.estimates, ws.model.curvature
    parts = [part for part in (estimates, curvature) if part is not None]
    if curvature and not warm:
        curvature.forget()
    for part in parts:
        part.begin()
    ws.model.hold_steady(True)
    try:
        try:
            point = find()
        except Halt as halt:
            if isinstance(halt, Final) and estimates and estimates.is_noisy():
                raise _noise_remains(estimates, halt.point) from None
            if halt.status not in DOUBTFUL or not _improve(ws):
                raise
            point = resume(halt.point) if isinstance(halt, Final) else find()
        # Even slight noise leaves a doubt in one-sided differences, which longer steps remove.
        if estimates and (not estimates.vouch_for(point) or (estimates.noise().any() and estimates.refine())):
            point = resume(point)
        return _judge_noise(ws, estimates, point, acceptable) if estimates and estimates.noise().any() else point
    except Halt:
        if curvature:
            curvature.forget()
        raise
    finally:
        ws.model.hold_steady(False)
        for part in parts:
            part.end()


def _improve(ws: Workspace) -> bool:
    """Turns to the best derivatives that may be had. False if they were in use already."""
    estimates, curvature = ws.model.estimates, ws.model.curvature
    ws.reset()
    return any([estimates and estimates.refine(), curvature and curvature.sharpen()])


def _judge_noise(ws: Workspace, estimates: Estimates, point: Point, acceptable: AcceptableLevel | None) -> Point:
    """Residuals within their doubt have counted as zero so far. A success must hold with that doubt against it."""
    point = ws.new_point(point)
    ws.evaluate(point)
    ws.evaluate_values(point)
    point.gradient[:] += np.copysign(estimates.residual_doubt(point.lam_g, True), point.residual + point.lam_x)
    point.measure()
    if point.error <= ws.tol or (acceptable is not None and acceptable.is_met(point)):
        return point
    raise _noise_remains(estimates, point)


def _noise_remains(estimates: Estimates, point: Point) -> Halt:
    return stalled(point, f"the functions are noisy or rounded, by about {estimates.noise().max():.0e}, so differences "
                   "can neither improve this point nor show it to be a minimum. Accept it with a tol above that "
                   "error, or give derivatives.")
