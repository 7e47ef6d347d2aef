"""The inertia of K and solves with it, without any ρ or δ: what a factorization with pivoting would give.

Elimination without pivoting needs both. So they are there, but only in the factor, which preconditions the solves.
The factor stands for K if it gives a random vector z back from K z: then no eigenvalue can have changed its sign
between the two. Where the plain factor does not, one in twice the precision takes over, with a ρ and δ near the
rounding of K. What that one misses lies in x or in the multipliers, and so tells which part of K may be singular.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from .kkt cimport KKT
from .typedefs cimport index_t, worst

import numpy as np

# The product of ρ and δ must stay above the rounding, or elimination loses all digits.
cdef double PLAIN = 1e-8, DOUBLED = 1e-14
cdef double FINE = 1e-23, COARSE = 1e-6  # in twice the precision, where one of the two has to be smaller
cdef double FALSE_PASS = 1e-4  # the error at which z counts as given back, and about the chance to miss a direction
cdef double SLOWEST = 0.3  # the rate at which refinement has to take that error down
cdef double APART = 1e-3  # the share of what is left up to which one part only echoes the other
cdef double ACCURACY = 1e-10, USABLE = 1e-5  # the relative residual that a solve aims at, and the most that it may have
cdef int LONGEST_PAUSE = 7

cdef enum:  # the parts of z that a factor misses
    IN_X = 1
    IN_Y = 2


@cython.final
cdef class Exact:
    """For the H, J and `extra` that `kkt` holds.

    After `factorize`, `flat` says whether H is singular on the rows' null space, and `dependent` whether the rows are.
    """

    def __init__(self, KKT kkt not None):
        self.kkt = kkt
        self.scale = np.ones(kkt.size)

    def factorize(self, side):
        """Gets a factor to solve with, and returns whether K has the inertia of a minimum on this working set."""
        cdef KKT kkt = self.kkt
        kkt.hold(side)
        kkt.shift = 0
        kkt.regularize(0, 0)
        self.dependent = False
        self.flat = not self.equilibrate()
        if self.flat:
            kkt.factored = False
            return False
        if self.pause:
            self.pause -= 1
        elif not self.miss(False, PLAIN, PLAIN):
            self.next_pause = 0
            return kkt.is_convex()
        else:
            self.pause = self.next_pause
            self.next_pause = min(2 * self.pause + 1, LONGEST_PAUSE)

        cdef int missed = self.miss(True, DOUBLED, DOUBLED)
        cdef bint convex = kkt.is_convex()
        if missed == IN_Y and convex:
            missed &= self.miss(True, COARSE, FINE)
        elif missed == IN_X and convex:
            missed &= self.miss(True, FINE, COARSE)
        self.flat, self.dependent = missed & IN_X, missed & IN_Y
        return convex and kkt.factored

    cdef bint equilibrate(self) noexcept nogil:
        """Finds the scale in which no entry of K exceeds about 1. The barrier's terms span far more decades than the
        problem's own, so they count too. False if a variable has no entry at all."""
        cdef double* scale = &self.scale[0]
        cdef const double* primal = &self.kkt.scaling._primal[0]
        cdef double unit_of_f = 1 / self.kkt.scaling.cost
        cdef const double* diagonal = &self.kkt.diagonal[0]
        cdef const double* entries = &self.kkt._entries[0]
        cdef const index_t* rows = &self.kkt._rows[0]
        cdef const index_t* columns = &self.kkt._columns[0]
        cdef const unsigned char* inside = &self.kkt.inside[0]
        cdef double* gauge = &self.kkt.gauge[0]
        cdef double size
        cdef Py_ssize_t i, j, k, n = self.kkt.n, hess_nnz = self.kkt.hess_nnz, nnz = self.kkt.nnz
        memset(gauge, 0, n * sizeof(double))  # first it marks the variables that are coupled to anything
        for k in range(nnz):
            if entries[k] != 0 and rows[k] != columns[k]:
                gauge[rows[k]] = gauge[columns[k]] = 1
        for j in range(n):
            size = fabs(diagonal[j])
            if gauge[j] or self.kkt.rank or not inside[j]:
                size = max(size, primal[j] * primal[j] * unit_of_f)
            if size == 0:
                return False
            gauge[j] = sqrt(size)
        for i in range(n, self.kkt.size):
            gauge[i] = sqrt(fabs(diagonal[i]))
        for j in range(n):
            scale[j] = inside[j] / gauge[j]
            gauge[j] *= inside[j]
        for k in range(hess_nnz, nnz):
            gauge[rows[k]] = max(gauge[rows[k]], fabs(entries[k]) * scale[columns[k]])
        for i in range(n, self.kkt.size):
            if not gauge[i] > 0:
                gauge[i] = 1 / (primal[i] * sqrt(unit_of_f))
            scale[i] = inside[i] / gauge[i]
            gauge[i] *= inside[i]
        memcpy(&self.kkt.weight[0], scale, self.kkt.size * sizeof(double))
        return True

    cdef int miss(self, bint doubled, double rho, double delta) except -1:
        """Factorizes, and returns the parts of z that the factor does not give back."""
        cdef KKT kkt = self.kkt
        cdef int missed = IN_X | IN_Y
        cdef Py_ssize_t i
        kkt.use(kkt.doubled() if doubled else kkt.plain)
        kkt.preconditions = True
        with nogil:
            for i in range(kkt.n):
                kkt.factored_diagonal[i] = kkt.diagonal[i] + rho * kkt.gauge[i] * kkt.gauge[i]
            for i in range(kkt.n, kkt.size):
                kkt.factored_diagonal[i] = min(kkt.diagonal[i], -delta * kkt.gauge[i] * kkt.gauge[i])
            if kkt.eliminate():
                missed = self.probe()
        return missed

    cdef int probe(self) noexcept nogil:
        """Refines toward a random z from K z, for as long as that converges fast."""
        cdef double* error = &self.kkt.basis[0, 0]
        cdef double* back = &self.kkt.basis[1, 0]
        cdef double* image = &self.kkt.images[0, 0]
        cdef double size = 1, before
        cdef double[2] sizes
        cdef unsigned int seed = 1
        cdef bint first = True
        cdef Py_ssize_t i
        for i in range(self.kkt.size):
            seed = seed * 1664525u + 1013904223u
            error[i] = (seed / 2147483648.0 - 1) * self.scale[i]
        while True:
            self.kkt.product(&self.kkt._entries[0], &self.kkt.diagonal[0], error, image)
            self.kkt.back_substitute(image, back)
            sizes[0] = sizes[1] = 0
            for i in range(self.kkt.size):
                error[i] -= back[i]
                sizes[i >= self.kkt.n] = worst(sizes[i >= self.kkt.n], fabs(error[i]) * self.kkt.gauge[i])
            before, size = size, worst(sizes[0], sizes[1])
            if size <= FALSE_PASS:
                return 0
            if not (first or size <= SLOWEST * before):  # the first may grow, where K is far from normal in this scale
                return IN_X * (not sizes[0] < APART * size) | IN_Y * (not sizes[1] < APART * size)
            first = False

    cdef bint solve(self, const double* rhs, double* z, double* image) noexcept nogil:
        """Overwrites z with the solution and `image` with K z. False if the residual stays large."""
        return self.kkt.factored and self.kkt.refined_solve(rhs, z, image, ACCURACY) <= USABLE

    def solution(self, const double[::1] rhs not None):
        """Of K z = rhs on the nodes inside, or None if the residual stays large."""
        z, left = self.kkt.solve(rhs, ACCURACY)
        return z if left <= USABLE else None
