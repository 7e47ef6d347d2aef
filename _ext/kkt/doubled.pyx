# distutils: language = c++
"""A factor in twice the precision, for matrices whose elimination without pivoting loses all digits of a double."""

cimport cython

from .ldl cimport Factor
from .typedefs cimport index_t, qdldl_int

import numpy as np

from .ldl import qdldl_costs
from .symbolic import elimination_tree, triangle


cdef extern from "doubled.h" namespace "doubled" nogil:
    cdef struct Pair:
        double high, low

    cdef struct Link:
        index_t node, place

    cdef struct Triangle:
        Py_ssize_t size, touched
        const index_t* starts
        const index_t* rows
        const index_t* along_starts
        const index_t* given_starts
        const Link* along
        const Link* given
        const double* values
        Pair* L
        Pair* pivots
        Pair* inverses
        Pair* work
        double* D
        double* Dinv

    void factorize(Triangle&)
    void substitute(const Triangle&, double* x)
    void remove(Triangle&, Py_ssize_t k, double pivot)
    void insert(Triangle&, Py_ssize_t k, double* column)

cdef double SLOWNESS = 2.3, SOLVE_SLOWNESS = 4  # measured beside QDLDL, whose time goes to indices as much as to sums


@cython.final
cdef class DoubledFactor(Factor):
    """Stands in for `plain`, and reads its `values`: values[slots[k]] is the entry (rows[k], columns[k]).

    Nodes are numbered in the order of elimination. Each entry is given once, and all of the diagonal is. L takes
    memory only from the first factorization on.
    """

    cdef Triangle t
    cdef list arrays
    cdef tuple tree

    def __init__(self, Factor plain not None, rows, columns, slots):
        indptr, indices, places = triangle(np.arange(plain.size, dtype=np.int64), rows.astype(np.int64),
                                           columns.astype(np.int64))
        self.tree = elimination_tree(indptr, indices)
        Factor.__init__(self, plain.size, 0, self.tree[1].sum())
        self.Ax = self.values = plain.values
        self.factor_cost, self.solve_cost = np.multiply([SLOWNESS, SOLVE_SLOWNESS], qdldl_costs(self.tree[1]))
        given = np.empty((len(indices), 2), np.int32)
        given[:, 0], given[places, 1] = indices, slots
        self.arrays = []
        self.t.size, self.t.values, self.t.D, self.t.Dinv = self.size, &self.Ax[0], &self.D[0], &self.Dinv[0]
        self.t.given, self.t.given_starts = <Link*>self.keep(given), <index_t*>self.keep(indptr.astype(np.int32))

    cdef void* keep(self, array) except NULL:
        cdef unsigned char[::1] memory = array.reshape(-1).view(np.uint8)
        self.arrays.append(array)
        return &memory[0]

    cdef int lay_out(self) except -1:
        """Finds the pattern of the columns of L, by walks up the tree, and from them that of its rows."""
        cdef const qdldl_int[::1] parent = self.tree[0]
        starts = np.append(0, self.tree[1].cumsum()).astype(np.int32)
        cdef index_t[::1] ends = starts.copy(), seen = np.empty(self.size, np.int32)
        cdef index_t* rows = <index_t*>self.keep(np.empty(self.entries + 1, np.int32))
        cdef index_t* along_starts = <index_t*>self.keep(np.zeros(self.size + 2, np.int32))
        cdef Link* along = <Link*>self.keep(np.empty((self.entries + 1, 2), np.int32))
        cdef Py_ssize_t j, k, q
        self.t.starts, self.t.rows = <index_t*>self.keep(starts), rows
        for k in range(self.size):
            seen[k], along_starts[k + 2] = k, along_starts[k + 1]
            for q in range(self.t.given_starts[k], self.t.given_starts[k + 1]):
                j = self.t.given[q].node
                while seen[j] != k:
                    rows[ends[j]], seen[j] = k, k
                    ends[j] += 1
                    along_starts[k + 2] += 1
                    j = parent[j]
        for j in range(self.size):
            for q in range(self.t.starts[j], self.t.starts[j + 1]):
                along[along_starts[rows[q] + 1]] = Link(j, q)
                along_starts[rows[q] + 1] += 1
        self.t.along, self.t.along_starts = along, along_starts
        self.t.L = <Pair*>self.keep(np.zeros(2 * (self.entries + 3 * self.size)))
        self.t.pivots = self.t.L + self.entries
        self.t.inverses, self.t.work = self.t.pivots + self.size, self.t.pivots + 2 * self.size
        return 0

    cdef int decompose(self) except -1 nogil:
        if self.t.L == NULL:
            with gil:
                self.lay_out()
        factorize(self.t)
        return self.count_positive()

    cdef void substitute(self, double* x) noexcept nogil:
        substitute(self.t, x)

    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil:
        remove(self.t, k, pivot)
        return self.count_update()

    cdef bint insert(self, Py_ssize_t k) noexcept nogil:
        insert(self.t, k, &self.column[0])
        return self.count_update()

    cdef bint count_update(self) noexcept nogil:
        cdef double work = 3 * SLOWNESS * self.t.touched + self.size
        self.update_work += work
        self.note_cost(1, work)
        self.t.touched = 0
        return self.count_positive()
