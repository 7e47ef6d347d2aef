"""The stage in which a drop-in lets inequalities give way, as Ipopt's `bound_relax_factor` allows."""

import numpy as np

from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Instance, Point
from . import multipliers
from .adaptive.corrector import correct
from .adaptive.guards import Descent
from .attempt import CONVERGED, Attempt, Task
from .checks.feasibility import row_terms
from .square import solve_square

NEARLY_FEASIBLE = 1e-3  # scaled: from a larger violation, bounds that give way by rounding cannot lead to a solution
TINY = 1e-2  # a row with smaller terms gives way by less, in proportion
WORK = 30  # interior-point iterations' worth


def widen(ws: Workspace, task: Task) -> Attempt | None:
    """A KKT point of the widened problem, where the last stage has ended just short of feasible."""
    point = task.reached
    options = task.options
    if not (options._bound_relaxation and point.violation > 0 and point.theta <= NEARLY_FEASIBLE):
        return None
    widened = ws.new_point(point)
    widened.instance = _widened(ws, point, task.target, options)
    widened.project()
    ws.reset()
    ws.allow(WORK)
    ws.evaluate(widened)
    if (root := solve_square(ws, widened)) is not None and root.stop is CONVERGED:
        return root
    widened.guess_working_set()
    if widened.cancellation() > multipliers.DRIFTED:  # those of rows that conflict have grown without bound
        multipliers.clear(widened)
    attempt = correct(ws, widened, Descent())
    return attempt if attempt.stop is CONVERGED else None


def _widened(ws: Workspace, point: Point, target: Instance, options: Options) -> Instance:
    size = row_terms(ws, point) + np.abs(point.g)
    unit = np.minimum(1 / ws.scaling.stated, 1)
    unit[ws.n:] = np.minimum(np.maximum(size / TINY, 1 / ws.scaling.primal[ws.n:]), unit[ws.n:])
    gives = target.lower < target.upper
    gives[:ws.n] &= not options._confined
    below, above = (gives * np.minimum(options._bound_relaxation * np.maximum(unit, np.abs(bound)),
                                       options._demands.violation) for bound in (target.lower, target.upper))
    return Instance(target.p, target.lower - below, target.upper + above)
