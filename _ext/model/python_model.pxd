from .typedefs cimport index_t


cdef object copy_of(const double* source, Py_ssize_t size)
cdef Py_ssize_t unsymmetric_entry(const index_t[::1] indptr, const index_t[::1] indices, const double[::1] upper,
                                  const double[::1] mirror) noexcept nogil
