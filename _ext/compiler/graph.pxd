from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from .operations cimport OP_CONSTANT


cdef extern from "key_table.h" nogil:
    cdef cppclass KeyTable:
        int find(uint64_t key)
        int set_default(uint64_t key, int value) except +


cdef enum:
    ZERO, ONE, MINUS_ONE, TWO  # the first nodes of every graph


cdef enum:
    RULE_SIZE = 6  # in a graph of rules: an operation's value, then its derivatives by a, b, aa, ab and bb


cdef struct Node:
    int op
    int a, b  # operands, equal for a unary operation; a leaf's index; a constant's position in `constants`


cdef class Graph:
    cdef vector[Node] nodes
    cdef vector[double] constants
    cdef KeyTable known_nodes, known_constants

    cpdef Graph copy(self)
    cpdef int constant(self, double value) except -1
    cpdef int node(self, int op, int a, int b) except -1
    cdef int append(self, int op, int a, int b) except -1
    cdef int find(self, int op, int a, int b) noexcept
    cdef int negate(self, int a) except -1
    cdef (int, double) as_multiple(self, int a) noexcept
    cdef (int, double) as_term(self, int a) noexcept
    cdef int add(self, int a, int b) except -1
    cdef int multiply(self, int a, int b) except -1
    cdef int divide(self, int a, int b) except -1
    cdef int mask(self, int condition, int a) except -1
    cdef int simplified(self, int op, int a, int b) except -1
    cdef vector[char] varying(self) except *
    cdef vector[int] count_uses(self, vector[int] outputs) except *


cdef inline bint is_leaf(Node node) noexcept:
    return node.op >= OP_CONSTANT


cdef vector[int] as_vector(object array) except *
cdef object as_array(const void* data, size_t size)
