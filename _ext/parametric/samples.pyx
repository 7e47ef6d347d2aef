"""Loops over the samples of a batch, without the GIL. Every array has a row for each sample."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from .columns cimport column_deduct
from .model cimport Model
from .point cimport Point
from .regular cimport Regular
from .typedefs cimport EQUAL, INACTIVE, LOWER, UPPER

import numpy as np

from .point import Instance


@cython.final
cdef class Samples:
    """Takes rows of `records` through `regular`, in `point`. A row begins with (p, lower, upper, x, g, lam, f)."""

    cdef Regular regular
    cdef Point point
    cdef Py_ssize_t n, size, n_p
    cdef double[::1] p, lower, upper, rhs, image

    def __init__(self, Regular regular not None, Point point not None, Py_ssize_t n_p):
        if point.scaling is not regular.kkt.scaling:
            raise ValueError("the point belongs to another KKT system")
        self.regular = regular
        self.point = point
        self.n = regular.n
        self.size = regular.size
        self.n_p = n_p
        point.instance = Instance(np.zeros(n_p), np.zeros(self.size), np.zeros(self.size))
        self.p = point.instance.p
        self.lower = point.instance.lower
        self.upper = point.instance.upper
        self.rhs, self.image = np.zeros((2, self.size))

    cdef int check(self, const double[:, ::1] records, const unsigned char[::1] chosen) except -1:
        if records.shape[1] <= self.n_p + 4 * self.size or records.shape[0] != chosen.shape[0]:
            raise ValueError("the records do not fit the problem")
        return 0

    cdef int read(self, const double* record) except -1 nogil:
        cdef Py_ssize_t i, size = self.size
        for i in range(self.n_p):
            self.p[i] = record[i]
        record += self.n_p
        for i in range(size):
            self.lower[i] = record[i]
            self.upper[i] = record[size + i]
            self.point._value[i] = record[2 * size + i]
            self.point._lam[i] = record[3 * size + i]
        return self.regular.confine(self.point)

    cdef void write(self, double* record) noexcept nogil:
        cdef Py_ssize_t i, size = self.size
        record += self.n_p + 2 * size
        for i in range(size):
            record[i] = self.point._value[i]
            record[size + i] = self.point._lam[i]
        record[2 * size] = self.point.f

    def converge(self, double[:, ::1] records not None, const unsigned char[::1] chosen not None, int exchanges,
                 double tol):
        """Replaces the start in each chosen row by the regular solution that it leads to. Returns where there is one.

        The working set may change in `exchanges` steps.
        """
        self.check(records, chosen)
        found = np.zeros(records.shape[0], bool)
        cdef unsigned char[::1] regular = found
        cdef Py_ssize_t k
        with nogil:
            for k in range(records.shape[0]):
                if chosen[k]:
                    self.read(&records[k, 0])
                    regular[k] = self.regular.certify(self.point, exchanges) and self.point.error <= tol
                    if regular[k]:
                        self.write(&records[k, 0])
        return found

    def pull_back(self, const double[:, ::1] records not None, const unsigned char[::1] chosen not None,
                  const double[:, ::1] seeds not None, double[:, ::1] through not None,
                  double[:, ::1] on_bounds not None):
        """For chosen rows that `converge` has found regular, does what `Piece.pull_back` does. Returns where it could.

        A row of `seeds` weighs (x, g).
        """
        self.check(records, chosen)
        if not (seeds.shape[0] == through.shape[0] == on_bounds.shape[0] == records.shape[0]
                and seeds.shape[1] == through.shape[1] == on_bounds.shape[1] == self.size):
            raise ValueError("the seeds and the results do not fit the records")
        found = np.zeros(records.shape[0], bool)
        cdef unsigned char[::1] done = found
        cdef Py_ssize_t k
        with nogil:
            for k in range(records.shape[0]):
                if chosen[k]:
                    self.read(&records[k, 0])
                    done[k] = self.factorize() and self.adjoint(&seeds[k, 0], &through[k, 0], &on_bounds[k, 0])
        return found

    cdef int factorize(self) except -1 nogil:
        """At a regular solution, whose multipliers tell its working set."""
        cdef double lam
        cdef Py_ssize_t i
        for i in range(self.size):
            lam = self.point._lam[i]
            if self.lower[i] == self.upper[i]:
                self.point._side[i] = EQUAL
            else:
                self.point._side[i] = UPPER if lam > 0 else LOWER if lam < 0 else INACTIVE
        return (self.regular.evaluate(self.point) and self.regular.linearize(self.point)
                and self.regular.factorize(self.point))

    cdef bint adjoint(self, const double* seed, double* through, double* on_bounds) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* z = on_bounds
        cdef double* rhs = &self.rhs[0]
        for i in range(n, self.size):  # a held row moves with its bound, and a loose one with x and p
            through[i] = seed[i] if self.point._side[i] == INACTIVE else 0
        for i in range(n):
            rhs[i] = -column_deduct(&self.point.columns.plan, i, &self.point._jacobian[0], through + n, -seed[i])
        memset(rhs + n, 0, (self.size - n) * sizeof(double))
        if not self.regular.solve_into(rhs, z, &self.image[0]):
            return False
        for i in range(n):
            through[i] = -z[i]
            on_bounds[i] = 0 if self.point._side[i] == INACTIVE else rhs[i] - self.image[i]
        for i in range(n, self.size):
            through[i] -= z[i]
            on_bounds[i] = 0 if self.point._side[i] == INACTIVE else z[i] + seed[i]
        return True


def gradients_of(Model model not None, const double[:, ::1] points not None, const double[:, ::1] data not None):
    """The gradient at each row of `points`, of a model without rows whose parameter is that row of `data`."""
    if model.m or points.shape[1] != model.n or points.shape[0] != data.shape[0] or not model.n * data.shape[1]:
        raise ValueError("the points and the data do not fit the model")
    gradients = np.empty((points.shape[0], model.n))
    cdef double[:, ::1] out = gradients
    cdef double f, unused
    cdef Py_ssize_t k
    with nogil:
        for k in range(points.shape[0]):
            model.derivatives(&points[k, 0], &data[k, 0], data.shape[1], &f, &unused, &out[k, 0], &unused)
    return gradients


def nearest_keys(const float[:, ::1] queries not None, const float[:, ::1] keys not None,
                 const float[::1] weights not None, Py_ssize_t count, Py_ssize_t newest):
    """For each row of `queries`, the one of the first `count` columns of `keys` at the least weighted distance.

    The columns are a ring, in which the newer key wins a tie.
    """
    if not (queries.shape[1] == keys.shape[0] == weights.shape[0] and 0 <= newest < count <= keys.shape[1]):
        raise ValueError("the queries, keys and weights do not fit each other")
    found = np.full(queries.shape[0], newest, np.intp)
    cdef Py_ssize_t[::1] nearest = found
    cdef float[::1] distances = np.empty(count, np.float32)
    cdef Py_ssize_t q, j, k
    cdef float least
    with nogil:
        for q in range(queries.shape[0]):
            memset(&distances[0], 0, count * sizeof(float))
            for j in range(keys.shape[0]):
                add_squared_gaps(&keys[j, 0], queries[q, j], weights[j], count, &distances[0])
            least = INFINITY
            for k in range(newest, -1, -1):
                if distances[k] < least:
                    least = distances[k]
                    nearest[q] = k
            for k in range(count - 1, newest, -1):
                if distances[k] < least:
                    least = distances[k]
                    nearest[q] = k
    return found


cdef inline void add_squared_gaps(const float* entries, float wanted, float weight, Py_ssize_t count,
                                  float* sums) noexcept nogil:
    cdef float gap
    cdef Py_ssize_t k
    for k in range(count):
        gap = (entries[k] - wanted) * weight
        sums[k] += gap * gap
