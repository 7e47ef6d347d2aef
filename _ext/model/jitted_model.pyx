"""Calls a model's Numba callbacks through a function pointer, without the GIL."""

import numpy as np

from libc.string cimport memcpy, memset

from .model cimport Model
from .python_model cimport copy_of, unsymmetric_entry
from .typedefs cimport index_t

from .python_model import require_symmetric

cpdef enum Task:
    OBJECTIVE
    GRADIENT
    CONSTRAINTS
    JACOBIAN
    HESSIAN

# Runs one callback, and returns nonzero if that raised.
ctypedef int (*Entry)(int task, double* x, double* p, Py_ssize_t n_p, double* lam_g,
                      double* out, Py_ssize_t size) noexcept nogil


cdef class JittedModel(Model):
    """`entry` is a numba.cfunc of the type Entry. `replay(task, x, p, lam_g)` repeats a call from Python.

    The user's Hessian has `user_nnz` values. `upper_at` and `mirror_at` say which of them lie at each place of the
    upper triangle and at its mirror image; `user_nnz` stands for none.
    """

    cdef object entry, replay
    cdef Entry run
    cdef const Py_ssize_t[::1] upper_at, mirror_at
    cdef const index_t[::1] indptr, indices
    cdef double[::1] user, upper, mirror, lam
    cdef double[::1] inputs  # copies of x, lam and p, so that a callback that writes to them does no harm

    def __init__(self, n, m, entry, replay, patterns, user_nnz, upper_at, mirror_at):
        super().__init__(n, m)
        self.set_patterns(*patterns)
        self.entry, self.replay, self.run = entry, replay, <Entry><size_t>entry.address
        self.upper_at, self.mirror_at = upper_at, mirror_at
        self.indptr, self.indices = self.hess_indptr, self.hess_indices
        self.user, self.lam = np.zeros(user_nnz + 1), np.zeros(m + 1)
        self.inputs = np.zeros(n + m)
        self.upper, self.mirror = np.zeros(self.hess_nnz), np.zeros(self.hess_nnz)

    cdef int call(self, Task task, const double* x, const double* p, Py_ssize_t n_p,
                  double* out, Py_ssize_t size) except -1 nogil:
        if self.inputs.shape[0] < self.n + self.m + n_p:
            with gil:
                self.inputs = np.zeros(self.n + self.m + n_p)
        cdef double* copies = &self.inputs[0]
        memcpy(copies, x, self.n * sizeof(double))
        if task == HESSIAN:
            memcpy(copies + self.n, &self.lam[0], self.m * sizeof(double))
        if n_p:
            memcpy(copies + self.n + self.m, p, n_p * sizeof(double))
        if size:
            memset(out, 0, size * sizeof(double))
        if self.run(task, copies, copies + self.n + self.m, n_p, copies + self.n, out, size):
            with gil:
                # An exception cannot cross a C function. The same call from Python raises it with its type and text.
                self.replay(task, copy_of(x, self.n), copy_of(p, n_p), copy_of(&self.lam[0], self.m))
                raise RuntimeError(f"`{Task(task).name.lower()}` raised an exception, but not when it was called again")
        return 0

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        self.call(OBJECTIVE, x, p, n_p, f, 1)
        return self.call(CONSTRAINTS, x, p, n_p, g, self.m)

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        self.values(x, p, n_p, f, g)
        self.call(GRADIENT, x, p, n_p, grad, self.n)
        return self.call(JACOBIAN, x, p, n_p, jac, self.jac_nnz)

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        if self.hess_nnz:
            memset(hess, 0, self.hess_nnz * sizeof(double))
        if weight != 0:
            return self.add_hessian(x, p, n_p, lam_g, 1 / weight, weight, hess)
        self.add_hessian(x, p, n_p, lam_g, 1, 1, hess)
        return self.add_hessian(x, p, n_p, lam_g, 0, -1, hess)

    cdef int add_hessian(self, const double* x, const double* p, Py_ssize_t n_p, const double* lam_g,
                         double scale, double factor, double* hess) except -1 nogil:
        """Adds `factor` times the user's Hessian at the multipliers scale * lam_g."""
        cdef Py_ssize_t k
        for k in range(self.m):
            self.lam[k] = scale * lam_g[k]
        self.call(HESSIAN, x, p, n_p, &self.user[0], self.user.shape[0] - 1)
        for k in range(self.hess_nnz):
            self.upper[k], self.mirror[k] = self.user[self.upper_at[k]], self.user[self.mirror_at[k]]
            hess[k] += factor / 2 * (self.upper[k] + self.mirror[k])
        if unsymmetric_entry(self.indptr, self.indices, self.upper, self.mirror) >= 0:
            with gil:
                require_symmetric("the result of `hessian`", self.indptr, self.indices, self.upper, self.mirror)
        return 0
