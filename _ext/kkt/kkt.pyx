"""The stabilized KKT matrix K = [H + ρI, Jᵀ; J, -δI] on one fixed pattern, with ρ and δ in equilibrated units.

A node is a variable or a row. It is *inside* the system if it is a free variable or an active row. The others are
masked in the factor: their unknowns are zero and their equations are dropped. Products use every node.

A term ±u uᵀ of H borders the factor with one more node, whose column is u and whose diagonal is ∓1.
"""

cimport cython
from cpython.time cimport perf_counter
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from .columns cimport Plan, column_deduct, column_mirror, column_subtract, largest_size
from .typedefs cimport INACTIVE, worst

import numpy as np

from .doubled import DoubledFactor

cdef Py_ssize_t REFINEMENTS = 6  # of a solve by the matrix's own factor
cdef Py_ssize_t PRECONDITIONED = 30  # and by that of a matrix with more regularization
cdef double FALSE_PASS = 1e-4  # about the chance that `contracts` misses a direction
cdef int PROBES = 3  # solves that show whether a factor is faithful:
cdef double FAITHFUL = 0.5  # by the last of them, its error shrinks a vector at this rate
cdef double ROUNDING = 1e-14  # a residual this far below the solution's size is as small as it gets
cdef double SLIGHT = 1e-5  # the share of a step up to which what ρ and δ do to it is a mere error
cdef double TERMS = 30  # times the largest: about the most that the terms of H x add up to
cdef double SETTLED = 1e-2  # below this η, a problem's matrices change too little for its scaling to go stale,
cdef int LOADS_UNCHECKED = 3  # for so many iterations


cdef void list_entries(const index_t[::1] starts, const index_t[::1] indices, Py_ssize_t first_row, index_t* rows,
                       index_t* columns, Py_ssize_t first_column) noexcept:
    """Writes the places of a CSC pattern whose corner lies at that row and column."""
    cdef Py_ssize_t j, k
    for j in range(starts.shape[0] - 1):
        for k in range(starts[j], starts[j + 1]):
            rows[k], columns[k] = <index_t> (first_row + indices[k]), <index_t> (first_column + j)


@cython.final
cdef class KKT:
    """`entries` holds H's upper triangle, then J, at (`rows`, `columns`). `extra` is added to the diagonal.

    So is `shift` times `metric`, over the scaling's cost. That is the equilibrated norm, except that no unit exceeds 1
    or the variable's own size: one with hardly any effect would be blown up, and its curvature would call for a huge
    shift.

    `analyse(size, rows, columns)` gives the ordered SymmetricPattern. `work` counts multiplications, roughly.
    """

    def __init__(self, Model model not None, Scaling scaling not None, analyse):
        cdef Py_ssize_t n = model.n, size = scaling.size, nodes = size + model.rank, i, k
        self.model, self.scaling, self.n, self.size = model, scaling, n, size
        self.pattern_version, self.rank, self.outer_nnz = model.pattern_version, model.rank, model.outer_nnz
        self.hess_nnz, self.nnz = model.hess_nnz, model.hess_nnz + model.jac_nnz
        all_rows, all_columns = np.zeros((2, self.nnz + 1 + self.outer_nnz), np.int32)  # U follows one zero entry
        cdef index_t[::1] rows = all_rows, columns = all_columns
        list_entries(model.hess_indptr, model.hess_indices, 0, &rows[0], &columns[0], 0)
        list_entries(model.jac_indptr, model.jac_indices, n, &rows[0] + self.hess_nnz, &columns[0] + self.hess_nnz, 0)
        list_entries(model.outer_indptr, model.outer_indices, 0, &columns[self.nnz] + 1, &rows[self.nnz] + 1, size)
        self._rows, self._columns = rows, columns
        self.rows, self.columns = all_rows[:self.nnz], all_columns[:self.nnz]

        ends = model.hess_indptr[1:].copy()
        cdef index_t[::1] own_entry = np.empty(size, np.int32), off_diagonal_ends = ends
        own_entry[:] = self.nnz  # which stays zero
        for k in range(self.hess_nnz):
            if rows[k] == columns[k]:
                own_entry[rows[k]] = <index_t> k
                off_diagonal_ends[rows[k]] -= 1
        self.own_entry, self.jac_columns = own_entry, model.jac_columns
        self.hess_columns = Columns(model.hess_indptr[:n], ends, self.rows)
        self.outer_columns = Columns(model.outer_indptr[:self.rank], model.outer_indptr[1:], model.outer_indices)

        off = all_rows != all_columns
        pattern = analyse(nodes, all_rows[off], all_columns[off])
        self.diagonal_slots = diagonal_slots = pattern.diagonal_slots.astype(np.int32)
        self.slots = slots = diagonal_slots[all_rows]
        slots[off] = pattern.slots
        self.plain, self.position = pattern.factor, pattern.order.argsort().astype(np.int32)
        self.factor = self.plain
        self.link(nodes)

        storage = np.zeros(self.nnz + self.outer_nnz + self.rank + 2)  # U and its signs follow the zero
        self._entries, self.entries = storage, storage[:self.nnz]
        self.outer, self.signs = &self._entries[self.nnz + 1], &self._entries[self.nnz + 1 + self.outer_nnz]
        self._extra = self.extra = np.zeros(size)
        self.diagonal, self.factored_diagonal, self.remainder = np.zeros((3, size))
        self.weight, self.gauge = np.zeros((2, size))  # in norms: of each node's equation, and of its unknown
        self._metric = self.metric = np.ones(n)
        self.permuted = np.zeros(nodes)
        self.basis, self.images = np.zeros((2, PRECONDITIONED, size))  # untouched pages take no memory
        self.inside = (np.arange(nodes) >= size).view(np.uint8)
        self.source = np.full(len(self.factor.values), self.nnz, np.int32)  # the entry that each of its values takes
        for i in range(self.size):
            for k in range(self.link_start[i], self.link_start[i + 1]):
                if self.position[i] < self.position[self.link_node[k]]:
                    self.plain.bypass(self.slots[self.link_entry[k]], True)
        self.use(self.plain)

    def forget(self):
        """Drops the factor, the work done, and all else that would make the next factor differ from a first one."""
        self.use(self.plain)
        self.plain.forget()
        self.checked = None
        self.work = self.shift = self.rho = self.delta = self.factor_rho = self.factor_delta = 0
        self.unchecked = 0

    cdef int link(self, Py_ssize_t nodes) except -1:
        """Lists for each node its entries off the diagonal, and the nodes at their other ends."""
        cdef index_t[::1] start = np.zeros(nodes + 2, np.int32)
        cdef const index_t* ends[2]
        cdef Py_ssize_t i, k, side
        ends[0], ends[1] = &self._rows[0], &self._columns[0]
        for k in range(self._rows.shape[0]):
            for side in range(2 * (ends[0][k] != ends[1][k])):
                start[ends[side][k] + 2] += 1
        for i in range(nodes):
            start[i + 2] += start[i + 1]
        cdef index_t[::1] node = np.empty(start[nodes + 1], np.int32), entry = np.empty(start[nodes + 1], np.int32)
        for side in range(2):
            for k in range(self._rows.shape[0]):
                if ends[0][k] != ends[1][k]:
                    i = start[ends[side][k] + 1]
                    node[i], entry[i], start[ends[side][k] + 1] = ends[1 - side][k], <index_t> k, <index_t> (i + 1)
        self.link_start, self.link_node, self.link_entry = start[:nodes + 1], node, entry
        return 0

    cdef void use(self, Factor factor) noexcept:
        self.factor, self.factored = factor, False
        self.factor_cost = factor.factor_cost + 3.0 * (self.nnz + self.outer_nnz)
        self.solve_cost = factor.solve_cost + 1.5 * (self.nnz + self.outer_nnz) + 19.0 * self.size

    cdef Factor doubled(self):
        """The factor in twice the precision, which few problems ever need."""
        if self._doubled is None:
            position, ends = np.asarray(self.position), np.asarray(self.link_node)
            nodes = np.arange(len(position)).repeat(np.diff(self.link_start))
            once = nodes < ends
            self._doubled = DoubledFactor(
                self.plain, np.append(position[nodes[once]], position), np.append(position[ends[once]], position),
                np.append(np.asarray(self.slots)[np.asarray(self.link_entry)[once]], self.diagonal_slots))
        return self._doubled

    cdef (double, double) doubled_costs(self):
        """What `factor_cost` and `solve_cost` would be in twice the precision."""
        cdef Factor other = self.doubled()
        return (self.factor_cost + other.factor_cost - self.factor.factor_cost,
                self.solve_cost + other.solve_cost - self.factor.solve_cost)

    cdef int read(self, Point point, double weight, double* entries) except -1 nogil:
        """Evaluates H at an evaluated point, and copies its J. Returns whether all is finite."""
        cdef double began = perf_counter()
        self.hessians += 1
        self.model.hessian(&point._value[0], point.instance.parameter(), point.instance._p.shape[0], weight,
                           &point._lam[0] + self.n, entries)
        self.model.hessian_seconds += perf_counter() - began
        memcpy(entries + self.hess_nnz, &point._jacobian[0], (self.nnz - self.hess_nnz) * sizeof(double))
        return isfinite(largest_size(entries, self.hess_nnz)) and point.eta < INFINITY

    cdef Entries listing(self, Point point, double weight, const double* values) noexcept nogil:
        """These entries of H and J, with the point's gradient, as the scaling reads them."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.remainder[j] = weight * point._gradient[j]
        return Entries(&self._rows[0], &self._columns[0], values, self.hess_nnz, self.nnz, &self.remainder[0],
                       &self.hess_columns.plan, &self.jac_columns.plan, &self.own_entry[0])

    def load(self, Point point not None, double weight=1, const double[::1] stand_in=None, bint check=False,
             bint seldom=False):
        """Takes J and the Hessian of weight f + lam_g . g from the point. False if they are not finite.

        Fits the scaling to them, and measures the point's η in it. Near a solution it does so only now and then, or
        with `check`; with `seldom`, also far from one. `stand_in` replaces H's entries that are not finite.
        """
        cdef bint finite
        cdef bint due = check or (not seldom and (
            point.eta > SETTLED or point.instance is not self.checked or weight != 1))
        cdef Py_ssize_t j
        cdef Entries entries
        if not point.pattern_version == self.pattern_version == self.model.pattern_version:
            raise ValueError("the point, the model and the KKT system have different patterns")
        with nogil:
            self.factored = False
            memset(&self._extra[0], 0, self.size * sizeof(double))
            finite = self.read(point, weight, &self._entries[0])
            if not finite and stand_in is not None:
                for j in range(min(self.hess_nnz, stand_in.shape[0])):
                    if not isfinite(self._entries[j]):
                        self._entries[j] = stand_in[j]
                finite = isfinite(largest_size(&self._entries[0], self.hess_nnz)) and point.eta < INFINITY
            if self.rank:
                self.model.outer_products(self.outer, self.signs)
                finite &= isfinite(largest_size(self.outer, self.outer_nnz))
            self.unchecked += 1
            if finite and (due or self.unchecked > LOADS_UNCHECKED):
                self.unchecked = 0
                entries = self.listing(point, weight, &self._entries[0])
                self.scaling.equilibrate(&entries)
            if (finite and self.sum_curvature(point)) or point.scaling_version != self.scaling.version or (
                    check and point.faint):
                point.find_errors()
        self.checked = point.instance
        return finite

    cdef bint sum_curvature(self, Point point) noexcept nogil:
        """Finds the shift's metric, and the terms of H x if their rounding can show. Returns whether it can."""
        cdef const double* primal = &self.scaling._primal[0]
        cdef double* terms = &self.scaling.curvature_terms[0]
        cdef const double* stated = &self.scaling._stated[0]
        cdef double extent = 0, stiffest = 0, bending = 0, size
        cdef Py_ssize_t i, j, k
        for j in range(self.n):
            size = fabs(point._value[j])
            self._metric[j] = max(primal[j], 1 / size if size * stated[j] > 1 else stated[j]) ** 2
            extent = max(extent, size * primal[j])
            stiffest = max(stiffest, primal[j] / self.scaling.force[j])
            bending += fabs(self._entries[self.own_entry[j]]) * size * size
            terms[j] = 0
        self.scaling.bending = bending
        if not point.criterion.grain * TERMS * extent * max(stiffest / self.scaling.cost, 1.0) > 1:
            return False
        for k in range(self.hess_nnz):
            i, j = self._rows[k], self._columns[k]
            terms[i] += fabs(self._entries[k] * point._value[j])
            terms[j] += fabs(self._entries[k] * point._value[i]) * (i != j)
        return True

    cpdef bint is_forceless(self, Point point) noexcept nogil:
        """Whether ∇f, ∇L and H are zero, as in a system of equations. A step's multipliers are then only ρ's own."""
        cdef Py_ssize_t k
        for k in range(self.n):
            if point._residual[k] != 0 or point._gradient[k] != 0:
                return False
        return largest_size(&self._entries[0], self.hess_nnz) == 0 and self.rank == 0

    def drop_hessian(self):
        """Sets H to zero until the next `load`."""
        self.factored = False
        memset(&self._entries[0], 0, self.hess_nnz * sizeof(double))
        memset(self.outer, 0, self.outer_nnz * sizeof(double))

    def discard_factor(self):
        self.factored = False

    cdef int decompose(self, double rho, double delta, double shift) except -1 nogil:
        """Assembles K for the nodes inside, and factorizes it. Returns 0 if a pivot vanishes."""
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* dual = &self.scaling._dual[0]
        cdef Py_ssize_t i
        self.factor_rho, self.factor_delta, self.shift = rho, delta, shift
        self.regularize(rho, delta)
        memcpy(&self.factored_diagonal[0], &self.diagonal[0], self.size * sizeof(double))
        for i in range(self.n):
            self.weight[i] = self.inside[i] * dual[i]
        for i in range(self.n, self.size):
            self.weight[i] = self.inside[i] * primal[i]
        memcpy(&self.gauge[0], primal, self.n * sizeof(double))
        memcpy(&self.gauge[0] + self.n, dual + self.n, (self.size - self.n) * sizeof(double))
        return self.eliminate()

    cdef int eliminate(self) except -1 nogil:
        """Factorizes K with `factored_diagonal` in the place of its own. Returns 0 if a pivot vanishes."""
        cdef double* values = &self.factor.Ax[0]
        cdef Py_ssize_t i, k
        for k in range(self.source.shape[0]):
            values[k] = self._entries[self.source[k]]
        for i in range(self.n):
            values[self.diagonal_slots[i]] = self.factored_diagonal[i] if self.inside[i] else 1
        for i in range(self.n, self.size):
            values[self.diagonal_slots[i]] = self.factored_diagonal[i] if self.inside[i] else -1
        self.convex_count = self.n
        for k in range(self.rank):
            values[self.diagonal_slots[self.size + k]] = -self.signs[k]
            self.convex_count += self.signs[k] < 0
        self.factored = self.updated = False
        self.factorizations += 1
        self.work += self.factor_cost
        self.factored = self.factor.decompose()
        for i in range(self.size):
            if not self.inside[i]:
                self.factor.Dinv[self.position[i]] = 0  # lets solves skip it
        return self.factored

    cdef void regularize(self, double rho, double delta) noexcept nogil:
        """Gives K this ρ and δ, for products and solves. A factor with other ones then only preconditions it."""
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* dual = &self.scaling._dual[0]
        cdef double rho_share = rho / self.scaling.cost  # primal times dual is the cost
        cdef double delta_share = delta / self.scaling.cost
        cdef Py_ssize_t i
        for i in range(self.n):
            self.diagonal[i] = self._entries[self.own_entry[i]] + self._extra[i] + rho_share * primal[i] * primal[i]
        for i in range(self.n if self.shift else 0):
            self.diagonal[i] += self.shift / self.scaling.cost * self._metric[i]
        for i in range(self.n, self.size):
            self.diagonal[i] = self._extra[i] - delta_share * dual[i] * dual[i]
        self.rho, self.delta = rho, delta
        self.preconditions = rho != self.factor_rho or delta != self.factor_delta

    cdef bint is_convex(self) noexcept nogil:
        return self.factored and self.factor.positive == self.convex_count

    @property
    def convex(self):
        """Whether the factor has exactly n positive pivots: H + ρI + JᵀJ / δ is positive on the free variables."""
        return self.is_convex()

    def hold(self, const side_t[::1] side not None):
        """Takes a working set, and drops the factor."""
        if side.shape[0] != self.size:
            raise ValueError(f"side must have {self.size} entries")
        self.factored = False
        self.adopt(&side[0])

    def factorize(self, side, double rho, double delta):
        """Factorizes K for a working set, and returns `convex`."""
        self.hold(side)
        with nogil:
            self.decompose(rho, delta, 0)
        return self.is_convex()

    cdef void toggle(self, Py_ssize_t i) noexcept nogil:
        """Takes node i in or out, and updates the factor if there is one. `factored` turns false if that fails."""
        cdef Py_ssize_t q, k
        cdef double before = self.factor.update_work
        self.inside[i] = not self.inside[i]
        for q in range(self.link_start[i], self.link_start[i + 1]):
            k = self.link_entry[q]
            self.source[self.slots[k]] = k if self.inside[i] and self.inside[self.link_node[q]] else self.nnz
            if self.position[i] < self.position[self.link_node[q]]:
                self.plain.bypass(self.slots[k], not self.inside[i])
        if not self.factored:
            return
        if self.inside[i]:
            for q in range(self.link_start[i], self.link_start[i + 1]):
                if self.inside[self.link_node[q]]:
                    self.factor.column[self.position[self.link_node[q]]] = self._entries[self.link_entry[q]]
            self.factor.column[self.position[i]] = self.factored_diagonal[i]
            self.factored = self.factor.insert(self.position[i])
        else:
            self.factored = self.factor.remove(self.position[i], 1 if i < self.n else -1)
        self.weight[i] = self.inside[i] * (self.scaling._dual[i] if i < self.n else self.scaling._primal[i])
        self.updated = True
        self.updates += 1
        self.work += self.factor.update_work - before

    cdef void adopt(self, const side_t* side) noexcept nogil:
        """Changes to another working set, by updates as long as they promise to cost less than a factorization."""
        cdef const unsigned char* inside = &self.inside[0]
        cdef Py_ssize_t i
        cdef int releasing, changes = 0
        cdef double before
        for i in range(self.n):
            changes += inside[i] ^ (side[i] == INACTIVE)
        for i in range(self.n, self.size):
            changes += inside[i] ^ (side[i] != INACTIVE)
        if changes == 0:
            return
        self.factor.defer()
        for releasing in range(2):  # holding first keeps the problem convex in between
            for i in range(self.size):
                if inside[i] != ((side[i] == INACTIVE) == (i < self.n)) and (side[i] == INACTIVE) == releasing:
                    self.factored = self.factored and self.factor.update_cost(changes) <= self.factor_cost
                    self.toggle(i)
                    changes -= 1
        before = self.factor.update_work
        self.factored &= self.factor.catch_up()
        self.work += self.factor.update_work - before

    def update(self, const side_t[::1] side not None):
        """Brings the factor to another working set, with the same entries, ρ and δ. Returns `convex`."""
        if side.shape[0] != self.size:
            raise ValueError(f"side must have {self.size} entries")
        with nogil:
            self.adopt(&side[0])
            if not self.factored:
                self.decompose(self.factor_rho, self.factor_delta, self.shift)
        return self.is_convex()

    cdef void add_column(self, Py_ssize_t i, double times, double* out) noexcept nogil:
        cdef Py_ssize_t q, k
        cdef double term
        out[i] += times * self.diagonal[i]
        for q in range(self.link_start[i], self.link_start[i + 1]):
            k, term = self.link_node[q] - self.size, times * self._entries[self.link_entry[q]]
            if k < 0:
                out[self.link_node[q]] += term
            else:
                column_subtract(&self.outer_columns.plan, k, self.outer, -self.signs[k] * term, out)

    cdef void product(self, const double* entries, const double* diagonal, const double* z, double* out) noexcept nogil:
        """Overwrites out[:size] with K z, for these entries off the diagonal.

        Others than K's own stand for a change, from which its outer products are taken away.
        """
        cdef Plan hessian = self.hess_columns.plan, jacobian = self.jac_columns.plan
        cdef Py_ssize_t j, n = self.n
        cdef double total
        for j in range(self.size):
            out[j] = diagonal[j] * z[j]
        for j in range(n):
            total = column_mirror(&hessian, j, entries, z, z[j], out)
            out[j] += total + column_mirror(&jacobian, j, entries + self.hess_nnz, z + n, z[j], out + n)
        self.add_outer(self.outer, 1 if entries == &self._entries[0] else -1, z, out)

    cdef void add_outer(self, const double* outer, double times, const double* z, double* out) noexcept nogil:
        """Adds that many times Σ ±u uᵀ z, where `outer` holds U and then its signs."""
        cdef const Plan* plan = &self.outer_columns.plan
        cdef Py_ssize_t k
        for k in range(self.rank):
            column_subtract(plan, k, outer,
                            times * outer[self.outer_nnz + k] * column_deduct(plan, k, outer, z, 0), out)

    def multiply(self, const double[::1] z not None):
        """[H Jᵀ; J 0] z: every node, no regularization, no `extra`."""
        if z.shape[0] != self.size:
            raise ValueError(f"z must have {self.size} entries")
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                self.remainder[i] = self._entries[self.own_entry[i]]
            self.product(&self._entries[0], &self.remainder[0], &z[0], &out[0])
        return result

    cdef void back_substitute(self, const double* rhs, double* z) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.permuted[self.position[i]] = rhs[i] if self.inside[i] else 0
        for i in range(self.size, self.size + self.rank):
            self.permuted[self.position[i]] = 0
        self.factor.substitute(&self.permuted[0])
        for i in range(self.size):
            z[i] = self.permuted[self.position[i]]
        self.solves += 1
        self.work += self.solve_cost

    cdef double inner(self, const double* a, const double* b) noexcept nogil:
        """The scaled inner product of two residuals over the nodes inside. A NaN anywhere comes through."""
        cdef const double* weight = &self.weight[0]
        cdef double even = 0, odd = 0
        cdef Py_ssize_t i
        for i in range(0, self.size - 1, 2):
            even += (a[i] * weight[i]) * (b[i] * weight[i])
            odd += (a[i + 1] * weight[i + 1]) * (b[i + 1] * weight[i + 1])
        if self.size % 2:
            i = self.size - 1
            even += (a[i] * weight[i]) * (b[i] * weight[i])
        return even + odd

    cdef double norm(self, const double* residual) noexcept nogil:
        return sqrt(self.inner(residual, residual))

    cdef double refined_solve(self, const double* rhs, double* z, double* image, double accuracy) noexcept nogil:
        """Overwrites z with the solution and `image` with K z. Returns the relative residual, less what is rounding.

        Refines by conjugate residuals, which mend a few ruined pivots where plain refinement would diverge.
        """
        cdef double* remainder = &self.remainder[0]
        cdef double* step
        cdef double* change
        cdef double start = self.norm(rhs), left, times, length = 0
        cdef Py_ssize_t i, k, earlier
        self.back_substitute(rhs, z)
        self.product(&self._entries[0], &self.diagonal[0], z, image)
        for i in range(self.size):
            remainder[i] = rhs[i] - image[i]
        left = self.norm(remainder)
        if left <= accuracy * start:
            return left / start if left else 0
        for k in range(PRECONDITIONED if self.preconditions else REFINEMENTS):
            length = 0
            for i in range(self.size):
                length = worst(length, fabs(z[i]) * self.gauge[i])
            if not left > accuracy * start + ROUNDING * length:
                break
            step, change = &self.basis[k, 0], &self.images[k, 0]
            self.back_substitute(remainder, step)
            self.product(&self._entries[0], &self.diagonal[0], step, change)
            for earlier in range(k):
                times = self.inner(change, &self.images[earlier, 0])
                for i in range(self.size):
                    step[i] -= times * self.basis[earlier, i]
                    change[i] -= times * self.images[earlier, i]
            times = 1 / self.norm(change)
            if not isfinite(times):
                break
            for i in range(self.size):
                step[i] *= times
                change[i] *= times
            times = self.inner(remainder, change)
            for i in range(self.size):
                z[i] += times * step[i]
                image[i] += times * change[i]
                remainder[i] -= times * change[i]
            left = self.norm(remainder)
        left = worst(0, left - min(ROUNDING * length, 1e-3 * start)) / start
        return left if isfinite(left) else INFINITY

    cdef void sharpen(self, const double* rhs, double* z, double* image) noexcept nogil:
        """Refines a solution once more, against K without ρ and δ, unless they are what holds it in place."""
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* dual = &self.scaling._dual[0]
        cdef double* step = &self.basis[0, 0]
        cdef double length = 0, change = 0, unit
        cdef Py_ssize_t i
        for i in range(self.size):
            unit = self.rho * primal[i] * primal[i] if i < self.n else -self.delta * dual[i] * dual[i]
            self.remainder[i] = rhs[i] - image[i] + unit / self.scaling.cost * z[i]
        self.back_substitute(&self.remainder[0], step)
        for i in range(self.size):
            unit = primal[i] if i < self.n else dual[i]
            length, change = worst(length, fabs(z[i]) * unit), worst(change, fabs(step[i]) * unit)
        if change <= SLIGHT * length:
            for i in range(self.size):
                z[i] += step[i]
            self.product(&self._entries[0], &self.diagonal[0], z, image)

    cdef bint contracts(self, const double* change, const double* outer, int max_solves) noexcept nogil:
        """Whether the factorized matrix, with a `change` of its entries and other outer products, has its inertia.

        An eigenvalue can only differ in sign if the factor's inverse times the difference has one of size 1 or more.
        Then its powers cannot shrink a random vector below that vector's share in one direction, about 1 / √size.
        Without a `change`, the difference is the rounding in the factor.
        """
        cdef const double* primal = &self.scaling._primal[0]
        cdef const double* dual = &self.scaling._dual[0]
        cdef double* z = &self.basis[0, 0]
        cdef double* back = &self.basis[1, 0]
        cdef double* image = &self.images[0, 0]
        cdef const double* entries = change
        cdef double length = 1, before = 0
        cdef Py_ssize_t i
        cdef unsigned int seed = 1
        if change == NULL:
            entries = &self._entries[0]
        for i in range(self.size):
            seed = seed * 1664525u + 1013904223u
            z[i] = self.inside[i] * (seed / 2147483648.0 - 1) / (primal[i] if i < self.n else dual[i])
            self.remainder[i] = self.factored_diagonal[i] if change == NULL else change[self.own_entry[i]]
        while max_solves > 0 and FALSE_PASS < length < INFINITY:
            self.product(entries, &self.remainder[0], z, image)
            if outer != NULL:
                self.add_outer(outer, 1, z, image)
            self.back_substitute(image, back if change == NULL else z)
            before, length, max_solves = length, 0, max_solves - 1
            for i in range(self.size if change == NULL else 0):
                z[i] -= back[i]
            for i in range(self.n):
                length = worst(length, fabs(z[i]) * primal[i])
            if change != NULL and length * (length / before) ** max_solves > FALSE_PASS and before != 1:
                break
        return length <= FALSE_PASS or (change == NULL and length < FAITHFUL * before)

    cdef bint is_faithful(self) noexcept nogil:
        """Whether rounding is too small to have turned the sign of an eigenvalue."""
        return self.factored and self.contracts(NULL, NULL, PROBES)

    def solve(self, const double[::1] rhs not None, double accuracy=1e-10):
        """The solution of K z = rhs on the nodes inside, zero elsewhere, and its relative residual."""
        if rhs.shape[0] != self.size or not self.factored:
            raise ValueError(f"solve needs a factor and {self.size} entries")
        solution = np.empty(self.size)
        cdef double[::1] z = solution, image = np.empty(self.size)
        with nogil:
            accuracy = self.refined_solve(&rhs[0], &z[0], &image[0], accuracy)
        return solution, accuracy
