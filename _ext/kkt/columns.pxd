from .typedefs cimport index_t


cdef extern from "column_loops.h" nogil:
    const int QUAD

    ctypedef struct Piece:
        index_t place, row

    ctypedef struct Column:
        index_t begin, end, first, quads

    ctypedef struct Plan:
        const Column* columns
        const Piece* pieces
        const index_t* rows

    double column_deduct(const Plan*, Py_ssize_t j, const double* a, const double* x, double start)
    double column_terms(const Plan*, Py_ssize_t j, const double* a, const double* x, double* size)
    void column_subtract(const Plan*, Py_ssize_t j, const double* a, double times, double* y)
    double column_mirror(const Plan*, Py_ssize_t j, const double* a, const double* x, double times, double* y)
    void column_rotate(const Plan*, Py_ssize_t j, double* a, double* w, double p, double keep, double beta)
    double column_largest(const Plan*, Py_ssize_t j, const double* a, const double* weight, double times,
                          double* largest)
    double largest_size(const double* a, Py_ssize_t count)
    double largest_product(const double* a, const double* b, Py_ssize_t count)


cdef class Columns:
    cdef Plan plan
    cdef object columns, pieces, rows
