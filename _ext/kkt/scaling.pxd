from .columns cimport Plan
from .typedefs cimport index_t

cdef struct Entries:  # of H's upper triangle, then of J; all finite
    const index_t* rows
    const index_t* columns
    const double* values
    Py_ssize_t hess_nnz
    Py_ssize_t nnz
    const double* gradient
    const Plan* hessian  # without the diagonal, which is at `own`
    const Plan* jacobian
    const index_t* own


cdef class Scaling:
    cdef readonly Py_ssize_t n, size
    cdef readonly double cost
    cdef readonly long refits
    cdef readonly long version
    cdef readonly object primal, dual, stated
    cdef readonly double stated_cost
    cdef public bint exact  # whether the Hessian is the true one; an approximation excuses no residual
    cdef double[::1] _stated, length, force  # with the stated unit of each entry, and that of its multiplier
    cdef double unit, least_row_weight, raw, settled_raw, hess_marks
    cdef double proven  # the share of full marks with which the units in use won their contest
    cdef bint estimated  # whether those are `units`, or the user's
    cdef double[::1] _primal, _dual, weight, largest, settled, spare, units, seen, heaviest
    cdef public double bending  # Σ |H x x| over the diagonal
    cdef double[::1] curvature_terms  # Σ |H x| of each variable, or zero where its rounding is far below any tolerance

    cdef double sweep(self, Entries* k) noexcept nogil
    cdef void note_rows(self) noexcept nogil
    cdef bint mend_rows(self) noexcept nogil
    cdef double ruiz(self, Entries* k) noexcept nogil
    cdef int contest(self, Entries* k, double share) except -1 nogil
    cdef int refit(self, Entries* k) except -1 nogil
    cdef bint suits(self, double objective) noexcept nogil
    cdef bint fits(self, Entries* k) noexcept nogil
    cdef int equilibrate(self, Entries* k) except -1 nogil
