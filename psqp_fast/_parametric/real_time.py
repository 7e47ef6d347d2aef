"""The real-time iteration: all that can be done before the measurement, and one QP after it."""

import math

import numpy as np
from numpy.typing import NDArray

from .._core import causes
from .._core.inputs import Vector
from .._core.sides import LOWER, UPPER
from .._core.workspace import Workspace
from .._ext.point import Instance, Point
from .._ext.qp import Outcome
from .._ext.regularization import MAX_SHIFT
from .._methods.gate import Verdict
from .._result import Cause, Status

STEP = Cause("One real-time step: eta says how near it is to a solution. Call solve to converge.")
COMPROMISE = Cause("One real-time step, but the linearized constraints cannot all hold at this p: x violates them "
                   "least, and the multipliers are the earlier ones. Soften the constraints on the first stages.")


class RealTime:
    """Steps by the paper's QP (3.2), with the H and J of the held point at the last p."""

    def __init__(self, ws: Workspace) -> None:
        self.ws, self.start, self.trial = ws, ws.new_point(), ws.new_point()
        self._prepared: tuple[int, ...] | None = None  # the counts after `prepare`: any later work outdates its factor
        self._expected: Vector | None = None  # (∇L, g) at `start`, as `prepare` found them
        self._measured = False  # whether `feedback` has evaluated `start` again since
        self._moved_by_p = np.zeros(ws.n + ws.m, bool)  # the entries of (∇L, g) in which the two have ever differed,
        self._moved: list[NDArray[np.intp]] | None = None  # and their indices: of the variables, and of the rows

    def discard(self) -> None:
        self._prepared = None

    def prepare(self, held: Point, instance: Instance) -> None:
        self._learn()
        self._linearize(held, instance)
        self._expected = self._equations()
        if self.ws.kkt.factored and self._moved is not None:
            self._rehearse(*self._moved)
        self._prepared = self.ws.counts()

    def feedback(self, held: Point, instance: Instance) -> Verdict:
        """The new iterate with the status ONE_STEP, or why there is none."""
        ws, start, trial = self.ws, self.start, self.trial
        if self._prepared == ws.counts() and ws.kkt.factored:
            start.instance = instance
            ws.evaluate(start)
            self._measured = start.eta < math.inf
        else:
            self._learn()
            self._linearize(held, instance)
        if start.eta == math.inf or not (ws.kkt.factored or np.isfinite(ws.kkt.entries).all()):
            return Verdict(Status.EVALUATION_ERROR, start, start.error, causes.evaluation_error(ws, start))
        ws.monitor.next_iteration(start)
        outcome = ws.qp.solve(start, trial, MAX_SHIFT, conflicts=True)
        if outcome not in (Outcome.SOLVED, Outcome.INCONSISTENT):
            why = "the QP of this real-time step is singular or far from convex. Call solve instead."
            return Verdict(Status.STALLED, start, start.error, causes.stalled(start, why))
        cause = STEP
        if outcome == Outcome.INCONSISTENT:  # multipliers of size 1/δ would ruin the next Hessian
            trial.lam[:], trial.side[:] = held.lam, held.side
            cause = COMPROMISE
        ws.evaluate(trial)
        if trial.eta == math.inf:
            cause = causes.evaluation_error(ws, trial, "after the step, ")
            return Verdict(Status.EVALUATION_ERROR, start, start.error, cause)
        ws.monitor.accepted += 1
        ws.monitor.report(trial)
        return Verdict(Status.ONE_STEP, trial, trial.error, cause)

    def _linearize(self, held: Point, instance: Instance) -> None:
        """Leaves a convex factor at the held point in `ws.kkt`, or none if the model does not allow one there."""
        ws, start = self.ws, self.start
        self._prepared = None
        ws.reset(exact=True)  # no second step will remove what δ leaves of the rows' error
        start.x[:], start.lam[:], start.side[:] = held.x, held.lam, held.side  # the rest is evaluated anew
        start.instance = instance
        start.project()
        ws.evaluate(start)
        if ws.linearize(start):
            ws.regularization.factorize(start.side)

    def _rehearse(self, variables: NDArray[np.intp], rows: NDArray[np.intp]) -> None:
        """Solves the QP as if the measurement will be what the held point expects, and keeps only its working set.

        Most changes of the active set come from the shift, and this takes them out of the feedback.
        """
        ws, start = self.ws, self.start
        side, lower, upper = start.side[rows], start.instance.lower[rows], start.instance.upper[rows]
        lowest, highest = np.where(side == UPPER, upper, lower), np.where(side == LOWER, lower, upper)
        start.value[rows] = np.minimum(np.maximum(start.value[rows], lowest), highest)
        start.residual[variables] = -start.lam[variables]
        if ws.qp.solve(start, self.trial, 0) == Outcome.SOLVED:
            start.side[:] = self.trial.side
        else:
            ws.reset(exact=True)
            ws.regularization.factorize(start.side)

    def _learn(self) -> None:
        """Notes what the last measurement changed. It waits until now to keep out of the feedback's way."""
        if self._measured:
            self._moved_by_p |= self._equations() != self._expected
            moved = self._moved_by_p.nonzero()[0]
            first_row = moved.searchsorted(self.ws.n)
            self._moved = [moved[:first_row], moved[first_row:]]
        self._measured = False

    def _equations(self) -> Vector:
        return np.concatenate([self.start.residual, self.start.g])
