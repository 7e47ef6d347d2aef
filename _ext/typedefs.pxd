from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int8_t, int32_t, int64_t

ctypedef int32_t index_t  # row, column and nonzero positions
ctypedef int64_t qdldl_int  # QDLDL's own index type
ctypedef int8_t side_t  # a Side

cdef enum Side:  # where a variable or row is held; times its multiplier, LOWER and UPPER give a positive number
    LOWER = -1
    INACTIVE = 0
    UPPER = 1
    EQUAL = 2


cdef inline void* address(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void* first = view.buf
    PyBuffer_Release(&view)
    return first


cdef inline double worst(double so_far, double value) noexcept nogil:
    """The maximum, but a NaN wins and stays."""
    return value if value > so_far or value != value else so_far
