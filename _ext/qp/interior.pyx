"""The vector work of the barrier methods: an iterate v inside its bounds, its Newton step, and trial points.

v is (x, s), and the rows ask for g(x) - s = 0. In the restoration phase it is (x, s, p, n), and they ask for
g(x) - s - p + n = 0. Equations are numbered as in Wächter and Biegler (2006).

All is in the user's units. `cost` and `weight` scale the objective and the entries of v, but only in norms and in the
shifts. Distances to the bounds are carried along, since subtracting would lose them near the end.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memset

from .columns cimport Plan, column_terms
from .exact cimport Exact
from .kkt cimport KKT
from .point cimport Point
from .regularization cimport Regularization, Verdict
from .typedefs cimport EQUAL, INACTIVE, index_t, side_t

import numpy as np

cdef double ROWS_LEFT = 1e-3, FINEST = 1e-12  # the error of a solve on a coarse factor, relative to the gap; its floor
cdef double ACCURACY = 1e-6  # asked of a regularized solve
cdef double CENTRAL = 10  # the factor by which a product may differ from μ without blocking the next step
cdef double PRODUCT_RANGE = 1e100  # within which distances are multiplied, so that one logarithm serves many


def push_inside(double[::1] values, const double[::1] lower, const double[::1] upper, const double[::1] weight,
                double push, double fraction):
    """Moves each value to the nearest that is `push` from its bounds, relatively, or `fraction` of their width."""
    cdef double unit, most
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        unit = 1 / weight[i]
        most = fraction * (upper[i] - lower[i])
        if lower[i] > -INFINITY:
            values[i] = max(values[i], lower[i] + min(push * max(unit, fabs(lower[i])), most))
        if upper[i] < INFINITY:
            values[i] = min(values[i], upper[i] - min(push * max(unit, fabs(upper[i])), most))


def slopes(Point point not None, const double[::1] weight):
    """The largest entry of each row of J and then of ∇f, by the weighted variables that are not fixed."""
    cdef double[::1] largest = np.zeros(point.m + 1)
    cdef Plan plan = point.columns.plan
    cdef Py_ssize_t i, j, q
    for j in range(point.n):
        if point.instance._lower[j] < point.instance._upper[j]:
            largest[point.m] = max(largest[point.m], fabs(point._gradient[j]) / weight[j])
            for q in range(plan.columns[j].begin, plan.columns[j].end):
                i = plan.rows[q]
                largest[i] = max(largest[i], fabs(point._jacobian[q]) / weight[j])
    return largest.base


@cython.final
cdef class Step:
    """Changes of v, of the rows' multipliers y, and of the bounds' multipliers z."""

    cdef readonly object v, y, z
    cdef double[::1] _v, _y, _z
    cdef readonly double nearness, dual_nearness  # the largest share of a distance, and of a z, that it uses up
    cdef readonly double relative  # its largest scaled entry in v, over 1 + that of v
    cdef readonly double slope  # of the barrier objective
    cdef readonly double length, swing, primal_load, dual_load  # equilibrated: in x and y, and their right-hand sides

    def __init__(self, Iterate iterate not None):
        self._v = self.v = np.zeros(iterate.entries)
        self._y = self.y = np.zeros(iterate.m)
        self._z = self.z = np.zeros(iterate.count)

    cpdef (double, double) lengths(self):
        """How far v and the bounds' multipliers can go along it, up to 1."""
        return 1 / max(1.0, self.nearness), 1 / max(1.0, self.dual_nearness)

    def longest(self, double tau):
        """The step length, up to 1, that uses no more than the share tau of any distance (15a)."""
        return tau / max(tau, self.nearness)

    def longest_dual(self, double tau):
        """The same for the bounds' multipliers (15b)."""
        return tau / max(tau, self.dual_nearness)


@cython.final
cdef class Place:
    """v, its distances to the bounds and their multipliers, and what the rows lack.

    `theta` and `largest_gap` are the scaled sum and maximum of that gap. The scaled barrier objective is
    `objective` + √μ `stretch` + μ `penalty`.
    """

    cdef readonly object v, distance, z, gap
    cdef double[::1] _v, _distance, _z, _gap
    cdef readonly double theta, largest_gap, objective, stretch, penalty

    def __init__(self, Iterate iterate not None):
        self._v = self.v = np.zeros(iterate.entries)
        self._gap = self.gap = np.zeros(iterate.m)
        self._distance = self.distance = np.ones(iterate.count)
        self._z = self.z = np.zeros(iterate.count)

    def phi(self, double mu):
        return self.objective + sqrt(mu) * self.stretch + mu * self.penalty

    def assign(self, Place other not None):
        self._v[:] = other._v
        self._distance[:] = other._distance
        self._z[:] = other._z
        self._gap[:] = other._gap
        self.theta, self.largest_gap = other.theta, other.largest_gap
        self.objective, self.stretch, self.penalty = other.objective, other.stretch, other.penalty


cdef class Iterate:
    """Bound k is on entry index[k] of v: a lower one if sign[k] is 1, else an upper one. `pull[k]` times μ draws v
    toward it (3.7).

    `side` is INACTIVE for a free variable or a row without bounds, and EQUAL where x or s is fixed. `here` goes with
    `point`, and `there` with a trial. A `confined` iterate never has the model evaluated outside the point's bounds.

    With a `price`, the objective is that of the restoration phase (30): the price times the weighted p and n, and a
    `spring` that ties x to `anchor`. μ is that of the scaled problem.
    """

    cdef readonly Py_ssize_t n, m, size, entries, count
    cdef readonly double cost
    cdef readonly object index, sign, side, weight, pull
    cdef readonly Place here, there
    cdef readonly bint confined
    cdef public Point point
    cdef double price
    cdef const index_t[::1] _index
    cdef const side_t[::1] _side
    cdef const double[::1] _sign, _weight, _pull, spring, anchor
    cdef unsigned char[::1] moves
    cdef double[::1] target, give, push, force, rhs, solution, image

    def __init__(self, Point point not None, side, index, sign, pull, weight, double cost, bint confined,
                 double price=0, spring=None):
        cdef Py_ssize_t i
        self.point = point
        self.n, self.m, self.size = point.n, point.m, point.n + point.m
        self.entries = len(weight)
        self.count = len(index)
        self.cost = cost
        self.confined = confined
        self._side = self.side = side
        self._index = self.index = index
        self._sign = self.sign = sign
        self._weight = self.weight = weight
        self._pull = self.pull = pull
        self.price, self.spring, self.anchor = price, spring, point.x.copy()
        self.here, self.there = Place(self), Place(self)
        self.target = np.zeros(self.count)
        self.give, self.push, self.force, self.rhs, self.solution, self.image = np.zeros((6, self.entries))
        self.moves = np.empty(self.entries, np.uint8)
        for i in range(self.entries):
            if i < self.size:
                self.moves[i] = self._side[i] != EQUAL and (i < self.n or self._side[i] != INACTIVE)
            else:
                self.moves[i] = self._side[self.row(i)] != INACTIVE

    cdef inline Py_ssize_t row(self, Py_ssize_t i) noexcept nogil:
        """The node of the row that the entry i of (s, p, n) belongs to."""
        return i - self.m * ((i >= self.size) + (i >= self.size + self.m))

    cdef inline double share(self, Py_ssize_t i) noexcept nogil:
        """Its coefficient in that row."""
        return -1 if i < self.size + self.m else 1

    cdef void survey(self, Place place, Point point) noexcept:
        cdef double product = 1, penalty = 0, gap
        cdef Py_ssize_t i, k
        place.objective = 0 if self.price else self.cost * point.f
        place.theta = place.largest_gap = place.stretch = 0
        for i in range(self.n, self.size):
            gap = point._value[i] - place._v[i]
            if self.price:
                gap += place._v[i + 2 * self.m] - place._v[i + self.m]
                place.objective += self.price * self._weight[i] * (place._v[i + self.m] + place._v[i + 2 * self.m])
            place._gap[i - self.n] = gap = 0 if self._side[i] == INACTIVE else gap
            place.theta += fabs(gap) * self._weight[i]
            place.largest_gap = max(place.largest_gap, fabs(gap) * self._weight[i])
        for i in range(self.n if self.price else 0):
            place.stretch += self.spring[i] * (place._v[i] - self.anchor[i]) ** 2 / 2
        for k in range(self.count):
            penalty += self._pull[k] * place._distance[k]
            product *= place._distance[k] * self._weight[self._index[k]]
            if not 1 / PRODUCT_RANGE < product < PRODUCT_RANGE:
                penalty -= log(product)
                product = 1
        place.penalty = penalty - log(product)

    def measure(self):
        """Call after a change of `here` from outside."""
        self.survey(self.here, self.point)

    cdef void find_forces(self, double mu) noexcept:
        """The gradient of the Lagrangian without the bounds' terms, for each entry of v."""
        cdef Point point = self.point
        cdef Plan plan = point.columns.plan
        cdef double root = sqrt(mu), size
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.price:
                self.force[i] = column_terms(&plan, i, &point._jacobian[0], &point._lam[0] + self.n, &size)
                self.force[i] += root * self.spring[i] * (self.here._v[i] - self.anchor[i])
            else:
                self.force[i] = point._residual[i]
        for i in range(self.n, self.entries):
            self.force[i] = self.share(i) * point._lam[self.row(i)] + (i >= self.size) * self.price * self._weight[i]

    def errors(self, double mu, double s_max):
        """The parts of (5), scaled: the largest residual; the least, mean and largest product of a distance and its z;
        and their unit s_c."""
        cdef Place here = self.here
        cdef double dual = 0, sum_z = 0, sum_y = 0, low = INFINITY, high = 0, total = 0, product
        cdef Py_ssize_t i, k, rows = 0
        self.find_forces(mu)
        for k in range(self.count):
            self.force[self._index[k]] -= self._sign[k] * here._z[k]
            sum_z += here._z[k] / self._weight[self._index[k]]
            product = here._z[k] * here._distance[k] * self.cost
            low, high = min(low, product), max(high, product)
            total += product
        for i in range(self.entries):
            if self.moves[i]:
                dual = max(dual, fabs(self.force[i]) / self._weight[i])
        for i in range(self.n, self.size):
            rows += self._side[i] != INACTIVE
            sum_y += fabs(self.point._lam[i]) / self._weight[i]
        cdef double s_d = max(1.0, self.cost / s_max * (sum_z + sum_y) / max(self.count + rows, 1))
        cdef double s_c = max(1.0, self.cost / s_max * sum_z / max(self.count, 1))
        return max(here.largest_gap, dual * self.cost / s_d), low, total / max(self.count, 1), high, s_c

    def mean_error(self, double mu):
        """Of the barrier problem, scaled: the mean dual residual, plus the mean gap, plus the products' mean error."""
        cdef Place here = self.here
        cdef double dual = 0, products = 0
        cdef Py_ssize_t i, k, unknowns = 0, rows = 0
        self.find_forces(mu)
        for k in range(self.count):
            self.force[self._index[k]] -= self._sign[k] * here._z[k]
            products += fabs(here._z[k] * here._distance[k] * self.cost - mu)
        for i in range(self.entries):
            unknowns += self.moves[i]
            dual += self.moves[i] * fabs(self.force[i]) / self._weight[i]
        for i in range(self.n, self.size):
            rows += self._side[i] != INACTIVE
        return dual * self.cost / max(unknowns, 1) + here.theta / max(rows, 1) + products / max(self.count, 1)

    def load(self, KKT kkt not None, double mu=0, double delta_w=0, double delta_c=0):
        """Puts on the diagonal of K what is left of z, s, p and n when they are eliminated, and the shifts of (13)."""
        cdef double* extra = &kkt._extra[0]
        cdef double* stiffness = &self.give[0]
        cdef double root = sqrt(mu)
        cdef Py_ssize_t i, k
        for i in range(self.entries):
            stiffness[i] = delta_w / self.cost * self._weight[i] * self._weight[i]
        for k in range(self.count):
            stiffness[self._index[k]] += self.here._z[k] / self.here._distance[k]
        for i in range(self.n):
            extra[i] = stiffness[i] + (root * self.spring[i] if self.price else 0)
        for i in range(self.n, self.size):
            extra[i] = -delta_c * self.cost / (self._weight[i] * self._weight[i])
        for i in range(self.n, self.entries):
            self.give[i] = 1 / stiffness[i] if self.moves[i] else 0
            extra[self.row(i)] -= self.give[i]

    cdef void prepare(self, double mu, const double[::1] gap, const double[::1] surplus) noexcept:
        """Finds the right-hand side, for which the products of distances and multipliers aim at μ less `surplus`."""
        cdef Py_ssize_t i, k
        self.find_forces(mu)
        memset(&self.push[0], 0, self.entries * sizeof(double))
        for k in range(self.count):
            self.target[k] = mu / self.cost
            if surplus is not None:
                self.target[k] -= surplus[k]
            self.push[self._index[k]] += self._sign[k] * (
                mu / self.cost * self._pull[k] - self.target[k] / self.here._distance[k])
        for i in range(self.n):
            self.rhs[i] = -self.force[i] - self.push[i] if self.moves[i] else 0
        for i in range(self.n, self.size):
            self.rhs[i] = -gap[i - self.n]
        for i in range(self.n, self.entries):
            self.rhs[self.row(i)] += self.share(i) * self.give[i] * (self.force[i] + self.push[i])

    cdef void complete(self, double mu, Step step) noexcept:
        """Writes the step from the solution of the reduced system."""
        cdef Place here = self.here
        cdef double root = sqrt(mu), change, share
        cdef Py_ssize_t i, k
        step.nearness = step.dual_nearness = step.relative = step.slope = 0
        for i in range(self.n):
            step._v[i] = self.solution[i]
            if self.price:
                step.slope += root * self.spring[i] * (here._v[i] - self.anchor[i]) * step._v[i]
            else:
                step.slope += self.cost * self.point._gradient[i] * step._v[i]
        for i in range(self.m):
            step._y[i] = self.solution[self.n + i]
        for i in range(self.n, self.entries):
            step._v[i] = -self.give[i] * (self.force[i] + self.push[i] + self.share(i) * self.solution[self.row(i)])
            step.slope += (i >= self.size) * self.price * self._weight[i] * step._v[i]
        for i in range(self.entries):
            step.relative = max(step.relative, fabs(step._v[i]) / (1 / self._weight[i] + fabs(here._v[i])))
        for k in range(self.count):
            change = self._sign[k] * step._v[self._index[k]]
            share = change / here._distance[k]
            step._z[k] = self.target[k] / here._distance[k] - here._z[k] * (1 + share)  # (12)
            step.nearness = max(step.nearness, -share)
            step.slope += mu * (self._pull[k] * change - share)
            if -step._z[k] > step.dual_nearness * here._z[k]:
                step.dual_nearness = -step._z[k] / here._z[k]

    def solve(self, Exact exact not None, double mu, const double[::1] gap, Step step not None):
        """Writes the Newton step (13) for this gap of the rows, by the present factor. False if it is not accurate."""
        cdef bint accurate
        self.prepare(mu, gap, None)
        with nogil:
            accurate = exact.solve(&self.rhs[0], &self.solution[0], &self.image[0])
        self.complete(mu, step)
        return accurate

    def solve_regularized(self, Regularization regularization not None, double mu, Step step not None,
                          const double[::1] surplus=None):
        """The same with ρ and δ, and with products that aim at μ less their `surplus`. Returns the Verdict."""
        cdef const double* primal = &self.point.scaling._primal[0]
        cdef const double* dual = &self.point.scaling._dual[0]
        cdef double accuracy = ACCURACY
        cdef Verdict verdict
        cdef Py_ssize_t i
        self.prepare(mu, self.here._gap, surplus)
        step.primal_load = step.dual_load = step.length = step.swing = 0
        for i in range(self.n):
            step.dual_load = max(step.dual_load, fabs(self.rhs[i]) * dual[i])
        for i in range(self.n, self.size):
            step.primal_load = max(step.primal_load, fabs(self.here._gap[i - self.n]) * primal[i])
        if regularization.kkt.factor_delta > regularization.delta:  # the bounds' forces must not hide the rows' error
            accuracy = min(ACCURACY, max(ROWS_LEFT * step.primal_load / (step.dual_load or 1), FINEST))
        with nogil:
            verdict = regularization.solve(&self.rhs[0], &self.solution[0], &self.image[0], accuracy)
        for i in range(self.n):
            step.length = max(step.length, fabs(self.solution[i]) * primal[i])
        for i in range(self.n, self.size):
            step.swing = max(step.swing, fabs(self.solution[i]) * dual[i])
        self.complete(mu, step)
        return verdict

    def mean_product(self, Step step not None):
        """Of distances and multipliers, scaled, where both have gone as far along the step as they can."""
        cdef double primal, dual, total = 0
        cdef Py_ssize_t k
        primal, dual = step.lengths()
        for k in range(self.count):
            total += (self.here._distance[k] + primal * self._sign[k] * step._v[self._index[k]]) * (
                self.here._z[k] + dual * step._z[k])
        return total * self.cost / max(self.count, 1)

    def neglected(self, Step step not None, double weight=1):
        """That many times the part of the products that the step's linearization leaves out."""
        cdef Py_ssize_t k
        cdef double[::1] surplus = np.empty(self.count)
        for k in range(self.count):
            surplus[k] = weight * self._sign[k] * step._v[self._index[k]] * step._z[k]
        return surplus.base

    def outliers(self, Step step not None, double mu, double further):
        """By how much the products stray from around μ, if the step went that much further than it can."""
        cdef double primal = min(step.lengths()[0] + further, 1.0), dual = min(step.lengths()[1] + further, 1.0)
        cdef double central = mu / self.cost, product
        cdef Py_ssize_t k
        cdef double[::1] surplus = np.empty(self.count)
        for k in range(self.count):
            product = (self.here._distance[k] + primal * self._sign[k] * step._v[self._index[k]]) * (
                self.here._z[k] + dual * step._z[k])
            surplus[k] = min(product - min(max(product, central / CENTRAL), central * CENTRAL), central * CENTRAL)
        return surplus.base

    def advance(self, Step step not None, double length, Point trial not None):
        """Puts `there`, and the x of `trial`, that far along the step."""
        cdef Py_ssize_t i, k
        for i in range(self.entries):
            self.there._v[i] = self.here._v[i] + length * step._v[i]
        for k in range(self.count):
            self.there._distance[k] = self.here._distance[k] + length * self._sign[k] * step._v[self._index[k]]
        for i in range(self.n):
            trial._value[i] = self.there._v[i]
        if self.confined:
            trial.project()
        trial.balanced = True

    def arrive(self, Point trial not None):
        """Completes `there`, once `trial` has its f and g."""
        self.survey(self.there, trial)

    def move_multipliers(self, Step step not None, double length, double dual_length, double mu, double kappa_sigma,
                         Point trial not None):
        """Gives `there` the bounds' multipliers, within the limits of (16), and `trial` all multipliers."""
        cdef double central
        cdef Py_ssize_t i, k
        memset(&trial._lam[0], 0, self.n * sizeof(double))
        for k in range(self.count):
            central = mu / self.cost / self.there._distance[k]
            self.there._z[k] = min(max(self.here._z[k] + dual_length * step._z[k], central / kappa_sigma),
                                   central * kappa_sigma)
            if self._index[k] < self.n:
                trial._lam[self._index[k]] -= self._sign[k] * self.there._z[k]
        for i in range(self.n, self.size):
            trial._lam[i] = self.point._lam[i] + length * step._y[i - self.n]

    def accept(self, Point trial not None):
        """Makes `there` and the evaluated trial point the iterate, and returns the old point."""
        cdef Point old = self.point
        trial.balanced = False
        self.here, self.there = self.there, self.here
        self.point = trial
        return old
