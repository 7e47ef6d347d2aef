from libcpp.vector cimport vector

from .graph cimport Graph


cdef class Group:
    cdef readonly Graph graph
    cdef readonly object outputs
    cdef readonly int lanes
    cdef int n_stated  # the size of the graph up to the last node that the model itself states
    cdef vector[int] variables, rows  # lane after lane
    cdef vector[int] data  # nodes of the model, datum after datum
