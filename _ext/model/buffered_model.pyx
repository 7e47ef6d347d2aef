"""Between models and NumPy: a model written on arrays, and calls of any model on arrays."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from .model cimport Model

import numpy as np

cdef object frombuffer = np.frombuffer, NOTHING = np.zeros(0)


cdef object view(const double* start, Py_ssize_t size):
    return frombuffer(PyMemoryView_FromMemory(<char*> start, size * sizeof(double), PyBUF_WRITE)) if size else NOTHING


cdef inline double* first(double[::1] array, Py_ssize_t size) except? NULL:
    if array.shape[0] != size:
        raise ValueError(f"an array has {array.shape[0]} entries in place of {size}")
    return &array[0] if size else NULL


cdef bint has_nan(const double* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    cdef double sums[4]
    sums[:] = [0, 0, 0, 0]
    for k in range(0, size - 3, 4):
        sums[0], sums[1] = sums[0] + values[k] * values[k], sums[1] + values[k + 1] * values[k + 1]
        sums[2], sums[3] = sums[2] + values[k + 2] * values[k + 2], sums[3] + values[k + 3] * values[k + 3]
    for k in range(size - size % 4, size):
        sums[0] += values[k] * values[k]
    return not sums[0] + sums[1] + sums[2] + sums[3] >= 0


cdef class BufferedModel(Model):
    """A subclass in Python has the four `find_` methods of the stub. They return arrays, which are copied at once.

    Their arguments are views that last only as long as the call.
    """

    cdef readonly Py_ssize_t n_p

    def __init__(self, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_p):
        Model.__init__(self, n, m)
        self.n_p = n_p

    cdef object parameter(self, const double* p, Py_ssize_t n_p):
        if n_p != self.n_p:
            raise ValueError(f"p must have {self.n_p} entries, but has {n_p}")
        return view(p, n_p)

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        with gil:
            f[0], view(g, self.m)[:] = self.find_values(view(x, self.n), self.parameter(p, n_p))
        return 0

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        with gil:
            f[0], view(g, self.m)[:], view(grad, self.n)[:], view(jac, self.jac_nnz)[:] = self.find_derivatives(
                view(x, self.n), self.parameter(p, n_p))
        return 0

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        with gil:
            view(hess, self.hess_nnz)[:] = self.find_hessian(view(x, self.n), self.parameter(p, n_p), weight,
                                                             view(lam_g, self.m))
        return 0

    cdef int outer_products(self, double* columns, double* signs) except -1 nogil:
        if self.rank:
            with gil:
                view(columns, self.outer_nnz)[:], view(signs, self.rank)[:] = self.find_outer_products()
        return 0


cdef class MendedModel(Model):
    """Another model, whose derivatives go to `mender` where they have a NaN but the values have none."""

    cdef Model model
    cdef object mender

    def __init__(self, Model model not None, mender):
        Model.__init__(self, model.n, model.m)
        self.set_patterns(model.jac_indptr, model.jac_indices, model.hess_indptr, model.hess_indices)
        self.model, self.mender = model, mender

    def confine(self, lower, upper):
        self.mender.confine(lower, upper)

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        return self.model.values(x, p, n_p, f, g)

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        self.model.derivatives(x, p, n_p, f, g, grad, jac)
        if (has_nan(grad, self.n) or has_nan(jac, self.jac_nnz)) and not (has_nan(f, 1) or has_nan(g, self.m)):
            with gil:
                self.mender.derivatives(view(x, self.n), view(p, n_p), view(grad, self.n), view(jac, self.jac_nnz))
        return 0

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        self.model.hessian(x, p, n_p, weight, lam_g, hess)
        if has_nan(hess, self.hess_nnz):
            with gil:
                self.mender.hessian(view(x, self.n), view(p, n_p), weight, view(lam_g, self.m),
                                    view(hess, self.hess_nnz))
        return 0


def values_into(Model model not None, double[::1] x, double[::1] p, double[::1] values):
    """Writes f, then g."""
    cdef double* f = first(values, 1 + model.m)
    model.values(first(x, model.n), first(p, p.shape[0]), p.shape[0], f, f + 1)


def derivatives_into(Model model not None, double[::1] x, double[::1] p, double[::1] values, double[::1] slopes):
    """Also writes the gradient, then the Jacobian."""
    cdef double* f = first(values, 1 + model.m)
    cdef double* grad = first(slopes, model.n + model.jac_nnz)
    model.derivatives(first(x, model.n), first(p, p.shape[0]), p.shape[0], f, f + 1, grad, grad + model.n)


def hessian_into(Model model not None, double[::1] x, double[::1] p, double[::1] multipliers, double[::1] hess):
    """The multipliers are those of f, then of g."""
    cdef double* weight = first(multipliers, 1 + model.m)
    model.hessian(first(x, model.n), first(p, p.shape[0]), p.shape[0], weight[0], weight + 1,
                  first(hess, model.hess_nnz))


def add_products(double[::1] work, const int[::1] steps):
    """For each three positions in `steps` in turn, adds the product of the last two to the first."""
    cdef Py_ssize_t k
    for k in range(0, steps.shape[0], 3):
        work[steps[k]] += work[steps[k + 1]] * work[steps[k + 2]]
