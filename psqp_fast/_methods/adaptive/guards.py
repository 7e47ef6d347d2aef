"""What the corrector does about a step that does not contract: wait a little, or search along it."""

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.sides import INACTIVE, held_at
from ..._core.tolerances import LOCAL_STEP
from ..._core.workspace import Workspace
from ..._ext.filter import Filter
from ..._ext.point import Point
from ..progress import Progress

PATIENCE = 3  # steps in a row without progress: Newton's method often overshoots once or twice
BLOWN_UP = 1e6  # growth of η beyond which patience is wasted
STRAYED = 1e2  # and beyond which it is from almost a solution, if H had to be shifted
LEAST_ETA = 1e-14  # relative to x: an η this small will not contract any more
GROWTH = 10  # of the violation in a search
NEAR = 1e-2  # a longer step with a shifted H is judged even if it contracts: it may have met a far point by chance
SHORTEST = 1e-4  # the share of a step below which it is no guide
BACKTRACK = 0.4  # the share of a step that is tried next
FILTER = BarrierOptions()  # has the filter's constants


class Guard:
    """`best` is the point of least error that it has seen."""

    best: Point | None = None
    near = NEAR
    stalled = False  # whether it has refused a step with a factor of its own

    def admits(self, ws: Workspace, point: Point, trial: Point, fresh: bool, excused: bool) -> bool:
        """Whether to go on from `trial`, which it may move. A step is `fresh` if it has a factor of its own, and
        `excused` if it was cut short or held back by the regularization."""
        at_rounding = not excused and point.eta <= LEAST_ETA * max(1, point.extent)
        admitted = not at_rounding and self._judge(ws, point, trial, fresh, excused)
        self.stalled = fresh and not admitted
        if admitted and trial.error >= point.error:
            self.keep(ws, point)
        return admitted

    def keep(self, ws: Workspace, point: Point) -> Point:
        """Takes note of a point, and returns the best."""
        if self.best is None:
            self.best = ws.new_point(point)
        elif point.error < self.best.error:
            self.best.assign(point)
        return self.best

    def _judge(self, ws: Workspace, point: Point, trial: Point, fresh: bool, excused: bool) -> bool:
        raise NotImplementedError


class Patience(Guard):
    """Takes whole steps only, and few that gain nothing, so the iteration ends near where it began or not at all."""

    idle = 0  # steps since η last halved,
    mark = np.inf  # and its value then

    def _judge(self, ws: Workspace, point: Point, trial: Point, fresh: bool, excused: bool) -> bool:
        if point.eta < self.mark / 2:
            self.idle = 0
            self.mark = point.eta
        self.idle += fresh and not excused
        # A step between feasible points that raises both f and η can only lead into another basin.
        feasible = max(point.infeasibility, trial.infeasibility) <= ws.tol < point.error
        climbs = feasible and trial.eta > point.eta and trial.f > point.f and point.instance.tilt is None
        return self.idle <= PATIENCE and trial.eta <= BLOWN_UP * max(self.mark, 1) and not climbs


class Nearby(Patience):
    """From almost a solution. A long step on a shifted H shows that this is none of its working set."""

    def _judge(self, ws: Workspace, point: Point, trial: Point, fresh: bool, excused: bool) -> bool:
        strays = ws.kkt.shift and ws.qp.length > self.near and trial.eta > STRAYED * point.eta
        return not strays and super()._judge(ws, point, trial, fresh, excused)


class Descent(Guard):
    """A filter line search, which converges from afar. A step that it shortens damps the next ones."""

    version = -1  # of the scaling, in which the filter is kept

    def _judge(self, ws: Workspace, point: Point, trial: Point, fresh: bool, excused: bool) -> bool:
        cost = ws.scaling.cost
        if self.version != ws.scaling.version:
            if self.version < 0:
                self.progress = Progress()
            self.version = ws.scaling.version
            self.filter = Filter(point.theta, GROWTH, FILTER)
        unit = ws.length_unit(point)
        if fresh and self.progress.note(point.eta, point.theta, point.f, unit**2 / cost) > PATIENCE + excused:
            return False
        if ws.qp.length <= LOCAL_STEP * unit and trial.eta < np.inf:
            return True
        self.filter.begin(point.theta, cost * point.f, cost * point.slope_toward(trial))
        # A step along much less curvature than the shift is long only because that barely makes H convex.
        if fresh and ws.kkt.shift > ws.regularization.damping and (
                share := ws.qp.curvature() / ws.kkt.shift) < BACKTRACK:
            return self._backtrack(ws, point, trial, max(share, 0.01))
        if self._passes(ws, trial, 1.0) and trial.eta < np.inf:
            ws.regularization.damp(0, 1)
            return True
        return fresh and (self._correct(ws, trial) or self._backtrack(ws, point, trial, BACKTRACK))

    def _passes(self, ws: Workspace, trial: Point, share: float) -> bool:
        phi = ws.scaling.cost * trial.f
        passes = self.filter.accepts(share, trial.theta, phi)
        if passes:
            self.filter.record(share, phi)
        return passes

    @np.errstate(all="ignore")  # wild trial points overflow, and are then rejected for not being finite
    def _correct(self, ws: Workspace, trial: Point) -> bool:
        """A second-order correction: back onto the working set's rows, which have curved away from the step."""
        if not (self.filter.theta < trial.theta < np.inf and ws.kkt.factored):
            return False
        corrected = ws.new_point(trial)
        missed = held_at(trial, trial.side) - trial.value
        corrected.x[:] += ws.kkt.solve(missed, 1e-3)[0][:ws.n]
        corrected.project()
        if not (ws.evaluate_values(corrected) and self._passes(ws, corrected, 1.0)):
            return False
        trial.x[:] = corrected.x
        ws.evaluate(trial)
        return trial.eta < np.inf

    @np.errstate(all="ignore")
    def _backtrack(self, ws: Workspace, point: Point, trial: Point, share: float) -> bool:
        step = trial.x - point.x
        turn = trial.lam - point.lam
        length = ws.qp.length
        while share > SHORTEST / max(1, length):
            trial.x[:] = point.x + share * step
            trial.lam[:] = point.lam + share * turn
            trial.project()
            if ws.evaluate_values(trial) and self._passes(ws, trial, share):
                ws.evaluate(trial)
                if trial.eta < np.inf:
                    ws.regularization.damp(ws.qp.curvature(), share)
                    trial.side[point.side == INACTIVE] = INACTIVE  # it has stopped short of the new ones
                    return True
            share *= BACKTRACK if share * length < 10 else 0.1
        return False


class Escape(Descent):
    """From beside a saddle, to which a step that contracts would lead back."""

    near = 0.0
