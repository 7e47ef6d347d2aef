"""The filter that decides which trial points of a line search are progress: Wächter and Biegler, section 2.3."""

cimport cython
from libc.math cimport INFINITY, fabs, log10, pow

cdef double FORGIVEN = 10 * 2.0**-52  # relative: comparisons forgive this much


@cython.final
cdef class Filter:
    """Pairs (θ, φ) of infeasibility and objective that later iterates must improve on.

    It starts from the infeasibility θ, which may grow by the factor `growth`. `options` has the constants, by Ipopt's
    names. `blocked` says whether the pairs, and not the present iterate, were what refused the last point refused.
    """

    cdef readonly list pairs
    cdef readonly double theta, phi, slope
    cdef public bint blocked
    cdef double largest, small
    cdef double switch  # from this step length on, the promised decrease of φ outweighs the infeasibility (19)
    cdef double gamma_theta, gamma_phi, eta_phi, delta, s_theta, s_phi, alpha_min_frac, obj_max_inc

    def __init__(self, double theta, double growth, options):
        self.pairs = []
        self.largest = growth * max(1.0, theta)
        self.small = options.theta_min_fact * max(1.0, theta)
        self.gamma_theta, self.gamma_phi = options.gamma_theta, options.gamma_phi
        self.s_theta, self.s_phi = options.s_theta, options.s_phi
        self.delta = options.delta
        self.eta_phi = options.eta_phi
        self.alpha_min_frac = options.alpha_min_frac
        self.obj_max_inc = options.obj_max_inc

    def begin(self, double theta, double phi, double slope):
        """Starts a line search from (θ, φ), along which φ has this slope."""
        self.theta, self.phi, self.slope = theta, phi, slope
        self.switch = INFINITY
        if slope < 0:
            self.switch = self.delta * pow(min(theta, 1e100), self.s_theta) / pow(min(max(-slope, 1e-100), 1e100),
                                                                                  self.s_phi)

    def shortest_step(self):
        """Below this length no step can be accepted any more (23)."""
        cdef double length = self.gamma_theta
        if self.slope < 0:
            length = min(length, self.gamma_phi * self.theta / -self.slope,
                         self.switch if self.theta <= self.small else INFINITY)
        return max(self.alpha_min_frac * length, FORGIVEN)

    cpdef bint admits(self, double theta, double phi):
        """Whether no pair is better in both."""
        cdef double old_theta, old_phi
        for old_theta, old_phi in self.pairs:
            if theta > old_theta and phi > old_phi:
                return False
        return True

    cpdef bint improves(self, double theta, double phi):
        """On the present iterate, in one of the two (18)."""
        return (theta <= (1 - self.gamma_theta + FORGIVEN) * self.theta
                or phi - self.phi <= FORGIVEN * fabs(self.phi) - self.gamma_phi * self.theta)

    cdef bint is_armijo(self, double length, double phi) noexcept:
        """(20)"""
        return phi - self.phi <= self.eta_phi * length * self.slope + FORGIVEN * fabs(self.phi)

    cdef bint explodes(self, double phi) noexcept:
        return phi > self.phi and log10(phi - self.phi) > self.obj_max_inc + log10(max(fabs(self.phi), 10.0))

    def accepts(self, double length, double theta, double phi):
        """Whether a step of this length may end at (θ, φ)."""
        cdef bint progress
        if not theta <= self.largest:
            return False
        if length > self.switch and self.theta <= self.small:
            progress = self.is_armijo(length, phi)
        else:
            progress = self.improves(theta, phi) and not self.explodes(phi)
        if progress and self.admits(theta, phi):
            return True
        self.blocked = progress
        return False

    def record(self, double length, double phi):
        """Call with the accepted step. One that did not earn its place by the objective closes the way back."""
        if not (length > self.switch and self.is_armijo(length, phi)):
            self.close()

    cpdef close(self):
        """Adds the present iterate (22)."""
        self.pairs.append(((1 - self.gamma_theta) * self.theta, self.phi - self.gamma_phi * self.theta))
