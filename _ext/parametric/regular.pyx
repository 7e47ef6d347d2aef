"""Regular solutions: strictly complementary, with a KKT matrix that is nonsingular and has the inertia of a minimum.

Such a point is a strict local minimum and a smooth function of p and the bounds (Fiacco, 1976), so each of its
derivatives is one solve with K = [H Jᵀ; J 0] on the working set. Most solutions are regular. This kernel proves it or
gives up, and the careful code in `_parametric/` deals with the rest. All lengths are in equilibrated units.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from .columns cimport largest_product, largest_size
from .model cimport Model
from .scaling cimport Entries
from .typedefs cimport EQUAL, INACTIVE, LOWER, UPPER, side_t

import numpy as np

cdef double REGULARIZATION = 1e-9  # ρ and δ of the factor, which only preconditions K
cdef int MAX_STEPS = 20
cdef double CONTRACTION = 0.5  # slower steps mean a singular solution, or one on another branch
cdef double STALE = 1e-2  # the contraction beyond which a new factor costs less than more steps on the old one
cdef double CONVERGED = 1e-13  # a step this short, relative to the point, is the last
cdef double NOISE = 1e-8  # and so is one this short that has stopped shrinking,
cdef double LAST_CORRECTION = 1e-15  # or that shrinks so fast that the next would be this short
cdef double CLEAR = 1e-7  # a smaller slack or multiplier may be a kink: well above what NOISE leaves open
cdef int MAX_PROBES = 8
cdef double FALSE_PASS = 1e-7  # about the chance that the probes miss a direction
cdef int MAX_REFINEMENTS = 12
cdef double EXACT = 1e-13  # the relative residual that a solve is refined to, if rounding allows,
cdef double ACCURATE = 1e-10  # and the largest that it may keep


cdef inline bint is_last(double length, double last) noexcept nogil:
    """Whether a step of this length, after one of the length `last`, leaves nothing but rounding."""
    if length <= CONVERGED:
        return True
    if length > NOISE or last == INFINITY:
        return False
    return length >= CONTRACTION * last or length * (length / last) <= LAST_CORRECTION


@cython.final
cdef class Regular:
    """Works on the model, scaling and factor of `kkt`. The model must have exact derivatives, and may raise
    PatternGrew.
    """

    def __init__(self, KKT kkt not None):
        self.kkt = kkt
        self.n = kkt.n
        self.size = kkt.size
        self.has_bounds_hook = type(kkt.model).confine is not Model.confine
        self.load, self.step, self.image, self.diagonal = np.zeros((4, kkt.size))

    def settle(self, Point point not None):
        """Refines a solution to rounding, and returns whether it is regular. If not, the point is of no further use."""
        cdef int regular
        if point.scaling is not self.kkt.scaling or point.instance is None:
            raise ValueError("the point has no instance, or belongs to another KKT system")
        with nogil:
            self.confine(point)
            regular = self.certify(point, 0)
        return bool(regular)

    def solve(self, const double[::1] rhs not None):
        """At the point last found regular: z with K z = rhs on the nodes inside. None if rounding spoils it."""
        if rhs.shape[0] != self.size or not self.kkt.factored:
            raise ValueError(f"solve needs a factor and {self.size} entries")
        solution = np.empty(self.size)
        cdef double[::1] z = solution
        cdef bint accurate
        with nogil:
            accurate = self.solve_into(&rhs[0], &z[0], &self.image[0])
        return solution if accurate else None

    cdef int confine(self, Point point) except -1 nogil:
        """Tells the model the point's bounds, and gives the point the model's pattern."""
        if self.kkt.pattern_version != self.kkt.model.pattern_version:
            raise ValueError("the model and the KKT system have different patterns")
        if point.pattern_version != self.kkt.pattern_version:
            with gil:
                point.use_pattern(self.kkt.pattern_version, self.kkt.model.jac_columns)
        if self.has_bounds_hook:
            with gil:  # copies, since a batch writes the next sample's bounds over these
                self.kkt.model.confined_by = None
                self.kkt.model.confine(point.instance.lower[:self.n].copy(), point.instance.upper[:self.n].copy())
        return 0

    cdef int evaluate(self, Point point) except -1 nogil:
        """Finds f, g, their first derivatives and ∇L, and returns whether all are finite. It measures no errors."""
        cdef double* x = &point._value[0]
        self.kkt.model.derivatives(x, point.instance.parameter(), point.instance._p.shape[0], &point.f, x + self.n,
                                   &point._gradient[0], &point._jacobian[0])
        point.find_residual()
        if not isfinite(point.f + largest_size(x, self.size) + largest_size(&point._residual[0], self.n)):
            point.eta = INFINITY
            return False
        point.eta = 0
        return True

    cdef int linearize(self, Point point) except -1 nogil:
        """Loads H and J of an evaluated point, and fits the scaling. The factor stays. False if H is not finite."""
        cdef double* values = &self.kkt._entries[0]
        cdef Entries entries
        cdef Py_ssize_t j
        if not self.kkt.read(point, 1, values):
            return False
        if self.kkt.rank:
            self.kkt.model.outer_products(self.kkt.outer, self.kkt.signs)
            if not isfinite(largest_size(self.kkt.outer, self.kkt.outer_nnz)):
                return False
        entries = self.kkt.listing(point, 1, values)
        self.kkt.scaling.equilibrate(&entries)
        memset(&self.kkt._extra[0], 0, self.size * sizeof(double))
        for j in range(self.n):
            self.diagonal[j] = values[self.kkt.own_entry[j]]
        return True

    cdef int factorize(self, Point point) except -1 nogil:
        """For the point's working set. Returns whether the problem is convex on it."""
        self.kkt.factored = False
        self.kkt.adopt(&point._side[0])
        self.kkt.decompose(REGULARIZATION, REGULARIZATION, 0)
        return self.kkt.is_convex()

    cdef bint guess_sides(self, Point point) noexcept nogil:
        """Holds each entry whose multiplier outweighs its slack. Returns whether that has changed x or lam_g."""
        cdef const double* lower = &point.instance._lower[0]
        cdef const double* upper = &point.instance._upper[0]
        cdef bint changed = False
        cdef double bound
        cdef side_t side
        cdef Py_ssize_t i
        for i in range(self.size):
            side = EQUAL if lower[i] == upper[i] else INACTIVE if point._lam[i] == 0 else point.holding(i, 0)
            point._side[i] = side
            if side == INACTIVE:
                changed |= i >= self.n and point._lam[i] != 0
                point._lam[i] = 0
            elif i < self.n:
                bound = upper[i] if side == UPPER else lower[i]
                changed |= point._value[i] != bound
                point._value[i] = bound
        return changed

    cdef bint exchange(self, Point point) noexcept nogil:
        """Holds the violated rows and releases what pulls the wrong way. Returns whether there were any."""
        cdef const double* dual = &self.kkt.scaling._dual[0]
        cdef bint changed = False
        cdef double lam
        cdef side_t side
        cdef Py_ssize_t i
        for i in range(self.size):
            side = point._side[i]
            if side == LOWER or side == UPPER:
                lam = -point._residual[i] if i < self.n else point._lam[i]
                if side * lam * dual[i] < -CLEAR:
                    point._side[i] = INACTIVE
                    point._lam[i] = 0
            elif side == INACTIVE and i >= self.n:
                if point.slack(i, LOWER) < -CLEAR:
                    point._side[i] = LOWER
                elif point.slack(i, UPPER) < -CLEAR:
                    point._side[i] = UPPER
            changed |= point._side[i] != side
        return changed

    cdef double find_step(self, Point point) noexcept nogil:
        """Newton's step from an evaluated point, by the factor that there is. Returns its length."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.load[i] = -point._residual[i]
        for i in range(self.n, self.size):
            self.load[i] = point.instance._upper[i] if point._side[i] == UPPER else point.instance._lower[i]
            self.load[i] -= point._value[i]
        self.kkt.back_substitute(&self.load[0], &self.step[0])
        return self.length(&self.step[0])

    cdef bint take_step(self, Point point) noexcept nogil:
        """A variable that would leave its bounds is held there instead. Returns whether one was."""
        cdef const double* lower = &point.instance._lower[0]
        cdef const double* upper = &point.instance._upper[0]
        cdef double* x = &point._value[0]
        cdef bint blocked = False
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] += self.step[i]
            if x[i] < lower[i] or x[i] > upper[i]:
                point._side[i] = LOWER if x[i] < lower[i] else UPPER
                x[i] = min(max(x[i], lower[i]), upper[i])
                blocked = True
        for i in range(self.n, self.size):
            point._lam[i] += self.step[i]
        return blocked

    cdef int converge(self, Point point, int exchanges) except -1 nogil:
        """Newton's method from a linearized point. The working set may change in so many of its steps.

        Each step is first found by the last one's factor, and has to be shorter by that measure (Deuflhard's natural
        monotonicity test). So it stays on its branch.
        """
        cdef const double* primal = &self.kkt.scaling._primal[0]
        cdef const double* dual = &self.kkt.scaling._dual[0]
        cdef double last = INFINITY, length, extent
        cdef bint finished, changed
        cdef int _
        if not self.factorize(point):
            return False
        for _ in range(MAX_STEPS):
            length = self.find_step(point)
            extent = max(1.0, largest_product(&point._value[0], primal, self.n),
                         largest_product(&point._lam[0], dual, self.size))
            finished = is_last(length / extent, last / extent)
            if not (finished or length < CONTRACTION * last):
                return False
            if length > max(STALE * last, NOISE * extent):
                if not (self.linearize(point) and self.factorize(point)):
                    return False
                length = self.find_step(point)
            last = length

            changed = self.take_step(point)
            if not (isfinite(length) and self.evaluate(point)):
                return False
            changed |= self.exchange(point)
            if changed:
                exchanges -= 1
                point.find_residual()
                if exchanges < 0 or not (self.linearize(point) and self.factorize(point)):
                    return False
                last = INFINITY
            elif finished:
                return True
        return False

    cdef int converge_in_own_units(self, Point point, int exchanges) except -1 nogil:
        """Also linearizes the end. Wild multipliers on the way can leave units in which any step looks short."""
        cdef long units
        cdef int _
        for _ in range(2):
            if not self.converge(point, exchanges):
                return False
            units = self.kkt.scaling.version
            if not self.linearize(point):
                return False
            if units == self.kkt.scaling.version:
                return True
        return False

    cdef bint is_clear_of_kinks(self, Point point) noexcept nogil:
        """Whether every inequality has either a slack or a multiplier."""
        cdef const double* primal = &self.kkt.scaling._primal[0]
        cdef const double* dual = &self.kkt.scaling._dual[0]
        cdef double least
        cdef Py_ssize_t i
        for i in range(self.size):
            if point._side[i] == INACTIVE:
                least = CLEAR * max(1.0, fabs(point._value[i]) * primal[i])
                if not min(point.slack(i, LOWER), point.slack(i, UPPER)) > least:
                    return False
            elif point._side[i] != EQUAL and not point._side[i] * point._lam[i] * dual[i] > CLEAR:
                return False
        return True

    cdef bint factor_stands(self) noexcept nogil:
        """Whether K is nonsingular and has the inertia of the factor F, which is regularized and a step or more old.

        Both follow if the powers of I - F⁻¹K shrink a random vector to nothing: a flat direction or a dependent row
        would keep its share. At a singular solution even the last tiny step changes K⁻¹, so this fails there too.
        """
        cdef double* z = &self.load[0]
        cdef unsigned int seed = 1
        cdef Py_ssize_t i
        cdef int _
        for i in range(self.size):
            seed = seed * 1664525u + 1013904223u
            z[i] = self.kkt.inside[i] * (seed / 2147483648.0 - 1)
            z[i] /= self.kkt.scaling._primal[i] if i < self.n else self.kkt.scaling._dual[i]
        for _ in range(MAX_PROBES):
            self.product(z, &self.image[0])
            self.kkt.back_substitute(&self.image[0], &self.step[0])
            for i in range(self.size):
                z[i] -= self.step[i]
            if self.length(z) <= FALSE_PASS:
                return True
        return False

    cdef int certify(self, Point point, int exchanges) except -1 nogil:
        """Leads (x, lam) to a regular solution, and measures its errors. `kkt` then holds its H and J, and a factor."""
        cdef Py_ssize_t j
        self.kkt.factored = False
        for j in range(self.n):
            point._value[j] = min(max(point._value[j], point.instance._lower[j]), point.instance._upper[j])
        if not (self.evaluate(point) and self.linearize(point)):
            return False
        if self.guess_sides(point) and not (self.evaluate(point) and self.linearize(point)):
            return False
        if not self.converge_in_own_units(point, exchanges):
            return False
        for j in range(self.n):
            point._lam[j] = 0 if point._side[j] == INACTIVE else -point._residual[j]
        if not (self.is_clear_of_kinks(point) and self.factor_stands()):
            return False
        self.kkt.regularize(REGULARIZATION, REGULARIZATION)
        self.kkt.sum_curvature(point)
        point.find_errors()
        return point.eta < INFINITY

    cdef double length(self, const double* z) noexcept nogil:
        """Of a change of (x, lam_g). It is infinite if the change holds a NaN."""
        cdef Py_ssize_t n = self.n
        if not isfinite(largest_size(z, self.size)):
            return INFINITY
        return max(largest_product(z, &self.kkt.scaling._primal[0], n),
                   largest_product(z + n, &self.kkt.scaling._dual[0] + n, self.size - n))

    cdef void product(self, const double* z, double* out) noexcept nogil:
        """K z, on every node and without regularization."""
        self.kkt.product(&self.kkt._entries[0], &self.diagonal[0], z, out)

    cdef bint solve_into(self, const double* rhs, double* z, double* image) noexcept nogil:
        """Overwrites z with the solution of K z = rhs, and `image` with K z. Returns whether it is accurate."""
        cdef double start = self.kkt.norm(rhs), left = start, before
        cdef Py_ssize_t i
        cdef int _
        memset(z, 0, self.size * sizeof(double))
        memcpy(&self.load[0], rhs, self.size * sizeof(double))
        for _ in range(MAX_REFINEMENTS):
            self.kkt.back_substitute(&self.load[0], &self.step[0])
            for i in range(self.size):
                z[i] += self.step[i]
            self.product(z, image)
            for i in range(self.size):
                self.load[i] = rhs[i] - image[i]
            before = left
            left = self.kkt.norm(&self.load[0])
            if not EXACT * start < left < CONTRACTION * before:
                break
        return left <= ACCURATE * start
