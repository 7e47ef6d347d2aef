cdef double CANCELLATION, CACHED


cdef class Factor:
    cdef readonly Py_ssize_t size, entries, positive
    cdef readonly double factor_cost, solve_cost, update_work
    cdef readonly object values, pivots
    cdef double[::1] Ax, D, Dinv, first_column
    cdef double* column
    cdef double row_cost  # of a change by itself, lately
    cdef Py_ssize_t sampled

    cdef bint count_positive(self) noexcept nogil
    cdef bint set_pivot(self, Py_ssize_t k, double pivot) noexcept nogil
    cdef void bypass(self, Py_ssize_t slot, bint skipped) noexcept nogil
    cdef int decompose(self) except -1 nogil
    cdef void substitute(self, double* x) noexcept nogil
    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil
    cdef bint insert(self, Py_ssize_t k) noexcept nogil
    cdef void defer(self) noexcept nogil
    cdef bint catch_up(self) noexcept nogil
    cdef void note_cost(self, Py_ssize_t rows, double work) noexcept nogil
    cdef double update_cost(self, Py_ssize_t rows) noexcept nogil
