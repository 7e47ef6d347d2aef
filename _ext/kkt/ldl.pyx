"""L D Lᵀ on a fixed pattern, with solves and updates by one row and column: the interface, and QDLDL behind it."""

cimport cython
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy

from .columns cimport Columns, Plan, column_deduct, column_rotate, column_subtract
from .typedefs cimport index_t, qdldl_int

import numpy as np

ctypedef qdldl_int (*qdldl_factor_t)(
    qdldl_int n, const qdldl_int* Ap, const qdldl_int* Ai, const double* Ax, qdldl_int* Lp, qdldl_int* Li, double* Lx,
    double* D, double* Dinv, const qdldl_int* Lnz, const qdldl_int* etree, unsigned char* bwork, qdldl_int* iwork,
    double* fwork) noexcept nogil

# A pivot that an update shrinks by more than this has lost nearly all of its digits.
cdef double CANCELLATION = 1e-12
cdef double CACHED = 1e6  # entries of L; a solve waits for the others to come from memory
cdef Py_ssize_t RECENT = 32  # changes of rows, about, whose work predicts that of the next


cdef class Factor:
    """The factor of the symmetric matrix whose entries are `values`. L has `entries` nonzeros below its diagonal.

    A removed node has zeros in its row and column, and 0 in `Dinv`. The costs of a factorization and of a solve, and
    the work of all updates so far, count the time of one multiplication in QDLDL.
    """

    def __init__(self, size, values, entries):
        self.size, self.entries = size, entries
        self.Ax = self.values = np.zeros(values)
        self.D = self.pivots = np.ones(size)
        self.Dinv, self.first_column = np.ones(size), np.zeros(size)
        self.column = &self.first_column[0]

    def forget(self):
        """Drops what it has learnt of the cost of updates."""
        self.row_cost = self.update_work = self.sampled = 0

    cdef void bypass(self, Py_ssize_t slot, bint skipped) noexcept nogil:
        """Says that the earlier node of this value is removed, or no longer is. Factorizations then skip its column."""

    cdef int decompose(self) except -1 nogil:
        """Factorizes `values` and counts the positive pivots. Returns 0 if a pivot is zero or not finite."""
        return 0

    cdef void substitute(self, double* x) noexcept nogil:
        """Overwrites x[:size] with the solution for that right-hand side, which is zero at the removed nodes."""

    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil:
        """Makes row and column k zero but for `pivot` on the diagonal. False if the factor has lost its accuracy."""
        return False

    cdef bint insert(self, Py_ssize_t k) noexcept nogil:
        """Puts `column` in the place of a removed row and column k, and clears it. False as for `remove`."""
        return False

    cdef void defer(self) noexcept nogil:
        """Lets the calls of `remove` and `insert` wait for each other, up to `catch_up`. Each may move `column`."""

    cdef bint catch_up(self) noexcept nogil:
        """Makes the changes that have waited. False as for `remove`."""
        return True

    cdef void note_cost(self, Py_ssize_t rows, double work) noexcept nogil:
        """So many rows have changed, which takes this work one at a time."""
        self.sampled = min(self.sampled + rows, RECENT)
        self.row_cost += (work - rows * self.row_cost) / self.sampled

    cdef double update_cost(self, Py_ssize_t rows) noexcept nogil:
        """The work of changing so many rows together, going by the latest changes."""
        return rows * self.row_cost

    cdef bint count_positive(self) noexcept nogil:
        """False if a pivot is zero or not finite."""
        cdef Py_ssize_t k, positive = 0
        cdef bint finite = True
        for k in range(self.size):
            finite &= fabs(self.D[k] * self.Dinv[k]) < 2
            positive += self.D[k] > 0
        self.positive = positive
        return finite

    cdef bint set_pivot(self, Py_ssize_t k, double pivot) noexcept nogil:
        self.positive += <int>(pivot > 0) - <int>(self.D[k] > 0)
        self.D[k], self.Dinv[k] = pivot, 1 / pivot
        return isfinite(pivot * self.Dinv[k])

    def factorize(self, removed=()):
        done = self.decompose()
        np.asarray(self.Dinv)[list(removed)] = 0
        return bool(done)

    def solve(self, rhs):
        """The solution for a right-hand side in the order of elimination, without refinement."""
        solution = np.array(rhs, float).reshape(self.size)
        cdef double[::1] x = solution
        self.substitute(&x[0])
        return solution

    def mask(self, Py_ssize_t slot, bint skipped):
        self.bypass(range(len(self.values))[slot], skipped)

    def take_out(self, Py_ssize_t k, double pivot):
        return self.remove(range(self.size)[k], pivot)

    def put_in(self, Py_ssize_t k, column):
        cdef const double[::1] entries = np.array(column, float).reshape(self.size)
        k = range(self.size)[k]
        memcpy(self.column, &entries[0], self.size * sizeof(double))
        return self.insert(k)

    def change_together(self, changes):
        """Calls `changes()`, whose `take_out` and `put_in` may wait for each other. Returns whether all is accurate."""
        self.defer()
        try:
            changes()
        finally:
            accurate = self.catch_up()
        return accurate


def qdldl_costs(const qdldl_int[::1] counts not None):
    """Of a factorization and of a solve, for these numbers of entries in the columns of L."""
    cdef double squares = 0, entries = 0
    cdef Py_ssize_t j, size = counts.shape[0]
    for j in range(size):
        squares, entries = squares + <double>counts[j] * counts[j], entries + counts[j]
    return 0.5 * squares + 5 * entries + 10 * size, 1.2 * (entries + max(entries - CACHED, 0)) + 6 * size


@cython.final
cdef class QdldlFactor(Factor):
    """Column by column. (indptr, indices) is the sorted upper triangle, and (parent, counts) its elimination tree.

    `address` is that of QDLDL_factor. If it is 0, `binding(values)` returns the entries of L and D instead.
    """

    cdef qdldl_factor_t qdldl_factor
    cdef object binding
    cdef qdldl_int[::1] Ap, Ai, routes, Lp, Lnz, parent, wide_rows, iwork
    cdef index_t[::1] Li
    cdef Columns columns
    cdef double[::1] Lx, fwork
    cdef unsigned char[::1] marked

    def __init__(self, indptr, indices, parent, counts, size_t address, binding):
        size = len(counts)
        starts = np.zeros(size + 1, np.int64)
        counts.cumsum(out=starts[1:])
        Factor.__init__(self, size, len(indices), starts[size])
        self.factor_cost, self.solve_cost = qdldl_costs(counts)
        self.qdldl_factor, self.binding = <qdldl_factor_t>address, binding
        self.Ap, self.Ai, self.routes = indptr, indices, indices.copy()
        self.parent, self.Lnz, self.Lp = parent, counts, starts
        self.fwork, self.iwork, self.marked = np.zeros(size), np.zeros(3 * size, np.int64), np.zeros(size, np.uint8)
        self.Lx, self.wide_rows = np.zeros(self.entries + 1), np.zeros(self.entries + 1, np.int64)
        self.Li = rows = np.zeros(self.entries + 1, np.int32)
        self.find_rows()
        self.columns = Columns(starts[:size], starts[1:], rows)

    cdef void find_rows(self) noexcept nogil:
        cdef Py_ssize_t j, k, q
        for k in range(self.size):
            self.iwork[k], self.Lnz[k] = k, 0
            for q in range(self.Ap[k], self.Ap[k + 1]):
                j = self.Ai[q]
                while self.iwork[j] != k:
                    self.Li[self.Lp[j] + self.Lnz[j]] = <index_t>k
                    self.Lnz[j] += 1
                    self.iwork[j], j = k, self.parent[j]

    cdef void bypass(self, Py_ssize_t slot, bint skipped) noexcept nogil:
        """The zero moves to the node's parent, which keeps the pattern of every other column.

        An entry that the parent has in its own right comes later in the column, and overwrites it.
        """
        self.routes[slot] = self.parent[self.Ai[slot]] if skipped else self.Ai[slot]

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t k
        if self.qdldl_factor != NULL:
            if self.qdldl_factor(self.size, &self.Ap[0], &self.routes[0], &self.Ax[0], &self.Lp[0],
                                 &self.wide_rows[0], &self.Lx[0], &self.D[0], &self.Dinv[0], &self.Lnz[0],
                                 &self.parent[0], &self.marked[0], &self.iwork[0], &self.fwork[0]) < 0:
                return 0
        else:
            with gil:
                np.asarray(self.Lx)[:self.entries], self.pivots[:] = self.binding(self.values)
            for k in range(self.size):
                self.Dinv[k] = 1 / self.D[k]
        return self.count_positive()

    cdef void substitute(self, double* x) noexcept nogil:
        cdef Plan plan = self.columns.plan
        cdef const double* Lx = &self.Lx[0]
        cdef const double* Dinv = &self.Dinv[0]
        cdef Py_ssize_t j
        for j in range(self.size):
            if x[j] != 0:
                column_subtract(&plan, j, Lx, x[j], x)
        for j in range(self.size - 1, -1, -1):
            if Dinv[j] != 0:  # else a removed node
                x[j] = column_deduct(&plan, j, Lx, x, x[j] * Dinv[j])

    cdef Py_ssize_t row_pattern(self, Py_ssize_t k) noexcept nogil:
        """Puts the columns of row k of L into iwork[top:size], children before parents, and returns top."""
        cdef Py_ssize_t top = self.size, length, j, q
        for q in range(self.Ap[k], self.Ap[k + 1] - 1):
            j, length = self.Ai[q], 0
            while j != k and not self.marked[j]:
                self.marked[j], self.iwork[self.size + length] = True, j
                j, length = self.parent[j], length + 1
            top -= length
            for j in range(length):
                self.iwork[top + j] = self.iwork[self.size + j]
        for q in range(top, self.size):
            self.marked[self.iwork[q]] = False
        return top

    cdef Py_ssize_t find(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        """The place of an entry that is in the pattern of L."""
        cdef Py_ssize_t low = self.Lp[column], high = self.Lp[column + 1] - 1, middle
        while low < high:
            middle = (low + high) >> 1
            if self.Li[middle] < row:
                low = middle + 1
            else:
                high = middle
        return low

    cdef bint rank_one(self, Py_ssize_t k, double weight, double work) noexcept nogil:
        """Adds weight w wᵀ, where w is `column` and has the pattern of column k of L. Clears `column`.

        That ends a change, which has taken this work so far.
        """
        cdef double* w = self.column
        cdef Py_ssize_t j = self.parent[k]
        cdef double p, pivot, keep, beta
        cdef bint accurate = True
        while j >= 0:
            p, w[j] = w[j], 0
            if p != 0:
                pivot = self.D[j] + weight * p * p
                keep, beta = self.D[j] / pivot, weight * p / pivot
                weight *= keep
                accurate &= self.set_pivot(j, pivot) and fabs(keep) * CANCELLATION < 1
                column_rotate(&self.columns.plan, j, &self.Lx[0], w, p, keep, beta)
                work += 1.5 * self.Lnz[j] + 10
            j = self.parent[j]
        self.update_work += work
        self.note_cost(1, work)
        return accurate

    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil:
        cdef Py_ssize_t q, top = self.row_pattern(k)
        cdef double weight = self.D[k]
        for q in range(top, self.size):
            self.Lx[self.find(k, self.iwork[q])] = 0
        for q in range(self.Lp[k], self.Lp[k + 1]):
            self.column[self.Li[q]], self.Lx[q] = self.Lx[q], 0
        self.set_pivot(k, pivot)
        self.Dinv[k] = 0
        return self.rank_one(k, weight, 20 * (self.size - top))

    cdef bint insert(self, Py_ssize_t k) noexcept nogil:
        cdef double* w = self.column
        cdef Py_ssize_t j, q, at
        cdef double y, pivot, work = 0
        for at in range(self.row_pattern(k), self.size):
            j = self.iwork[at]
            y, w[j] = w[j], 0
            if y != 0:
                self.Lx[self.find(k, j)] = y * self.Dinv[j]
                column_subtract(&self.columns.plan, j, &self.Lx[0], y, w)
                work += self.Lnz[j] + 20
        pivot, w[k] = w[k], 0
        for q in range(self.Lp[k], self.Lp[k + 1]):
            self.Lx[q] = w[self.Li[q]] / pivot
            w[self.Li[q]] = self.Lx[q]
        return self.set_pivot(k, pivot) & self.rank_one(k, -pivot, work)
