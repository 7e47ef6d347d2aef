from .columns cimport Columns
from .model cimport Model
from .scaling cimport Scaling
from .typedefs cimport side_t


cdef class Instance:
    cdef readonly object p, lower, upper, tilt
    cdef const double[::1] _p, _lower, _upper, _tilt

    cdef const double* parameter(self) noexcept nogil


cdef class Criterion:
    cdef double grain, violation, stationarity, complementarity, rows, eta  # units, in which `tol` is what is allowed
    cdef bint excuses  # whether the rounding of H x can excuse a residual


cdef class Point:
    cdef readonly Py_ssize_t n, m
    cdef public Instance instance
    cdef readonly double f, error, eta, violation, theta
    cdef readonly double infeasibility  # the violation's part in `error`
    cdef readonly double extent  # the largest scaled variable
    cdef readonly double strict_bound  # on the error by `criterion.stricter()`; it comes for free
    cdef readonly bint faint  # whether the terms of f are below its stated unit, so that `error` depends on H
    cdef Criterion criterion
    cdef bint balanced  # whether evaluations give the fixed variables the multipliers that cancel their ∇L
    cdef readonly long pattern_version
    cdef readonly object value, lam, side, x, g, lam_x, lam_g, gradient, jacobian, residual
    cdef double[::1] _value, _lam, _gradient, _jacobian, _residual, magnitude, terms
    cdef side_t[::1] _side
    cdef Columns columns  # of the Jacobian
    cdef Scaling scaling
    cdef long scaling_version  # the one in which `eta` was measured

    cdef void use_pattern(self, long version, Columns columns)
    cdef void find_residual(self) noexcept nogil
    cpdef double largest_multiplier(self) noexcept nogil
    cdef void sum_terms(self) noexcept nogil
    cdef void find_errors(self) noexcept nogil
    cdef double weigh_stationarity(self, double steepest) noexcept nogil
    cdef double weigh_bounds(self, double steepest) noexcept nogil
    cdef void weigh_sums(self, double steepest, double gap, double size_of_f) noexcept nogil
    cdef side_t holding(self, Py_ssize_t i, double least) noexcept nogil
    cdef double slack(self, Py_ssize_t i, side_t side) noexcept nogil
