"""Tells an iteration that gets somewhere from one that creeps."""

import math

from .._core.tolerances import MEASURABLE

ERROR_SHARE, VIOLATION_SHARE = 0.8, 0.99  # of the least so far: falling below either is progress
OBJECTIVE_STEP = 1e-7  # and so is a decrease of the objective by this much, in equilibrated units


class Progress:
    """Counts the steps since the error, the infeasibility or the objective last fell by a margin.

    Small gains add up, so a slow iteration goes on for as long as it earns a margin in time.
    """

    error = theta = phi = math.inf
    idle = 0.0

    def note(self, error: float, theta: float, phi: float, unit: float, effort: float = 1) -> float:
        """`unit` is an equilibrated one of the objective φ. A step counts `effort` times. Returns the count."""
        self.idle += effort
        if error < ERROR_SHARE * self.error:
            self.error = error
            self.idle = 0.0
        if error * ERROR_SHARE**20 < theta < VIOLATION_SHARE * self.theta:  # else it is not what holds the error up
            self.theta = theta
            self.phi = phi
            self.idle = 0.0
        if phi < self.phi - OBJECTIVE_STEP * unit - MEASURABLE * abs(phi):
            self.phi = phi
            self.idle = 0.0
        return self.idle
