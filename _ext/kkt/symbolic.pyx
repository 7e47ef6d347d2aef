"""What follows from a symmetric pattern and its order alone: its triangle, its elimination tree, and its supernodes."""

cimport cython

from .typedefs cimport qdldl_int

import numpy as np

# What merging two supernodes saves and wastes in one factorization and a few solves, in multiplications of QDLDL:
cdef double FRONT = 15  # for each front,
cdef double ROW = 2  # each row that it has below its columns,
cdef double HANDED_ON = 0.8  # and each entry that it adds to its parent;
cdef double ZERO = 3.5  # for each zero that it holds,
cdef double PRODUCT = 0.02  # and each product with one
cdef double WINDOW = 4096  # squared heights of the fronts that may change places: their triangles fit the first cache


cdef inline double overhead(double below) noexcept:
    return FRONT + below * (ROW + HANDED_ON * below / 2)


def triangle(const qdldl_int[::1] position not None, const qdldl_int[::1] rows not None,
             const qdldl_int[::1] columns not None):
    """The sorted CSC upper triangle with node i at position[i], and the slot in it of each given entry."""
    cdef Py_ssize_t q, at, a, b, size = position.shape[0], count = rows.shape[0]
    indptr, indices, slots = np.zeros(size + 2, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    cdef qdldl_int[::1] column_at = indptr, row_of = indices, slot_of = slots
    cdef qdldl_int[::1] row_at = np.zeros(size + 2, np.int64), by_row = np.empty(count, np.int64)
    for q in range(count):
        a, b = position[rows[q]], position[columns[q]]
        slot_of[q] = min(a, b)  # the row, for now
        row_at[slot_of[q] + 2] += 1
        column_at[max(a, b) + 2] += 1
    for at in range(2, size + 2):
        row_at[at] += row_at[at - 1]
        column_at[at] += column_at[at - 1]
    for q in range(count):
        by_row[row_at[slot_of[q] + 1]] = q
        row_at[slot_of[q] + 1] += 1
    for at in range(count):
        q = by_row[at]
        a = slot_of[q]
        b = position[rows[q]] + position[columns[q]] - a
        slot_of[q], row_of[column_at[b + 1]] = column_at[b + 1], a
        column_at[b + 1] += 1
    return indptr[:size + 1], indices, slots


def elimination_tree(const qdldl_int[::1] indptr not None, const qdldl_int[::1] indices not None):
    """Each column's parent, or -1, and its number of entries in L, from the upper triangle."""
    cdef Py_ssize_t j, k, q, size = indptr.shape[0] - 1
    tree = np.empty(size, np.int64), np.zeros(size, np.int64)
    cdef qdldl_int[::1] parent = tree[0], counts = tree[1], seen = np.empty(size, np.int64)
    for k in range(size):
        seen[k], parent[k] = k, -1
        for q in range(indptr[k], indptr[k + 1]):
            j = indices[q]
            while seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                counts[j] += 1
                seen[j], j = k, parent[j]
    return tree


@cython.final
cdef class Supernodes:
    """Merges the columns of L into fronts, from the upper triangle and the elimination tree.

    `order` lists the columns front by front, children before parents, and has the same L but for its numbering.
    Front s has widths[s] columns, heights[s] rows with those, and adds to parents[s], or -1.
    """

    cdef readonly object order, widths, heights, parents
    cdef readonly Py_ssize_t entries  # of L, without the zeros that merging adds
    cdef Py_ssize_t size
    cdef const qdldl_int[::1] parent
    cdef qdldl_int[::1] into, width, below, child, sibling  # by column; a front goes by the one that took in the others
    cdef double[::1] zeros

    def __init__(self, indptr, indices, parent, counts):
        size = self.size = len(parent)
        self.parent, self.below, self.entries = parent, counts.copy(), counts.sum()
        self.into, self.width, self.zeros = np.arange(size, dtype=np.int64), np.ones(size, np.int64), np.zeros(size)
        self.child, self.sibling = np.empty((2, size), np.int64)
        self.link_children(np.arange(size, dtype=np.int64))
        self.merge_leaves(indptr, indices)
        self.link_children(np.argsort(self.below, kind="stable").astype(np.int64))
        self.merge_children()
        self.arrange(self.by_shape(self.postorder()))

    cdef void link_children(self, const qdldl_int[::1] columns) noexcept:
        """Lists the fronts below each column, in the reverse of the given order."""
        cdef Py_ssize_t j, at
        self.child[:] = -1
        for at in range(self.size):
            j = columns[at]
            if self.into[j] == j and self.parent[j] >= 0:
                self.sibling[j], self.child[self.parent[j]] = self.child[self.parent[j]], j

    cdef bint merge(self, Py_ssize_t j, Py_ssize_t target, Py_ssize_t below) noexcept:
        """Puts front j before the columns of `target`, with so many rows below both, if that saves more than it wastes.

        The zeros that j has already count again. Otherwise a band would grow into one front, a column at a time.
        """
        cdef double rows = self.below[j], height = self.width[j] + self.width[target] + below
        cdef double added = (self.width[j] * (self.width[target] + below - rows)
                             + self.width[target] * <double>(below - self.below[target]))
        cdef double saved = overhead(rows) + overhead(self.below[target]) - overhead(below)
        if added and (added + self.zeros[j]) * (ZERO + PRODUCT * height) > saved:
            return False
        self.into[j], self.below[target] = target, below
        self.width[target] += self.width[j]
        self.zeros[target] += added + self.zeros[j]
        return True

    cdef merge_leaves(self, const qdldl_int[::1] indptr, const qdldl_int[::1] indices):
        """Leaves of one parent with much the same rows, as a Jacobian's rows often are, share a front."""
        cdef Py_ssize_t p, j, q, last, below, group = -1
        cdef qdldl_int[::1] starts = np.zeros(self.size + 2, np.int64), seen = np.full(self.size, -1, np.int64)
        cdef qdldl_int[::1] rows = np.empty(indices.shape[0], np.int64)  # of the leaves, which have no fill
        for j in range(self.size):
            starts[j + 2] = starts[j + 1] + self.below[j] * (self.child[j] < 0)
        for p in range(self.size):
            for q in range(indptr[p], indptr[p + 1] - 1):
                j = indices[q]
                if self.child[j] < 0:
                    rows[starts[j + 1]] = p
                    starts[j + 1] += 1
        for p in range(self.size):
            j, last = self.child[p], -1
            while j >= 0:
                if self.child[j] < 0:
                    if last >= 0:
                        below = self.below[last]
                        for q in range(starts[j], starts[j + 1]):
                            below += seen[rows[q]] != group
                    if last < 0 or not self.merge(last, j, below):
                        group = j
                    for q in range(starts[j], starts[j + 1]):
                        seen[rows[q]] = group
                    last = j
                j = self.sibling[j]

    cdef void merge_children(self) noexcept:
        cdef Py_ssize_t p, j
        for p in range(self.size):
            j = self.child[p]
            while j >= 0:
                self.merge(j, p, self.below[p])
                j = self.sibling[j]

    cdef Py_ssize_t front_of(self, Py_ssize_t j) noexcept:
        cdef Py_ssize_t front = j, following
        while self.into[front] != front:
            front = self.into[front]
        while j != front:
            following, self.into[j] = self.into[j], front
            j = following
        return front

    cdef inline Py_ssize_t above(self, Py_ssize_t j) noexcept:
        return self.front_of(self.parent[j]) if self.parent[j] >= 0 else self.size

    cdef postorder(self):
        """With the largest subtree first, so that few parents wait on the stack for their other children."""
        cdef Py_ssize_t j, up, at
        spans = np.zeros(self.size + 1, np.int64)  # the fronts of each subtree
        cdef qdldl_int[::1] span = spans, start = np.zeros(self.size + 1, np.int64)
        for j in range(self.size):
            if self.into[j] == j:
                span[j] += 1
                span[self.above(j)] += span[j]
        result = np.empty(span[self.size], np.int64)
        cdef qdldl_int[::1] fronts = result, by_span = np.argsort(-spans[:self.size], kind="stable").astype(np.int64)
        for at in range(fronts.shape[0]):
            j = by_span[at]
            up = self.above(j)
            start[j], start[up] = start[up], start[up] + span[j]
            fronts[start[j] + span[j] - 1] = j
        return result

    cdef by_shape(self, postorder):
        """Brings independent fronts of one shape together, so that the processor foresees and overlaps their loops."""
        keys = np.empty((3, len(postorder)), np.int64)
        cdef qdldl_int[:, ::1] key = keys
        cdef qdldl_int[::1] fronts = postorder, turn = np.zeros(self.size + 1, np.int64)
        cdef Py_ssize_t at, j, first_turn = 0, last_turn = 0
        cdef double filled = 0
        for at in range(fronts.shape[0]):
            j = fronts[at]
            key[0, at], key[1, at], key[2, at] = self.below[j], self.width[j], max(turn[j], first_turn)
            turn[self.above(j)] = max(turn[self.above(j)], key[2, at] + 1)
            last_turn = max(last_turn, key[2, at])
            filled += <double>(self.width[j] + self.below[j]) * (self.width[j] + self.below[j])
            if filled > WINDOW:
                first_turn, filled = last_turn + 1, 0
        return postorder[np.lexsort(keys)]

    cdef arrange(self, const qdldl_int[::1] fronts):
        cdef Py_ssize_t j, s, first = 0
        self.widths, self.heights, self.parents = np.empty((3, fronts.shape[0]), np.int64)
        self.order = np.empty(self.size, np.int64)
        cdef qdldl_int[::1] widths = self.widths, heights = self.heights, parents = self.parents, order = self.order
        cdef qdldl_int[::1] number = np.full(self.size + 1, -1, np.int64), place = np.empty(self.size, np.int64)
        for s in range(fronts.shape[0]):
            j = fronts[s]
            number[j], place[j], first = s, first, first + self.width[j]
            widths[s], heights[s] = self.width[j], self.width[j] + self.below[j]
        for s in range(fronts.shape[0]):
            parents[s] = number[self.above(fronts[s])]
        for j in range(self.size):
            order[place[self.front_of(j)]] = j
            place[self.front_of(j)] += 1
