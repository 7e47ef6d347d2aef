"""The lower level of success that a drop-in may ask for: Ipopt's acceptable one, or SciPy's `ftol`."""

import math

from ..._core.options import Acceptable
from ..._core.tolerances import SCALED_SLACK
from ..._ext.point import Criterion, Point


class AcceptableLevel:
    def __init__(self, rule: Acceptable) -> None:
        self.rule = rule
        self.criterion = Criterion(rule.tol, *rule.demands)
        self.begin()

    def begin(self) -> None:
        self.has_lasted = False  # for as many iterations as the rule asks
        self._run = 0
        self._last_f = math.nan

    def is_met(self, point: Point) -> bool:
        return point.error_by(self.criterion) <= self.rule.tol

    def note(self, point: Point) -> bool:
        """Call with each iterate. Returns `has_lasted`."""
        rule = self.rule
        change = abs(point.f - self._last_f)
        self._last_f = point.f
        if (point.error > rule.tol or point.eta > SCALED_SLACK * rule.tol
                or change > rule.objective_change * max(1, abs(point.f))):
            self._run = 0
            return False
        self._run += 1
        self.has_lasted = self._run > rule.iterations > 0 and self.is_met(point)
        return self.has_lasted
