"""The bridge from the kernels to a model written in Python, and the sorting of its entries into patterns."""

import numpy as np

from libc.math cimport fabs, fmax, sqrt
from libc.string cimport memcpy

from .model cimport Model
from .typedefs cimport index_t

cdef double ASYMMETRY = 1e-5  # relative gap allowed between H[i, j] and H[j, i]: single precision must pass
cdef double CANCELLED_GAP = 1e-12  # a gap below this share of the largest entry, or of 1, is left by cancellation


cdef object copy_of(const double* source, Py_ssize_t size):
    array = np.empty(size)
    cdef double[::1] view = array
    if size:
        memcpy(&view[0], source, size * sizeof(double))
    return array


cdef int store(const double[::1] source, double* target, Py_ssize_t size) except -1:
    if source.shape[0] != size:
        raise ValueError(f"the model gave {source.shape[0]} values for a buffer of {size}")
    if size:
        memcpy(target, &source[0], size * sizeof(double))
    return 0


cdef class PythonModel(Model):
    """Takes the GIL and asks a subclass's `values_at`, `derivatives_at`, `hessian_at` and `outer_at`."""

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        with gil:
            f[0], rows = self.values_at(copy_of(x, self.n), copy_of(p, n_p))
            return store(rows, g, self.m)

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        with gil:
            f[0], rows, gradient, jacobian = self.derivatives_at(copy_of(x, self.n), copy_of(p, n_p))
            store(rows, g, self.m)
            store(gradient, grad, self.n)
            return store(jacobian, jac, self.jac_nnz)

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        with gil:
            upper = self.hessian_at(copy_of(x, self.n), copy_of(p, n_p), weight, copy_of(lam_g, self.m))
            return store(upper, hess, self.hess_nnz)

    cdef int outer_products(self, double* columns, double* signs) except -1 nogil:
        if not self.rank:
            return 0
        with gil:
            vectors, signed = self.outer_at()
            store(vectors, columns, self.outer_nnz)
            return store(signed, signs, self.rank)


cdef inline Py_ssize_t find(const index_t[::1] indptr, const index_t[::1] indices,
                            Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    cdef Py_ssize_t low = indptr[column], high = indptr[column + 1], middle
    while low < high:
        middle = (low + high) // 2
        if indices[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low if low < indptr[column + 1] and indices[low] == row else -1


def scatter(const index_t[::1] indptr, const index_t[::1] indices, const Py_ssize_t[:] rows,
            const Py_ssize_t[:] columns, const double[:] values, double[::1] out, double[::1] mirror=None):
    """Adds the entries to `out`, the values of a CSC pattern, and returns how many the pattern has no place for.

    With `mirror`, the pattern is an upper triangle: entries on and below the diagonal go, transposed, to `mirror`.
    """
    cdef Py_ssize_t k, i, j, at, missed = 0, width = indptr.shape[0] - 1
    cdef bint folded = mirror is not None
    with nogil:
        for k in range(values.shape[0]):
            i, j = rows[k], columns[k]
            if folded and i > j:
                i, j = j, i
            at = find(indptr, indices, i, j) if 0 <= j < width else -1
            if at < 0:
                missed += 1
                continue
            if not folded or rows[k] <= columns[k]:
                out[at] += values[k]
            if folded and rows[k] >= columns[k]:
                mirror[at] += values[k]
    return missed


cdef inline double diagonal(const index_t[::1] indptr, const index_t[::1] indices, const double[::1] upper,
                            Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t last = indptr[j + 1] - 1
    return fabs(upper[last]) if last >= indptr[j] and indices[last] == j else 0


cdef Py_ssize_t unsymmetric_entry(const index_t[::1] indptr, const index_t[::1] indices, const double[::1] upper,
                                  const double[::1] mirror) noexcept nogil:
    """The first place at which the two triangles disagree, or -1. NaN agrees with anything: it is no input error."""
    cdef Py_ssize_t j, k
    cdef double largest = 1, size
    for k in range(indptr[indptr.shape[0] - 1]):
        largest = fmax(largest, fabs(upper[k]))
    for j in range(indptr.shape[0] - 1):
        for k in range(indptr[j], indptr[j + 1]):
            if upper[k] != mirror[k]:
                size = sqrt(diagonal(indptr, indices, upper, j) * diagonal(indptr, indices, upper, indices[k]))
                size += fabs(upper[k]) + fabs(mirror[k])
                if fabs(upper[k] - mirror[k]) > ASYMMETRY * size + CANCELLED_GAP * largest:
                    return k
    return -1


def require_symmetric(name, const index_t[::1] indptr, const index_t[::1] indices, const double[::1] upper,
                      const double[::1] mirror):
    """Raises unless the triangles that `scatter` filled agree."""
    cdef Py_ssize_t k = unsymmetric_entry(indptr, indices, upper, mirror)
    if k < 0:
        return
    i, j = indices[k], np.searchsorted(indptr, k, side="right") - 1
    off_diagonal = np.asarray(indices) != np.repeat(np.arange(indptr.shape[0] - 1), np.diff(indptr))
    both = np.asarray(upper)[off_diagonal].any() and np.asarray(mirror)[off_diagonal].any()
    raise ValueError(f"{name} must be the full symmetric matrix, but "
                     f"{'it is unsymmetric' if both else 'it holds only one triangle'}: "
                     f"entry [{i}, {j}] is {upper[k]:.6g} and entry [{j}, {i}] is {mirror[k]:.6g}")
