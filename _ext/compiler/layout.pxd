from libcpp.vector cimport vector

from .graph cimport Graph


cdef struct Entry:  # of a group's derivative, as `Elimination.entries` has them
    int variable, other, node


cdef class Pattern:
    cdef vector[int] starts, rows, columns

    cdef int add(self, int row, int column) except -1
    cdef tuple close(self, int n)
    cdef int position(self, int row, int column) noexcept


cdef class Pool:
    cdef Graph model
    cdef int n_p, size
    cdef vector[int] following, tables
    cdef readonly object computed, initial, copies

    cdef int reserve(self, const vector[int]& nodes) except -1


cdef vector[Entry] as_entries(array) except *
cdef int distinct_lanes(const vector[int]& variables, int lanes) noexcept
