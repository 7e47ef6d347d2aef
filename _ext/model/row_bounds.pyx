"""Trades rows of the form slope * x[column] + offset for bounds on x, and back."""

from libc.math cimport INFINITY

import numpy as np


cdef class RowBounds:
    """`rows` are the places of such rows in g, and `kept` those of the others. Limits from `infinite` on are none."""

    cdef const Py_ssize_t[::1] rows, columns, kept
    cdef const double[::1] slopes
    cdef Py_ssize_t[::1] lower_row, upper_row  # for each variable, which of `rows` set its bound in `fold`, or -1
    cdef double infinite

    def __init__(self, n, rows, columns, slopes, kept, infinite):
        self.rows, self.columns, self.slopes, self.kept, self.infinite = rows, columns, slopes, kept, infinite
        self.lower_row, self.upper_row = np.full((2, n), -1, np.intp)

    def fold(self, const double[::1] offsets, const double[::1] lbg, const double[::1] ubg,
             double[::1] lbx, double[::1] ubx):
        """Tightens lbx and ubx. Returns False if they, or the limits of one of `rows`, admit no value."""
        cdef Py_ssize_t k, j
        cdef double low, high
        self.lower_row[:] = -1
        self.upper_row[:] = -1
        for k in range(self.rows.shape[0]):
            j, low, high = self.columns[k], lbg[self.rows[k]], ubg[self.rows[k]]
            if not (low <= high and low < self.infinite and high > -self.infinite):
                return False
            low = -INFINITY if low <= -self.infinite else low - offsets[k]
            high = INFINITY if high >= self.infinite else high - offsets[k]
            if self.slopes[k] < 0:
                low, high = high, low
            low, high = low / self.slopes[k], high / self.slopes[k]
            if low > lbx[j] or low != low:
                lbx[j], self.lower_row[j] = low, k
            if high < ubx[j] or high != high:
                ubx[j], self.upper_row[j] = high, k
        for j in range(lbx.shape[0]):
            if not lbx[j] <= ubx[j]:
                return False
        return True

    def setters(self, Py_ssize_t j):
        """The places in g of the rows that set the bounds of x[j]."""
        return [self.rows[k] for k in (self.lower_row[j], self.upper_row[j]) if k >= 0]

    def unfold(self, const double[::1] offsets, const double[::1] x, const double[::1] kept_g,
               const double[::1] kept_lam, double[::1] lam_x):
        """All of g and its multipliers. The row that set a bound takes that bound's multiplier out of `lam_x`."""
        cdef Py_ssize_t i, j, k
        both = np.zeros((2, self.rows.shape[0] + self.kept.shape[0]))
        cdef double[:, ::1] out = both
        for i in range(self.kept.shape[0]):
            out[0, self.kept[i]], out[1, self.kept[i]] = kept_g[i], kept_lam[i]
        for k in range(self.rows.shape[0]):
            i, j = self.rows[k], self.columns[k]
            out[0, i] = self.slopes[k] * x[j] + offsets[k]
            if lam_x[j] != 0 and k == (self.upper_row[j] if lam_x[j] > 0 else self.lower_row[j]):
                out[1, i], lam_x[j] = lam_x[j] / self.slopes[k], 0
        return both[0], both[1]
