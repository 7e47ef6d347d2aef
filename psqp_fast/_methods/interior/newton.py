"""The barrier problem's Newton step on the shared KKT system, with slacks and bounds' multipliers eliminated."""

import numpy as np

from ..._core.halt import no_progress
from ..._core.inputs import Vector
from ..._core.workspace import LEAST_REGULARIZATION, RHO, TIGHT
from .barrier import Barrier, Step

FIRST_SHIFT, LEAST_SHIFT, LAST_SHIFT = 1e-4, 1e-20, 1e40
SINGULAR_STEP = 1e5  # relative: a step this long comes from ρ alone, so H is shifted as if it were singular
USABLE = 1e-5  # the relative residual of a solve beyond which the regularization grows
LOOSEST = 1e-5  # of ρ and δ; a solve that is still inaccurate then counts as failed
NEARLY_FEASIBLE = 1e-4  # from here on, a gap that only δ keeps open shows poor conditioning, not infeasibility


class Newton:
    """Steps for the H and J that are loaded. `unit` is that of the objective, and so of the shift.

    A penalty method sets `softness`, which joins δ on the rows, and `damping`, which joins ρ on the variables.
    """

    def __init__(self, barrier: Barrier, unit: float) -> None:
        self.barrier, self.ws, self.n, self.unit = barrier, barrier.ws, barrier.n, unit
        self.softness: Vector | float = 0.0
        self.damping: Vector | float = 0.0
        self.shift = self.last_shift = 0.0
        self.rho, self.delta = RHO, TIGHT

    def step(self, gradient: Vector, y: Vector, gap: Vector, mu: float, may_drop_hessian: bool = False) -> Step:
        """Where the inertia is wrong, shifts H, or if allowed leaves it out: the Gauss-Newton step."""
        barrier, kkt = self.barrier, self.ws.kkt
        self.rho, self.delta = max(self.rho / 10, min(self.rho, RHO)), max(self.delta / 10, min(self.delta, TIGHT))
        self.shift, reach = 0.0, SINGULAR_STEP * max(1, np.abs(barrier.point.x).max())
        self.convex = True
        while True:
            if not self._factorize():
                if self.convex and may_drop_hessian:
                    kkt.drop_hessian()
                else:
                    self._raise_shift()
                self.convex = False
                continue
            step, error = self.solve(gradient, y, gap, mu)
            if self.shift == 0 and np.abs(step.v[:self.n]).max() > reach:
                self._raise_shift()
            elif error <= USABLE or (max(self.rho, self.delta) >= LOOSEST and error < 1):
                break
            elif max(self.rho, self.delta) >= LOOSEST:
                raise no_progress(barrier.point)
            else:
                self.rho, self.delta = 10 * self.rho, 10 * self.delta
        if self.shift:
            self.last_shift = max(self.shift, LEAST_SHIFT)
        self._loosen(step, gradient + barrier.penalty_gradient(mu)[:self.n], gap)
        return step

    def solve(self, gradient: Vector, y: Vector, gap: Vector, mu: float) -> tuple[Step, float]:
        """The step for these residuals by the present factor, and the relative error of its linear system."""
        barrier, n = self.barrier, self.n
        push = barrier.penalty_gradient(mu)
        pull = y - push[n:]
        solution, error = self.ws.kkt.solve(np.concatenate([-gradient - push[:n], self.give * pull - gap]))
        dy = solution[n:].copy()
        solution[n:] = self.give * (dy + pull)
        return Step(solution, dy, -barrier.gap(barrier.point, barrier.v)), error

    def _factorize(self) -> bool:
        barrier, kkt, n = self.barrier, self.ws.kkt, self.n
        self.ws.monitor.poll()
        curvature = (barrier.z / barrier.distance).sum(axis=0) + self.shift * self.unit * barrier.weight**2
        self.give = np.divide(1, curvature[n:], out=np.zeros(self.ws.m), where=barrier.bounded[n:])  # of each slack
        kkt.extra[:n], kkt.extra[n:] = curvature[:n] + self.damping, -self.give - self.softness
        return kkt.factorize(barrier.side, self.rho, self.delta)

    def _raise_shift(self) -> None:
        self.shift = self.shift * (8 if self.last_shift else 100) or self.last_shift / 3 or FIRST_SHIFT
        if self.shift > LAST_SHIFT:
            raise no_progress(self.barrier.point)

    def _loosen(self, step: Step, gradient: Vector, gap: Vector) -> None:
        """Lowers ρ or δ for the next step if its own term took up much of this one's right-hand side."""
        scaling, n, size = self.ws.scaling, self.n, np.abs(gap).max(initial=0)
        ratio, slope = scaling.primal / scaling.dual, np.abs(gradient * ~self.barrier.fixed[:n]).max()
        if (self.rho > LEAST_REGULARIZATION and slope > self.ws.tol
                and self.rho * np.abs(step.v[:n] * ratio[:n]).max() > slope / 4):
            self.rho /= 100
        if (self.delta > LEAST_REGULARIZATION and 0.1 * self.ws.tol < size < NEARLY_FEASIBLE
                and self.delta * np.abs(step.y / ratio[n:]).max() > size / 4):
            self.delta /= 100
