"""Cuts the columns of a sparse pattern into the pieces that the loops of `column_loops.h` take."""

from .typedefs cimport address

import numpy as np

cdef Py_ssize_t LEAST_QUADS = 2  # in a column, to repay the call of a vector loop


cdef Py_ssize_t cut(Column column, const index_t* rows, Piece* pieces) noexcept:
    """Counts a column's quads, and writes its pieces if there is a place for them.

    It cuts from the end, where neighbouring columns agree: a load is fast only if it matches the store before it.
    """
    cdef Py_ssize_t q = column.end, quads = 0, single = column.quads
    cdef bint whole
    while q > column.begin:
        whole = q - QUAD >= column.begin and rows[q - 1] - rows[q - QUAD] == QUAD - 1
        q -= QUAD if whole else 1
        if pieces != NULL:
            pieces[quads if whole else single] = Piece(q, rows[q])
        quads, single = quads + whole, single + (not whole)
    return quads


cdef class Columns:
    """Column j has the rows rows[begins[j]:ends[j]], which are sorted and distinct."""

    def __init__(self, begins, ends, rows):
        self.rows, self.columns = np.ascontiguousarray(rows, np.int32), np.zeros((len(begins), 4), np.int32)
        self.columns[:, 0], self.columns[:, 1] = begins, ends
        cdef const index_t* row = <index_t*> address(self.rows)
        cdef Column* columns = <Column*> address(self.columns)
        cdef Py_ssize_t j, quads, count = 0
        for j in range(len(begins)):
            quads = cut(columns[j], row, NULL)
            if quads >= LEAST_QUADS:
                columns[j].first, columns[j].quads = count, quads
                count += columns[j].end - columns[j].begin - (QUAD - 1) * quads
        self.pieces = np.empty((count, 2), np.int32)
        cdef Piece* pieces = <Piece*> address(self.pieces)
        for j in range(len(begins)):
            if columns[j].quads:
                cut(columns[j], row, pieces + columns[j].first)
        self.plan = Plan(columns, pieces, row)
