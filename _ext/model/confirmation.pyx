"""Compares what a user's functions return with the solver's f and g, in far less time than a call of them takes."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs
from libc.string cimport memcmp

import numpy as np

cdef object ndarray = np.ndarray, FLOAT = np.dtype(float)


cdef class Comparison:
    """A value matches if it is off by at most `share` of its size, plus what is allowed for f or for a row of g."""

    cdef public double share, allowed_f, allowed_g
    cdef double f
    cdef const double* g
    cdef Py_ssize_t size, reached

    def __init__(self, double share):
        self.share = share

    def matches(self, results, double f, g):
        """Whether the nested lists of floats and arrays of floats hold f and then g. False for any other type."""
        cdef Py_buffer view
        PyObject_GetBuffer(g.ravel(), &view, PyBUF_SIMPLE)
        try:
            self.f = f
            self.g = <double*> view.buf
            self.size = 1 + view.len // sizeof(double)
            self.reached = 0
            return self.passes(results) and self.reached == self.size
        finally:
            PyBuffer_Release(&view)

    cdef bint passes(self, result) except -1:
        cdef Py_buffer view
        cdef Py_ssize_t k
        if isinstance(result, float):
            return self.is_next(result)
        if isinstance(result, (list, tuple)):
            for part in result:
                if not self.passes(part):
                    return False
            return True
        if type(result) is not ndarray or result.dtype is not FLOAT:
            return False
        PyObject_GetBuffer(result.ravel(), &view, PyBUF_SIMPLE)
        try:
            for k in range(view.len // <Py_ssize_t> sizeof(double)):
                if not self.is_next((<double*> view.buf)[k]):
                    return False
            return True
        finally:
            PyBuffer_Release(&view)

    cdef inline bint is_next(self, double value) noexcept:
        if self.reached == self.size:
            return False
        cdef double wanted = self.g[self.reached - 1] if self.reached else self.f
        cdef double allowed = self.allowed_g if self.reached else self.allowed_f
        self.reached += 1
        return fabs(value - wanted) <= self.share * fabs(wanted) + allowed


def has_bytes(array, bytes content not None):
    """Whether `array.tobytes()` would give these, without that copy."""
    cdef Py_buffer view
    PyObject_GetBuffer(array.ravel(), &view, PyBUF_SIMPLE)
    try:
        return view.len == len(content) and not memcmp(view.buf, <char*> content, view.len)
    finally:
        PyBuffer_Release(&view)
