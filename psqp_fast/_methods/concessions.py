"""What a drop-in settles for where the problem as stated is not solved: Ipopt's acceptable level and relaxed bounds."""

import numpy as np

from .._core.options import Acceptable, Options
from .._core.workspace import Workspace
from .._ext.point import Criterion, Instance, Point
from .corrector import SCALED_SLACK, correct
from .guards import Descent

NEARLY_FEASIBLE = 1e-3  # scaled: from a larger violation, bounds that give way by rounding cannot lead to a solution
TINY = 1e-2  # a row with smaller terms gives way by less, in proportion


class AcceptableLevel:
    def __init__(self, rule: Acceptable) -> None:
        self.rule, self.criterion = rule, Criterion(rule.tol, *rule.demands)
        self.run, self.f = 0, np.nan

    def is_met(self, point: Point) -> bool:
        return point.error_by(self.criterion) <= self.rule.tol

    def has_lasted(self, point: Point) -> bool:
        """Call with each iterate, and set `run` to 0 before each solve."""
        rule, last, self.f = self.rule, self.f, point.f
        if (point.error > rule.tol or point.eta > SCALED_SLACK * rule.tol
                or abs(point.f - last) > rule.objective_change * max(1, abs(point.f))):
            self.run = 0
            return False
        self.run += 1
        return self.run > rule.iterations > 0 and self.is_met(point)


def with_relaxed_bounds(ws: Workspace, point: Point, options: Options) -> Point | None:
    """A KKT point of the problem whose inequalities give way a little, if `point` violates them by little."""
    if not (options._bound_relaxation and point.infeasibility > ws.tol and point.theta <= NEARLY_FEASIBLE):
        return None
    p, lower, upper = point.instance.p, point.instance.lower, point.instance.upper
    terms = np.abs(point.jacobian * point.x.repeat(np.diff(ws.model.jac_indptr)))
    size = np.abs(point.value) + np.bincount(ws.n + ws.model.jac_indices, terms, len(lower))
    unit = np.minimum(np.maximum(size / TINY, 1 / ws.scaling.primal), 1)
    below, above = (np.minimum(options._bound_relaxation * np.maximum(unit, np.abs(bound)), options._demands.violation)
                    for bound in (lower, upper))
    relaxed = ws.new_point(point)
    relaxed.instance = Instance(p, np.where(lower < upper, lower - below, lower),
                                np.where(lower < upper, upper + above, upper))
    ws.reset()
    ws.evaluate(relaxed)
    relaxed.guess_working_set()
    relaxed.lam[:] = 0  # those of rows that conflict have grown without bound
    relaxed.measure()
    return correct(ws, relaxed, None, Descent())
