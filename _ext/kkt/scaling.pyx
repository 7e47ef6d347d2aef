"""Ruiz equilibration of [H Jᵀ; J 0].

Elimination without pivoting does not depend on the scaling, so no matrix is ever scaled: the weights only say what
"small" means for each variable and row, in norms and in the regularization.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, exp, fabs, log, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from .columns cimport column_largest, largest_size

import numpy as np

cdef int SWEEPS = 8  # each halves the logarithm of the imbalance,
cdef double BALANCED = 0.5  # until no weight changes by more than this share
cdef double MAX_WEIGHT = 1e14  # beyond it a row, a column or the objective is taken to vanish, not to be in odd units
cdef double VANISHED = 1e7  # so is a row that has shrunk by this from its largest size, or from 1
cdef double STALE = 30  # the factor by which a scaled row may grow or shrink before its weight is made anew
cdef double LOST = 1e-8  # a scaling earns nothing for an entry this small, and full marks for one of size 1
cdef double CLEARLY_BETTER = 1.03  # in marks, before estimated units replace the user's
cdef double TRUSTED = 10  # if all are within this factor of the estimate, the user's units are believed
cdef double WILD = 300  # where they are typically off by more, the estimate has the benefit of the doubt
cdef int UNIT_SWEEPS = 10  # at most, with all entries, and again without those that have turned out tiny
cdef double AT_REST = 0.02  # the change of a unit's logarithm in a sweep that ends them

cdef struct Term:  # the logarithm of an entry's size
    index_t row
    float logarithm


cdef inline bint tells_units(Entries* k, Py_ssize_t q) noexcept nogil:
    return k.values[q] != 0 and (q >= k.hess_nnz or k.rows[q] == k.columns[q])


cdef double balance(const Term* terms, const Py_ssize_t* starts, Py_ssize_t n, Py_ssize_t size, float* level,
                    float cutoff) noexcept nogil:
    """Moves the logarithmic weights of the rows, then of the columns, so that their entries' mean logarithm is 0.

    Entries below `cutoff` are left out. Two zeros for each weight follow `level`. Returns a column's largest move.
    """
    cdef float* sums = level + size
    cdef float scaled, total, count, move = 0
    cdef Py_ssize_t i, j, q
    for j in range(n):
        for q in range(starts[j], starts[j + 1]):
            i = terms[q].row
            scaled = terms[q].logarithm + level[i] + level[j]
            if scaled > cutoff:
                sums[2 * i] += scaled
                sums[2 * i + 1] += 1
    for i in range(n, size):
        level[i] -= sums[2 * i] / max(sums[2 * i + 1], 1)
        sums[2 * i] = sums[2 * i + 1] = 0
    for j in range(n):
        total = count = 0
        for q in range(starts[j], starts[j + 1]):
            scaled = terms[q].logarithm + level[terms[q].row] + level[j]
            if scaled > cutoff:
                total, count = total + scaled, count + 1
        scaled = total / max(count, 1)
        level[j], move = level[j] - scaled, max(move, scaled, -scaled)
    return move


cdef double estimate_units(Entries* k, Py_ssize_t n, Py_ssize_t size, const double* length,
                           double* units) except -1 nogil:
    """Writes the logarithmic weights of the variables that bring those of J and of H's diagonal near 0.

    That is a least-squares fit, in which the objective is one more row: it holds the roots of H's diagonal. Returns
    their root mean square, or 0 if the user's units are to be trusted.
    """
    cdef Term* terms = <Term*>malloc((k.nnz + 1) * sizeof(Term))
    cdef Py_ssize_t* starts = <Py_ssize_t*>calloc(n + 1, sizeof(Py_ssize_t))
    cdef float* level = <float*>calloc(3 * (size + 1), sizeof(float))
    cdef double centre = 0, spread = 0, furthest = 0, cutoff = -INFINITY
    cdef Py_ssize_t i, q, count = 0
    cdef int _stage, _sweep
    try:
        if terms == NULL or starts == NULL or level == NULL:
            raise MemoryError
        for i in range(n):
            if k.values[k.own[i]] != 0:
                terms[count], count = Term(size, log(fabs(k.values[k.own[i]]) * length[i] * length[i]) / 2), count + 1
            for q in range(k.hess_nnz + k.jacobian.columns[i].begin, k.hess_nnz + k.jacobian.columns[i].end):
                if k.values[q] != 0:
                    terms[count], count = Term(k.rows[q], log(fabs(k.values[q]) * length[i])), count + 1
            starts[i + 1] = count
        for _stage in range(2):
            for _sweep in range(UNIT_SWEEPS):
                if balance(terms, starts, n, size + 1, level, cutoff) < AT_REST:
                    break
            cutoff = -2 * log(TRUSTED)  # what has turned out tiny may be rounding
        for i in range(n):
            centre += level[i] / n
        for i in range(n):
            units[i] = level[i] - centre
            spread, furthest = spread + units[i] * units[i] / n, max(furthest, fabs(units[i]))
    finally:
        free(terms)
        free(starts)
        free(level)
    return sqrt(spread) if furthest > log(TRUSTED) else 0


@cython.final
cdef class Scaling:
    """Times `primal`, the entries of (x, g) are in equilibrated units; times `dual`, the multipliers and ∇L are.

    Their product is `cost`, the weight of the objective. `stated` and `stated_cost` are the user's own factors for
    (x, g) and for f: times those, the problem is in the units in which the user counts.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t m, stated=None, double stated_cost=1):
        self.n, self.size = n, n + m
        self._stated = self.stated = np.ones(n + m) if stated is None else stated
        self.stated_cost = stated_cost
        self.length = 1 / self.stated
        self.force = self.stated / stated_cost
        self._primal = self.primal = np.empty(n + m)
        self._dual = self.dual = np.empty(n + m)
        self.weight, self.largest, self.spare, self.heaviest, self.seen = np.zeros((5, n + m))
        self.curvature_terms, self.units = np.zeros((2, n))
        self.settled = np.empty(n + m + 1)  # `largest` as of the last fit, then the objective's size
        self.forget()

    def forget(self):
        """Goes back to the stated units, so that the next fit depends on its own matrices alone."""
        cdef Py_ssize_t i
        self.version += 1
        self.refits = 0
        self.cost = self.stated_cost
        self.unit = self.least_row_weight = 1
        self.proven = INFINITY
        self.estimated = False
        self.exact = True
        for i in range(self.size):
            self._primal[i] = self._stated[i]
            self._dual[i] = self.cost * self.length[i]
            self.weight[i] = self.length[i] if i < self.n else self._stated[i]
            self.heaviest[i] = MAX_WEIGHT
        self.seen[:] = 0
        self.curvature_terms[:] = 0
        self.bending = 0
        self.settled[:] = NAN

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

    cdef double ruiz(self, Entries* k) noexcept nogil:
        """Equilibrates from the user's units or the estimated ones, and returns the share of full marks."""
        cdef double* weight = &self.weight[0]
        cdef const double* largest = &self.largest[0]
        cdef double objective, scaled, product = 1, logarithm = 0, counted = 0, change
        cdef Py_ssize_t i, q
        cdef int _
        for i in range(self.size):
            weight[i] = self.length[i] * (self.units[i] if self.estimated else 1) if i < self.n else 1
        # Rows and objective go first and in full, so that the result does not depend on their units.
        self.cost, self.unit, self.hess_marks = 1, 1, 0
        objective = self.sweep(k)
        self.cost = min(1 / objective, MAX_WEIGHT) if objective > 0 else 1
        for i in range(self.n, self.size):
            if largest[i] > 0:
                weight[i] = min(1 / largest[i], self.heaviest[i])
        for _ in range(SWEEPS):
            self.sweep(k)
            change = 0
            for i in range(self.size):
                if largest[i] > 0:
                    scaled = min(weight[i] / sqrt(largest[i]), self.heaviest[i])
                    change, weight[i] = max(change, fabs(scaled - weight[i]) - BALANCED * weight[i]), scaled
            if change == 0:
                break
        for q in range(k.nnz):
            if tells_units(k, q):
                counted += 1
                scaled = fabs(k.values[q]) * weight[k.rows[q]] * weight[k.columns[q]]
                product *= max(scaled * self.cost if q < k.hess_nnz else scaled, LOST)
            if not 1e-100 < product < 1e100 or q + 1 == k.hess_nnz:  # one logarithm serves many entries
                logarithm, product = logarithm + log(product), 1
                if q < k.hess_nnz:
                    self.hess_marks = counted - logarithm / log(LOST)
        return 1 - (logarithm + log(product)) / log(LOST) / counted if counted else 1

    cdef int contest(self, Entries* k, double share) except -1 nogil:
        """Lets estimated units replace the user's, which have just earned this share of the marks, if they are better.

        Ruiz alone can stop too early, since a row that holds only one tiny column makes it look well scaled. The
        estimate can be misled by entries that are only rounding.
        """
        cdef double curved = self.hess_marks, cost = self.cost, least = INFINITY, most = 0
        cdef double wanted = CLEARLY_BETTER * share, needed = curved / CLEARLY_BETTER  # right units never cost H marks
        cdef Py_ssize_t i
        for i in range(self.n):
            least = min(least, self.weight[i] * self._stated[i])
            most = max(most, self.weight[i] * self._stated[i])
        self.proven = share
        cdef double spread = estimate_units(k, self.n, self.size, &self.length[0], &self.units[0])
        if spread == 0:
            return 0
        if spread > log(WILD):
            wanted, needed = share / CLEARLY_BETTER, 0
            if most < WILD * least:  # J's small entries may be powers of a mesh width: only an objective can tell
                needed = CLEARLY_BETTER * curved + LOST if largest_size(k.gradient, self.n) else INFINITY
        for i in range(self.n):
            self.units[i] = exp(min(max(self.units[i], -log(MAX_WEIGHT)), log(MAX_WEIGHT)))
        memcpy(&self.spare[0], &self.weight[0], self.size * sizeof(double))
        self.estimated = True
        share = self.ruiz(k)
        if share > wanted and self.hess_marks >= needed:
            self.proven = share
        else:
            self.cost, self.estimated = cost, False
            memcpy(&self.weight[0], &self.spare[0], self.size * sizeof(double))
        return 0

    cdef int refit(self, Entries* k) except -1 nogil:
        """The units that won the last contest serve until they earn clearly less than they did then."""
        cdef double share, product = 1, logarithm = 0
        cdef Py_ssize_t i
        self.refits += 1
        share = self.ruiz(k)
        if self.estimated and CLEARLY_BETTER * share < self.proven:
            self.estimated = False
            share, self.proven = self.ruiz(k), INFINITY
        if CLEARLY_BETTER * share < min(self.proven, 1.0):
            self.contest(k, share)

        # One common length is left to choose. The typical variable keeps the user's.
        for i in range(self.n):
            product *= self.weight[i] * self._stated[i]
            if not 1e-100 < product < 1e100:
                logarithm, product = logarithm + log(product), 1
        self.unit = exp((logarithm + log(product)) / self.n)
        self.cost = max(self.cost * self.unit * self.unit, DBL_MIN)
        for i in range(self.size):
            self.weight[i] *= 1 / self.unit if i < self.n else self.unit
        self.settled[self.size] = self.sweep(k)
        self.settled_raw = self.raw
        for i in range(self.size):
            self.settled[i] = self.largest[i]
        return 0

    cdef bint suits(self, double objective) noexcept nogil:
        """After a sweep: whether the objective has about the size that it had at the last fit."""
        return (self.settled[self.size] / STALE <= objective <= self.settled[self.size] * STALE
                and self.settled_raw / STALE <= self.raw <= self.settled_raw * STALE)

    cdef bint fits(self, Entries* k) noexcept nogil:
        """Whether no weight is stale for these matrices. It changes none."""
        cdef bint fit = self.suits(self.sweep(k))
        cdef Py_ssize_t i
        for i in range(self.size):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        return fit

    cdef int equilibrate(self, Entries* k) except -1 nogil:
        """Makes those weights anew that no longer fit."""
        cdef double objective = self.sweep(k)
        self.note_rows()
        cdef bint mended = self.mend_rows(), fit = True
        cdef Py_ssize_t i
        if mended:
            objective = self.sweep(k)
        for i in range(self.n):
            fit &= self.largest[i] <= STALE and (self.largest[i] * STALE >= self.settled[i] or self.largest[i] == 0)
        if self.estimated and not fit:  # the estimate is as stale as the columns
            self.estimated, self.proven = False, INFINITY
        fit &= self.suits(objective)
        if not fit:
            self.refit(k)
        if fit and not mended:
            return 0
        self.version += 1
        self.least_row_weight = INFINITY
        for i in range(self.n, self.size):
            self.least_row_weight = min(self.least_row_weight, self.weight[i] * min(self.length[i], 1.0))
        for i in range(self.size):
            self._primal[i] = 1 / self.weight[i] if i < self.n else self.weight[i]
            self._dual[i] = self.cost / self._primal[i]
        return 0
