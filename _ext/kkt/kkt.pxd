from .columns cimport Columns
from .ldl cimport Factor
from .model cimport Model
from .point cimport Point
from .scaling cimport Entries, Scaling
from .typedefs cimport index_t, side_t


cdef class KKT:
    cdef readonly Py_ssize_t n, size, hess_nnz, nnz, rank
    cdef Py_ssize_t outer_nnz, convex_count
    cdef double* outer
    cdef double* signs
    cdef readonly long pattern_version, updates, solves
    cdef public long hessians, factorizations
    cdef public double work
    cdef readonly double factor_cost, solve_cost, rho, delta, shift, factor_rho, factor_delta
    cdef readonly bint factored, updated
    cdef bint preconditions
    cdef readonly object entries, rows, columns, extra, metric
    cdef readonly Factor factor
    cdef Factor plain, _doubled
    cdef int unchecked
    cdef object checked
    cdef Model model
    cdef Scaling scaling
    cdef double[::1] _entries, _extra, _metric, diagonal, factored_diagonal, weight, gauge, permuted, remainder
    cdef double[:, ::1] basis, images
    cdef const index_t[::1] _rows, _columns, own_entry
    cdef const index_t[::1] position, slots, diagonal_slots, link_start, link_node, link_entry
    cdef index_t[::1] source
    cdef Columns hess_columns, jac_columns, outer_columns
    cdef unsigned char[::1] inside

    cdef int link(self, Py_ssize_t nodes) except -1
    cdef void use(self, Factor factor) noexcept
    cdef Factor doubled(self)
    cdef (double, double) doubled_costs(self)
    cdef int read(self, Point point, double weight, double* entries) except -1 nogil
    cdef Entries listing(self, Point point, double weight, const double* values) noexcept nogil
    cdef bint sum_curvature(self, Point point) noexcept nogil
    cpdef bint is_forceless(self, Point point) noexcept nogil
    cdef int decompose(self, double rho, double delta, double shift) except -1 nogil
    cdef int eliminate(self) except -1 nogil
    cdef void regularize(self, double rho, double delta) noexcept nogil
    cdef bint contracts(self, const double* change, const double* outer, int max_solves) noexcept nogil
    cdef bint is_faithful(self) noexcept nogil
    cdef bint is_convex(self) noexcept nogil
    cdef void toggle(self, Py_ssize_t i) noexcept nogil
    cdef void adopt(self, const side_t* side) noexcept nogil
    cdef void add_column(self, Py_ssize_t i, double times, double* out) noexcept nogil
    cdef void product(self, const double* entries, const double* diagonal, const double* z, double* out) noexcept nogil
    cdef void add_outer(self, const double* outer, double times, const double* z, double* out) noexcept nogil
    cdef void back_substitute(self, const double* rhs, double* z) noexcept nogil
    cdef double norm(self, const double* residual) noexcept nogil
    cdef double inner(self, const double* a, const double* b) noexcept nogil
    cdef void sharpen(self, const double* rhs, double* z, double* image) noexcept nogil
    cdef double refined_solve(self, const double* rhs, double* z, double* image, double accuracy) noexcept nogil
