from .typedefs cimport index_t


cdef class Scaling:
    cdef readonly Py_ssize_t n, size
    cdef readonly double cost
    cdef readonly long refits
    cdef double unit
    cdef readonly object primal, dual
    cdef double[::1] _primal, _dual, weight, largest, settled, logarithms

    cdef double sweep(self, const index_t* rows, const index_t* columns, const double* entries,
                      Py_ssize_t hess_nnz, Py_ssize_t nnz, const double* gradient) noexcept nogil
    cdef void find_units(self, const index_t* rows, const index_t* columns, const double* entries,
                         Py_ssize_t hess_nnz, Py_ssize_t nnz) noexcept nogil
    cdef int equilibrate(self, const index_t* rows, const index_t* columns, const double* entries,
                         Py_ssize_t hess_nnz, Py_ssize_t nnz, const double* gradient) except -1 nogil
