from .columns cimport Columns
from .typedefs cimport index_t, qdldl_int

ctypedef qdldl_int (*qdldl_factor_t)(
    qdldl_int n, const qdldl_int* Ap, const qdldl_int* Ai, const double* Ax, qdldl_int* Lp, qdldl_int* Li, double* Lx,
    double* D, double* Dinv, const qdldl_int* Lnz, const qdldl_int* etree, unsigned char* bwork, qdldl_int* iwork,
    double* fwork) noexcept nogil


cdef class Factor:
    cdef readonly Py_ssize_t size, entries, positive
    cdef readonly double factor_cost, update_work
    cdef readonly object values, pivots
    cdef qdldl_factor_t qdldl_factor
    cdef object binding
    cdef qdldl_int[::1] Ap, Ai, routes, Lp, Lnz, parent, wide_rows, iwork
    cdef index_t[::1] Li
    cdef Columns columns
    cdef double[::1] Ax, Lx, D, Dinv, fwork, column
    cdef unsigned char[::1] marked

    cdef void analyse(self, bint fill) noexcept nogil
    cdef Py_ssize_t row_pattern(self, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t find(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil
    cdef bint set_pivot(self, Py_ssize_t k, double pivot) noexcept nogil
    cdef bint rank_one(self, Py_ssize_t k, double weight) noexcept nogil
    cdef void bypass(self, Py_ssize_t slot, bint skipped) noexcept nogil
    cdef int decompose(self) except -1 nogil
    cdef void substitute(self, double* x) noexcept nogil
    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil
    cdef bint insert(self, Py_ssize_t k) noexcept nogil
