"""Section 3.1, Algorithm IC: the Newton step (13), with H shifted by δw until K has the inertia of a minimum."""

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._ext.exact import Exact
from ..._ext.interior import Step
from .barrier import Barrier

DEGENERATE = 3  # first iterations that all need δc, after which the rows count as dependent for good
MET = 1e-4  # a scaled gap
FAR_ABOVE = 1e5  # times the last δw: from there it grows as fast as the first one does


class InertiaCorrection:
    def __init__(self, barrier: Barrier, options: BarrierOptions) -> None:
        self.barrier = barrier
        self.options = options
        self.delta_w = self.delta_c = 0.0  # of the last step
        self._last_delta_w = 0.0  # the last that was not zero
        self._has_rows = bool(barrier.side[barrier.n:].any())
        self._steps = self._dependent_steps = 0
        self._kkt = barrier.ws.kkt
        self._exact = Exact(self._kkt)

    def find_step(self, mu: float) -> Step | None:
        """For the linearized iterate. None if no shift is enough."""
        barrier = self.barrier
        options = self.options
        ws = self.barrier.ws
        if self._kkt is not ws.kkt:  # the pattern has grown
            self._kkt = ws.kkt
            self._exact = Exact(ws.kkt)
        step = Step(barrier)
        regular = options.jacobian_regularization_value * mu**options.jacobian_regularization_exponent
        dependent = DEGENERATE <= self._steps == self._dependent_steps or options.perturb_always_cd == "yes"
        delta_w = 0.0
        delta_c = regular if dependent else 0.0
        while delta_w <= options.max_hessian_perturbation:
            ws.monitor.poll()
            barrier.load(ws.kkt, mu, delta_w, delta_c)
            convex = self._exact.factorize(barrier.side)
            may_regularize = self._has_rows and regular and not delta_c
            singular = self._exact.dependent and may_regularize
            # Rows that are met cannot disagree. They may only look dependent, beside the barrier's huge terms.
            may_disagree = singular and np.abs(barrier.here.gap * barrier.weight[barrier.n:barrier.size]).max() > MET
            if convex and not may_disagree and not (self._exact.flat and not delta_w):
                if barrier.solve(self._exact, mu, barrier.here.gap, step):
                    self._note(delta_w, delta_c)
                    return step
                singular = may_regularize
            if singular:  # IC-2
                delta_c = regular
            else:
                delta_w = self._larger(delta_w)
        return None

    def step_for(self, mu: float, gap: Vector) -> Step | None:
        """Another step on the same factor, that closes this gap of the rows."""
        step = Step(self.barrier)
        return step if self._kkt.factored and self.barrier.solve(self._exact, mu, gap, step) else None

    def _larger(self, delta_w: float) -> float:
        options = self.options
        last = self._last_delta_w
        if not delta_w:  # IC-3
            return (max(options.min_hessian_perturbation, options.perturb_dec_fact * last) if last
                    else options.first_hessian_perturbation)
        return delta_w * (options.perturb_inc_fact_first if delta_w > FAR_ABOVE * last else options.perturb_inc_fact)

    def _note(self, delta_w: float, delta_c: float) -> None:
        self.delta_w = delta_w
        self.delta_c = delta_c
        self._last_delta_w = delta_w or self._last_delta_w
        self._steps += 1
        self._dependent_steps += delta_c > 0
