"""The loop of Algorithm A."""

import numpy as np

from ..._core.tolerances import DIVERGED
from ..attempt import CONVERGED, Attempt, Stop
from .method import FilterMethod
from .restoration import restore

ALMOST_FEASIBLE = 1e-2  # times tol: from such a gap, the restoration phase has nothing to restore


def iterate(method: FilterMethod, goal: float) -> Attempt:
    """Goes on until the error (5) is at most `goal`. The iterate is linearized."""
    barrier = method.barrier
    monitor = barrier.ws.monitor
    while method.error > goal:
        if method.has_settled():
            return Attempt(barrier.point, Stop.STUCK)
        if barrier.point.f < -DIVERGED or (barrier.point.extent > 1 and np.abs(barrier.point.x).max() > DIVERGED):
            return Attempt(barrier.point, Stop.DIVERGED)
        if not monitor.next_iteration(barrier.point):
            return Attempt(barrier.point, Stop.SPENT)
        method.update_mu()
        if method.step():
            continue
        if barrier.here.theta <= ALMOST_FEASIBLE * method.tol:
            return Attempt(barrier.point, Stop.STUCK)
        if (end := restore(method)) is not None:
            return end
    return Attempt(barrier.point, CONVERGED)
