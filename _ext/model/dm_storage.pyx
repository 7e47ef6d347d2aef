"""Copies between NumPy and the std::vector<double> in which a casadi.DM keeps its nonzeros.

An `address` is that of the vector, which starts with pointers to its first entry and past its last. The word before it
points to the DM's pattern.
"""

from cpython.buffer cimport PyBUF_F_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.list cimport PyList_GET_ITEM
from cpython.ref cimport Py_REFCNT
from libc.string cimport memcmp, memcpy, strcmp

from numpy import frombuffer, ndarray

cdef enum:
    SPARES = 3  # a loop holds its last answer, and perhaps the one before, while it asks for the next


def word(size_t address):
    return (<size_t*>address)[0]


def length(size_t address):
    """The vector's length in bytes. It follows no pointer, so it is safe where there may be no vector."""
    return (<size_t*>address)[1] - (<size_t*>address)[0]


cpdef bytes read(size_t address):
    cdef char** ends = <char**>address
    return PyBytes_FromStringAndSize(ends[0], ends[1] - ends[0])


cpdef write(size_t address, values):
    """From a float or a contiguous vector of float64."""
    cdef char** ends = <char**>address
    cdef Py_buffer view
    if isinstance(values, float) and ends[1] - ends[0] == sizeof(double):
        (<double*>ends[0])[0] = values
        return
    PyObject_GetBuffer(values, &view, PyBUF_F_CONTIGUOUS)
    cdef bint fits = view.len == ends[1] - ends[0] and view.itemsize == sizeof(double)
    if fits and view.len:
        memcpy(ends[0], view.buf, view.len)
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"cannot write {len(values)} values to a DM of {(ends[1] - ends[0]) // sizeof(double)}")


def joined(matrices, size_t offset):
    """The nonzeros of DMs whose vectors lie at this offset."""
    return frombuffer(b"".join([read(address_in(matrix, offset)) for matrix in matrices]))


def traits(vector):
    """Of a contiguous vector of float64: whether any value is not zero, and whether any is NaN."""
    cdef bint nonzero = False, undefined = False
    cdef Py_buffer view
    cdef double value
    PyObject_GetBuffer(vector, &view, PyBUF_F_CONTIGUOUS | PyBUF_FORMAT)
    try:
        if view.ndim != 1 or strcmp(view.format, "d"):
            raise ValueError("expected a vector of float64")
        for value in (<double*> view.buf)[:view.len // sizeof(double)]:
            nonzero |= value != 0
            undefined |= value != value
    finally:
        PyBuffer_Release(&view)
    return nonzero, undefined


cdef size_t address_in(matrix, size_t offset) except 0:
    return <size_t> int(matrix.this) + offset


cdef class Shuttle:
    """The commonest conversions for one dense input or output. `sample` is a DM of its shape."""

    cdef object kind, sample, vector
    cdef list spares
    cdef bytes content
    cdef size_t offset, pattern
    cdef Py_ssize_t rows, columns, size

    def __init__(self, sample, Py_ssize_t rows, Py_ssize_t columns, size_t offset):
        self.kind, self.sample, self.offset, self.spares = type(sample), sample, offset, []
        self.rows, self.columns, self.size = rows, columns, rows * columns
        self.pattern = (<size_t*> address_in(self.sample, offset))[-1]

    def another(self):
        cdef Shuttle other = Shuttle.__new__(Shuttle)
        other.kind, other.sample, other.offset, other.spares = self.kind, self.sample, self.offset, []
        other.rows, other.columns, other.size, other.pattern = self.rows, self.columns, self.size, self.pattern
        return other

    def read(self, value):
        """A read-only copy, which is the same object for as long as the numbers are. None for rarer input."""
        cdef size_t* vector
        if type(value) is self.kind:
            vector = <size_t*> address_in(value, self.offset)
            return self.take(<char*> vector[0]) if vector[-1] == self.pattern else None
        if type(value) is ndarray:
            return self.from_array(value)
        if type(value) is float or type(value) is int:
            return self.from_number(value)
        return self.from_list(value) if type(value) is list and len(value) == self.size else None

    def write(self, values):
        """A DM that nobody else refers to. Making one takes CasADi far longer than filling one that has been let go."""
        cdef Py_ssize_t i
        cdef size_t address
        for i in range(len(self.spares)):
            if Py_REFCNT(<object> PyList_GET_ITEM(self.spares, i)) == 1:
                address = address_in(self.spares[i], self.offset)
                if (<size_t*> address)[-1] == self.pattern:
                    write(address, values)
                    return self.spares[i]
        matrix = self.kind.zeros(self.rows, self.columns)
        write(address_in(matrix, self.offset), values)
        self.spares.append(matrix)
        del self.spares[:-SPARES]
        return matrix

    cdef from_array(self, array):
        cdef Py_buffer view
        try:
            PyObject_GetBuffer(array, &view, PyBUF_F_CONTIGUOUS | PyBUF_FORMAT)
        except (ValueError, BufferError):
            return None
        try:
            if (view.len == self.size * sizeof(double) and strcmp(view.format, "d") == 0
                    and (view.ndim == 1 or (view.ndim == 2 and view.shape[0] == self.rows))):
                return self.take(<char*> view.buf)
        finally:
            PyBuffer_Release(&view)

    cdef from_number(self, double number):
        cdef bytes content = PyBytes_FromStringAndSize(<char*> &number, sizeof(double)) * self.size
        return self.take(PyBytes_AS_STRING(content))

    cdef from_list(self, list numbers):
        cdef bytes content = PyBytes_FromStringAndSize(NULL, self.size * sizeof(double))
        cdef double* target = <double*> PyBytes_AS_STRING(content)
        cdef Py_ssize_t i
        for i in range(self.size):
            if not isinstance(numbers[i], (float, int)):
                return None
            target[i] = numbers[i]
        return self.take(<char*> target)

    cdef take(self, const char* numbers):
        cdef Py_ssize_t count = self.size * sizeof(double)
        if self.vector is None or (count and memcmp(numbers, PyBytes_AS_STRING(self.content), count)):
            self.content = PyBytes_FromStringAndSize(numbers, count)
            self.vector = frombuffer(self.content)
        return self.vector
