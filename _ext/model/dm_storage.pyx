"""Copies to and from the std::vector<double> in which a casadi.DM keeps its nonzeros.

An `address` is that of the vector, which starts with pointers to its first entry and past its last.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.string cimport memcpy


def length(size_t address):
    """The vector's length in bytes. It follows no pointer, so it is safe where there may be no vector."""
    return (<size_t*>address)[1] - (<size_t*>address)[0]


def read(size_t address):
    cdef char** ends = <char**>address
    return PyBytes_FromStringAndSize(ends[0], ends[1] - ends[0])


def write(size_t address, const double[::1] values):
    cdef double** ends = <double**>address
    if ends[1] - ends[0] != values.shape[0]:
        raise ValueError(f"cannot write {values.shape[0]} values to a DM of {ends[1] - ends[0]}")
    if values.shape[0]:
        memcpy(ends[0], &values[0], values.shape[0] * sizeof(double))


def word(size_t address):
    return (<size_t*>address)[0]
