"""What the kernels ask of a model: f, g and their derivatives, written into fixed CSC patterns."""

import numpy as np


class PatternGrew(Exception):
    """A model met a nonzero outside its pattern and widened it: resize the buffers and call again."""


cdef class Model:
    """Evaluates one problem for one solver; it may keep scratch space, so threads never share one.

    The Jacobian is m by n, and the Hessian is the upper triangle of that of weight * f + lam_g . g. Both patterns
    are CSC with sorted, distinct int32 indices. Every call overwrites all of its outputs. NaN and Inf are passed on.

    A dense part of the Hessian may come apart from that triangle, as Σ signs[k] u_k u_kᵀ over the `rank` sparse columns
    of a matrix U. A model whose calls are long runs `poll()` now and then, which may raise.

    `hessian_cost` is about how many evaluations of the first derivatives a Hessian takes: 0 where it is exact, and
    infinite where `hessian` only raises. With `has_some_hessian`, part of it is exact. `estimates` and `curvature`
    are described in `_core/functions.py`. `has_constant_hessian` promises that H depends on the weight alone: not on
    x, p or the multipliers. Only the model's form can show that, and never its values.
    """

    hessian_cost = 0.0
    has_some_hessian = False
    has_constant_hessian = False
    estimates = curvature = None

    def __init__(self, Py_ssize_t n, Py_ssize_t m, patterns=None):
        """`patterns` are the arguments of `set_patterns`. Without them, both are empty."""
        self.n, self.m = n, m
        self.set_patterns(*(patterns or 2 * (np.zeros(n + 1, np.int32), np.zeros(0, np.int32))))
        self.set_outer_pattern([0], [])
        self.poll = lambda: None

    def confine(self, lower, upper):
        """Takes note of the bounds on x that are now in force. Nobody changes the arrays afterwards."""

    def hold_steady(self, steady):
        """Takes note that the user's functions will not change until further notice, so their values may be reused."""

    def set_outer_pattern(self, indptr, indices):
        """Replaces the CSC pattern of U."""
        self.outer_indptr, self.outer_indices = np.array(indptr, np.int32), np.array(indices, np.int32)
        self.rank, self.outer_nnz = len(indptr) - 1, len(indices)
        self.pattern_version += 1

    def set_patterns(self, jac_indptr, jac_indices, hess_indptr, hess_indices):
        """Replaces both patterns. Arrays handed out earlier stay as they were."""
        self.jac_indptr, self.jac_indices, self.hess_indptr, self.hess_indices = (
            np.array(part, np.int32) for part in (jac_indptr, jac_indices, hess_indptr, hess_indices))
        self.jac_nnz, self.hess_nnz = len(self.jac_indices), len(self.hess_indices)
        self.jac_columns = Columns(self.jac_indptr[:self.n], self.jac_indptr[1:], self.jac_indices)
        self.pattern_version += 1

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        """Writes f[0] and g[:m]. Never changes a pattern."""
        raise NotImplementedError

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        """Writes f[0], g[:m], grad[:n] and jac[:jac_nnz], or raises PatternGrew."""
        raise NotImplementedError

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        """Writes hess[:hess_nnz], or raises PatternGrew."""
        raise NotImplementedError

    cdef int outer_products(self, double* columns, double* signs) except -1 nogil:
        """Writes U into columns[:outer_nnz], and 1 or -1 into signs[:rank], for the last call of `hessian`."""
        return 0

    def outer_term(self):
        """U and the signs, for the last `evaluate`."""
        from scipy.sparse import csc_array

        cdef double[::1] columns = np.empty(self.outer_nnz + 1), signs = np.empty(self.rank + 1)
        self.outer_products(&columns[0], &signs[0])
        return (csc_array((columns.base[:self.outer_nnz], self.outer_indices, self.outer_indptr), (self.n, self.rank)),
                signs.base[:self.rank])

    def evaluate(self, x, p, lam_g, double weight=1.0):
        """f, g, the gradient, the Jacobian and the Hessian's upper triangle as new objects, for use outside loops."""
        from scipy.sparse import csc_array

        if len(x) != self.n or len(lam_g) != self.m:
            raise ValueError(f"x and lam_g must have {self.n} and {self.m} entries")
        # One spare entry each, so that an empty vector has an address.
        cdef double[::1] at = np.append(x, 0.0), parameter = np.append(p, 0.0), lam = np.append(lam_g, 0.0)
        cdef double[::1] g = np.empty(self.m + 1), grad = np.empty(self.n + 1), jac, hess
        cdef Py_ssize_t n_p = len(p)
        cdef double f = 0
        while True:
            jac, hess = np.empty(self.jac_nnz + 1), np.empty(self.hess_nnz + 1)
            try:
                self.derivatives(&at[0], &parameter[0], n_p, &f, &g[0], &grad[0], &jac[0])
                self.hessian(&at[0], &parameter[0], n_p, weight, &lam[0], &hess[0])
            except PatternGrew:
                continue
            return (f, np.array(g[:self.m]), np.array(grad[:self.n]),
                    csc_array((np.array(jac[:self.jac_nnz]), self.jac_indices, self.jac_indptr), (self.m, self.n)),
                    csc_array((np.array(hess[:self.hess_nnz]), self.hess_indices, self.hess_indptr), (self.n, self.n)))
