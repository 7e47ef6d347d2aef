# distutils: language = c++
"""Where a program keeps its numbers: the patterns of J and H, the linear part, and the pool.

Row 0 is f here, and row i + 1 is g[i].
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcmp
from libcpp.algorithm cimport lower_bound, sort, unique
from libcpp.vector cimport vector

from .elements cimport Group
from .graph cimport ONE, ZERO, Graph, Node, as_array, as_vector
from .operations cimport OP_CONSTANT, OP_DATUM, OP_VARIABLE

import numpy as np

from .graph import TooLarge


cdef class Pattern:
    """Collects entries, with repeats, until `close` makes a CSC pattern of them."""

    cdef int add(self, int row, int column) except -1:
        self.rows.push_back(row)
        self.columns.push_back(column)
        return 0

    cdef tuple close(self, int n):
        """The arrays indptr and indices, for n columns."""
        cdef vector[size_t] ends = vector[size_t](n + 1)
        cdef vector[int] by_column = vector[int](self.rows.size()), last_column
        cdef size_t k, begin = 0
        cdef int j, height = 0
        for k in range(self.rows.size()):
            ends[self.columns[k] + 1] += 1
            height = max(height, self.rows[k] + 1)
        for j in range(n):
            ends[j + 1] += ends[j]
        for k in range(self.rows.size()):
            by_column[ends[self.columns[k]]] = self.rows[k]
            ends[self.columns[k]] += 1
        self.rows, self.columns = last_column, last_column
        self.columns.shrink_to_fit()
        last_column.assign(height, -1)
        self.starts.assign(1, 0)
        for j in range(n):
            for k in range(begin, ends[j]):
                if last_column[by_column[k]] != j:
                    last_column[by_column[k]] = j
                    self.rows.push_back(by_column[k])
            sort(self.rows.begin() + self.starts.back(), self.rows.end())
            self.starts.push_back(self.rows.size())
            begin = ends[j]
        return as_array(self.starts.data(), n + 1), as_array(self.rows.data(), self.rows.size())

    cdef int position(self, int row, int column) noexcept:
        return lower_bound(self.rows.begin() + self.starts[column], self.rows.begin() + self.starts[column + 1],
                           row) - self.rows.begin()


cdef class Pool:
    """The numbers that do not depend on x: p, then what is computed from p, then tables of copies.

    Tables are reserved one after another, and `close` then fills in the attributes. `computed` lists the nodes that
    follow p in the pool. `copies` has rows (to, from), to be carried out after those are computed. `initial` is the
    pool before any p is known.
    """

    def summands(self):
        """Those of a formula in p whose row i + 1 is the computed entry i."""
        cdef vector[int] flat
        cdef size_t k
        for k in range(self.following.size()):
            flat.push_back(k + 1)
            flat.push_back(self.following[k])
            flat.push_back(ONE)
        return as_array(flat.data(), flat.size())

    cdef int reserve(self, const vector[int]& nodes) except -1:
        """The position of a new table with the values of these nodes of the model."""
        self.tables.insert(self.tables.end(), nodes.const_begin(), nodes.const_end())
        self.size += nodes.size()
        return self.size - nodes.size()

    def close(self):
        cdef vector[double] initial = vector[double](self.size - self.tables.size())
        cdef vector[int] copies, nothing
        cdef Node node
        cdef int v
        for v in self.tables:
            node = self.model.nodes[v]
            if node.op != OP_CONSTANT:
                copies.push_back(initial.size())
                copies.push_back(node.a if node.op == OP_DATUM else self.n_p + (
                    lower_bound(self.following.begin(), self.following.end(), v) - self.following.begin()))
            initial.push_back(<double> self.model.constants[node.a] if node.op == OP_CONSTANT else 0)
        self.initial = as_array(initial.data(), 2 * initial.size()).view(np.float64)
        self.copies = as_array(copies.data(), copies.size()).reshape(-1, 2)
        self.computed, self.model = as_array(self.following.data(), self.following.size()), None
        self.tables.swap(nothing)


cdef class LinearPart:
    """The part of (f, g) that is linear in x, by rows: the summands of `flatten` whose terms are variables.

    `rest` has the others. The integers are positions in the pool, once it has a `Layout`.
    """

    cdef readonly object row_starts, columns, rest
    cdef readonly int offsets, coefficients
    cdef readonly int derivatives  # of its gradient, followed by its Jacobian in the pattern of the whole
    cdef vector[int] rows, variables, offset_nodes, coefficient_nodes

    def __init__(self, Graph model not None, offsets, summands):
        cdef vector[int] flat = as_vector(summands), rest, starts
        cdef size_t k
        self.offset_nodes = as_vector(offsets)
        starts.assign(self.offset_nodes.size() + 1, 0)
        for k in range(flat.size() // 3):
            if model.nodes[flat[3 * k + 1]].op == OP_VARIABLE:
                self.rows.push_back(flat[3 * k])
                self.variables.push_back(model.nodes[flat[3 * k + 1]].a)
                self.coefficient_nodes.push_back(flat[3 * k + 2])
                starts[flat[3 * k] + 1] += 1
            else:
                rest.insert(rest.end(), flat.begin() + 3 * k, flat.begin() + 3 * k + 3)
        for k in range(self.offset_nodes.size()):
            starts[k + 1] += starts[k]
        self.row_starts, self.rest = as_array(starts.data(), starts.size()), as_array(rest.data(), rest.size())
        self.columns = as_array(self.variables.data(), self.variables.size())


cdef class Layout:
    """Of a model with these groups, and the entries of each one's slopes and curvature.

    Raises TooLarge where a group adds more than `most` numbers to the Hessian.
    """

    cdef readonly Pattern jacobian, hessian
    cdef readonly Pool pool
    cdef readonly object patterns  # indptr and indices of both
    cdef readonly object in_objective  # the variables, with repeats
    cdef vector[int] objective

    def __init__(self, Graph model not None, int n, int n_p, LinearPart linear not None, groups, slopes, curvatures,
                 long long most):
        cdef size_t k
        self.jacobian, self.hessian = Pattern(), Pattern()
        for k in range(linear.rows.size()):
            self.add_slope(linear.rows[k], linear.variables[k])
        for group, slope, curvature in zip(groups, slopes, curvatures, strict=True):
            PyErr_CheckSignals()
            self.add_group(group, as_entries(slope), as_entries(curvature), most)
        self.patterns = self.jacobian.close(n) + self.hessian.close(n)
        self.in_objective = as_array(self.objective.data(), self.objective.size())
        self.open_pool(model, n_p, linear, groups)
        self.reserve_linear(n, linear)

    cdef int add_slope(self, int row, int column) except -1:
        if row:
            return self.jacobian.add(row - 1, column)
        self.objective.push_back(column)
        return 0

    cdef int add_group(self, Group group, vector[Entry] slopes, vector[Entry] curvature, long long most) except -1:
        cdef size_t lane, width = group.variables.size() // group.lanes, height = group.rows.size() // group.lanes
        cdef size_t lanes = distinct_lanes(group.variables, group.lanes)
        cdef Entry entry
        cdef int i, j
        if <long long> (lanes * curvature.size()) > most:
            raise TooLarge
        for lane in range(<size_t> group.lanes):
            for entry in slopes:
                self.add_slope(group.rows[lane * height + entry.other], group.variables[lane * width + entry.variable])
        for lane in range(lanes):
            for entry in curvature:
                i, j = group.variables[lane * width + entry.variable], group.variables[lane * width + entry.other]
                self.hessian.add(min(i, j), max(i, j))
        return 0

    cdef int open_pool(self, Graph model, int n_p, LinearPart linear, groups) except -1:
        cdef Pool pool = Pool()
        cdef Group group
        add_computed(model, linear.offset_nodes, pool.following)
        add_computed(model, linear.coefficient_nodes, pool.following)
        for group in groups:
            add_computed(model, group.data, pool.following)
        sort(pool.following.begin(), pool.following.end())
        pool.following.erase(unique(pool.following.begin(), pool.following.end()), pool.following.end())
        self.pool, pool.model, pool.n_p, pool.size = pool, model, n_p, n_p + pool.following.size()
        return 0

    cdef int reserve_linear(self, int n, LinearPart linear) except -1:
        cdef vector[int] derivatives = vector[int](n + self.jacobian.rows.size(), ZERO)
        cdef size_t k
        cdef int row, column
        for k in range(linear.rows.size()):
            row, column = linear.rows[k], linear.variables[k]
            derivatives[n + self.jacobian.position(row - 1, column) if row else column] = linear.coefficient_nodes[k]
        linear.offsets = self.pool.reserve(linear.offset_nodes)
        linear.coefficients = self.pool.reserve(linear.coefficient_nodes)
        linear.derivatives = self.pool.reserve(derivatives)
        return 0


cdef int add_computed(Graph model, const vector[int]& nodes, vector[int]& computed) except -1:
    cdef size_t k
    for k in range(nodes.size()):
        if model.nodes[nodes[k]].op != OP_CONSTANT and model.nodes[nodes[k]].op != OP_DATUM:
            computed.push_back(nodes[k])
    return 0


cdef vector[Entry] as_entries(array) except *:
    cdef vector[int] flat = as_vector(array)
    cdef vector[Entry] entries
    entries.assign(<Entry*> flat.data(), <Entry*> (flat.data() + flat.size()))
    return entries


cdef int distinct_lanes(const vector[int]& variables, int lanes) noexcept:
    """In a fit to data every lane has the same variables, and one lane's entries of H stand for all."""
    cdef size_t width = variables.size() // lanes, rest = variables.size() - width
    return lanes if rest and memcmp(variables.const_data(), variables.const_data() + width, rest * sizeof(int)) else 1
