"""Jacobians by finite differences: columns coloured by a pattern, steps adapted to each, samples kept in bounds."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, ilogb, isfinite, ldexp

from .typedefs cimport index_t

ctypedef struct Stencil:
    int points  # samples besides the base, which is also the order
    double step  # the first one tried, relative to max(1, |x|); a power of two, so that x + step is exact
    double tolerance  # on the estimated truncation error, relative to the derivative or to 1 / max(1, |x|)

STENCILS = {
    # First derivatives decide when a solve ends. The long step of order four keeps rounding near 1e-12 |f|.
    "first": Stencil(4, 2.0 ** -11, 1e-10),
    # Second derivatives only set the rate of convergence.
    "second": Stencil(2, 2.0 ** -17, 1e-5),
    # Differences of differences need a step that is long beside the inner ones' noise.
    "nested": Stencil(2, 2.0 ** -12, 1e-5),
}

cdef double SHRINK = 0.125  # from one step tried to the next
cdef double SHORTEST = 2.0 ** -24  # share of the first step below which rounding swamps any difference
cdef double NARROWEST = 2.0 ** -12  # share of the first step below which bounds count as fixing the variable
cdef double NOISY = 4  # an error that grows by this factor as the step shrinks is noise, not truncation,
cdef double RESOLVED = 1e-3  # unless no error was below this: then the function varies within the step

cdef enum Side:  # in the order of preference
    CENTRAL
    FORWARD
    BACKWARD
    NOWHERE

ctypedef struct Column:
    double step, shortest, below, above  # the last two are the room to the bounds
    double best_error
    int side
    bint done


def colour(const index_t[::1] indptr, const index_t[::1] indices, const index_t[::1] row_indptr,
           const index_t[::1] row_indices):
    """Greedy colours for the columns of a pattern, given as CSC and as CSR: no two of one colour share a row."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, j, k, at, free
    colours = np.zeros(n, np.intp)
    cdef Py_ssize_t[::1] of = colours, taken_for = np.full(n + 1, -1, np.intp)
    with nogil:
        for j in range(n):
            for k in range(indptr[j], indptr[j + 1]):
                for at in range(row_indptr[indices[k]], row_indptr[indices[k] + 1]):
                    if row_indices[at] < j:
                        taken_for[of[row_indices[at]]] = j
            free = 0
            while taken_for[free] == j:
                free += 1
            of[j] = free
    return colours


cdef bint fits(const Column* column, int points) noexcept:
    if column.side == CENTRAL:
        return fmin(column.below, column.above) >= points // 2 * column.step
    return (column.above if column.side == FORWARD else column.below) >= points * column.step


cdef void place(Column* column, int points, int side) noexcept:
    """Takes the first side from `side` on that has room, and shortens the step when none is left."""
    column.side = side
    while column.side == NOWHERE or not fits(column, points):
        if column.side == NOWHERE:
            column.side, column.step = CENTRAL, column.step * SHRINK
        else:
            column.side += 1


cdef Column first_try(double x, double lower, double upper, Stencil stencil) noexcept:
    cdef double step = ldexp(stencil.step, ilogb(fmax(1, fabs(x))) if isfinite(x) else 0)
    cdef Column column = Column(step, step * SHORTEST, fmax(x - lower, 0), fmax(upper - x, 0), INFINITY, 0, False)
    if fmax(column.below, column.above) < step * NARROWEST:
        # A fixed variable still needs its derivative. Upward comes first, since domains tend to end below.
        column.below = column.above = INFINITY
        place(&column, stencil.points, FORWARD)
    else:
        place(&column, stencil.points, CENTRAL)
    return column


cdef inline double offset(const Column* column, int sample) noexcept:
    """Samples lie at 1, -1, 2, -2 steps for a central difference, and at 1, 2, 3, 4 to one side otherwise."""
    if column.side == CENTRAL:
        return (sample // 2 + 1) * (-column.step if sample % 2 else column.step)
    return (sample + 1) * (column.step if column.side == FORWARD else -column.step)


cdef (double, double) rise_and_error(const double* y, int points, bint central) noexcept:
    """The derivative times the step, and its truncation error, from the samples less the base.

    The error is the first difference that the samples cannot give, extrapolated from how the others decay.
    """
    cdef double rise, second, third, fourth
    if points == 2:
        rise = (y[0] - y[1]) / 2 if central else 2 * y[0] - y[1] / 2
        second = fabs(y[0] + y[1] if central else y[1] - 2 * y[0])
        return rise, second * fmin(1, second / fabs(rise))
    if central:
        rise = (8 * (y[0] - y[1]) - (y[2] - y[3])) / 12
        second, third, fourth = y[0] + y[1], (y[2] - y[3]) / 2 - (y[0] - y[1]), y[2] + y[3] - 4 * (y[0] + y[1])
    else:
        rise = 4 * y[0] - 3 * y[1] + 4 * y[2] / 3 - y[3] / 4
        second, third, fourth = y[1] - 2 * y[0], y[2] - 3 * (y[1] - y[0]), y[3] - 4 * (y[2] + y[0]) + 6 * y[1]
    return rise, fabs(third) * fmin(1, (third / second) ** 2 + fabs(fourth / second)) / 5


cdef class Differences:
    """Differentiates `function` at `x`, where its value is `base`. A pattern of None stands for a full matrix."""

    cdef object function, x
    cdef const double[::1] base, lower, upper
    cdef const index_t[::1] indptr, indices
    cdef bint full
    cdef Stencil stencil
    cdef Column[::1] state
    cdef double[:, ::1] samples
    cdef double[::1] slopes, trial
    cdef readonly double[::1] steps  # the step that served each column best, negative where it had to go backward
    cdef readonly unsigned char[::1] central  # whether it went to both sides

    def __init__(self, function, x, base, lower, upper, indptr, indices, stencil):
        self.function, self.x, self.base, self.lower, self.upper = function, x, base, lower, upper
        self.full = indptr is None
        self.indptr, self.indices = indptr, np.arange(len(base), dtype=np.int32) if self.full else indices
        self.stencil = STENCILS[stencil]
        self.state = np.empty(len(x), np.dtype("f8,f8,f8,f8,f8,i4,i4", align=True))
        self.samples = np.empty((len(self.indices), self.stencil.points))
        self.slopes, self.trial = np.empty(len(self.indices)), np.empty(len(self.indices))
        self.steps, self.central = np.full(len(x), NAN), np.zeros(len(x), np.uint8)

    def along(self, const Py_ssize_t[::1] columns):
        """Differentiates along columns that share no row. Returns the pattern's values, or the one full column."""
        cdef const double[::1] x = self.x
        cdef Py_ssize_t c, j, k, first, last, left = columns.shape[0]
        for c in range(left):
            j = columns[c]
            self.state[j] = first_try(x[j], self.lower[j], self.upper[j], self.stencil)
            first, last = self.span(j)
            for k in range(first, last):
                self.slopes[k] = NAN
        while left:
            for k in range(self.stencil.points):
                self.sample(columns, k)
            for c in range(columns.shape[0]):
                j = columns[c]
                if not self.state[j].done:
                    self.judge(j, x[j])
                    left -= self.state[j].done
        return self.slopes.base

    cdef inline (Py_ssize_t, Py_ssize_t) span(self, Py_ssize_t j) noexcept:
        if self.full:
            return 0, self.indices.shape[0]
        return self.indptr[j], self.indptr[j + 1]

    cdef int sample(self, const Py_ssize_t[::1] columns, int sample) except -1:
        cdef Py_ssize_t c, k, first, last
        moved = self.x.copy()
        cdef double[::1] point = moved
        for c in range(columns.shape[0]):
            if not self.state[columns[c]].done:
                point[columns[c]] += offset(&self.state[columns[c]], sample)
        cdef const double[::1] value = self.function(moved)
        if value.shape[0] != self.base.shape[0]:
            raise ValueError(f"the function gave {value.shape[0]} values after {self.base.shape[0]}")
        for c in range(columns.shape[0]):
            first, last = self.span(columns[c])
            for k in range(first, last):
                self.samples[k, sample] = value[self.indices[k]] - self.base[self.indices[k]]
        return 0

    cdef void judge(self, Py_ssize_t j, double x) noexcept:
        """Keeps column j's new estimate if it is the best so far, and chooses the next try or ends the search."""
        cdef Column* column = &self.state[j]
        cdef double step = offset(column, 0), worst = 0, base, rise, error
        cdef Py_ssize_t k, first, last
        first, last = self.span(j)
        for k in range(first, last):
            base = self.base[self.indices[k]]
            rise, error = rise_and_error(&self.samples[k, 0], self.stencil.points, column.side == CENTRAL)
            self.trial[k] = rise / step
            if isfinite(base) and not isfinite(rise):
                worst = INFINITY
            elif error > 4 * DBL_EPSILON * (fabs(base) + fabs(x * self.trial[k])):  # else a shorter step gains nothing
                worst = fmax(worst, error / fmax(column.step / fmax(1, fabs(x)), fabs(rise)))
        if worst < column.best_error:
            column.best_error, self.steps[j], self.central[j] = worst, step, column.side == CENTRAL
            for k in range(first, last):
                self.slopes[k] = self.trial[k]
        if worst == INFINITY:  # the function is undefined on this side
            place(column, self.stencil.points, column.side + 1)
        elif worst <= self.stencil.tolerance or (column.best_error < RESOLVED and worst > NOISY * column.best_error):
            column.done = True
        else:
            place(column, self.stencil.points, NOWHERE)
        column.done |= column.step < column.shortest
