"""Evaluates a quadratic program from its matrices: f = ½ xᵀP x + pᵀx and g = A x."""

cimport cython
from libc.string cimport memcpy, memset

from .columns cimport Columns, Plan, column_mirror, column_subtract
from .model cimport Model

import numpy as np


@cython.final
cdef class QuadraticModel(Model):
    """`upper` is the upper triangle of P. Both matrices are CSC, with sorted and distinct indices."""

    cdef Columns off_diagonal
    cdef const double[::1] entries_of_P, entries_of_A, diagonal
    cdef double[::1] unwanted  # the gradient, where only values are asked for

    def __init__(self, upper, A):
        m, n = A.shape
        if upper.shape != (n, n):
            raise ValueError(f"P must have shape {(n, n)}")
        Model.__init__(self, n, m, (A.indptr, A.indices, upper.indptr, upper.indices))
        self.entries_of_P = np.append(upper.data, 0.0)  # one spare entry, so that an empty matrix has an address
        self.entries_of_A = np.append(A.data, 0.0)
        self.diagonal = upper.diagonal()
        self.unwanted = np.empty(n)
        columns = np.arange(n).repeat(np.diff(upper.indptr))
        has_diagonal = np.bincount(columns[upper.indices == columns], minlength=n)
        self.off_diagonal = Columns(upper.indptr[:n], upper.indptr[1:] - has_diagonal, self.hess_indices)

    @property
    def has_constant_hessian(self):
        return True

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        return self.derivatives(x, p, n_p, f, g, &self.unwanted[0], NULL)

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        cdef Plan of_P = self.off_diagonal.plan, of_A = self.jac_columns.plan
        cdef const double* P = &self.entries_of_P[0]
        cdef const double* A = &self.entries_of_A[0]
        cdef double total = 0
        cdef Py_ssize_t j
        if n_p != self.n:
            raise ValueError(f"p must have {self.n} entries, but has {n_p}")
        if self.m:
            memset(g, 0, self.m * sizeof(double))
        for j in range(self.n):  # no earlier column has an entry in row j
            grad[j] = column_mirror(&of_P, j, P, x, x[j], grad) + self.diagonal[j] * x[j]
            column_subtract(&of_A, j, A, -x[j], g)
        for j in range(self.n):
            total += (0.5 * grad[j] + p[j]) * x[j]
            grad[j] += p[j]
        f[0] = total
        if jac != NULL:
            memcpy(jac, A, self.jac_nnz * sizeof(double))
        return 0

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        cdef const double* P = &self.entries_of_P[0]
        cdef Py_ssize_t k
        for k in range(self.hess_nnz):
            hess[k] = weight * P[k]
        return 0
