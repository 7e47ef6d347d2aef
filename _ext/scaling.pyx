"""Ruiz equilibration of [H Jᵀ; J 0].

Elimination without pivoting does not depend on the scaling, so no matrix is ever scaled: the weights only say what
"small" means for each variable and row, in norms and in the regularization.
"""

cimport cython
from libc.math cimport copysign, exp, fabs, log, sqrt

import numpy as np

cdef int SWEEPS = 8  # each halves the logarithm of the imbalance
# Beyond these a row or column is taken to vanish, not to be in odd units. A column is measured against the largest.
cdef double MAX_ROW_WEIGHT = 1e7
cdef double MAX_COLUMN_WEIGHT = 1e14
cdef int UNIT_SWEEPS = 20
cdef double TRUSTED = 10  # within this factor the user's units are believed over the least-squares estimate
cdef double STALE = 30  # the factor by which a scaled row may grow or shrink before the weights are made anew


@cython.final
cdef class Scaling:
    """Times `primal`, the entries of (x, g) are in equilibrated units; times `dual`, the multipliers and ∇L are.

    Their product is `cost`, the weight of the objective.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.n, self.size, self.cost, self.unit = n, n + m, 1, 1
        self.logarithms = np.empty(0)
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
            value = fabs(gradient[i]) * weight[i] * self.cost / self.unit
            slope, largest[i] = max(slope, value), max(largest[i], value)
        for k in range(hess_nnz, nnz):
            value = fabs(entries[k]) * weight[rows[k]] * weight[columns[k]]
            largest[rows[k]] = max(value, largest[rows[k]])
            largest[columns[k]] = max(value, largest[columns[k]])
        return max(slope, curvature / max(curved, 1))

    cdef void find_units(self, const index_t* rows, const index_t* columns, const double* entries,
                         Py_ssize_t hess_nnz, Py_ssize_t nnz) noexcept nogil:
        """First weights of the variables, which bring the logarithms of J and of H's diagonal near 0 in least squares.

        Ruiz alone would stop too early: a row that holds only one tiny column makes that column look well scaled.
        """
        cdef double* level = &self.weight[0]
        cdef double* total = &self.largest[0]
        cdef double* count = &self.settled[0]
        cdef double* size = &self.logarithms[0]
        cdef double objective = 0, curved = 0, centre = 0, used = 0
        cdef Py_ssize_t i, k
        cdef int _
        for i in range(self.size):
            level[i] = total[i] = count[i] = 0
        for k in range(nnz):
            if entries[k] != 0 and (k >= hess_nnz or rows[k] == columns[k]):
                size[k] = log(fabs(entries[k]))
                count[columns[k]] += 1
                count[rows[k]] += k >= hess_nnz
                curved += k < hess_nnz
        for _ in range(UNIT_SWEEPS):
            objective = 0
            for k in range(hess_nnz):
                if entries[k] != 0 and rows[k] == columns[k]:
                    objective -= (size[k] / 2 + level[rows[k]]) / curved
            for k in range(hess_nnz, nnz):
                if entries[k] != 0:
                    total[rows[k]] += size[k] + level[columns[k]]
            for i in range(self.n, self.size):
                level[i], total[i] = -total[i] / max(count[i], 1.0), 0
            for k in range(nnz):
                if entries[k] != 0 and (k >= hess_nnz or rows[k] == columns[k]):
                    total[columns[k]] += size[k] + level[rows[k]] if k >= hess_nnz else size[k] / 2 + objective
            for i in range(self.n):
                level[i], total[i] = -total[i] / max(count[i], 1.0), 0
        for i in range(self.n):
            centre, used = centre + level[i], used + (count[i] > 0)
        for i in range(self.size):
            objective = level[i] - centre / used if i < self.n and count[i] > 0 else 0
            level[i] = exp(copysign(min(max(fabs(objective) - log(TRUSTED), 0.0), log(MAX_ROW_WEIGHT)), objective))

    cdef int equilibrate(self, const index_t* rows, const index_t* columns, const double* entries,
                          Py_ssize_t hess_nnz, Py_ssize_t nnz, const double* gradient) except -1 nogil:
        """Makes the weights anew if they no longer fit. The entries of H come first, then those of J; all are finite."""
        cdef double objective = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        cdef Py_ssize_t i
        cdef int _
        cdef double logarithm = 0
        cdef bint fit = self.settled[self.size] / STALE <= objective <= self.settled[self.size] * STALE
        for i in range(self.size):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        if fit:
            return 0
        self.refits += 1
        if self.logarithms.shape[0] <= nnz:
            with gil:
                self.logarithms = np.empty(nnz + 1)

        # Rows and objective go first and in full, so that the result does not depend on their units.
        self.cost = self.unit = 1
        self.find_units(rows, columns, entries, hess_nnz, nnz)
        objective = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        self.cost = min(1 / objective, MAX_COLUMN_WEIGHT) if objective > 0 else 1
        for i in range(self.n, self.size):
            if self.largest[i] > 0:
                self.weight[i] = min(1 / self.largest[i], MAX_ROW_WEIGHT)
        for _ in range(SWEEPS):
            self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
            for i in range(self.size):
                if self.largest[i] > 0:
                    self.weight[i] = min(self.weight[i] / sqrt(self.largest[i]),
                                         MAX_COLUMN_WEIGHT if i < self.n else MAX_ROW_WEIGHT)

        # One common length is left to choose. The typical variable keeps the user's.
        for i in range(self.n):
            logarithm += log(self.weight[i]) / self.n
        self.unit = exp(logarithm)
        self.cost *= self.unit * self.unit
        for i in range(self.size):
            self.weight[i] *= 1 / self.unit if i < self.n else self.unit
        self.settled[self.size] = self.sweep(rows, columns, entries, hess_nnz, nnz, gradient)
        for i in range(self.size):
            self.settled[i] = self.largest[i]
            self._primal[i] = 1 / self.weight[i] if i < self.n else self.weight[i]
            self._dual[i] = self.cost / self._primal[i]
        return 0
