"""Ruiz equilibration of [H Jᵀ; J 0].

Elimination without pivoting does not depend on the scaling, so no matrix is ever scaled: the weights only say what
"small" means for each variable and row, in norms and in the regularization.
"""

cimport cython
from libc.math cimport fabs, sqrt

import numpy as np

cdef int SWEEPS = 8  # each halves the logarithm of the imbalance
cdef double MAX_WEIGHT = 1e7  # beyond it a row or column is taken to vanish, not to be in odd units
cdef double STALE = 30  # the factor by which a scaled row may grow or shrink before the weights are made anew


cdef inline double clamp(double weight) noexcept nogil:
    return min(weight, MAX_WEIGHT)


@cython.final
cdef class Scaling:
    """Times `primal`, the entries of (x, g) are in equilibrated units; times `dual`, the multipliers and ∇L are.

    Their product is `cost`, the weight of the objective.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.n, self.size, self.cost = n, n + m, 1
        self._primal = self.primal = np.ones(n + m)
        self._dual = self.dual = np.ones(n + m)
        self.weight, self.largest, self.settled = np.ones(n + m), np.zeros(n + m), np.full(n + m + 1, np.nan)

    cdef double sweep(self, const index_t* rows, const index_t* columns, const double* entries,
                      Py_ssize_t hess_nnz, Py_ssize_t nnz, const double* gradient) noexcept nogil:
        """Finds the largest scaled entry of each row, and returns the size of the scaled objective."""
        cdef double* largest = &self.largest[0]
        cdef const double* weight = &self.weight[0]
        cdef double value, curvature = 0, slope = 0
        cdef Py_ssize_t i, k, curved = 0
        for i in range(self.size):
            largest[i] = 0
        for k in range(hess_nnz):
            value = fabs(entries[k]) * weight[rows[k]] * weight[columns[k]] * self.cost
            largest[rows[k]] = max(value, largest[rows[k]])
            largest[columns[k]] = max(value, largest[columns[k]])
        for i in range(self.n):
            curvature += largest[i]
            curved += largest[i] > 0
            slope = max(slope, fabs(gradient[i]) * weight[i] * self.cost)
        for k in range(hess_nnz, nnz):
            value = fabs(entries[k]) * weight[rows[k]] * weight[columns[k]]
            largest[rows[k]] = max(value, largest[rows[k]])
            largest[columns[k]] = max(value, largest[columns[k]])
        return max(slope, curvature / max(curved, 1))

    cdef void equilibrate(self, const index_t* rows, const index_t* columns, const double* entries,
                          Py_ssize_t hess_nnz, Py_ssize_t nnz, const double* gradient) noexcept nogil:
        """Makes the weights anew if they no longer fit. The entries of H come first, then those of J; all are finite."""
        cdef double objective = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        cdef Py_ssize_t i
        cdef int _
        cdef bint fit = self.settled[self.size] / STALE <= objective <= self.settled[self.size] * STALE
        for i in range(self.size):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        if fit:
            return

        # Rows and objective go first and in full, so that the result does not depend on their units.
        self.cost = 1
        self.weight[:] = 1
        objective = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        self.cost = min(1 / objective, MAX_WEIGHT * MAX_WEIGHT) if objective > 0 else 1
        for i in range(self.n, self.size):
            if self.largest[i] > 0:
                self.weight[i] = clamp(1 / self.largest[i])
        for _ in range(SWEEPS):
            self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
            for i in range(self.size):
                if self.largest[i] > 0:
                    self.weight[i] = clamp(self.weight[i] / sqrt(self.largest[i]))
        self.settled[self.size] = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        for i in range(self.size):
            self.settled[i] = self.largest[i]
            self._primal[i] = 1 / self.weight[i] if i < self.n else self.weight[i]
            self._dual[i] = self.cost / self._primal[i]
