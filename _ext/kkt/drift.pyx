"""How far K has drifted since it was factorized: whether the old factor is good for a step, and for the inertia."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, log
from libc.string cimport memcmp

from .columns cimport largest_size
from .kkt cimport KKT
from .point cimport Point
from .scaling cimport Entries

import numpy as np

cdef double NO_SHIFT = 1e-6  # a ρ up to this is there for accuracy, not for convexity
cdef int LONGEST_PAUSE = 7


@cython.final
cdef class Drift:
    """Compares the entries that `kkt` holds with those at an evaluated point. Outer products are never near."""

    cdef KKT kkt
    cdef double[::1] entries, outer
    cdef double[::1] constant  # H, if the model's never changes,
    cdef bint has_read_constant  # once it has been read
    cdef int pause, next_pause

    def __init__(self, KKT kkt not None):
        self.kkt, self.entries = kkt, np.zeros(kkt.nnz + 1)
        self.outer = np.zeros(kkt.outer_nnz + kkt.rank + 1)  # U, then its signs
        self.constant = np.zeros(kkt.nnz + 1) if kkt.model.has_constant_hessian else None

    def forget(self):
        self.pause = self.next_pause = 0
        self.has_read_constant = False

    cpdef bint has_factor_for(self, Point point):
        """Whether there is a factor without a shift, on the point's pattern and the model's."""
        return self.kkt.factored and self.kkt.factor_rho + self.kkt.shift <= NO_SHIFT and (
            point.pattern_version == self.kkt.pattern_version == self.kkt.model.pattern_version)

    cpdef bint is_none(self, Point point) except -1:
        """Whether H is constant, and the factor was made from the very H and J of this point, with nothing added."""
        cdef KKT kkt = self.kkt
        if self.constant is None or not (self.has_factor_for(point) and point.eta < INFINITY):
            return False
        if memcmp(&point._jacobian[0], &kkt._entries[kkt.hess_nnz], (kkt.nnz - kkt.hess_nnz) * sizeof(double)):
            return False
        if not self.has_read_constant:
            self.has_read_constant = kkt.read(point, 1, &self.constant[0])
        return (self.has_read_constant and largest_size(&kkt._extra[0], kkt.size) == 0
                and not memcmp(&self.constant[0], &kkt._entries[0], kkt.hess_nnz * sizeof(double)))

    def check_units(self, Point point not None):
        """Where there is no drift, does all that `KKT.load` does with `check`, but reads no H and keeps the factor.

        False if there is drift, or if the units have changed. The point must then be loaded.
        """
        cdef KKT kkt = self.kkt
        cdef long version = kkt.scaling.version
        cdef Entries listed
        if not self.is_none(point):
            return False
        with nogil:
            listed = kkt.listing(point, 1, &kkt._entries[0])
            kkt.scaling.equilibrate(&listed)
            if kkt.scaling.version != version:
                kkt.factored = False
            elif kkt.sum_curvature(point) or point.scaling_version != version or point.faint:
                point.find_errors()
        return kkt.factored

    cdef bint agree(self, Py_ssize_t first, Py_ssize_t last, const double* entries, double tolerance) noexcept nogil:
        cdef const double* weight = &self.kkt.scaling.weight[0]
        cdef Py_ssize_t k
        for k in range(first, last):
            if not (fabs(entries[k - first] - self.kkt._entries[k]) * weight[self.kkt._rows[k]]
                    * weight[self.kkt._columns[k]] <= tolerance):
                return False
        return True

    def is_small(self, Point point not None, double tolerance):
        """True only if no scaled entry has changed by more.

        It takes a Hessian to tell. So where that keeps saying no, the answer is no for a growing number of calls.
        """
        cdef KKT kkt = self.kkt
        if self.is_none(point):
            return True
        cdef bint small = self.has_factor_for(point) and not kkt.rank
        with nogil:
            small = small and self.agree(kkt.hess_nnz, kkt.nnz, &point._jacobian[0], tolerance)
            if small and self.pause:
                self.pause, small = self.pause - 1, False
            elif small:
                small = kkt.read(point, 1, &self.entries[0]) and self.agree(
                    0, kkt.hess_nnz, &self.entries[0], tolerance / kkt.scaling.cost)
                self.pause = 0 if small else self.next_pause
                self.next_pause = 0 if small else min(2 * self.pause + 1, LONGEST_PAUSE)
        return small

    def outruns(self, double rate, Point point not None, double goal, double tol, double overhead):
        """Whether a new factor takes η to `goal` and the error to `tol` for less work, at this overhead for a step.

        The old one goes on at about twice the last rate, and a new one at its square.
        """
        cdef double reduction = min(goal / (point.eta or goal), tol / (point.error or tol), 0.5)
        cdef double steps_saved = ceil(log(reduction) / log(2 * rate)) - ceil(log(reduction) / (2 * log(rate)))
        return steps_saved * (2 * self.kkt.solve_cost + overhead) > self.kkt.factor_cost + self.kkt.solve_cost

    def keeps_inertia(self, Point point not None, int max_solves, bint check_units=False):
        """Whether K at the point has the inertia of the factor, as far as `max_solves` solves can show it. With
        `check_units`, the scaling must still fit it too."""
        cdef Entries listed
        cdef KKT kkt = self.kkt
        cdef double* change = &self.entries[0]
        cdef const double* entries = &kkt._entries[0]
        cdef Py_ssize_t k
        cdef bint kept = self.has_factor_for(point)
        if self.is_none(point):
            with nogil:
                listed = kkt.listing(point, 1, entries)
                kept = kkt.scaling.fits(&listed)
            return kept
        with nogil:
            kept = kept and kkt.read(point, 1, change)
            if kept and check_units:
                listed = kkt.listing(point, 1, change)
                kept = kkt.scaling.fits(&listed)
            if kept and kkt.rank:
                kkt.model.outer_products(&self.outer[0], &self.outer[kkt.outer_nnz])
            if kept and (kkt.rank or memcmp(change, entries, kkt.nnz * sizeof(double))):
                for k in range(kkt.nnz):
                    change[k] -= entries[k]
                kept = kkt.contracts(change, &self.outer[0], max_solves)
        return kept
