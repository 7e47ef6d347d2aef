from .typedefs cimport index_t


cdef extern from "dense.h" nogil:
    double dense_dot(const double* a, const double* b, Py_ssize_t size)
    void dense_subtract(double* x, const double* a, double times, Py_ssize_t size)
    void dense_rank_one(double* w, double* l, double p, double keep, double beta, Py_ssize_t size)
    double dense_mirror(const double* a, const double* x, double* y, double times, Py_ssize_t size)


cdef inline Py_ssize_t dense_tail(const index_t* rows, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Where a column's last unbroken run of rows begins, or `end` if it is too short to repay a vector loop."""
    cdef Py_ssize_t q = end - 1
    while q > start and rows[q - 1] + 1 == rows[q]:
        q -= 1
    return q if end - q >= 10 else end
