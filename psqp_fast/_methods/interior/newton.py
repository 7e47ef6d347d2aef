"""The barrier problem's Newton step on the shared KKT system, with slacks and bounds' multipliers eliminated."""

from ..._core.halt import no_progress
from ..._core.inputs import Vector
from ..._ext.interior import Step
from ..._ext.regularization import Verdict
from .barrier import Barrier

SINGULAR_STEP = 1e5  # relative: a step this long comes from ρ alone, so H is shifted as if it were singular
LEFT_OVER = 1e-2  # the share of the gap that δ may keep open

ACCURATE, HOPELESS = Verdict.ACCURATE, Verdict.HOPELESS  # enums are slow to look up


class Newton:
    """Steps for the H and J that are loaded. `unit` is that of the objective, and so of the shift.

    A penalty method sets `diagonal`, which is added to K's.
    """

    def __init__(self, barrier: Barrier, unit: float) -> None:
        self.barrier, self.ws, self.unit, self.step = barrier, barrier.ws, unit, Step(barrier)
        self.diagonal: Vector | None = None

    def find(self, gradient: Vector, gap: Vector, mu: float, may_drop_hessian: bool = False) -> Step:
        """Where the inertia is wrong, shifts H, or if allowed leaves it out: the Gauss-Newton step."""
        ws, barrier, step, regularization = self.ws, self.barrier, self.step, self.ws.regularization
        regularization.begin_barrier()
        self.convex = True
        while True:
            ws.monitor.poll()
            barrier.load(ws.kkt, regularization.shift * self.unit, self.diagonal)
            if regularization.factorize_barrier(barrier.side):
                verdict = barrier.solve(regularization, gradient, gap, mu, step)
                if verdict != ACCURATE and verdict != HOPELESS:
                    continue
                if verdict == ACCURATE and (regularization.shift or not self._is_singular(step)):
                    break
            elif self.convex:
                self.convex = False
                if may_drop_hessian:
                    ws.kkt.drop_hessian()
                    continue
            if not regularization.raise_barrier_shift():
                raise no_progress(barrier.point)
        if self.diagonal is None:
            self._review(step, mu)
        return step

    def _review(self, step: Step, mu: float) -> None:
        """What ρ and δ leave of the residuals has to be small beside them, or beside the distances that μ keeps."""
        regularization, size = self.ws.regularization, max(1, self.barrier.point.largest_multiplier())
        kept = max(mu * self.ws.scaling.cost / size, self.ws.tol / 100)
        regularization.loosen(step.length, 0 if step.swing > regularization.largest_swing(size) else step.swing,
                              LEFT_OVER * max(step.primal_load, kept), max(step.dual_load / 2, self.ws.tol / 100))

    def _is_singular(self, step: Step) -> bool:
        return step.reach > SINGULAR_STEP and step.reach > SINGULAR_STEP * abs(self.barrier.point.x).max()
