"""One solver's model, scaling, KKT system and QP, kept on the same pattern."""

import functools
from math import inf

import numpy as np

from .._ext.drift import Drift
from .._ext.kkt import KKT
from .._ext.model import PatternGrew
from .._ext.point import Criterion, Point
from .._ext.qp import QP
from .._ext.regularization import Regularization
from .._ext.scaling import Scaling
from .budget import Budget
from .functions import Functions
from .monitor import Monitor
from .qdldl import SymmetricPattern, exported_library
from .singular import mend_curvature, mend_slopes

LEAST_EXTENT = 1e-6  # below it, x is zero rather than in tiny units
ITERATION_OVERHEAD = 1e5  # the driver's work in an interior-point iteration, in multiplications


class Workspace:
    """The kernels are replaced when a callback's pattern grows, so read them anew after each `linearize`."""

    def __init__(self, functions: Functions, tol: float, monitor: Monitor,
                 criterion: Criterion | None = None, linear_solver: str = "auto") -> None:
        self.n, self.m, self.tol, self.monitor = functions.n, functions.m, tol, monitor
        self.functions, self.criterion, self.linear_solver = functions, criterion or Criterion(tol), linear_solver
        self.secant_functions: Functions | None = None  # the same, with a quasi-Newton Hessian
        self.siblings: list[Workspace] = []  # those of further threads
        self.model, self.scaling = functions.new_model(), Scaling(self.n, self.m)
        self.model.poll = monitor.poll
        self.evaluations = 0
        self.kept: Point | None = None  # the last solution
        self.budget = Budget()
        self._analyse()
        self.scratch = self.new_point(), self.new_point()  # the corrector's

    def _analyse(self) -> None:
        analyse = functools.partial(SymmetricPattern, library=exported_library(), linear_solver=self.linear_solver)
        self.kkt = KKT(self.model, self.scaling, analyse)
        self.regularization = Regularization(self.kkt)
        self.qp = QP(self.kkt, self.regularization, self.tol, self.monitor.poll, self.monitor.report_qp)
        self.drift = Drift(self.kkt)

    def _analyse_again(self) -> None:
        """For a wider pattern. The counts and the work that is left carry over."""
        kkt, qp = self.kkt, self.qp
        self._analyse()
        self.kkt.hessians, self.kkt.factorizations, self.qp.changes = kkt.hessians, kkt.factorizations, qp.changes
        self.qp.work_limit = qp.work_limit - kkt.work

    def counts(self) -> tuple[int, int, int, int]:
        """Evaluations, Hessians, factorizations and active-set changes so far."""
        total = self.evaluations, self.kkt.hessians, self.kkt.factorizations, self.qp.changes
        for sibling in self.siblings:
            more = sibling.counts()
            total = total[0] + more[0], total[1] + more[1], total[2] + more[2], total[3] + more[3]
        return total

    def new_point(self, like: Point | None = None) -> Point:
        point = Point(self.scaling, self.criterion)
        if like is not None:
            point.assign(like)
        return point

    def keep(self, point: Point, old: Point) -> Point:
        """A point equal to `point` that no later work overwrites. `old` is given up for it."""
        first, second = self.scratch
        if point is first or point is second:  # trading places saves copying the Jacobian
            self.scratch = old, second if point is first else first
        else:
            old.assign(point)
            point = old
        self.kept = point
        return point

    def evaluate(self, point: Point) -> None:
        """Finds f, g, their first derivatives and the residuals. `point.eta` is infinite if any is not finite."""
        self.evaluations, model = self.evaluations + 1, self.model
        while True:
            try:
                point.evaluate(model)
                if point.eta == inf:
                    mend_slopes(point, model, self.new_point())
                if model.estimates is None or not model.estimates.review(point, self.tol):
                    return
            except PatternGrew:
                continue

    def evaluate_values(self, point: Point) -> bool:
        self.evaluations += 1
        return point.evaluate_values(self.model)

    def linearize(self, point: Point, weight: float = 1.0) -> bool:
        """Loads H and J of an evaluated point into `kkt`, which drops its factor. False if they are not finite."""
        while True:
            if not point.pattern_version == self.model.pattern_version == self.kkt.pattern_version:
                self._catch_up(point)
            try:
                return self.kkt.load(point, weight) or (
                    point.eta < inf and mend_curvature(point, weight, self.model, self.kkt, self.new_point()))
            except PatternGrew:
                continue

    def _catch_up(self, point: Point) -> None:
        """With a pattern that has grown."""
        if point.pattern_version != self.model.pattern_version:
            self.evaluate(point)
        if self.kkt.pattern_version != self.model.pattern_version:
            self._analyse_again()

    def factor_stands_for(self, point: Point, max_solves: int) -> bool:
        """Whether the factor, from an earlier point, has the inertia that one at this point would have."""
        try:
            return self.drift.keeps_inertia(point, max_solves)
        except PatternGrew:
            return False

    def factor_is_near(self, point: Point, tolerance: float) -> bool:
        """True only if no scaled entry of J or H at the point is further than this from the one in the factor."""
        try:
            return self.drift.is_small(point, tolerance)
        except PatternGrew:
            return False

    @property
    def approximate(self) -> bool:
        """Whether H is a quasi-Newton approximation, whose inertia proves nothing."""
        return self.model.curvature is not None and self.model.curvature.approximate

    def length_unit(self, point: Point) -> float:
        """The equilibrated size of x, up to 1. Where all of x is in tiny units, so are its steps and slacks."""
        return min(max(point.extent, LEAST_EXTENT), 1.0)

    def strictness(self, point: Point) -> float:
        """The share of η that matters. Where only the user's stricter units keep the error up, most of η is noise."""
        return self.tol / point.error if point.eta <= self.tol < point.error else 1.0

    def interior_iteration_cost(self) -> float:
        """The work of an interior-point iteration, in the units of `kkt.work`."""
        kkt = self.kkt
        return kkt.factor_cost + 4 * kkt.solve_cost + 60 * kkt.size + ITERATION_OVERHEAD

    def reset(self, exact: bool = False) -> None:
        """Forgets the factor and whatever a troubled solve did to the regularization, whose `exact` this is."""
        self.regularization.reset(exact)
        self.qp.work_limit = inf
        for sibling in self.siblings:
            sibling.reset()

    def locate_nonfinite(self, point: Point) -> str:
        """Names the first function and entry that is NaN or infinite at the point."""
        f, g, gradient, jacobian, hessian = self.model.evaluate(point.x, point.instance.p, point.lam_g)
        if not np.isfinite(f):
            text = self.functions.failed_assertion(point.x, point.instance.p)
            return f"the objective is {f}" if text is None else f"an assertion of the model fails: {text!r}"
        for name, vector in (("constraints", g), ("gradient", gradient)):
            for i in np.flatnonzero(~np.isfinite(vector))[:1]:
                return f"entry {i} of the {name} is {vector[i]}"
        for name, matrix in (("jacobian", jacobian.tocoo()), ("hessian", hessian.tocoo())):
            for k in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
                return f"entry ({matrix.row[k]}, {matrix.col[k]}) of the {name} is {matrix.data[k]}"
        return "the model gave NaN or Inf once but not again at the same point, or the residuals overflow"
