"""A primal-dual point: its first derivatives, the residual η, and the active-set estimates (2.1) and (3.3).

Variables and rows are numbered together: entry i < n is the variable x[i], and entry n + i the row g[i].
"""

cimport cython
from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBuffer_Release, PyObject_GetBuffer
from cpython.time cimport perf_counter
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, pow, sqrt
from libc.string cimport memcmp, memcpy, memset, strcmp

from .columns cimport Plan, column_terms, largest_product, largest_size
from .typedefs cimport EQUAL, INACTIVE, LOWER, UPPER, address

import numpy as np

cdef double ROUNDING = 4e-15  # a residual below this share of its own terms is as small as it gets
cdef double ROW_LENGTH = 30  # times the largest term: about the most that a row's terms add up to
cdef double GRAIN = 1e-5  # in equilibrated units, relative to x: a term of ∇L this small counts as zero
cdef double SCALED_ROWS = 10  # times tol: the violation that a success may have in equilibrated units
cdef double FLAT_ETA = 1e-3  # the η that it may have where noise or a flat minimum lets Newton's method get no further
cdef double MARGIN = 10  # by which a stricter rule tightens both
cdef double SUMMED = 500  # times tol: the relative error in f that all residuals together may leave open
cdef double LEVERAGE = 100  # times f's own terms: the most by which those of the rows count toward the size of f
cdef double ZERO = 1e-6  # an x of this equilibrated size is zero, rather than in tiny units
LEAST_EXTENT = ZERO
cdef double DWARFING = 1e4, UNBALANCED = 1e2  # times ∇f
cdef double CANCELLATION = 1e-16  # terms of ∇L hide an error of this share, even where they cancel exactly
cdef object ndarray = np.ndarray, empty = np.empty, zeros = np.zeros, SIDE = np.dtype(np.int8)


def copy_bounds(Py_ssize_t n, double[::1] lower, double[::1] upper, tuple given, double infinite):
    """Copies each of (lbx, ubx, lbg, ubg) that is not None. False, and no promise, unless all is plain and valid."""
    cdef Py_buffer view
    cdef Py_ssize_t i, k, size
    cdef bint plain
    for k in range(4):
        if given[k] is None:
            continue
        if type(given[k]) is not ndarray:
            return False
        try:
            PyObject_GetBuffer(given[k], &view, PyBUF_ND | PyBUF_FORMAT)
        except (ValueError, BufferError):
            return False
        size = n if k < 2 else lower.shape[0] - n
        plain = view.ndim == 1 and view.shape[0] == size and strcmp(view.format, "d") == 0
        if plain and size:
            memcpy((&upper[0] if k % 2 else &lower[0]) + (0 if k < 2 else n), view.buf, size * sizeof(double))
        PyBuffer_Release(&view)
        if not plain:
            return False
    for i in range(lower.shape[0]):
        if not (lower[i] <= upper[i] and lower[i] < infinite and upper[i] > -infinite):
            return False
        if lower[i] <= -infinite:
            lower[i] = -INFINITY
        if upper[i] >= infinite:
            upper[i] = INFINITY
    return True


cdef bint copy_clean(source, double* target, Py_ssize_t size) except -1:
    """Copies `source` if it is a finite, contiguous float64 vector of the right size. Else False, and no promise."""
    cdef Py_buffer view
    if type(source) is not ndarray:
        return False
    try:
        PyObject_GetBuffer(source, &view, PyBUF_ND | PyBUF_FORMAT)
    except (ValueError, BufferError):
        return False
    cdef bint clean = view.ndim == 1 and view.shape[0] == size and strcmp(view.format, "d") == 0
    if clean and size:
        memcpy(target, view.buf, size * sizeof(double))
    PyBuffer_Release(&view)
    return clean and isfinite(largest_size(target, size))


def clean_copy(source, Py_ssize_t size):
    """A copy of a finite, contiguous float64 vector of that size. None for anything else."""
    copy = empty(size)
    return copy if size and copy_clean(source, <double*>address(copy), size) else None


@cython.final
cdef class Instance:
    """One problem of the family: minimize f(x, p) + tilt . x subject to lower <= (x, g) <= upper.

    It keeps the arrays that it is given, and nobody may change them afterwards.
    """

    def __init__(self, p, lower, upper, tilt=None):
        self.p, self.lower, self.upper, self.tilt = p, lower, upper, tilt
        self._p, self._lower, self._upper, self._tilt = p, lower, upper, tilt

    def at(self, p):
        """The same bounds at another parameter, without a tilt."""
        cdef Instance other = Instance.__new__(Instance)
        other.p, other.lower, other.upper = p, self.lower, self.upper
        other._p, other._lower, other._upper, other._tilt = p, self._lower, self._upper, None
        return other

    def __reduce__(self):
        return Instance, (self.p, self.lower, self.upper, self.tilt)

    cdef const double* parameter(self) noexcept nogil:
        return &self._p[0] if self._p.shape[0] else &self._lower[0]  # never read if empty, but never null


@cython.final
cdef class Criterion:
    """The rule of success: `tol`, and the largest residuals that are allowed without any scaling."""

    def __init__(self, double tol=1e-8, double violation=INFINITY, double stationarity=INFINITY,
                 double complementarity=INFINITY):
        self.grain = min(ROUNDING / tol, 1.0)  # a unit of this share of the terms lets their rounding pass
        self.violation = violation / tol
        self.stationarity = stationarity / tol
        self.complementarity = complementarity / tol
        self.rows = SCALED_ROWS
        self.eta = max(FLAT_ETA / tol, SCALED_ROWS)
        self.excuses = True

    def stricter(self):
        """The same rule without any leniency from the natural units, and with a margin in them. A point that meets it
        in units that are only about right would meet this one in the right ones."""
        cdef Criterion other = Criterion()
        other.grain = self.grain
        other.violation, other.stationarity = self.violation, self.stationarity
        other.complementarity = self.complementarity
        other.rows, other.eta = self.rows / MARGIN, self.eta / MARGIN
        other.excuses = False
        return other


@cython.final
cdef class Point:
    """(x, lam) and a working set `side`, which the caller writes, and what `evaluate` finds there for `instance`.

    `error` is the KKT error, on which success rests. `eta` is the paper's residual in equilibrated units, which steers
    the methods, and `theta` the sum of the violations in them. All are infinite where the model is not finite.
    """

    def __init__(self, Scaling scaling, Criterion criterion=None):
        cdef Py_ssize_t n = scaling.n, size = scaling.size
        storage = zeros(3 * size + 3 * n)
        cdef double[::1] rest = storage
        self.criterion = criterion or Criterion()
        self.n, self.m, self.scaling, self.pattern_version = n, size - n, scaling, -1
        self.f, self.error, self.eta, self.violation = NAN, INFINITY, INFINITY, INFINITY
        self._value, self.value, rest = rest[:size], storage[:size], rest[size:]
        self._lam, self.lam, rest = rest[:size], storage[size:2 * size], rest[size:]
        self._side = self.side = zeros(size, SIDE)
        self.x, self.g, self.lam_x, self.lam_g = self.value[:n], self.value[n:], self.lam[:n], self.lam[n:]
        self._gradient, self.gradient, rest = rest[:n], storage[2 * size:2 * size + n], rest[n:]
        self._residual, self.residual = rest[:n], storage[2 * size + n:2 * size + 2 * n]  # ∇f + tilt + Jᵀ lam_g
        self.magnitude, self.terms = rest[n:2 * n], rest[2 * n:]

    cdef void use_pattern(self, long version, Columns columns):
        storage = zeros(len(columns.rows) + 1)
        self._jacobian, self.jacobian = storage, storage[:len(columns.rows)]
        self.columns, self.pattern_version = columns, version

    def assign(self, Point other not None):
        """Becomes a copy of a point of the same problem."""
        if other is self:
            return
        cdef size_t size = self.n + self.m
        self.instance, self.f = other.instance, other.f
        self.violation, self.infeasibility = other.violation, other.infeasibility
        self.error, self.eta, self.theta, self.extent = other.error, other.eta, other.theta, other.extent
        self.faint = other.faint
        self.strict_bound = other.strict_bound
        self.scaling_version = other.scaling_version if other.scaling is self.scaling else -1
        memcpy(&self._value[0], &other._value[0], size * sizeof(double))
        memcpy(&self._lam[0], &other._lam[0], size * sizeof(double))
        memcpy(&self._side[0], &other._side[0], size * sizeof(side_t))
        if other.pattern_version >= 0:
            if self.pattern_version != other.pattern_version:
                self.use_pattern(other.pattern_version, other.columns)
            memcpy(&self._jacobian[0], &other._jacobian[0], self._jacobian.shape[0] * sizeof(double))
            memcpy(&self._gradient[0], &other._gradient[0], self.n * sizeof(double))
            memcpy(&self._residual[0], &other._residual[0], self.n * sizeof(double))
            memcpy(&self.magnitude[0], &other.magnitude[0], self.n * sizeof(double))

    def take(self, x, lam_x, lam_g):
        """Copies each that is not None. False, and no promise, unless all are finite float64 vectors of their size."""
        return ((x is None or copy_clean(x, &self._value[0], self.n))
                and (lam_x is None or copy_clean(lam_x, &self._lam[0], self.n))
                and (lam_g is None or copy_clean(lam_g, &self._lam[0] + self.n, self.m)))

    def mark_undefined(self):
        """For a point at which the model could not be evaluated."""
        self.f = NAN
        self.strict_bound = INFINITY
        self.violation = self.infeasibility = self.error = self.eta = self.theta = INFINITY

    def is_on_a_bound(self):
        """Whether a variable that is not fixed lies exactly on one."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if (self._value[j] == self.instance._lower[j]) != (self._value[j] == self.instance._upper[j]):
                return True
        return False

    def distance_to(self, const double[::1] x not None, double least):
        """The scaled distance to another x, as a share of its own size or of `least`. All are root mean squares."""
        cdef double apart = 0, size = 0
        cdef Py_ssize_t j
        for j in range(min(self.n, x.shape[0])):
            apart += ((x[j] - self._value[j]) * self.scaling._primal[j]) ** 2
            size += (self._value[j] * self.scaling._primal[j]) ** 2
        return sqrt(apart / max(size, self.n * least * least))

    def project(self):
        """Moves x into its bounds."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self._value[j] = min(max(self._value[j], self.instance._lower[j]), self.instance._upper[j])

    def evaluate_values(self, Model model not None):
        """Finds f and g alone, and returns whether they are finite."""
        cdef Py_ssize_t i
        cdef double* x = &self._value[0]
        cdef double began = perf_counter()
        with nogil:
            model.values(x, self.instance.parameter(), self.instance._p.shape[0], &self.f, x + self.n)
        model.evaluation_seconds += perf_counter() - began
        cdef double probe = 0 * self.f
        for i in range(self.n + self.m):
            probe += 0 * x[i]
        self.error = self.strict_bound = self.eta = self.violation = INFINITY
        self.theta = 0 if probe == 0 else INFINITY
        for i in range(self.n, self.n + self.m):
            self.theta -= min(0.0, self.slack(i, LOWER), self.slack(i, UPPER))
        return probe == 0

    def evaluate(self, Model model not None):
        """Finds f, g, the gradient and the Jacobian, then measures."""
        cdef double* x = &self._value[0]
        if self.instance.lower is not model.confined_by:  # the two arrays of bounds are only ever replaced together
            model.confined_by = self.instance.lower
            model.confine(self.instance.lower[:self.n], self.instance.upper[:self.n])
        if self.pattern_version != model.pattern_version:
            self.use_pattern(model.pattern_version, model.jac_columns)
        cdef double began = perf_counter()
        with nogil:
            model.derivatives(x, self.instance.parameter(), self.instance._p.shape[0], &self.f, x + self.n,
                              &self._gradient[0], &self._jacobian[0])
            model.evaluation_seconds += perf_counter() - began
            self.find_residual()
            self.find_errors()

    def measure(self):
        """Brings the residuals up to date after a change of the multipliers, the bounds or the tilt."""
        with nogil:
            self.find_residual()
            self.find_errors()

    def error_by(self, Criterion criterion not None):
        """The KKT error by another rule."""
        cdef Criterion own = self.criterion
        cdef double error = self.error, infeasibility = self.infeasibility, strict_bound = self.strict_bound
        self.criterion = criterion
        self.find_errors()
        self.criterion = own
        self.error, error = error, self.error
        self.infeasibility = infeasibility
        self.strict_bound = strict_bound
        return error

    cdef void find_residual(self) noexcept nogil:
        cdef const double* lam_g = &self._lam[0] + self.n
        cdef Plan plan = self.columns.plan
        cdef Py_ssize_t j
        cdef double size = 0
        for j in range(self.n):
            self._residual[j] = self._gradient[j] + column_terms(&plan, j, &self._jacobian[0], lam_g, &size)
            self.magnitude[j] = fabs(self._gradient[j]) + size
        for j in range(self.n if self.instance._tilt is not None else 0):
            self._residual[j] += self.instance._tilt[j]
        for j in range(self.n if self.balanced else 0):
            if self.instance._lower[j] == self.instance._upper[j]:
                self._lam[j] = -self._residual[j]

    cdef void sum_terms(self) noexcept nogil:
        """Of each row: Σ |J x|."""
        cdef Plan plan = self.columns.plan
        cdef Py_ssize_t j, q
        memset(&self.terms[0], 0, (self.n + self.m) * sizeof(double))
        for j in range(self.n):
            for q in range(plan.columns[j].begin, plan.columns[j].end):
                self.terms[self.n + plan.rows[q]] += fabs(self._jacobian[q] * self._value[j])

    cdef void find_errors(self) noexcept nogil:
        """Each residual counts in the stated unit or in a smaller natural one, but never in one below its rounding.

        Dual terms count relative to the largest entry of ∇f, or to their own terms if those are smaller, so that one
        steep variable cannot hide the others.
        """
        cdef const double* lower = &self.instance._lower[0]
        cdef const double* upper = &self.instance._upper[0]
        cdef double unit_of_f = 1 / self.scaling.stated_cost
        cdef double slope = 0, reach = 0, extent = 0, terms = 0, trusted = 1
        cdef double steepest, own_terms, gap, size_of_f, probe = 0 * self.f
        cdef Py_ssize_t i, size = self.n + self.m
        for i in range(self.n):
            if lower[i] < upper[i]:
                slope = max(slope, fabs(self._gradient[i]) * self.scaling.length[i])
                reach = max(reach, fabs(self._value[i]) * self.scaling._stated[i])
                extent = max(extent, fabs(self._value[i]) * self.scaling._primal[i])
                terms += self.magnitude[i] * fabs(self._value[i])
        steepest = max(slope, unit_of_f)
        own_terms = fabs(self.f) + slope * reach
        if terms > LEVERAGE * own_terms:  # multipliers that cancel say nothing of f, nor does their part of H
            trusted = LEVERAGE * own_terms / terms
        self.faint = max(trusted * terms, fabs(self.f)) < unit_of_f
        terms = trusted * (terms + self.scaling.bending) + self.scaling.exact * ZERO * ZERO / self.scaling.cost
        size_of_f = max(fabs(self.f), min(terms, unit_of_f), DBL_MIN)
        self.scaling_version, self.extent, self.error, self.eta = self.scaling.version, extent, 0, 0
        probe += 0 * (largest_size(&self._value[0], size) + largest_size(&self._lam[0], size))
        probe += 0 * largest_size(&self._residual[0], self.n)  # NaN for any NaN or Inf, which max() would drop
        gap = self.weigh_stationarity(steepest)
        gap += self.weigh_bounds(steepest)
        if probe != 0 or not isfinite(self.eta):
            self.violation = self.infeasibility = self.error = self.eta = self.theta = INFINITY
        elif max(gap / (SUMMED * size_of_f), CANCELLATION / steepest * largest_product(
                &self.magnitude[0], &self.scaling.length[0], self.n)) > self.error:
            self.weigh_sums(steepest, gap, size_of_f)
        self.strict_bound = max(self.strict_bound, self.error, self.eta * MARGIN / self.criterion.rows)

    cdef double weigh_stationarity(self, double steepest) noexcept nogil:
        """Raises `error` and `eta` by the entries of ∇L, and returns the error in f that they leave open."""
        cdef const double* dual = &self.scaling._dual[0]
        cdef const double* force = &self.scaling.force[0]
        cdef double demand = self.criterion.stationarity, eta_unit = self.criterion.eta
        cdef bint excuses = self.criterion.excuses and self.scaling.exact
        cdef double stiffness = excuses * self.extent / self.scaling.cost  # times `primal`: about the size of H x
        cdef double error = self.error, eta = self.eta, gap = 0, unexcused = 0, stationarity, scale
        cdef Py_ssize_t i
        for i in range(self.n):
            stationarity = fabs(self._residual[i] + self._lam[i])
            eta = max(eta, stationarity * dual[i])
            if self.instance._lower[i] < self.instance._upper[i]:
                gap += stationarity * fabs(self._value[i])
            if stationarity > error * min(force[i], demand) or stationarity * dual[i] > error * eta_unit:
                scale = max(force[i], self.magnitude[i])
                unexcused = max(unexcused, stationarity / min(scale, steepest * self.scaling._stated[i], demand))
                scale = max(scale, GRAIN * stiffness * self.scaling._primal[i])
                scale = min(scale, steepest * self.scaling._stated[i], demand, eta_unit / dual[i])
                if excuses:
                    scale = max(scale, self.criterion.grain * self.scaling.curvature_terms[i])
                error = max(error, stationarity / scale)
        self.error, self.eta, self.strict_bound = error, eta, unexcused
        return gap

    cdef double weigh_bounds(self, double steepest) noexcept nogil:
        """The same by violations and by multipliers with slack. It also finds the measures of infeasibility."""
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* length = &self.scaling.length[0]
        cdef double grain = self.criterion.grain, demand = self.criterion.violation
        cdef double row_unit = self.criterion.rows, eta_unit = self.criterion.eta
        cdef double unit_of_f = 1 / self.scaling.stated_cost
        cdef double least_unit = min(unit_of_f, self.criterion.complementarity)
        cdef double error = self.error, eta = self.eta, violation = 0, theta = 0, off = 0, gap = 0
        cdef double lam, value, beyond, slack, loose, product, unit, coarse, scale
        cdef double[2] slacks
        cdef Py_ssize_t i
        cdef bint huge = grain * ROW_LENGTH * self.extent > min(min(demand, 1.0) * self.scaling.least_row_weight,
                                                                row_unit)
        if huge:
            self.sum_terms()
        for i in range(self.n + self.m):
            value, lam = self._value[i], fabs(self._lam[i])
            slacks[0], slacks[1] = value - self.instance._lower[i], self.instance._upper[i] - value
            beyond = -min(slacks[0], slacks[1])
            if lam == 0 and beyond <= 0:
                continue
            beyond = max(beyond, 0.0)
            slack = slacks[self._lam[i] > 0]
            loose = min(slack * primal[i], lam * self.scaling._dual[i])
            eta = max(eta, max(beyond * primal[i], loose))
            violation = max(violation, beyond)
            theta += beyond * primal[i]
            gap += lam * min(fabs(slack), length[i] + fabs(value))
            product = lam * min(slack, length[i])
            unit = min(length[i], demand)
            if not ((beyond > off * unit) | (beyond * primal[i] > off * row_unit) | (loose > error * eta_unit)
                    | (product > error * least_unit)):
                continue
            coarse = grain * (fabs(value) + (self.terms[i] if huge else 0))
            off = max(off, beyond / max(min(unit, row_unit / primal[i]), coarse))
            scale = min(max(unit_of_f, self.magnitude[i] * length[i]), steepest) if i < self.n else steepest
            error = max(error, loose / max(eta_unit, coarse * primal[i]),
                        product / max(min(scale, self.criterion.complementarity), coarse * lam))
        self.violation, self.infeasibility, self.theta = violation, off, theta
        self.error, self.eta = max(error, off), eta
        return gap

    cdef void weigh_sums(self, double steepest, double gap, double size_of_f) noexcept nogil:
        """Raises `error` by the error in f that all residuals leave open, and by what the terms of ∇L can hide."""
        cdef bint excuses = self.criterion.excuses and self.scaling.exact
        cdef double largest = 0, terms = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.instance._lower[i] < self.instance._upper[i]:
                largest = max(largest, self.magnitude[i] * self.scaling.length[i])
                terms += (self.magnitude[i] + excuses * self.scaling.curvature_terms[i]) * fabs(self._value[i])
        self.strict_bound = max(self.strict_bound, gap / (SUMMED * size_of_f))
        self.error = max(self.error, CANCELLATION * largest / steepest,
                         gap / max(SUMMED * size_of_f, 0.1 * self.criterion.grain * terms))

    cdef double slack(self, Py_ssize_t i, side_t side) noexcept nogil:
        """The scaled distance to one bound: negative beyond it."""
        if side == LOWER:
            return (self._value[i] - self.instance._lower[i]) * self.scaling._primal[i]
        return (self.instance._upper[i] - self._value[i]) * self.scaling._primal[i]

    cdef side_t holding(self, Py_ssize_t i, double least) noexcept nogil:
        """The side that a multiplier names, if it outweighs that slack and `least`."""
        cdef side_t side = UPPER if self._lam[i] > 0 else LOWER
        return side if fabs(self._lam[i]) * self.scaling._dual[i] > max(least, self.slack(i, side)) else INACTIVE

    def guess_working_set(self):
        """Holds each entry whose multiplier outweighs its slack: an interior-point solver leaves neither at zero."""
        cdef const double* lower = &self.instance._lower[0]
        cdef const double* upper = &self.instance._upper[0]
        cdef const double* lam = &self._lam[0]
        cdef side_t* side = &self._side[0]
        cdef Py_ssize_t i
        for i in range(self.n + self.m):
            side[i] = EQUAL if lower[i] == upper[i] else INACTIVE if lam[i] == 0 else self.holding(i, 0)

    cpdef double largest_multiplier(self) noexcept nogil:
        """Scaled, or η if that is larger."""
        return max(self.eta, largest_product(&self._lam[0], &self.scaling._dual[0], self.n + self.m))

    def slope_toward(self, Point other not None):
        """Of f, along the whole step to another point's x."""
        cdef double slope = 0
        cdef Py_ssize_t j
        for j in range(self.n):
            slope += self._gradient[j] * (other._value[j] - self._value[j])
        return slope

    def cancellation(self):
        """How many times larger than ∇f the terms of ∇L are."""
        cdef double terms = 0, slope = 0
        cdef Py_ssize_t j
        for j in range(self.n):
            terms, slope = max(terms, self.magnitude[j]), max(slope, fabs(self._gradient[j]))
        return terms / max(slope, 1 / self.scaling.cost / DWARFING)

    def mean_residual(self):
        """The mean scaled violation, plus ∇L as a share of its terms. It is small where most of a start is right."""
        cdef Py_ssize_t i
        cdef double violation = 0, residual = 0, terms = self.n
        for i in range(self.n + self.m):
            violation -= min(0.0, self.slack(i, LOWER), self.slack(i, UPPER))
        for i in range(self.n):
            residual += fabs(self._residual[i] + self._lam[i]) * self.scaling._dual[i]
            terms += (self.magnitude[i] + fabs(self._lam[i])) * self.scaling._dual[i]
        return violation / (self.n + self.m) + residual / terms if self.eta < INFINITY else INFINITY

    def has_slope(self):
        """Whether any entry of ∇f is not zero."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if self._gradient[j] != 0:
                return True
        return False

    def drop_huge_multipliers(self, Point own=None):
        """Releases the inequality rows whose terms in ∇L dwarf ∇f, if they only cancel each other or those of bounds.

        Where multipliers are unbounded, other solvers return huge ones, which would rule H and drown ∇L in rounding.
        Those of an ill-conditioned J are huge too, but lean on smaller ones, which would be left out of balance.
        Those of `own`, a solution of this solver, may hold the tip of a thin wedge: they go only if no free variable
        feels them.
        """
        cdef bint trusted = own is not None and not memcmp(&own._lam[0] + self.n, &self._lam[0] + self.n,
                                                           self.m * sizeof(double))
        cdef bint felt = False
        cdef double[::1] before
        cdef Plan plan = self.columns.plan
        cdef double slope = 1, left = 0
        cdef Py_ssize_t i, j, q
        kept = None
        for j in range(self.n):
            slope = max(slope, fabs(self._gradient[j]))
        for j in range(self.n):
            for q in range(plan.columns[j].begin, plan.columns[j].end if self.magnitude[j] > DWARFING * slope else 0):
                i = self.n + plan.rows[q]
                if fabs(self._jacobian[q] * self._lam[i]) > DWARFING * slope and (
                        self.instance._lower[i] < self.instance._upper[i]):
                    kept = kept or (self.lam.copy(), self.side.copy())
                    self._lam[i], self._side[i] = 0, INACTIVE
        if kept is None:
            return
        before = self._residual.copy()
        self.find_residual()
        for j in range(self.n):
            self._lam[j] = min(max(self._lam[j], -self.magnitude[j]), self.magnitude[j])
            if self._side[j] == INACTIVE:
                left = max(left, fabs(self._residual[j]))
                felt |= self._residual[j] != before[j]
        if left > UNBALANCED * slope or (trusted and felt):
            self.lam[:], self.side[:] = kept
        self.measure()

    def active(self, double gamma):
        """Estimate (2.1): the side of each entry within η^γ of a bound."""
        sides = np.zeros(self.n + self.m, np.int8)
        cdef side_t[::1] out = sides
        cdef double reach = pow(self.eta, gamma), below, above
        cdef Py_ssize_t i
        for i in range(self.n + self.m):
            below, above = self.slack(i, LOWER), self.slack(i, UPPER)
            if self.instance._lower[i] == self.instance._upper[i]:
                out[i] = EQUAL
            elif min(below, above) <= reach and isfinite(min(below, above)):
                out[i] = LOWER if below <= above else UPPER
        return sides

    def strongly_active(self, double gamma, double floor=0):
        """Estimate (3.3): the side of each entry whose multiplier is above η^γ and `floor`, and above its slack."""
        sides = self.side.copy()
        cdef side_t* out = <side_t*>address(sides)
        cdef const double* lower = &self.instance._lower[0]
        cdef const double* upper = &self.instance._upper[0]
        cdef const double* lam = &self._lam[0]
        cdef double least = max(pow(self.eta, gamma), floor)
        cdef Py_ssize_t i
        for i in range(self.n + self.m):
            out[i] = EQUAL if lower[i] == upper[i] else INACTIVE if lam[i] == 0 else self.holding(i, least)
        return sides
