"""One solver's model, scaling, KKT system and QP, kept on the same pattern."""

import contextlib
import functools
from collections.abc import Iterator
from math import inf

from .._ext.buffered_model import MendedModel
from .._ext.drift import Drift
from .._ext.kkt import KKT
from .._ext.loop_model import LoopModel
from .._ext.model import PatternGrew
from .._ext.point import LEAST_EXTENT, Criterion, Point
from .._ext.qp import QP
from .._ext.quadratic_model import QuadraticModel
from .._ext.regularization import Regularization
from .._ext.scaling import Scaling
from .functions import Functions
from .inputs import Vector
from .monitor import Monitor
from .qdldl import SymmetricPattern, exported_library
from .singular import mend_curvature, mend_slopes

COMPILED = LoopModel, MendedModel, QuadraticModel  # such a model has no state, and runs none of the user's code
DOMAIN_ERRORS = ValueError, ArithmeticError  # what `math` and Python's floats raise
ITERATION_OVERHEAD = 1e5  # the driver's work in an interior-point iteration, in multiplications


class Workspace:
    """The kernels are replaced when a callback's pattern grows, so read them anew after each `linearize`.

    `stated` has the user's own factors for x, g and f, in one vector.
    """

    def __init__(self, functions: Functions, tol: float, monitor: Monitor, criterion: Criterion | None = None,
                 linear_solver: str = "auto", stated: Vector | None = None) -> None:
        self.n, self.m = functions.n, functions.m
        self.functions = functions
        self.tol = tol
        self.monitor = monitor
        self.criterion = criterion or Criterion(tol)
        self.linear_solver = linear_solver
        self.stated = stated
        self.siblings: list[Workspace] = []  # those of further threads
        self.model = functions.new_model()
        self.model.poll = monitor.poll
        self.is_compiled = isinstance(self.model, COMPILED)
        self.scaling = Scaling(self.n, self.m) if stated is None else Scaling(self.n, self.m, stated[:-1], stated[-1])
        self.evaluations = 0
        self.is_convex: bool | None = None  # whether H is constant and positive semidefinite, once that is known
        self.kkt, self.regularization, self.qp, self.drift = self._kernels()
        self.scratch = self.new_point(), self.new_point()  # the corrector's

    def _kernels(self) -> tuple[KKT, Regularization, QP, Drift]:
        analyse = functools.partial(SymmetricPattern, library=exported_library(), linear_solver=self.linear_solver)
        kkt = KKT(self.model, self.scaling, analyse)
        regularization = Regularization(kkt)
        qp = QP(kkt, regularization, self.tol, self.monitor.poll, self.monitor.report_qp)
        return kkt, regularization, qp, Drift(kkt)

    def _analyse_again(self) -> None:
        """For a wider pattern. The counts and the work carry over."""
        kkt, _, qp, _ = kernels = self._kernels()
        kkt.hessians, kkt.factorizations, kkt.work = self.kkt.hessians, self.kkt.factorizations, self.kkt.work
        qp.changes, qp.work_limit = self.qp.changes, self.qp.work_limit
        self.kkt, self.regularization, self.qp, self.drift = kernels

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

    def evaluate(self, point: Point) -> None:
        """Finds f, g, their first derivatives and the residuals. `point.eta` is infinite if any is not finite."""
        self.evaluations += 1
        model = self.model
        while True:
            try:
                point.evaluate(model)
                if point.eta == inf:
                    mend_slopes(point, model, self.new_point())
                if model.estimates is None or not model.estimates.review(point, self.tol):
                    return
            except PatternGrew:
                continue
            except DOMAIN_ERRORS as error:
                return _undefined_on_a_bound(point, error)

    def evaluate_values(self, point: Point) -> bool:
        """Finds f and g alone, and returns whether they are finite."""
        self.evaluations += 1
        try:
            return point.evaluate_values(self.model)
        except DOMAIN_ERRORS as error:
            _undefined_on_a_bound(point, error)
            return False

    def linearize(self, point: Point, weight: float = 1.0, check_units: bool = False, seldom: bool = False) -> bool:
        """Loads H and J of an evaluated point into `kkt`, which drops its factor. False if they are not finite.

        A method that steps in units of its own needs the natural ones fitted only `seldom`.
        """
        while point.eta < inf:
            if not point.pattern_version == self.model.pattern_version == self.kkt.pattern_version:
                self._catch_up(point)
            if not self.is_compiled:
                self.scaling.exact = not self.approximate
            try:
                return self.kkt.load(point, weight, None, check_units, seldom) or (
                    point.eta < inf and mend_curvature(point, weight, self.model, self.kkt, self.new_point()))
            except PatternGrew:
                continue
            except DOMAIN_ERRORS as error:
                _undefined_on_a_bound(point, error)
        self.kkt.discard_factor()
        return False

    def _catch_up(self, point: Point) -> None:
        """With a pattern that has grown."""
        if point.pattern_version != self.model.pattern_version:
            self.evaluate(point)
        if self.kkt.pattern_version != self.model.pattern_version:
            self._analyse_again()

    def factor_stands_for(self, point: Point, max_solves: int, check_units: bool = False) -> bool:
        """Whether the factor, from an earlier point, has the inertia that one at this point would have."""
        try:
            return self.drift.keeps_inertia(point, max_solves, check_units)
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

    @contextlib.contextmanager
    def steady_model(self) -> Iterator[None]:
        """For one solve: the user's functions do not change, and estimates of derivatives may start rough."""
        parts = [part for part in (self.model.estimates, self.model.curvature) if part is not None]
        try:
            for part in parts:
                part.begin()
            self.model.hold_steady(bool(parts))
            yield
        finally:
            self.model.hold_steady(False)
            for part in parts:
                part.end()

    def sharpen(self) -> bool:
        """Turns to the best derivatives that may be had, for the rest of this solve. False if they were in use."""
        estimates, curvature = self.model.estimates, self.model.curvature
        return any([estimates and estimates.refine(), curvature and curvature.sharpen()])

    def length_unit(self, point: Point) -> float:
        """The equilibrated size of x, up to 1. Where all of x is in tiny units, so are its steps and slacks."""
        return min(max(point.extent, LEAST_EXTENT), 1.0)

    def strictness(self, point: Point) -> float:
        """The share of η that matters. Where only the user's stricter units keep the error up, most of η is noise."""
        return self.tol / point.error if point.eta <= self.tol < point.error else 1.0

    def allow(self, iterations: float) -> None:
        """Lets QPs go on from now for the work of so many interior-point iterations."""
        kkt = self.kkt
        iteration = kkt.factor_cost + 4 * kkt.solve_cost + 60 * kkt.size + ITERATION_OVERHEAD
        self.qp.work_limit = kkt.work + iterations * iteration

    def share_work_with(self, sibling: "Workspace") -> None:
        """Lets the workspace of another thread do as much as this one still may."""
        sibling.qp.work_limit = sibling.kkt.work + (self.qp.work_limit - self.kkt.work)

    def is_spent(self) -> bool:
        """Whether the work that `allow` gave is used up."""
        return self.kkt.work > self.qp.work_limit

    def reset(self, exact: bool = False) -> None:
        """Forgets the factor and whatever a troubled solve did to the regularization, whose `exact` this is."""
        self.regularization.reset(exact)
        self.allow(inf)
        for sibling in self.siblings:
            sibling.reset()

    def forget(self) -> None:
        """Forgets all that earlier work has taught the kernels and the approximation of H, but not the counts."""
        self.scaling.forget()
        self.kkt.forget()
        self.regularization.forget()
        self.qp.forget()
        self.drift.forget()
        self.is_convex = None
        for sibling in self.siblings:
            sibling.forget()
        if self.model.curvature is not None:
            self.model.curvature.forget()
        self.allow(inf)


def _undefined_on_a_bound(point: Point, error: Exception) -> None:
    """A callback such as `math.log` raises exactly on a bound, where an interior-point solver would never call it.

    That counts as NaN. Anywhere else, the error is the user's to see.
    """
    if not point.is_on_a_bound():
        raise error
    point.mark_undefined()
