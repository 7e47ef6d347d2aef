from .graph cimport Graph


cdef int known(Graph graph, double value) except -1
cdef int stated(Graph graph, int op, int a, int b) except -1
