"""Jacobians by finite differences: columns coloured by a pattern, steps adapted to each, samples kept in bounds."""

import numpy as np

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, ilogb, isfinite, ldexp

from .typedefs cimport index_t

ctypedef struct Stencil:
    int points  # samples besides the base, which is also the order
    double step  # the first one tried, relative to max(1, |x|); a power of two, so that x + step is exact
    double tolerance  # on the estimated truncation error, relative to the derivative or to 1 / max(1, |x|)

STENCILS = {
    # First derivatives decide when a solve ends. The long step of order four keeps rounding near 1e-12 |f|.
    "first": Stencil(4, 2.0 ** -11, 1e-10),
    # One sample serves to steer by. Its step suits the central difference that a second sample can make of it.
    "rough": Stencil(1, 2.0 ** -18, INFINITY),
    # Second derivatives only set the rate of convergence.
    "second": Stencil(2, 2.0 ** -17, 1e-5),
    # Differences of differences need a step that is long beside the inner ones' noise.
    "nested": Stencil(2, 2.0 ** -12, 1e-5),
}

cdef double SHRINK = 0.125  # from one step tried to the next
cdef double SHORTEST = 2.0 ** -24  # share of the first step below which rounding swamps any difference
cdef double GROW = 4  # from one step to the next, while noise is all that the samples show
cdef double LONGEST = 2.0 ** -4  # relative to max(1, |x|): no step grows beyond it
cdef double BLURRED = 4e-9  # the relative error from rounding alone at which a first derivative's step grows
cdef double VISIBLE = 4  # times the noise: a smaller truncation error cannot be told from it
cdef double ONE_SIDED = 6  # how much more noise a one-sided stencil lets through than a central one
cdef double NARROWEST = 2.0 ** -44  # bounds this close, relative to |x|, leave no room for a difference
cdef double NOISY = 4  # an error that grows by this factor as the step shrinks is noise, not truncation,
cdef double RESOLVED = 1e-3  # unless no error was below this: then the function varies within the step

cdef enum Side:  # in the order of preference
    CENTRAL
    FORWARD
    BACKWARD
    NOWHERE

ctypedef struct Column:
    double step, shortest, longest, below, above  # the last two are the room to the bounds
    double best_error
    int side
    bint grown, done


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
        return points > 1 and fmin(column.below, column.above) >= points // 2 * column.step
    return (column.above if column.side == FORWARD else column.below) >= points * column.step


cdef void place(Column* column, int points, int side) noexcept:
    """Takes the first side from `side` on that has room, and shortens the step when none is left."""
    column.side = side
    while column.side == NOWHERE or not fits(column, points):
        if column.side == NOWHERE:
            column.side, column.step = CENTRAL, column.step * SHRINK
        else:
            column.side += 1


cdef Column first_try(double x, double lower, double upper, Stencil stencil, double given, double least) noexcept:
    """Starts at the step `given`, to its side, unless that is 0. Only the bounds make a step shorter than `least`."""
    cdef double scale = ldexp(1, ilogb(fmax(1, fabs(x))) if isfinite(x) else 0)
    cdef double step = fabs(given) if given else stencil.step * scale
    cdef Column column = Column(step, fmax(least, stencil.step * scale * SHORTEST), LONGEST * scale,
                                fmax(x - lower, 0), fmax(upper - x, 0), INFINITY, 0, False, False)
    column.done = not fmax(column.below, column.above) > NARROWEST * fabs(x) + DBL_MIN
    if not column.done:
        place(&column, stencil.points, BACKWARD if given < 0 and stencil.points == 1 else CENTRAL)
        column.shortest = fmin(column.shortest, column.step)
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
    if points == 1:
        return y[0], 0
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
    """Differentiates `function` at `x`, where its value is `base`. A pattern of None stands for a full matrix.

    `stepping` is (noise, first, least, search): the error of each value beyond rounding, each column's first and
    shortest step or 0, and whether steps may grow. A variable that its bounds fix never moves, and has derivatives 0.
    """

    cdef object function, x
    cdef const double[::1] base, lower, upper, noise, first, least
    cdef const index_t[::1] indptr, indices
    cdef bint full, search
    cdef Stencil stencil
    cdef Column[::1] state
    cdef double[:, ::1] samples, best, trial  # the last two: each entry's slope and doubt
    cdef readonly double[::1] steps  # the step that served each column best, negative where it had to go backward
    cdef readonly unsigned char[::1] central  # whether it went to both sides
    cdef readonly unsigned char[::1] flat  # whether no value changed
    cdef readonly unsigned char[::1] grown  # whether noise made the step longer than the first

    def __init__(self, function, x, base, lower, upper, indptr, indices, stencil, stepping):
        noise, first, least, search = stepping
        self.function, self.x, self.base, self.lower, self.upper = function, x, base, lower, upper
        self.noise = np.zeros(len(base)) if noise is None else noise
        self.first = np.zeros(len(x)) if first is None else first
        self.least = np.zeros(len(x)) if least is None else least
        self.full, self.search = indptr is None, search
        self.indptr, self.indices = indptr, np.arange(len(base), dtype=np.int32) if self.full else indices
        self.stencil = STENCILS[stencil]
        self.state = np.empty(len(x), np.dtype("f8,f8,f8,f8,f8,f8,i4,i4,i4", align=True))
        self.samples = np.empty((len(self.indices), self.stencil.points))
        self.best, self.trial = np.empty((2, len(self.indices))), np.empty((2, len(self.indices)))
        self.steps = np.zeros(len(x))
        self.central, self.flat, self.grown = np.zeros((3, len(x)), np.uint8)

    def along(self, const Py_ssize_t[::1] columns):
        """Differentiates along columns that share no row. For the pattern's entries, or the one full column, returns
        two rows: the slopes, and their errors from noise and rounding."""
        cdef const double[::1] x = self.x
        cdef Py_ssize_t c, j, k, first, last, left = 0
        for c in range(columns.shape[0]):
            j = columns[c]
            self.state[j] = first_try(x[j], self.lower[j], self.upper[j], self.stencil, self.first[j], self.least[j])
            left += not self.state[j].done
            first, last = self.span(j)
            for k in range(first, last):
                self.best[0, k], self.best[1, k] = 0 if self.state[j].done else NAN, 0
        while left:
            self.sample(columns)
            for c in range(columns.shape[0]):
                j = columns[c]
                if not self.state[j].done:
                    self.judge(j, x[j])
                    left -= self.state[j].done
        return self.best.base

    cdef inline (Py_ssize_t, Py_ssize_t) span(self, Py_ssize_t j) noexcept:
        if self.full:
            return 0, self.indices.shape[0]
        return self.indptr[j], self.indptr[j + 1]

    cdef int sample(self, const Py_ssize_t[::1] columns) except -1:
        """Takes the stencil's samples. Where the first two change nothing, the others are taken to do the same."""
        cdef Py_ssize_t c, j, k, first, last
        cdef int sample
        cdef bint changed = False
        cdef double[::1] point
        cdef const double[::1] value
        for sample in range(self.stencil.points):
            if changed or sample < 2:
                point = moved = self.x.copy()
                for c in range(columns.shape[0]):
                    j = columns[c]
                    if not self.state[j].done:  # the sum may round to just beyond a bound
                        point[j] = min(max(point[j] + offset(&self.state[j], sample), fmin(self.lower[j], point[j])),
                                       fmax(self.upper[j], point[j]))
                value = self.function(moved)
                if value.shape[0] != self.base.shape[0]:
                    raise ValueError(f"the function gave {value.shape[0]} values after {self.base.shape[0]}")
            for c in range(columns.shape[0]):
                first, last = self.span(columns[c])
                for k in range(first, last):
                    self.samples[k, sample] = value[self.indices[k]] - self.base[self.indices[k]]
                    changed |= self.samples[k, sample] != 0
        return 0

    cdef void judge(self, Py_ssize_t j, double x) noexcept:
        """Keeps column j's new estimate if it is the best so far, and chooses the next try or ends the search."""
        cdef Column* column = &self.state[j]
        cdef double step = offset(column, 0), gain = 1 if column.side == CENTRAL else ONE_SIDED
        cdef double worst = 0, blur = 0, base, rise, error, size, noise
        cdef bint noisy = False, flat = True
        cdef Py_ssize_t k, first, last
        first, last = self.span(j)
        for k in range(first, last):
            base = self.base[self.indices[k]]
            rise, error = rise_and_error(&self.samples[k, 0], self.stencil.points, column.side == CENTRAL)
            size = fmax(column.step / fmax(1, fabs(x)), fabs(rise))
            noise = gain * self.noise[self.indices[k]]
            noisy |= noise > 0
            flat &= rise == 0 and self.samples[k, 0] == 0
            noise = fmax(noise, DBL_EPSILON * (fabs(base) + fabs(x * rise / step)))
            self.trial[0, k], self.trial[1, k] = rise / step, noise / column.step
            blur = fmax(blur, noise / size)
            if isfinite(base) and not isfinite(rise):
                worst = INFINITY
            elif error > VISIBLE * noise:  # else a shorter step gains nothing
                worst = fmax(worst, error / size)
        if worst < column.best_error:
            self.steps[j], self.central[j] = step, column.side == CENTRAL
            self.flat[j], self.grown[j] = flat, column.grown
            for k in range(first, last):
                self.best[0, k], self.best[1, k] = self.trial[0, k], self.trial[1, k]
        if self.search and worst == 0 and (noisy or blur > BLURRED) and self.lengthen(column):
            column.best_error = blur
        elif column.grown:
            column.done = True
        else:
            self.shorten(column, worst)

    cdef bint lengthen(self, Column* column) noexcept:
        """Returns whether the step could grow: on its own side, and not back to one that has failed."""
        if column.best_error < INFINITY and not column.grown or GROW * column.step > column.longest:
            return False
        column.step *= GROW
        if not fits(column, self.stencil.points):
            return False
        column.grown = True
        return True

    cdef void shorten(self, Column* column, double error) noexcept:
        column.best_error = fmin(column.best_error, error)
        if error == INFINITY:  # the function is undefined on this side
            column.longest = 0
            place(column, self.stencil.points, column.side + 1)
        elif error <= self.stencil.tolerance or (column.best_error < RESOLVED and error > NOISY * column.best_error):
            column.done = True
        else:
            place(column, self.stencil.points, NOWHERE)
        column.done |= column.step < column.shortest
