from .kkt cimport KKT


cdef class Exact:
    cdef readonly bint flat, dependent
    cdef KKT kkt
    cdef double[::1] scale
    cdef int pause, next_pause  # factorizations before the plain factor is tried again, now and after its next failure

    cdef bint equilibrate(self) noexcept nogil
    cdef int miss(self, bint doubled, double rho, double delta) except -1
    cdef int probe(self) noexcept nogil
    cdef bint solve(self, const double* rhs, double* z, double* image) noexcept nogil
