"""The filter that decides which trial points of a line search are progress."""

cimport cython
from libc.math cimport INFINITY, fabs, pow

# The constants of Wächter and Biegler, section 2.3.
cdef double FEASIBILITY_MARGIN = 1e-5, OBJECTIVE_MARGIN = 1e-8, ARMIJO = 1e-8
cdef double SLOPE_POWER = 2.3, INFEASIBILITY_POWER = 1.1
cdef double STEP_SAFETY = 0.05
cdef double ROUNDING = 10 * 2.0**-52


@cython.final
cdef class Filter:
    """Pairs (θ, φ) of infeasibility and objective that later iterates must improve on."""

    cdef readonly list pairs
    cdef readonly double theta
    cdef double phi, slope, largest, small
    cdef double switch  # from this step length on, the promised decrease of φ outweighs the infeasibility

    def __init__(self, double theta, double growth=1e4):
        """Starts from the infeasibility θ, which may grow by this factor."""
        self.largest, self.small, self.pairs = growth * max(1.0, theta), 1e-4 * max(1.0, theta), []

    def begin(self, double theta, double phi, double slope):
        """Starts a line search from (θ, φ), along which φ has this slope."""
        self.theta, self.phi, self.slope, self.switch = theta, phi, slope, INFINITY
        if slope < 0:
            self.switch = pow(min(theta, 1e100), INFEASIBILITY_POWER) / pow(min(max(-slope, 1e-100), 1e100),
                                                                            SLOPE_POWER)

    def shortest_step(self):
        """Below this length no step can be accepted any more."""
        cdef double length = FEASIBILITY_MARGIN
        if self.slope < 0:
            length = min(length, OBJECTIVE_MARGIN * self.theta / -self.slope,
                         self.switch if self.theta <= self.small else INFINITY)
        return max(STEP_SAFETY * length, ROUNDING)

    cpdef bint admits(self, double theta, double phi):
        cdef double old_theta, old_phi
        for old_theta, old_phi in self.pairs:
            if not (theta < old_theta or phi < old_phi):
                return False
        return theta <= self.largest

    cdef bint is_armijo(self, double length, double phi) noexcept:
        return phi - self.phi <= ARMIJO * length * self.slope + ROUNDING * fabs(self.phi)

    def accepts(self, double length, double theta, double phi):
        if not self.admits(theta, phi):
            return False
        if length > self.switch and self.theta <= self.small:
            return self.is_armijo(length, phi)
        return (theta <= (1 - FEASIBILITY_MARGIN) * self.theta
                or phi - self.phi <= ROUNDING * fabs(self.phi) - OBJECTIVE_MARGIN * self.theta)

    def record(self, double length, double phi):
        """Call with the accepted step. One that did not earn its place by the objective closes the way back."""
        if not (length > self.switch and self.is_armijo(length, phi)):
            self.close()

    cpdef close(self):
        self.pairs.append(((1 - FEASIBILITY_MARGIN) * self.theta, self.phi - OBJECTIVE_MARGIN * self.theta))
