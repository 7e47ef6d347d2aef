from .kkt cimport KKT

cpdef enum Verdict:  # on a solve
    ACCURATE
    AGAIN  # K has changed, or has no factor now
    HOPELESS


cdef class Regularization:
    cdef readonly double rho, delta, shift, damping, rho_floor, delta_floor
    cdef double usual_delta, least_rho, least_delta, last_shift, held_rho, held_delta
    cdef int firm_pause, firm_failures
    cdef readonly int precise  # factorizations to come in twice the precision; if negative, without it
    cdef bint weighing  # whether their cost has been looked up
    cdef int stay  # how many there were last time
    cdef double waste  # the work that they would lately have saved,
    cdef long weighed  # up to this factorization
    cdef KKT kkt

    cdef int decompose(self) except -1 nogil
    cdef int weigh_precision(self, long solves, bint converged) except -1 nogil
    cdef bint coarsen(self) noexcept nogil
    cdef int needs_no_more_shift(self) except -1 nogil
    cdef int make_convex(self, double max_shift) except -1 nogil
    cdef void begin(self) noexcept nogil
    cdef Verdict solve(self, const double* rhs, double* z, double* image, double accuracy) except? HOPELESS nogil
    cpdef double largest_swing(self, double size) noexcept nogil
