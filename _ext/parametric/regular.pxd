from .kkt cimport KKT
from .point cimport Point


cdef class Regular:
    cdef readonly KKT kkt
    cdef Py_ssize_t n, size
    cdef bint has_bounds_hook
    cdef double[::1] load, step, image, diagonal

    cdef int confine(self, Point point) except -1 nogil
    cdef int evaluate(self, Point point) except -1 nogil
    cdef int linearize(self, Point point) except -1 nogil
    cdef int factorize(self, Point point) except -1 nogil
    cdef bint guess_sides(self, Point point) noexcept nogil
    cdef bint exchange(self, Point point) noexcept nogil
    cdef double find_step(self, Point point) noexcept nogil
    cdef bint take_step(self, Point point) noexcept nogil
    cdef int converge(self, Point point, int exchanges) except -1 nogil
    cdef int converge_in_own_units(self, Point point, int exchanges) except -1 nogil
    cdef bint is_clear_of_kinks(self, Point point) noexcept nogil
    cdef bint factor_stands(self) noexcept nogil
    cdef int certify(self, Point point, int exchanges) except -1 nogil
    cdef double length(self, const double* z) noexcept nogil
    cdef void product(self, const double* z, double* out) noexcept nogil
    cdef bint solve_into(self, const double* rhs, double* z, double* image) noexcept nogil
