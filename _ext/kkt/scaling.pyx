"""Ruiz equilibration of [H Jᵀ; J 0].

Elimination without pivoting does not depend on the scaling, so no matrix is ever scaled: the weights only say what
"small" means for each variable and row, in norms and in the regularization.
"""

cimport cython
from libc.math cimport INFINITY, copysign, exp, fabs, log, sqrt

from .columns cimport column_largest, largest_size

import numpy as np

cdef int SWEEPS = 8  # each halves the logarithm of the imbalance
cdef double MAX_WEIGHT = 1e14  # beyond it a row, a column or the objective is taken to vanish, not to be in odd units
cdef double VANISHED = 1e7  # so is a row that has shrunk by this from its largest size, or from 1
cdef double STALE = 30  # the factor by which a scaled row may grow or shrink before its weight is made anew
cdef double LOST = 1e-8  # a scaling earns nothing for an entry this small, and full marks for one of size 1
cdef double CLEARLY_BETTER = 1.03  # in marks, before estimated units replace the user's
cdef double TRUSTED = 10  # if all are within this factor of the estimate, the user's units are believed
cdef double WILD = 300  # where they are typically off by more, the estimate has the benefit of the doubt
cdef int UNIT_SWEEPS = 20


cdef inline bint tells_units(Entries* k, Py_ssize_t q) noexcept nogil:
    return k.values[q] != 0 and (q >= k.hess_nnz or k.rows[q] == k.columns[q])


@cython.final
cdef class Scaling:
    """Times `primal`, the entries of (x, g) are in equilibrated units; times `dual`, the multipliers and ∇L are.

    Their product is `cost`, the weight of the objective.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.n, self.size, self.cost, self.unit, self.least_row_weight = n, n + m, 1, 1, 1
        self._primal = self.primal = np.ones(n + m)
        self._dual = self.dual = np.ones(n + m)
        self.weight, self.largest, self.logarithms = np.ones(n + m), np.zeros(n + m), np.empty(0)
        self.heaviest, self.seen = np.full(n + m, MAX_WEIGHT), np.zeros(n + m)
        self.curvature_terms = np.zeros(n)
        self.settled = np.full(n + m + 1, np.nan)  # `largest` as of the last fit, then the objective's size

    cdef double sweep(self, Entries* k) noexcept nogil:
        """Finds the largest scaled entry of each row and column, and returns the size of the scaled objective."""
        cdef double* largest = &self.largest[0]
        cdef const double* weight = &self.weight[0]
        cdef double value, curvature = 0, slope = 0, raw, cost = self.cost
        cdef Py_ssize_t i, j, curved = 0
        for i in range(self.size):
            largest[i] = 0
        for j in range(self.n):  # no earlier column has an entry in row j
            value = weight[j] * cost
            largest[j] = max(column_largest(k.hessian, j, k.values, weight, value, largest),
                             fabs(k.values[k.own[j]]) * weight[j] * value)
        raw = largest_size(k.values, k.hess_nnz)
        for j in range(self.n):
            curvature += largest[j]
            curved += largest[j] > 0
            value = fabs(k.gradient[j]) * weight[j] * (cost / self.unit)
            slope, largest[j], raw = max(slope, value), max(largest[j], value), max(raw, fabs(k.gradient[j]))
        self.raw = raw  # the objective's unscaled size, which shows a change even where the weights had absorbed it
        for j in range(self.n):
            value = column_largest(k.jacobian, j, k.values + k.hess_nnz, weight + self.n, weight[j], largest + self.n)
            largest[j] = max(value, largest[j])
        return max(slope, curvature / max(curved, 1))

    cdef void note_rows(self) noexcept nogil:
        """After a sweep: limits each row's weight by its history, which tells tiny units from a vanishing gradient."""
        cdef Py_ssize_t i
        for i in range(self.n, self.size):
            if self.seen[i] < 1:
                self.seen[i] = max(self.seen[i], self.largest[i] * self.unit / self.weight[i])
                self.heaviest[i] = VANISHED if self.seen[i] * MAX_WEIGHT <= 1 else min(
                    VANISHED / min(self.seen[i], 1.0), MAX_WEIGHT)

    def forget(self):
        """Drops the rows' history."""
        self.seen[:] = 0

    cdef bint mend_rows(self) noexcept nogil:
        """Gives each stale row alone a new weight, and returns whether there was one."""
        cdef Py_ssize_t i
        cdef double weight
        cdef bint mended = False
        for i in range(self.n, self.size):
            if self.largest[i] > STALE or 0 < self.largest[i] * STALE < self.settled[i]:
                weight = min(self.weight[i] / self.largest[i], self.unit * self.heaviest[i])
                self.settled[i] = self.largest[i] * weight / self.weight[i]
                self.weight[i], mended = weight, True
        return mended

    cdef void balance(self, Entries* k, bint rows, double cutoff) noexcept nogil:
        """Moves the logarithmic weights of the rows, or of the columns, so that their entries' mean logarithm is 0.

        Entries below `cutoff` are left out. The objective is one more row, which holds the roots of H's diagonal.
        """
        cdef double* level = &self.logarithms[k.nnz]
        cdef double* total = level + self.size + 1
        cdef double* count = total + self.size + 1
        cdef Py_ssize_t i, q, row
        cdef double scaled
        for q in range(k.nnz):
            if tells_units(k, q):
                row = k.rows[q] if q >= k.hess_nnz else self.size
                scaled = self.logarithms[q] + level[row] + level[k.columns[q]]
                if scaled > cutoff:
                    i = row if rows else k.columns[q]
                    total[i] += scaled
                    count[i] += 1
        for i in range(self.size + 1):
            level[i] -= total[i] / max(count[i], 1.0)
            total[i] = count[i] = 0

    cdef double find_units(self, Entries* k) noexcept nogil:
        """Weights of the variables that bring the logarithms of J and of H's diagonal near 0, by least squares.

        Returns the root mean square of their logarithms.
        """
        cdef double* level = &self.logarithms[k.nnz]
        cdef double centre = 0, spread = 0, off
        cdef Py_ssize_t i, q
        cdef int turn
        cdef bint odd = False
        self.logarithms[:] = 0
        for q in range(k.nnz):
            if tells_units(k, q):
                self.logarithms[q] = log(fabs(k.values[q])) * (1 if q >= k.hess_nnz else 0.5)
        for turn in range(2 * UNIT_SWEEPS):  # the second half ignores what has turned out tiny: it may be rounding
            self.balance(k, turn % 2 == 0, -INFINITY if turn < UNIT_SWEEPS else -2 * log(TRUSTED))
        for i in range(self.n):
            centre += level[i] / self.n
        for i in range(self.n):
            odd |= fabs(level[i] - centre) > log(TRUSTED)
            spread += (level[i] - centre) ** 2 / self.n
        for i in range(self.size):
            off = level[i] - centre if i < self.n else 0
            self.weight[i] = exp(copysign(min(fabs(off), log(MAX_WEIGHT)), off)) if odd else 1
        return sqrt(spread)

    cdef double ruiz(self, Entries* k) noexcept nogil:
        """Equilibrates from the variables' present weights, and returns the share of full marks."""
        cdef double objective, scaled, marks = 0, counted = 0
        cdef Py_ssize_t i, q
        cdef int _
        # Rows and objective go first and in full, so that the result does not depend on their units.
        self.cost, self.unit, self.hess_marks = 1, 1, 0
        objective = self.sweep(k)
        self.cost = min(1 / objective, MAX_WEIGHT) if objective > 0 else 1
        for i in range(self.n, self.size):
            if self.largest[i] > 0:
                self.weight[i] = min(1 / self.largest[i], self.heaviest[i])
        for _ in range(SWEEPS):
            self.sweep(k)
            for i in range(self.size):
                if self.largest[i] > 0:
                    self.weight[i] = min(self.weight[i] / sqrt(self.largest[i]), self.heaviest[i])
        for q in range(k.nnz):
            if tells_units(k, q):
                counted += 1
                scaled = fabs(k.values[q]) * self.weight[k.rows[q]] * self.weight[k.columns[q]]
                marks += 1 - log(max(scaled * self.cost if q < k.hess_nnz else scaled, LOST)) / log(LOST)
                if q < k.hess_nnz:
                    self.hess_marks = marks
        return marks / counted if counted else 1

    cdef int refit(self, Entries* k) except -1 nogil:
        """Ruiz alone can stop too early, since a row that holds only one tiny column makes it look well scaled. The
        estimate of the units can be misled by entries that are only rounding. So the better of the two is taken."""
        cdef double share, curved, needed = 0, logarithm = 0, least = INFINITY, most = 0
        cdef Py_ssize_t i
        self.refits += 1
        self.weight[:] = 1
        share = CLEARLY_BETTER * self.ruiz(k)
        curved = self.hess_marks  # right units never cost the Hessian
        for i in range(self.n):
            least, most = min(least, self.weight[i]), max(most, self.weight[i])
        if share < 1:
            if self.logarithms.shape[0] < k.nnz + 3 * self.size + 3:
                with gil:
                    self.logarithms = np.empty(k.nnz + 3 * self.size + 3)
            needed = curved / CLEARLY_BETTER
            if self.find_units(k) > log(WILD):
                share, needed = share / CLEARLY_BETTER**2, 0
                if most < WILD * least:  # J's small entries may be powers of a mesh width: only an objective can tell
                    needed = CLEARLY_BETTER * curved + LOST if largest_size(k.gradient, self.n) else INFINITY
            if not self.ruiz(k) > share or self.hess_marks < needed:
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
        self.settled_raw = self.raw
        for i in range(self.size):
            self.settled[i] = self.largest[i]
        return 0

    cdef int equilibrate(self, Entries* k) except -1 nogil:
        """Makes those weights anew that no longer fit."""
        cdef double objective = self.sweep(k)
        self.note_rows()
        cdef bint mended = self.mend_rows(), fit
        cdef Py_ssize_t i
        if mended:
            objective = self.sweep(k)
        fit = self.settled[self.size] / STALE <= objective <= self.settled[self.size] * STALE
        fit &= self.settled_raw / STALE <= self.raw <= self.settled_raw * STALE
        for i in range(self.n):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        if not fit:
            self.refit(k)
        if fit and not mended:
            return 0
        self.version += 1
        self.least_row_weight = INFINITY
        for i in range(self.n, self.size):
            self.least_row_weight = min(self.least_row_weight, self.weight[i])
        for i in range(self.size):
            self._primal[i] = 1 / self.weight[i] if i < self.n else self.weight[i]
            self._dual[i] = self.cost / self._primal[i]
        return 0
