"""The best point that a solve has seen."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from .point cimport Instance, Point
from .typedefs cimport side_t


@cython.final
cdef class Record:
    """Keeps the feasible point of least f, or until there is one, the point of least violation.

    Only x, the multipliers and the working set go into `point`: evaluate it before use.
    """

    cdef readonly Point point
    cdef readonly bint feasible, empty
    cdef readonly double f, violation
    cdef readonly double first_f  # of the first point seen
    cdef double tol

    def __init__(self, Point storage not None, double tol):
        self.point = storage
        self.tol = tol
        self.empty = True

    def begin(self, Instance target not None):
        """Starts a solve of this problem."""
        self.point.instance = target
        self.feasible = False
        self.empty = True
        self.f = self.violation = self.first_f = INFINITY

    def note(self, Point point not None):
        """Call with each evaluated iterate. It ignores those of the problems along a homotopy."""
        cdef Point kept = self.point
        cdef Py_ssize_t size = kept.n + kept.m
        cdef bint feasible = point.infeasibility <= self.tol
        if kept.instance is None or point.n + point.m != size or not point.eta < INFINITY:
            return
        if point.instance.p is not kept.instance.p or point.instance.tilt is not None:
            return
        if self.feasible:
            if not (feasible and point.f <= self.f):
                return
        elif not (feasible or point.violation <= self.violation):
            return
        self.feasible = feasible
        if self.empty:
            self.first_f = point.f
        self.empty = False
        self.f = point.f
        self.violation = point.violation
        memcpy(&kept._value[0], &point._value[0], size * sizeof(double))
        memcpy(&kept._lam[0], &point._lam[0], size * sizeof(double))
        memcpy(&kept._side[0], &point._side[0], size * sizeof(side_t))
