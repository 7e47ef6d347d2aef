from libcpp.vector cimport vector

from .graph cimport Graph


cdef struct Operand:
    int node
    double factor  # in a linear combination


cdef class Layer:
    cdef vector[int] operands, results
    cdef vector[double] factors  # a row for each result


cdef class Layers:
    cdef list found
    cdef vector[int] layer_of  # for each node and each partial sum, or -1
    cdef vector[int] rest_of  # for each node, a position in `rests`, or -1
    cdef vector[vector[Operand]] rests

    cdef int add(self, const vector[int]& sums, const vector[vector[Operand]]& terms, vector[int] members,
                 const vector[int]& sharing) except -1


cdef vector[int] count_scaled_terms(Graph graph, const vector[int]& uses) except *
