"""The vector work of the barrier method: an iterate v = (x, s) inside its bounds, its Newton step, and trial points.

All is in the user's units. `cost` and `weight` scale the objective and the entries of v, but only in norms. Distances
to the bounds are carried along, since subtracting would lose them near the end.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.string cimport memset

from .kkt cimport KKT
from .point cimport Point
from .regularization cimport Regularization, Verdict
from .typedefs cimport EQUAL, INACTIVE, index_t, side_t, worst

import numpy as np

cdef double ROOM = 0.1  # the share of its distance by which a slack may follow its row
cdef double MULTIPLIER_SPREAD = 1e10  # how far a bound's multiplier may stray from μ / distance
cdef double ROWS_LEFT = 1e-3, FINEST = 1e-12  # the error of a solve on a coarse factor, relative to the gap; its floor
cdef double ACCURACY = 1e-6  # asked of a solve
cdef double LARGE_MULTIPLIERS = 100  # scaled: from this mean on, dual errors count relative to it
cdef double CENTRAL = 10  # the factor by which a product may differ from μ without blocking the next step
cdef double PRODUCT_RANGE = 1e100  # within which distances are multiplied, so that one logarithm serves many


def push_inside(double[::1] values, const double[::1] lower, const double[::1] upper, double push,
                const double[::1] weight=None):
    """Moves each value to the nearest that keeps the relative distance `push` from its bounds."""
    cdef double unit, width
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        unit, width = 1 if weight is None else 1 / weight[i], upper[i] - lower[i]
        if lower[i] > -INFINITY:
            values[i] = max(values[i], lower[i] + push * min(max(unit, fabs(lower[i])), width))
        if upper[i] < INFINITY:
            values[i] = min(values[i], upper[i] - push * min(max(unit, fabs(upper[i])), width))


def row_slopes(Point point not None):
    """The largest entry of each row of J, among the variables that are not fixed."""
    cdef double[::1] slopes = np.zeros(point.m)
    cdef Py_ssize_t i, j, q
    for j in range(point.n):
        if point.instance._lower[j] < point.instance._upper[j]:
            for q in range(point.columns.plan.columns[j].begin, point.columns.plan.columns[j].end):
                i = point.columns.plan.rows[q]
                slopes[i] = max(slopes[i], fabs(point._jacobian[q]))
    return slopes.base


@cython.final
cdef class Step:
    """Changes of v, of the rows' multipliers y, of g - s if the rows were linear, and of the bounds' multipliers z."""

    cdef readonly object v, y, gap, z
    cdef double[::1] _v, _y, _gap, _z
    cdef readonly double nearness, dual_nearness  # the largest share of a distance, and of a z, that it uses up
    cdef readonly double reach  # its largest entry in x
    cdef readonly double slope, barrier_slope  # of f, and of the barrier term for μ = 1
    cdef readonly double length, swing, primal_load, dual_load  # equilibrated: in x and y, and their right-hand sides

    def __init__(self, Iterate iterate not None):
        self._v = self.v = np.zeros(iterate.size)
        self._y = self.y = np.zeros(iterate.size - iterate.n)
        self._gap = self.gap = np.zeros(iterate.size - iterate.n)
        self._z = self.z = np.zeros(iterate.count)

    cpdef (double, double) lengths(self):
        """How far v and the bounds' multipliers can go along it, up to 1."""
        return 1 / max(1.0, self.nearness), 1 / max(1.0, self.dual_nearness)

    def longest(self, double tau):
        """The step length, up to 1, that uses no more than the share tau of any distance."""
        return tau / max(tau, self.nearness)


@cython.final
cdef class Place:
    """v, its distances to the bounds and their multipliers, g - s, the infeasibility and the barrier term for μ = 1."""

    cdef readonly object v, distance, z, gap
    cdef double[::1] _v, _distance, _z, _gap
    cdef readonly double theta, penalty

    def __init__(self, Py_ssize_t size, Py_ssize_t m, Py_ssize_t count):
        self._v = self.v = np.zeros(size)
        self._gap = self.gap = np.zeros(m)
        self._distance = self.distance = np.ones(count)
        self._z = self.z = np.zeros(count)


cdef class Iterate:
    """Bound k is on entry index[k] of v: a lower one if sign[k] is 1, else an upper one.

    `pull[k]` times μ draws v toward it, and it gives way by `relaxed[k]` times μ. `side` is INACTIVE for a free
    variable or a row without bounds, and EQUAL where v is fixed. `here` goes with `point`, and `there` with a trial.
    """

    cdef readonly Py_ssize_t n, size, count
    cdef readonly double cost
    cdef readonly object index, sign, side, weight
    cdef readonly Place here, there
    cdef public Point point
    cdef const index_t[::1] _index
    cdef const side_t[::1] _side
    cdef const double[::1] _sign, _weight, pull, relaxed
    cdef double[::1] target, give, push, rhs, image

    def __init__(self, Point point not None, side, index, sign, pull, relaxed, weight, double cost):
        self.point, self.n, self.size, self.count, self.cost = point, point.n, point.n + point.m, len(index), cost
        self._side = self.side = side
        self._index = self.index = index
        self._sign = self.sign = sign
        self._weight = self.weight = weight
        self.pull, self.relaxed, self.target = pull, relaxed, np.zeros(self.count)
        self.here, self.there = Place(self.size, point.m, self.count), Place(self.size, point.m, self.count)
        self.give, self.push, self.rhs, self.image = np.zeros((4, self.size))

    cdef void survey(self, Place place, Point point) noexcept:
        cdef double product = 1, penalty = 0, theta = 0
        cdef Py_ssize_t i, k
        for i in range(self.n, self.size):
            place._gap[i - self.n] = 0 if self._side[i] == INACTIVE else point._value[i] - place._v[i]
            theta += fabs(place._gap[i - self.n]) * self._weight[i]
        for k in range(self.count):
            penalty += self.pull[k] * place._distance[k]
            product *= place._distance[k]
            if not 1 / PRODUCT_RANGE < product < PRODUCT_RANGE:
                penalty, product = penalty - log(product), 1
        place.theta, place.penalty = theta, penalty - log(product)

    def measure(self):
        """Call after a change of `here` from outside."""
        self.survey(self.here, self.point)

    def tighten(self, double mu, double next_mu):
        """Takes back the rows' relaxation as μ falls. A slack that its bound would reach moves along with it."""
        cdef Place here = self.here
        cdef double left
        cdef Py_ssize_t k
        for k in range(self.count):
            if self.relaxed[k]:
                left = here._distance[k] - (mu - next_mu) * self.relaxed[k]
                here._distance[k] = max(left, here._distance[k] / 2)
                here._v[self._index[k]] += self._sign[k] * (here._distance[k] - left)
        self.survey(here, self.point)

    def errors(self):
        """Scaled: the barrier problem's largest residual; the least, mean and largest product of a distance and its z,
        and their unit; and how many times larger the dual residual is than it would be without the rows' multipliers.
        """
        cdef Place here = self.here
        cdef double* forces = &self.image[0]
        cdef double dual = 0, without = 1, primal = 0, sum_z = 0, sum_y = 0, low = INFINITY, high = 0, total = 0, value
        cdef Py_ssize_t i, k, rows = 0
        memset(forces, 0, self.size * sizeof(double))
        for k in range(self.count):
            forces[self._index[k]] -= self._sign[k] * here._z[k]
            sum_z += here._z[k] / self._weight[self._index[k]]
            value = here._z[k] * here._distance[k] * self.cost
            low, high, total = min(low, value), max(high, value), total + value
        for i in range(self.n):
            if self._side[i] != EQUAL:
                dual = max(dual, fabs(self.point._residual[i] + forces[i]) / self._weight[i])
                without = max(without, fabs(self.point._gradient[i] + forces[i]) / self._weight[i] * self.cost)
        for i in range(self.n, self.size):
            rows, sum_y = rows + (self._side[i] != INACTIVE), sum_y + fabs(self.point._lam[i]) / self._weight[i]
            primal = max(primal, fabs(here._gap[i - self.n]) * self._weight[i])
            if self._side[i] != EQUAL:
                dual = max(dual, fabs(forces[i] - self.point._lam[i]) / self._weight[i])
                without = max(without, fabs(forces[i]) / self._weight[i] * self.cost)
        dual, value = dual * self.cost, self.cost / LARGE_MULTIPLIERS
        return (max(primal, dual / max(1.0, value * (sum_z + sum_y) / max(self.count + rows, 1))),
                low, total / max(self.count, 1), high, max(1.0, value * sum_z / max(self.count, 1)), dual / without)

    def load(self, KKT kkt not None, double shift, const double[::1] diagonal=None):
        """Puts the eliminated slacks and multipliers of the bounds on the diagonal of K, and `diagonal` too."""
        cdef double* extra = &kkt._extra[0]
        cdef Py_ssize_t i, k
        for i in range(self.size):
            extra[i] = shift * self._weight[i] * self._weight[i]
        for k in range(self.count):
            extra[self._index[k]] += self.here._z[k] / self.here._distance[k]
        for i in range(self.n, self.size):
            self.give[i] = 0 if self._side[i] == EQUAL or self._side[i] == INACTIVE else 1 / extra[i]
            extra[i] = -self.give[i]
        for i in range(0 if diagonal is None else self.size):
            extra[i] += diagonal[i]

    def solve(self, Regularization regularization not None, const double[::1] gradient, const double[::1] gap,
              double mu, Step step not None, const double[::1] surplus=None):
        """Writes the Newton step for this gradient of the Lagrangian and this g - s, by the present factor.

        The products of distances and multipliers aim at μ less their `surplus`. Returns the regularization's Verdict.
        """
        cdef Place here = self.here
        cdef const double* y = &self.point._lam[0]
        cdef Py_ssize_t i, k, n = self.n
        cdef Verdict verdict
        cdef double accuracy = ACCURACY
        memset(&self.push[0], 0, self.size * sizeof(double))
        for k in range(self.count):
            i, self.target[k] = self._index[k], mu
            if surplus is not None:
                self.target[k] -= surplus[k]
            self.push[i] += self._sign[k] * (mu * self.pull[k] - self.target[k] / here._distance[k])
        step.primal_load = step.dual_load = step.length = step.swing = 0
        for i in range(n):
            self.rhs[i] = 0 if self._side[i] == EQUAL else -gradient[i] - self.push[i]
            step.dual_load = max(step.dual_load, fabs(self.rhs[i]) * self.point.scaling._dual[i])
        for i in range(n, self.size):
            self.rhs[i] = self.give[i] * (y[i] - self.push[i]) - gap[i - n]
            step.primal_load = max(step.primal_load, fabs(gap[i - n]) * self.point.scaling._primal[i])
        if regularization.kkt.factor_delta > regularization.delta:  # the bounds' forces must not hide the rows' error
            accuracy = min(ACCURACY, max(ROWS_LEFT * step.primal_load / (step.dual_load or 1), FINEST))
        with nogil:
            verdict = regularization.solve(&self.rhs[0], &step._v[0], &self.image[0], accuracy)
        for i in range(n):
            step.length = max(step.length, fabs(step._v[i]) * self.point.scaling._primal[i])
        for i in range(n, self.size):
            step._y[i - n], step._gap[i - n] = step._v[i], -here._gap[i - n]
            step.swing = max(step.swing, fabs(step._v[i]) * self.point.scaling._dual[i])
            step._v[i] = self.give[i] * (step._v[i] + y[i] - self.push[i])
        if self.count == 0 and regularization.kkt.is_forceless(self.point):
            step._y[:] = 0
        self.describe(step)
        return verdict

    cpdef describe(self, Step step):
        """Completes a step whose v is given."""
        cdef Place here = self.here
        cdef double change, share
        cdef Py_ssize_t i, k
        step.nearness = step.dual_nearness = step.reach = step.slope = step.barrier_slope = 0
        for k in range(self.count):
            change = self._sign[k] * step._v[self._index[k]]
            share = change / here._distance[k]
            step._z[k] = self.target[k] / here._distance[k] - here._z[k] * (1 + share)
            step.nearness, step.barrier_slope = max(step.nearness, -share), step.barrier_slope + (
                self.pull[k] * change - share)
            if -step._z[k] > step.dual_nearness * here._z[k]:
                step.dual_nearness = -step._z[k] / here._z[k]
        for i in range(self.n):
            step.reach, step.slope = worst(step.reach, fabs(step._v[i])), step.slope + (
                self.point._gradient[i] * step._v[i])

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
        cdef double product
        cdef Py_ssize_t k
        cdef double[::1] surplus = np.empty(self.count)
        for k in range(self.count):
            product = (self.here._distance[k] + primal * self._sign[k] * step._v[self._index[k]]) * (
                self.here._z[k] + dual * step._z[k])
            surplus[k] = min(product - min(max(product, mu / CENTRAL), mu * CENTRAL), mu * CENTRAL)
        return surplus.base

    def advance(self, Step step not None, double length, Point trial not None):
        """Puts `there`, and the x of `trial`, that far along the step."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.there._v[i] = self.here._v[i] + length * step._v[i]
        for i in range(self.n):
            trial._value[i] = min(max(self.there._v[i], trial.instance._lower[i]), trial.instance._upper[i])
        trial.balanced = True

    def arrive(self, Step step not None, double length, Point trial not None):
        """Completes `there`, once `trial` has its f and g. A slack that lags behind its row would count as
        infeasibility, and block steps for no reason.

        So it follows the row's curvature if it has room, and catches up as far as that leads away from its bounds.
        """
        cdef Place there = self.there
        cdef double* move = &self.image[0]
        cdef double* below = &self.rhs[0]
        cdef double* above = &self.push[0]
        cdef double lag, bend, middle
        cdef Py_ssize_t i, k, n = self.n
        memset(move, 0, self.size * sizeof(double))
        for i in range(n, self.size):
            below[i] = above[i] = INFINITY
        for k in range(self.count):
            i = self._index[k]
            there._distance[k] = self.here._distance[k] + length * self._sign[k] * step._v[i]
            (below if self._sign[k] > 0 else above)[i] = there._distance[k]
        for i in range(n, self.size):
            if self._side[i] != EQUAL and self._side[i] != INACTIVE:
                lag, middle = trial._value[i] - there._v[i], (above[i] - below[i]) / 2
                bend = lag - self.here._gap[i - n] - length * step._gap[i - n]
                bend = bend if fabs(bend) <= ROOM * min(below[i], above[i]) else 0
                move[i] = min(max(lag, min(bend, middle)), max(bend, middle))
                there._v[i] += move[i]
        for k in range(self.count):
            there._distance[k] += self._sign[k] * move[self._index[k]]
        self.survey(there, trial)

    def move_multipliers(self, Step step not None, double length, double mu, double tau, Point trial not None):
        """Gives `there` the bounds' multipliers after their own longest step, and `trial` all multipliers."""
        cdef double own = tau / max(tau, step.dual_nearness), central
        cdef Py_ssize_t i, k
        memset(&trial._lam[0], 0, self.n * sizeof(double))
        for k in range(self.count):
            central = mu / self.there._distance[k]
            self.there._z[k] = min(max(self.here._z[k] + own * step._z[k], central / MULTIPLIER_SPREAD),
                                   central * MULTIPLIER_SPREAD)
            if self._index[k] < self.n:
                trial._lam[self._index[k]] -= self._sign[k] * self.there._z[k]
        for i in range(self.n, self.size):
            trial._lam[i] = self.point._lam[i] + length * step._y[i - self.n]

    def accept(self, Point trial not None):
        """Makes `there` and the evaluated trial point the iterate, and returns the old point."""
        trial.balanced = False
        self.here, self.there, self.point, trial = self.there, self.here, trial, self.point
        return trial
