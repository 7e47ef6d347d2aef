# distutils: language = c++
"""The supernodal factor: lays out the fronts that `fronts.h` works on, and leads an update through them."""

cimport cython
from libc.stdint cimport int64_t, uint32_t, uintptr_t
from libc.string cimport memset
from libcpp.algorithm cimport sort

from .ldl cimport CACHED, CANCELLATION, Factor
from .typedefs cimport index_t, qdldl_int

import numpy as np


cdef extern from "fronts.h" nogil:
    const int STRIP, LINE, PANEL, WIDE, RUN
    enum: BLOCK

    cdef struct Front:
        int64_t entries, rows, stack
        index_t first, width, height, parent, live, leaf

    cdef struct Fronts:
        Front* fronts
        Py_ssize_t count
        const index_t* rows
        const index_t* in_parent
        const index_t* starts
        const index_t* on_stack
        const double* values
        const unsigned char* masked
        double* L
        double* D
        double* Dinv
        double* stack
        double* scratch
        index_t* picked

    cdef struct Update:
        double* w
        double weight, cancellation
        Py_ssize_t gained
        bint accurate

    cdef struct Effort:
        Py_ssize_t fronts, rows, columns, entries

    cdef cppclass Kernels:
        void factorize(const Fronts&, bint widely) const
        void substitute(const Fronts&, double* x) const
        void forward(const Fronts&, const Front&, int columns, double* x) const
        Effort rotate_to_root(const Fronts&, Py_ssize_t front, Update&) const
        Effort rotate(const Fronts&, const Front&, Update** updates, int count) const
        int short_front
        double slowness

    int most_lanes()
    const Kernels* choose_kernels(int lanes)
    int strips_of(int rows)
    Py_ssize_t strip_start(Py_ssize_t width, Py_ssize_t strip)
    Py_ssize_t place_in_factor(const Front&, int row, int column)
    Py_ssize_t column_on_stack(Py_ssize_t strips, Py_ssize_t column)

cdef enum:
    KINDS = 64  # of triangles, by the bits of their size

cdef double IN_CACHE = 0.2  # the share of an update's work that is left if the one before it has fetched the entries


cdef struct Change:  # of node k, whose update starts at its own front
    Py_ssize_t k
    double pivot  # that it gets if it leaves; 0 if it enters
    Update update


cdef double[::1] aligned_zeros(Py_ssize_t count):
    """They start on a cache line, and have one to spare at the end."""
    cdef double[::1] memory = np.zeros(count + 2 * LINE)
    return memory[LINE - <uintptr_t>&memory[0] // sizeof(double) % LINE:]


cdef inline Py_ssize_t triangle_size(int height) noexcept nogil:
    cdef Py_ssize_t strips = strips_of(height)
    return STRIP * STRIP * strips * (strips + 1) // 2


cdef inline int kind_of(int height) noexcept nogil:
    cdef Py_ssize_t size = triangle_size(height)
    cdef int bits = 0
    while size >> bits:
        bits += 1
    return bits


@cython.final
cdef class Layout:
    """Where each front of some `Supernodes` will be, and what the factor will cost in time and memory.

    The kernels' vectors hold 2, 4 or 8 numbers: as many as the processor allows, up to `lanes`.
    """

    cdef readonly double factor_cost, solve_cost
    cdef readonly Py_ssize_t entries, stored  # of L, without and with the zeros among them
    cdef public bint cached  # whether L stays in the cache; otherwise its updates go through it in blocks
    cdef bint widely
    cdef Py_ssize_t rows, stack, tallest
    cdef const Kernels* kernels
    cdef unsigned char[::1] memory
    cdef Front* fronts
    cdef Py_ssize_t count

    def __init__(self, supernodes, int lanes=8):
        cdef const qdldl_int[::1] widths = supernodes.widths, heights = supernodes.heights, parents = supernodes.parents
        cdef Py_ssize_t s, first = 0
        lanes = min(lanes, most_lanes())
        self.kernels, self.widely = choose_kernels(lanes), lanes >= 8
        self.count, self.entries = widths.shape[0], supernodes.entries
        self.memory = np.zeros(self.count * sizeof(Front), np.uint8)
        self.fronts = <Front*>&self.memory[0]
        for s in range(self.count):
            self.fronts[s] = Front(self.stored, self.rows, -1, first, widths[s], heights[s], parents[s], 0, True)
            first += widths[s]
            self.stored += strip_start(widths[s], strips_of(heights[s]))
            self.rows += STRIP * strips_of(heights[s])
            self.tallest = max(self.tallest, heights[s])
        self.place_triangles(np.empty(self.count, np.int32))
        self.count_work()
        self.cached = self.stored <= CACHED

    cdef void count_work(self) noexcept:
        """The weights are fitted to the times of factors from control, networks, grids and linear programs."""
        cdef double width, below, entries, products, slowness = self.kernels.slowness
        cdef Py_ssize_t s
        cdef bint column
        for s in range(self.count):
            width, below = self.fronts[s].width, self.fronts[s].height - self.fronts[s].width
            entries = width * (below + width / 2)
            products = width * (below * (below + width) + width * width / 3) / 2
            column = width == 1 and self.fronts[s].leaf
            if not column and width + below <= self.kernels.short_front:
                self.factor_cost += 34 + 1.05 * (width + below) ** 2
            else:
                self.factor_cost += 75 * (not column) + 2.8 * entries + below * (3.7 + below / 8)
                self.factor_cost += (0.045 if self.widely and width >= WIDE else 0.08) * slowness * products
            self.solve_cost += 20 * (width > 2 * STRIP) + 4.7 * width + below + 0.5 * entries
        self.solve_cost += 0.9 * max(self.stored - CACHED, 0)

    cdef void place_triangles(self, index_t[::1] next_free) noexcept:
        """One is in use from its first child's turn to its own. Then it passes to a front of about its size."""
        cdef Py_ssize_t[KINDS] room, free
        cdef Py_ssize_t s, up, kind
        cdef Front* fronts = self.fronts
        for kind in range(KINDS):
            room[kind], free[kind] = 0, -1
        for s in range(self.count):
            kind = kind_of(fronts[s].height)
            room[kind] = max(room[kind], triangle_size(fronts[s].height))
        for s in range(self.count):
            for up in (s, fronts[s].parent):
                if up >= 0 and fronts[up].stack < 0:
                    kind, fronts[up].leaf = kind_of(fronts[up].height), up == s
                    if free[kind] < 0:
                        fronts[up].stack, self.stack = self.stack, self.stack + room[kind]
                    else:
                        fronts[up].stack, free[kind] = fronts[free[kind]].stack, next_free[free[kind]]
            kind = kind_of(fronts[s].height)
            next_free[s], free[kind] = free[kind], s

    @property
    def largest_triangle(self):
        return triangle_size(self.tallest)

    @property
    def bytes(self):
        return sizeof(double) * (self.stored + self.stack) + 2 * sizeof(index_t) * self.rows + self.memory.shape[0]


@cython.final
cdef class SupernodalFactor(Factor):
    """Front by front. (indptr, indices) is the sorted upper triangle, in the order of the layout's supernodes.

    The value of its q-th entry belongs in values[slots[q]].
    """

    cdef readonly object slots
    cdef Layout layout
    cdef const Kernels* kernels
    cdef Fronts all
    cdef double entry_work  # of an update, for each entry of L that it changes
    cdef double shared_work  # that updates have saved by going together
    cdef const qdldl_int[::1] Ap, Ai
    cdef index_t[::1] front_of, rows, in_parent, starts, on_stack, column_of, picked, path
    cdef double[::1] L, stack, scratch
    cdef unsigned char[::1] masked, marked
    cdef bint deferring
    cdef int waiting
    cdef Change[BLOCK] changes
    cdef double[:, ::1] columns  # of the changes that wait; a factor that stays in the cache has none
    cdef uint32_t[::1] with_row, passing  # a bit for each of them, in the fronts with its row and on its way up
    cdef index_t[::1] reached

    def __init__(self, indptr, indices, Layout layout not None):
        size, count = len(indptr) - 1, len(indices)
        Factor.__init__(self, size, count, layout.entries)
        self.factor_cost, self.solve_cost = layout.factor_cost, layout.solve_cost
        self.layout, self.kernels, self.Ap, self.Ai = layout, layout.kernels, indptr, indices
        self.L, self.stack = aligned_zeros(layout.stored), aligned_zeros(layout.stack)
        room, self.columns = max(layout.tallest, STRIP * min(layout.tallest, RUN)), None
        if not layout.cached:
            room, self.columns = max(room, BLOCK * PANEL), np.zeros((BLOCK, size))  # untouched pages take no memory
            self.with_row, self.passing = np.zeros((2, layout.count), np.uint32)
            self.reached = np.zeros(layout.count, np.int32)
        self.scratch, self.picked = aligned_zeros(STRIP * room), np.zeros(room, np.int32)
        self.rows, self.in_parent = np.zeros((2, layout.rows), np.int32)
        self.on_stack, self.column_of = np.zeros((2, count), np.int32)
        self.front_of, self.starts = np.zeros((2, size + 1), np.int32)
        self.masked, self.marked = np.zeros((2, size), np.uint8)
        self.path, self.slots = np.zeros(2 * layout.count, np.int32), np.empty(count, np.int64)
        self.all = Fronts(layout.fronts, layout.count, &self.rows[0], &self.in_parent[0], &self.starts[0],
                          &self.on_stack[0], &self.Ax[0], &self.masked[0], &self.L[0], &self.D[0], &self.Dinv[0],
                          &self.stack[0], &self.scratch[0], &self.picked[0])
        self.entry_work = 0.5 if layout.cached else 1
        self.sort_values(self.slots)
        self.find_rows(self.slots, np.zeros(layout.count, np.int32))

    cdef void sort_values(self, qdldl_int[::1] slots) noexcept:
        """By the columns of L, so that a front reads its own in one run."""
        cdef Py_ssize_t j, q
        for q in range(slots.shape[0]):
            slots[q] = self.starts[self.Ai[q] + 1]
            self.starts[self.Ai[q] + 1] += 1
        for j in range(self.size):
            self.starts[j + 1] += self.starts[j]
        for q in range(slots.shape[0]):
            slots[q] += self.starts[self.Ai[q]]
            self.column_of[slots[q]] = <index_t>self.Ai[q]

    cdef void find_rows(self, const qdldl_int[::1] slots, index_t[::1] filled) noexcept:
        """Row k is in the fronts of its entries, and in those above them as far as its own."""
        cdef Py_ssize_t k, q, s, row
        cdef Front* front
        cdef bint new
        for s in range(self.all.count):
            front = &self.all.fronts[s]
            filled[s] = front.width
            for row in range(STRIP * strips_of(front.height)):
                self.rows[front.rows + row] = front.first + (row if row < front.width else 0)
            for k in range(front.first, front.first + front.width):
                self.front_of[k] = s
        for k in range(self.size):
            for q in range(self.Ap[k], self.Ap[k + 1]):
                s = self.front_of[self.Ai[q]]
                front = &self.all.fronts[s]
                row = self.add_row(s, k, &filled[0], &new)
                self.on_stack[slots[q]] = column_on_stack(strips_of(front.height), self.Ai[q] - front.first) + row
                while new:
                    s, row = front.parent, front.rows + row
                    self.in_parent[row] = self.add_row(s, k, &filled[0], &new)
                    front, row = &self.all.fronts[s], self.in_parent[row]
        for s in range(self.all.count):
            front = &self.all.fronts[s]
            for row in range(front.rows + front.height, front.rows + STRIP * strips_of(front.height)):
                self.in_parent[row] = self.in_parent[row - 1] + 1

    cdef inline Py_ssize_t add_row(self, Py_ssize_t s, Py_ssize_t k, index_t* filled, bint* new) noexcept:
        """The place of row k in front s, which has no later row yet."""
        cdef Front* front = &self.all.fronts[s]
        new[0] = s != self.front_of[k] and self.rows[front.rows + filled[s] - 1] != k
        if new[0]:
            self.rows[front.rows + filled[s]] = k
            filled[s] += 1
        return k - front.first if s == self.front_of[k] else filled[s] - 1

    cdef void bypass(self, Py_ssize_t slot, bint skipped) noexcept nogil:
        self.masked[self.column_of[slot]] = skipped

    cdef int decompose(self) except -1 nogil:
        self.kernels.factorize(self.all, self.layout.widely)
        if self.count_positive():
            return 1
        self.stack[:] = 0  # a NaN also reaches the places that count on staying zero
        self.L[:] = 0
        return 0

    cdef void substitute(self, double* x) noexcept nogil:
        self.kernels.substitute(self.all, x)

    cdef Py_ssize_t fronts_with_row(self, Py_ssize_t k) noexcept nogil:
        """Puts them into path[top:count], children before parents and k's own last, and returns top."""
        cdef Py_ssize_t count = self.all.count, top = count - 1, length, s, q
        self.path[top], self.marked[self.front_of[k]] = self.front_of[k], True
        for q in range(self.Ap[k], self.Ap[k + 1] - 1):
            s, length = self.front_of[self.Ai[q]], 0
            while not self.marked[s]:
                self.marked[s], self.path[count + length] = True, s
                s, length = self.all.fronts[s].parent, length + 1
            top -= length
            for s in range(length):
                self.path[top + s] = self.path[count + s]
        for q in range(top, count):
            self.marked[self.path[q]] = False
        return top

    cdef double* row_in(self, const Front* front, Py_ssize_t k) noexcept nogil:
        """Its entry in the front's first column. The others follow, STRIP apart."""
        cdef int low = 0, high = front.height - 1, middle
        while low < high:
            middle = (low + high) >> 1
            if self.rows[front.rows + middle] < k:
                low = middle + 1
            else:
                high = middle
        return &self.L[place_in_factor(front[0], low, 0)]

    cdef void count_live(self, Front* front) noexcept nogil:
        cdef Py_ssize_t j
        front.live = 0
        for j in range(front.first, front.first + front.width):
            front.live += self.Dinv[j] != 0

    cdef void clear_row(self, Front* front, Change* change) noexcept nogil:
        """In the node's own front, its column also leaves, and becomes the update."""
        cdef Py_ssize_t k = change.k, own = k - front.first, at
        cdef double* entry = self.row_in(front, k)
        for at in range(min(front.width, own)):
            entry[STRIP * at] = 0
        self.update_work += 30 + front.width
        if own >= front.width:
            return
        for at in range(own + 1, front.height):
            entry = &self.L[place_in_factor(front[0], at, own)]
            change.update.w[self.rows[front.rows + at]], entry[0] = entry[0], 0
        change.update.weight = self.D[k]
        self.set_pivot(k, change.pivot)
        self.Dinv[k] = 0
        self.count_live(front)

    cdef void fill_row(self, Front* front, Change* change) noexcept nogil:
        """In the node's own front, what is left of w becomes its column, and the update."""
        cdef Py_ssize_t k = change.k, own = k - front.first, columns = min(front.width, own), at, j
        cdef double* w = change.update.w
        cdef double* entry
        cdef double pivot
        if front.live:
            entry = self.row_in(front, k)
            self.kernels.forward(self.all, front[0], columns, w)
            for at in range(columns):
                j = front.first + at
                entry[STRIP * at] = w[j] * self.Dinv[j]
                w[k], w[j] = w[k] - entry[STRIP * at] * w[j], 0
            self.update_work += 40 + front.height + self.entry_work * columns * (front.height / 2.0 - columns / 4.0 + 8)
        if own >= front.width:
            return
        pivot, w[k] = w[k], 0
        for at in range(own + 1, front.height):
            j = self.rows[front.rows + at]
            self.L[place_in_factor(front[0], at, own)] = w[j] = w[j] / pivot
        change.update.weight, change.update.accurate = -pivot, self.set_pivot(k, pivot)
        self.count_live(front)

    cdef inline void change_row(self, Py_ssize_t s, Change* change) noexcept nogil:
        if change.pivot:
            self.clear_row(&self.all.fronts[s], change)
        else:
            self.fill_row(&self.all.fronts[s], change)

    cdef void rotate(self, Py_ssize_t s, Update** updates, int count) noexcept nogil:
        if count:
            self.count_effort(self.kernels.rotate(self.all, self.all.fronts[s], updates, count), count)

    cdef void count_effort(self, Effort effort, int count) noexcept nogil:
        cdef double shared = effort.entries * self.entry_work * self.share_saved(count)
        self.update_work += 10 * effort.fronts + effort.rows + 15 * effort.columns
        self.update_work += effort.entries * self.entry_work - shared
        self.shared_work += shared

    cdef inline double share_saved(self, Py_ssize_t together) noexcept nogil:
        return 0 if self.columns is None else (1 - IN_CACHE) * (1 - 1.0 / max(min(together, BLOCK), 1))

    cdef double update_cost(self, Py_ssize_t rows) noexcept nogil:
        return rows * self.row_cost * (1 - self.share_saved(rows))

    cdef bint conclude(self, const Update* update) noexcept nogil:
        if not update.accurate:
            memset(update.w, 0, self.size * sizeof(double))  # a NaN also reaches the rows that were cleared
        self.positive += update.gained
        return update.accurate

    cdef bint change(self, Py_ssize_t k, double pivot) noexcept nogil:
        cdef Change change = Change(k, pivot, Update(self.column, 0, CANCELLATION, 0, True))
        cdef Py_ssize_t at
        cdef double before = self.update_work
        if self.deferring:
            self.changes[self.waiting] = change
            self.waiting += 1
            self.column = &self.columns[self.waiting % BLOCK, 0]
            return self.waiting < BLOCK or self.change_block()
        for at in range(self.fronts_with_row(k), self.all.count):
            self.change_row(self.path[at], &change)
        self.count_effort(self.kernels.rotate_to_root(self.all, self.front_of[k], change.update), 1)
        self.note_cost(1, self.update_work - before)
        return self.conclude(&change.update)

    cdef Py_ssize_t reach_fronts(self) noexcept nogil:
        """Marks the fronts that the waiting changes reach, lists them in order, and returns how many there are."""
        cdef Py_ssize_t count = 0, at, s
        cdef int c
        for c in range(self.waiting):
            for at in range(self.fronts_with_row(self.changes[c].k), self.all.count):
                s = self.path[at]
                if not self.with_row[s] | self.passing[s]:
                    self.reached[count], count = s, count + 1
                self.with_row[s] |= 1u << c
            s = self.front_of[self.changes[c].k]
            while s >= 0:
                if not self.with_row[s] | self.passing[s]:
                    self.reached[count], count = s, count + 1
                self.passing[s] |= 1u << c
                s = self.all.fronts[s].parent
        sort(&self.reached[0], &self.reached[0] + count)
        return count

    cdef bint change_block(self) noexcept nogil:
        """Makes the waiting changes in one pass through L. Each front meets them in their order."""
        cdef Update* together[BLOCK]
        cdef Py_ssize_t at, s
        cdef int c, count
        cdef bint accurate = True
        cdef double before = self.update_work + self.shared_work
        for at in range(self.reach_fronts()):
            s, count = self.reached[at], 0
            for c in range(self.waiting):
                if self.with_row[s] >> c & 1:
                    self.rotate(s, together, count)
                    self.change_row(s, &self.changes[c])
                    count = 0
                if self.passing[s] >> c & 1:
                    together[count], count = &self.changes[c].update, count + 1
            self.rotate(s, together, count)
            self.with_row[s] = self.passing[s] = 0
        for c in range(self.waiting):
            accurate &= self.conclude(&self.changes[c].update)
        self.note_cost(self.waiting, self.update_work + self.shared_work - before)
        self.waiting = 0
        return accurate

    cdef bint remove(self, Py_ssize_t k, double pivot) noexcept nogil:
        return self.change(k, pivot)

    cdef bint insert(self, Py_ssize_t k) noexcept nogil:
        return self.change(k, 0)

    cdef void defer(self) noexcept nogil:
        if self.columns is not None and not self.deferring:
            self.deferring, self.column = True, &self.columns[0, 0]

    cdef bint catch_up(self) noexcept nogil:
        self.deferring, self.column = False, &self.first_column[0]
        return self.waiting == 0 or self.change_block()
