"""The barrier problem's Newton step on the shared KKT system, with slacks and bounds' multipliers eliminated."""

import math

from ..._core.halt import no_progress
from ..._core.inputs import Vector
from ..._ext.interior import Step
from ..._ext.regularization import Verdict
from .barrier import Barrier

SINGULAR_STEP = 1e5  # relative: a step this long comes from ρ alone, so H is shifted as if it were singular
LEFT_OVER = 1e-2  # the share of the gap that δ may keep open
SPOILT = 10  # times that: such a step is found again, and not only the next one mended

ACCURATE, AGAIN = Verdict.ACCURATE, Verdict.AGAIN  # enums are slow to look up


class Newton:
    """Steps for the H and J that are loaded. `unit` is that of the objective, and so of the shift.

    A penalty method sets `diagonal`, which is added to K's.
    """

    def __init__(self, barrier: Barrier, unit: float, convex_problem: bool = False) -> None:
        self.barrier, self.ws, self.unit, self.step = barrier, barrier.ws, unit, Step(barrier)
        self.diagonal: Vector | None = None
        self.singular, self.convex_problem = False, convex_problem

    def find(self, gradient: Vector, gap: Vector, mu: float, present_mu: float = 0.0,
             may_drop_hessian: bool = False) -> Step:
        """The step toward μ, from `present_mu` if that is larger.

        Where the inertia is wrong, it shifts H, or if allowed leaves it out: the Gauss-Newton step.
        """
        ws, barrier, step, regularization = self.ws, self.barrier, self.step, self.ws.regularization
        regularization.begin_barrier(self.singular, barrier.point.extent)
        self.convex = True
        while True:
            ws.monitor.poll()
            barrier.load(ws.kkt, regularization.shift * self.unit, self.diagonal)
            if self._factorize():
                verdict = barrier.solve(regularization, gradient, gap, mu, step)
                if verdict == AGAIN:
                    continue
                if verdict == ACCURATE and (regularization.shift or self.convex_problem or not self._is_singular(step)):
                    break
            elif self.convex:
                self.convex = False
                if may_drop_hessian:
                    ws.kkt.drop_hessian()
                    continue
            if not regularization.raise_barrier_shift():
                raise no_progress(barrier.point)
        if self.diagonal is None:
            self._review(gradient, gap, mu, max(mu, present_mu))
        return self.step

    def solve(self, gradient: Vector, gap: Vector, mu: float, step: Step, surplus: Vector | None = None) -> Verdict:
        """Writes another step with the same shift."""
        barrier, regularization, verdict = self.barrier, self.ws.regularization, AGAIN
        while verdict == AGAIN and (self.ws.kkt.factored or self._factorize()):
            verdict = barrier.solve(regularization, gradient, gap, mu, step, surplus)
        return verdict

    def _factorize(self) -> bool:
        return self.ws.regularization.factorize_barrier(self.barrier.side, self.convex_problem)

    def _review(self, gradient: Vector, gap: Vector, mu: float, present_mu: float) -> None:
        """What ρ and δ leave of the residuals has to be small beside them, or beside the distances that μ keeps."""
        ws, barrier, step, regularization = self.ws, self.barrier, self.step, self.ws.regularization
        dual, primal = step.dual_load / 2, LEFT_OVER * step.primal_load
        point = barrier.point
        product = max(present_mu * ws.scaling.cost, ws.tol / 100)
        if mu < present_mu:  # a predictor's load is the bounds' whole force, and no residual
            residual = abs((point.residual + point.lam_x) * ws.scaling.dual[:ws.n]).max()
            dual = max(residual / 2, product / max(1, step.length))
        if regularization.delta * step.swing > primal:
            primal = max(primal, LEFT_OVER * product / max(1, point.largest_multiplier()))
        dual, primal = dual * ws.strictness(point), primal * ws.strictness(point)
        by_rho = regularization.rho * step.length > SPOILT * dual and regularization.shift < regularization.rho
        by_delta = regularization.delta * step.swing > SPOILT * primal
        if not ((by_rho or by_delta) and regularization.try_less(by_rho, by_delta)):
            regularization.loosen(step.length, step.swing, primal, dual)
            return
        again = Step(barrier)
        found = 1.0 if self.solve(gradient, gap, mu, again) == ACCURATE else math.nan
        if regularization.keep_less(found * again.length / (step.length or 1), found * again.swing / (step.swing or 1)):
            self.step = again

    def _is_singular(self, step: Step) -> bool:
        return step.reach > SINGULAR_STEP and step.reach > SINGULAR_STEP * abs(self.barrier.point.x).max()
