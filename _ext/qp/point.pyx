"""A primal-dual point: its first derivatives, the residual η, and the active-set estimates (2.1) and (3.3).

Variables and rows are numbered together: entry i < n is the variable x[i], and entry n + i the row g[i].
"""

cimport cython
from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, isfinite, pow
from libc.string cimport memcpy, strcmp

from .columns cimport Plan, column_terms
from .typedefs cimport EQUAL, INACTIVE, LOWER, UPPER

import numpy as np

# Rounding x moves the equilibrated ∇L by about 1e-16 of x's size. A unit of this size keeps that below any usual tol.
cdef double GRAIN = 1e-5
cdef double DWARFING = 1e4
cdef double CANCELLATION = 1e-16  # terms of ∇L hide an error of this share, even where they cancel exactly
cdef object ndarray = np.ndarray


def copy_clean(source, double[::1] target):
    """Copies `source` if it is a finite, contiguous float64 vector of the right size. Else False, and no promise."""
    cdef Py_buffer view
    cdef Py_ssize_t i, size = target.shape[0]
    cdef double probe = 0
    if type(source) is not ndarray:
        return False
    try:
        PyObject_GetBuffer(source, &view, PyBUF_ND | PyBUF_FORMAT)
    except (ValueError, BufferError):
        return False
    cdef bint clean = view.ndim == 1 and view.shape[0] == size and strcmp(view.format, "d") == 0
    if clean and size:
        memcpy(&target[0], view.buf, size * sizeof(double))
    PyBuffer_Release(&view)
    for i in range(size):
        probe += 0 * target[i]
    return clean and probe == 0


@cython.final
cdef class Instance:
    """One problem of the family: minimize f(x, p) + tilt . x subject to lower <= (x, g) <= upper.

    It keeps the arrays that it is given, and nobody may change them afterwards.
    """

    def __init__(self, p, lower, upper, tilt=None):
        self.p, self.lower, self.upper, self.tilt = p, lower, upper, tilt
        self._p, self._lower, self._upper, self._tilt = p, lower, upper, tilt

    def __reduce__(self):
        return Instance, (self.p, self.lower, self.upper, self.tilt)

    cdef const double* parameter(self) noexcept nogil:
        return &self._p[0] if self._p.shape[0] else &self._lower[0]  # never read if empty, but never null


@cython.final
cdef class Point:
    """(x, lam) and a working set `side`, which the caller writes, and what `evaluate` finds there for `instance`.

    `error` is the KKT error in the user's units, on which success rests. `eta` is the paper's residual in equilibrated
    units, which steers the methods. Both are infinite where the model is not finite.
    """

    def __init__(self, Scaling scaling):
        n, size = scaling.n, scaling.size
        self.n, self.m, self.scaling, self.pattern_version = n, size - n, scaling, -1
        self.f, self.error, self.eta, self.violation = np.nan, INFINITY, INFINITY, INFINITY
        self._value = self.value = np.zeros(size)
        self._lam = self.lam = np.zeros(size)
        self._side = self.side = np.zeros(size, np.int8)
        self.x, self.g, self.lam_x, self.lam_g = self.value[:n], self.value[n:], self.lam[:n], self.lam[n:]
        self._gradient = self.gradient = np.zeros(n)
        self._residual = self.residual = np.zeros(n)  # ∇f + tilt + Jᵀ lam_g
        self.magnitude = np.zeros(n)

    cdef void use_pattern(self, long version, Columns columns):
        storage = np.zeros(len(columns.rows) + 1)
        self._jacobian, self.jacobian = storage, storage[:len(columns.rows)]
        self.columns, self.pattern_version = columns, version

    def assign(self, Point other not None):
        """Becomes a copy of a point of the same problem."""
        if other is self:
            return
        cdef size_t size = self.n + self.m
        self.instance, self.f, self.violation = other.instance, other.f, other.violation
        self.error, self.eta = other.error, other.eta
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

    def project(self):
        """Moves x into its bounds."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self._value[j] = min(max(self._value[j], self.instance._lower[j]), self.instance._upper[j])

    def evaluate_values(self, Model model not None):
        """Finds f and g alone, and returns whether they are finite."""
        cdef Py_ssize_t i
        cdef double* x = &self._value[0]
        with nogil:
            model.values(x, self.instance.parameter(), self.instance._p.shape[0], &self.f, x + self.n)
        cdef double probe = 0 * self.f
        for i in range(self.n + self.m):
            probe += 0 * x[i]
        self.error = self.eta = self.violation = INFINITY
        return probe == 0

    def evaluate(self, Model model not None):
        """Finds f, g, the gradient and the Jacobian, then measures."""
        cdef double* x = &self._value[0]
        if self.pattern_version != model.pattern_version:
            self.use_pattern(model.pattern_version, model.jac_columns)
        with nogil:
            model.derivatives(x, self.instance.parameter(), self.instance._p.shape[0], &self.f, x + self.n,
                              &self._gradient[0], &self._jacobian[0])
            self.find_residual()
            self.find_errors()

    def measure(self):
        """Brings the residuals up to date after a change of the multipliers, the bounds or the tilt."""
        with nogil:
            self.find_residual()
            self.find_errors()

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

    cdef void find_errors(self) noexcept nogil:
        """Dual terms count relative to the largest entry of ∇f, or to their own terms if those are smaller, so that
        one steep variable cannot hide the others."""
        cdef const double* lower = &self.instance._lower[0]
        cdef const double* upper = &self.instance._upper[0]
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* dual = &self.scaling._dual[0]
        cdef double steepest = 1, extent = 0, largest = 0, error = 0, eta = 0, violation = 0, probe = 0 * self.f
        cdef double scale, residual, stationarity, worst, beyond, slack, lam, value
        cdef Py_ssize_t i
        for i in range(self.n):
            steepest = max(steepest, fabs(self._gradient[i]))
            extent = max(extent, fabs(self._value[i]) * primal[i])
        for i in range(self.n + self.m):
            lam, value = self._lam[i], self._value[i]
            probe += 0 * (lam + value)  # turns NaN for any NaN or Inf, which max() would drop
            beyond = max(lower[i] - value, value - upper[i])
            if lam == 0 and beyond <= 0 and i >= self.n:
                continue
            slack = upper[i] - value if lam > 0 else value - lower[i]
            violation = max(violation, beyond)
            worst = max(beyond * primal[i], min(slack * primal[i], fabs(lam) * dual[i]))
            residual = fabs(lam) * min(slack, 1.0)
            if i < self.n:
                stationarity = fabs(self._residual[i] + lam)
                probe += 0 * stationarity
                largest, worst = max(largest, self.magnitude[i]), max(worst, stationarity * dual[i])
                residual = max(residual, stationarity)
            eta = max(eta, worst)
            if residual > error:
                scale = max(1.0, self.magnitude[i], GRAIN * extent / dual[i]) if i < self.n else steepest
                error = max(error, residual / min(scale, steepest))
        self.scaling_version = self.scaling.version
        if probe == 0 and isfinite(eta):
            self.violation, self.eta = violation, eta
            self.error = max(error, violation, CANCELLATION * largest / steepest)
        else:
            self.violation = self.error = self.eta = INFINITY

    cdef double slack(self, Py_ssize_t i, side_t side) noexcept nogil:
        """The scaled distance to one bound: negative beyond it."""
        if side == LOWER:
            return (self._value[i] - self.instance._lower[i]) * self.scaling._primal[i]
        return (self.instance._upper[i] - self._value[i]) * self.scaling._primal[i]

    def guess_working_set(self):
        """Holds each entry whose multiplier outweighs its slack: an interior-point solver leaves neither at zero."""
        cdef Py_ssize_t i
        cdef side_t side
        for i in range(self.n + self.m):
            side = UPPER if self._lam[i] > 0 else LOWER
            if self.instance._lower[i] == self.instance._upper[i]:
                side = EQUAL
            elif self._lam[i] == 0 or fabs(self._lam[i]) * self.scaling._dual[i] < self.slack(i, side):
                side = INACTIVE
            self._side[i] = side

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

    def drop_huge_multipliers(self):
        """Releases the inequality rows whose terms in ∇L dwarf ∇f, and so can only cancel each other.

        Where multipliers are unbounded, other solvers return huge ones, which would rule H and drown ∇L in rounding.
        """
        cdef Plan plan = self.columns.plan
        cdef double limit = 1
        cdef Py_ssize_t i, j, q
        cdef bint dropped = False
        for j in range(self.n):
            limit = max(limit, fabs(self._gradient[j]))
        limit *= DWARFING
        for j in range(self.n):
            for q in range(plan.columns[j].begin, plan.columns[j].end if self.magnitude[j] > limit else 0):
                i = self.n + plan.rows[q]
                if fabs(self._jacobian[q] * self._lam[i]) > limit and self.instance._lower[i] < self.instance._upper[i]:
                    self._lam[i], self._side[i], dropped = 0, INACTIVE, True
        if dropped:
            self.find_residual()
            for j in range(self.n):
                self._lam[j] = min(max(self._lam[j], -self.magnitude[j]), self.magnitude[j])
            self.find_errors()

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
        sides = np.zeros(self.n + self.m, np.int8)
        cdef side_t[::1] out = sides
        cdef double least = max(pow(self.eta, gamma), floor)
        cdef Py_ssize_t i
        cdef side_t side
        for i in range(self.n + self.m):
            side = UPPER if self._lam[i] > 0 else LOWER
            if self.instance._lower[i] == self.instance._upper[i]:
                out[i] = EQUAL
            elif fabs(self._lam[i]) * self.scaling._dual[i] > max(least, self.slack(i, side)):
                out[i] = side
        return sides
