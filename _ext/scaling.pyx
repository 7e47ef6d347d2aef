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
cdef double STALE = 30  # the factor by which a scaled row may grow or shrink before its weight is made anew
cdef double SIGNIFICANT = 1e-3  # a scaled entry that takes part in its row; a good scaling has many
cdef double CLEARLY_BETTER = 1.05  # in their number, before estimated units replace the user's
cdef double TRUSTED = 10  # within this factor the user's units are believed over the estimate
cdef int UNIT_SWEEPS = 20


cdef inline bint tells_units(Entries* k, Py_ssize_t q) noexcept nogil:
    return k.values[q] != 0 and (q >= k.hess_nnz or k.rows[q] == k.columns[q])


@cython.final
cdef class Scaling:
    """Times `primal`, the entries of (x, g) are in equilibrated units; times `dual`, the multipliers and ∇L are.

    Their product is `cost`, the weight of the objective.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.n, self.size, self.cost, self.unit = n, n + m, 1, 1
        self._primal = self.primal = np.ones(n + m)
        self._dual = self.dual = np.ones(n + m)
        self.weight, self.largest, self.logarithms = np.ones(n + m), np.zeros(n + m), np.empty(0)
        self.settled = np.full(n + m + 1, np.nan)  # `largest` as of the last fit, then the objective's size

    cdef double sweep(self, Entries* k) noexcept nogil:
        """Finds the largest scaled entry of each row and column, and returns the size of the scaled objective."""
        cdef double* largest = &self.largest[0]
        cdef const double* weight = &self.weight[0]
        cdef double value, curvature = 0, slope = 0, cost = self.cost
        cdef Py_ssize_t i, j, q, curved = 0
        for i in range(self.size):
            largest[i] = 0
        for q in range(k.hess_nnz):
            i, j = k.rows[q], k.columns[q]
            value = fabs(k.values[q]) * weight[i] * weight[j] * cost
            largest[i], largest[j] = max(value, largest[i]), max(value, largest[j])
        for j in range(self.n):
            curvature += largest[j]
            curved += largest[j] > 0
            value = fabs(k.gradient[j]) * weight[j] * (cost / self.unit)
            slope, largest[j] = max(slope, value), max(largest[j], value)
        for q in range(k.hess_nnz, k.nnz):
            i, j = k.rows[q], k.columns[q]
            value = fabs(k.values[q]) * weight[i] * weight[j]
            largest[i], largest[j] = max(value, largest[i]), max(value, largest[j])
        return max(slope, curvature / max(curved, 1))

    cdef bint mend_rows(self) noexcept nogil:
        """Gives each stale row alone a new weight, and returns whether there was one."""
        cdef Py_ssize_t i
        cdef double weight
        cdef bint mended = False
        for i in range(self.n, self.size):
            if self.largest[i] > STALE or 0 < self.largest[i] * STALE < self.settled[i]:
                weight = min(self.weight[i] / self.largest[i], MAX_ROW_WEIGHT * self.unit)
                self.settled[i] = self.largest[i] * weight / self.weight[i]
                self.weight[i], mended = weight, True
        return mended

    cdef void find_units(self, Entries* k) noexcept nogil:
        """Weights of the variables that bring the logarithms of J and of H's diagonal near 0, by least squares."""
        cdef double* level = &self.weight[0]
        cdef double* total = &self.largest[0]
        cdef double* count = &self.settled[0]
        cdef double* size = &self.logarithms[0]
        cdef double objective, curved = 0, centre = 0, used = 0, off
        cdef Py_ssize_t i, q
        cdef int _
        for i in range(self.size):
            level[i] = total[i] = count[i] = 0
        for q in range(k.nnz):
            if tells_units(k, q):
                size[q] = log(fabs(k.values[q]))
                count[k.columns[q]] += 1
                count[k.rows[q]] += q >= k.hess_nnz
                curved += q < k.hess_nnz
        for _ in range(UNIT_SWEEPS):
            objective = 0
            for q in range(k.nnz):
                if tells_units(k, q) and q < k.hess_nnz:
                    objective -= (size[q] / 2 + level[k.columns[q]]) / curved
                elif tells_units(k, q):
                    total[k.rows[q]] += size[q] + level[k.columns[q]]
            for i in range(self.n, self.size):
                level[i], total[i] = -total[i] / max(count[i], 1.0), 0
            for q in range(k.nnz):
                if tells_units(k, q):
                    total[k.columns[q]] += size[q] / 2 + objective if q < k.hess_nnz else size[q] + level[k.rows[q]]
            for i in range(self.n):
                level[i], total[i] = -total[i] / max(count[i], 1.0), 0
        for i in range(self.n):
            centre, used = centre + level[i], used + (count[i] > 0)
        for i in range(self.size):
            off = level[i] - centre / used if i < self.n and count[i] > 0 else 0
            level[i] = exp(copysign(min(max(fabs(off) - log(TRUSTED), 0.0), log(MAX_COLUMN_WEIGHT)), off))

    cdef double ruiz(self, Entries* k) noexcept nogil:
        """Equilibrates from the variables' present weights, and returns the share of significant entries."""
        cdef double objective, significant = 0, counted = 0
        cdef Py_ssize_t i, q
        cdef int _
        # Rows and objective go first and in full, so that the result does not depend on their units.
        self.cost = self.unit = 1
        objective = self.sweep(k)
        self.cost = min(1 / objective, MAX_COLUMN_WEIGHT) if objective > 0 else 1
        for i in range(self.n, self.size):
            if self.largest[i] > 0:
                self.weight[i] = min(1 / self.largest[i], MAX_ROW_WEIGHT)
        for _ in range(SWEEPS):
            self.sweep(k)
            for i in range(self.size):
                if self.largest[i] > 0:
                    self.weight[i] = min(self.weight[i] / sqrt(self.largest[i]),
                                         MAX_COLUMN_WEIGHT if i < self.n else MAX_ROW_WEIGHT)
        for q in range(k.nnz):
            if tells_units(k, q):
                counted += 1
                significant += fabs(k.values[q]) * self.weight[k.rows[q]] * self.weight[k.columns[q]] * (
                    self.cost if q < k.hess_nnz else 1.0) >= SIGNIFICANT
        return significant / counted if counted else 1

    cdef int refit(self, Entries* k) except -1 nogil:
        """Ruiz alone can stop too early, since a row that holds only one tiny column makes it look well scaled. The
        estimate of the units can be misled by entries that are only rounding. So the better of the two is taken."""
        cdef double share, logarithm = 0
        cdef Py_ssize_t i
        self.refits += 1
        self.weight[:] = 1
        share = CLEARLY_BETTER * self.ruiz(k)
        if share < 1:
            if self.logarithms.shape[0] < k.nnz:
                with gil:
                    self.logarithms = np.empty(k.nnz)
            self.find_units(k)
            if not self.ruiz(k) > share:
                self.weight[:] = 1
                self.ruiz(k)

        # One common length is left to choose. The typical variable keeps the user's.
        for i in range(self.n):
            logarithm += log(self.weight[i]) / self.n
        self.unit = exp(logarithm)
        self.cost *= self.unit * self.unit
        for i in range(self.size):
            self.weight[i] *= 1 / self.unit if i < self.n else self.unit
        self.settled[self.size] = self.sweep(k)
        for i in range(self.size):
            self.settled[i] = self.largest[i]
        return 0

    cdef int equilibrate(self, Entries* k) except -1 nogil:
        """Makes those weights anew that no longer fit."""
        cdef double objective = self.sweep(k)
        cdef bint mended = self.mend_rows(), fit
        cdef Py_ssize_t i
        if mended:
            objective = self.sweep(k)
        fit = self.settled[self.size] / STALE <= objective <= self.settled[self.size] * STALE
        for i in range(self.n):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        if not fit:
            self.refit(k)
        for i in range(self.size if mended or not fit else 0):
            self._primal[i] = 1 / self.weight[i] if i < self.n else self.weight[i]
            self._dual[i] = self.cost / self._primal[i]
        return 0
