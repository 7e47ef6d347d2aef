"""The inertia of K and solves with it, without any ρ or δ: what a factorization with pivoting would give.

Elimination without pivoting needs both. So they are there, but only in the factor, which preconditions the solves.
The factor stands for K if it gives a random vector z back from K z: then no eigenvalue can have changed its sign
between the two. Where the plain factor does not, one in twice the precision takes over, with a ρ and δ near the
rounding of K. What that one misses lies in x or in the multipliers, and so tells which part of K may be singular.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .kkt cimport KKT
from .typedefs cimport worst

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
        cdef double cost = self.kkt.scaling.cost
        cdef double size
        cdef Py_ssize_t i, j, k
        memset(scale, 0, self.kkt.size * sizeof(double))
        for k in range(self.kkt.nnz):  # marks the variables that are coupled to anything
            if self.kkt._entries[k] != 0 and self.kkt._rows[k] != self.kkt._columns[k]:
                scale[self.kkt._rows[k]] = scale[self.kkt._columns[k]] = 1
        for j in range(self.kkt.n):
            size = fabs(self.kkt.diagonal[j])
            if scale[j] or self.kkt.rank or not self.kkt.inside[j]:
                size = max(size, primal[j] * primal[j] / cost)
            if size == 0:
                return False
            scale[j] = self.kkt.inside[j] / sqrt(size)
        for i in range(self.kkt.n, self.kkt.size):
            scale[i] = sqrt(fabs(self.kkt.diagonal[i]))
        for k in range(self.kkt.hess_nnz, self.kkt.nnz):
            i = self.kkt._rows[k]
            scale[i] = max(scale[i], fabs(self.kkt._entries[k]) * scale[self.kkt._columns[k]])
        for i in range(self.kkt.n, self.kkt.size):
            scale[i] = self.kkt.inside[i] * (1 / scale[i] if scale[i] > 0 else primal[i] / sqrt(cost))
        for i in range(self.kkt.size):
            self.kkt.weight[i] = scale[i]
            self.kkt.gauge[i] = 1 / scale[i] if self.kkt.inside[i] else 0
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
