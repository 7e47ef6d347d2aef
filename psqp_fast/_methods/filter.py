"""The filter that decides which trial points of a line search are progress."""

import math

# The constants of Wächter and Biegler, section 2.3.
FEASIBILITY_MARGIN, OBJECTIVE_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
SLOPE_POWER, INFEASIBILITY_POWER = 2.3, 1.1
STEP_SAFETY = 0.05
ROUNDING = 10 * 2.0**-52


class Filter:
    """Pairs (θ, φ) of infeasibility and objective that later iterates must improve on."""

    def __init__(self, theta: float, growth: float = 1e4) -> None:
        """Starts from the infeasibility θ, which may grow by this factor."""
        self.largest, self.small = growth * max(1, theta), 1e-4 * max(1, theta)
        self.pairs: list[tuple[float, float]] = []

    def begin(self, theta: float, phi: float, slope: float) -> None:
        """Starts a line search from (θ, φ), along which φ has this slope."""
        self.theta, self.phi, self.slope = theta, phi, slope
        # From this step length on, the promised decrease of φ outweighs the infeasibility.
        self.switch = (min(theta, 1e100) ** INFEASIBILITY_POWER / min(max(-slope, 1e-100), 1e100) ** SLOPE_POWER
                       if slope < 0 else math.inf)

    def shortest_step(self) -> float:
        """Below this length no step can be accepted any more."""
        length = FEASIBILITY_MARGIN
        if self.slope < 0:
            length = min(length, OBJECTIVE_MARGIN * self.theta / -self.slope,
                         self.switch if self.theta <= self.small else math.inf)
        return max(STEP_SAFETY * length, ROUNDING)

    def admits(self, theta: float, phi: float) -> bool:
        return theta <= self.largest and all(theta < a or phi < b for a, b in self.pairs)

    def _is_armijo(self, length: float, phi: float) -> bool:
        return phi - self.phi <= ARMIJO * length * self.slope + ROUNDING * abs(self.phi)

    def accepts(self, length: float, theta: float, phi: float) -> bool:
        if not self.admits(theta, phi):
            return False
        if length > self.switch and self.theta <= self.small:
            return self._is_armijo(length, phi)
        return (theta <= (1 - FEASIBILITY_MARGIN) * self.theta
                or phi - self.phi <= ROUNDING * abs(self.phi) - OBJECTIVE_MARGIN * self.theta)

    def record(self, length: float, phi: float) -> None:
        """Call with the accepted step. One that did not earn its place by the objective closes the way back."""
        if not (length > self.switch and self._is_armijo(length, phi)):
            self.close()

    def close(self) -> None:
        self.pairs.append(((1 - FEASIBILITY_MARGIN) * self.theta, self.phi - OBJECTIVE_MARGIN * self.theta))
