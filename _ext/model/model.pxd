from .columns cimport Columns


cdef class Model:
    cdef readonly Py_ssize_t n, m
    cdef readonly Py_ssize_t jac_nnz, hess_nnz
    cdef readonly object jac_indptr, jac_indices, hess_indptr, hess_indices
    cdef readonly Py_ssize_t rank, outer_nnz
    cdef readonly object outer_indptr, outer_indices
    cdef readonly long pattern_version
    cdef public object poll
    cdef public double evaluation_seconds, hessian_seconds  # that a solver's calls have taken
    cdef object confined_by  # the array of lower bounds of which `confine` last got a part
    cdef Columns jac_columns

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil
    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil
    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil
    cdef int outer_products(self, double* columns, double* signs) except -1 nogil
