"""The stabilized QP, solved by an active-set homotopy.

Each pass solves the working set's equality problem, the *target*. If a slack or multiplier there has the wrong sign,
the current slacks and multipliers move toward it until the first reaches zero, and that entry changes sides. They start
positive, as if violated bounds were relaxed, so the QP needs no feasible point. With -δI in K, a dependent row that
enters swings the multipliers until another leaves: the multiplier jump of the paper's section 5.1.

Where many signs are wrong, changing them all at once mostly takes far fewer passes, but need not end. So such *blocks*
take turns with the pivots, and may only waste a share of the work that those have taken.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from .columns cimport largest_product
from .kkt cimport KKT
from .point cimport Point
from .regularization cimport AGAIN, HOPELESS, Regularization, Verdict
from .typedefs cimport EQUAL, INACTIVE, LOWER, UPPER, index_t, side_t

import numpy as np

cpdef enum Outcome:
    SOLVED
    NONCONVEX  # no allowed shift of H gives the right inertia
    INACCURATE  # no regularization gives a usable factor
    OUT_OF_WORK
    PART_WAY  # stopped at `reach`, with the step so far
    INCONSISTENT  # the linearized rows have no common point

cdef double FAR = 1e100  # stands in for an infinite slack, which could not be averaged
cdef double ACCURACY = 1e-5  # asked of each solve; the outer iteration removes what is left
cdef double ROUGH = 1e-2  # enough for a target that only chooses the next block
cdef double NOISE = 1e-9  # times η: signs of slacks and multipliers below it mean nothing
cdef double ROUNDING = 5e-15  # nor do they below this
cdef int MAX_FLIPS = 12  # an entry that changes sides more often in one QP is cycling, and is left alone
cdef Py_ssize_t MANY = 6  # from this many wrong entries on, changing all at once is worth a try
cdef double BACKOFF = 4, MAX_BACKOFF = 64  # after tries of blocks that fail, pivots take so many times their work
cdef int FEW_PIVOTS = 8  # for each unit of `reach`: they cost about as much as a new linearization
cdef double PASSES = 15  # the work on each entry that goes with a solve
cdef double POLL_WORK = 2e7  # between looks at the clock and at Ctrl-C


cdef inline double jitter(Py_ssize_t i) noexcept nogil:
    """A number in [1, 2) that breaks ties between entries."""
    return 1 + (<unsigned int>i * 2654435761u) / 4294967296.0


cdef struct Target:  # where the step leads. A loop works on a copy, whose pointers then stay in registers
    Py_ssize_t n
    const double* value  # at the point,
    const double* lam
    const double* residual
    const double* lower
    const double* upper
    double* z  # the step so far, and K times it,
    double* image
    double* dz  # and the rest of it
    double* d_image


cdef inline double bound(const Target* t, Py_ssize_t i, side_t side) noexcept nogil:
    return t.upper[i] if side == UPPER else t.lower[i]


cdef inline double target_value(const Target* t, Py_ssize_t i) noexcept nogil:
    return t.value[i] + (t.z[i] + t.dz[i] if i < t.n else t.image[i] + t.d_image[i])


cdef inline double target_multiplier(const Target* t, Py_ssize_t i) noexcept nogil:
    return -(t.residual[i] + (t.image[i] + t.d_image[i])) if i < t.n else t.lam[i] + (t.z[i] + t.dz[i])


@cython.final
cdef class QP:
    """min ∇fᵀd + ½ dᵀ(H + ρI)d subject to the linearized bounds, with the H and J that `kkt` holds.

    `poll()` is called now and then during a long solve, and may raise. So is `report(changes, wrong)`, with the changes
    of the working set in this solve and the signs that are still wrong.
    """

    cdef public double tolerance  # of the problem; the QP works well below it
    cdef public double work_limit  # on kkt.work
    cdef public long changes  # of the working set, so far
    cdef readonly double length  # of the last step in x, scaled
    cdef readonly double swing  # of its step in the multipliers of the rows, scaled
    cdef KKT kkt
    cdef Regularization regularization
    cdef object poll, report
    cdef Point point
    cdef Target target
    cdef Py_ssize_t n, size, wrong
    cdef Py_ssize_t fewest  # wrong signs that blocks have left in this solve
    cdef double max_shift, polled, threshold, swing_limit, reach
    cdef double first_work  # kkt.work, and
    cdef long first_changes  # `changes`, when this solve began
    cdef double toll  # the work that pivots have to take before blocks are tried again,
    cdef double backoff  # as a multiple of what the last try wasted: 1 if it got anywhere
    cdef bint conflicts
    cdef bint is_the_problem  # H is constant, so without a shift the linearization holds at any distance
    cdef bint rough  # the target is less accurate than ACCURACY
    cdef double[::1] z, image, dz, d_image, rhs, below, above, multiplier
    cdef side_t[::1] side, wanted, saved
    cdef unsigned char[::1] flips
    cdef index_t[::1] offenders
    cdef index_t[::1] movable  # the entries that have a bound and are no equalities
    cdef Py_ssize_t movable_count

    def __init__(self, KKT kkt not None, Regularization regularization not None, double tolerance, poll, report=None):
        self.kkt, self.regularization, self.tolerance = kkt, regularization, tolerance
        self.poll, self.report = poll, report
        self.is_the_problem = kkt.model.has_constant_hessian
        self.n, self.size, self.work_limit, self.backoff = kkt.n, kkt.size, INFINITY, 1
        self.z, self.image, self.dz, self.d_image = np.zeros((4, self.size))
        self.rhs, self.below, self.above, self.multiplier = np.zeros((4, self.size))
        self.side, self.wanted, self.saved = np.zeros((3, self.size), np.int8)
        self.flips = np.zeros(self.size, np.uint8)
        self.offenders, self.movable = np.zeros((2, self.size), np.int32)

    def forget(self):
        """Drops what it has learnt of how well blocks serve. Call it when `kkt.work` starts again from zero."""
        self.toll = self.polled = self.length = self.swing = 0
        self.backoff = 1
        self.rough = False

    def solve(self, Point point not None, Point trial not None, double max_shift, const side_t[::1] pinned=None,
              bint conflicts=False, double reach=INFINITY):
        """Solves the QP at an evaluated point, from its working set, and writes x, lam and side of `trial`.

        H may be shifted by up to `max_shift` to make it convex. Entries that are nonzero in `pinned` stay at that side.
        It goes on through rows that conflict only with `conflicts`. A scaled step longer than `reach` that keeps
        pivoting is cut short, since the linearization that asks for those pivots no longer holds there.
        A factor that `kkt` already has is used as it is.
        """
        cdef Outcome outcome
        if point.n + point.m != self.size or trial.n + trial.m != self.size or trial is point or (
                pinned is not None and pinned.shape[0] != self.size):
            raise ValueError("the QP needs two different points, and sides, of its own size")
        self.point, self.max_shift, self.reach, trial.instance = point, max_shift, reach, point.instance
        cdef const side_t* pins = NULL
        if pinned is not None:
            pins = &pinned[0]
        with nogil:
            self.begin(pins)
            self.conflicts = conflicts
            outcome = <Outcome>self.follow()
            if outcome == SOLVED or outcome == PART_WAY:
                self.write(trial)
                if self.swing > self.swing_limit:
                    outcome = INCONSISTENT
        return outcome

    def spend(self, double work):
        """Counts this much work, if `work_limit` has room for it, and returns whether it has."""
        if self.kkt.work + work > self.work_limit:
            return False
        self.kkt.work += work
        return True

    def curvature(self):
        """Of H with its shift along the last step, scaled. Not below zero."""
        cdef double bend = 0, square = 0, step
        cdef Py_ssize_t i
        for i in range(self.size):  # zᵀ K z with the rows' half negated leaves dxᵀ H dx + δ dy²
            step = self.z[i] + self.dz[i]
            bend += step * (self.image[i] + self.d_image[i]) * (1 if i < self.n else -1)
            square += step * step * self.kkt._metric[i] if i < self.n else 0
        return max(0.0, self.kkt.scaling.cost * bend / square) if square else 0.0

    cdef void begin(self, const side_t* pinned) noexcept nogil:
        """Takes the point's working set, as far as its bounds allow."""
        self.target = Target(self.n, &self.point._value[0], &self.point._lam[0], &self.point._residual[0],
                             &self.point.instance._lower[0], &self.point.instance._upper[0], &self.z[0],
                             &self.image[0], &self.dz[0], &self.d_image[0])
        cdef Target t = self.target
        cdef side_t* sides = &self.side[0]
        cdef index_t* movable = &self.movable[0]
        cdef Py_ssize_t i, count = 0
        cdef side_t side
        memset(&self.flips[0], 0, self.size)
        memcpy(sides, &self.point._side[0], self.size)
        for i in range(self.size if pinned != NULL else 0):
            if pinned[i] != INACTIVE:
                sides[i], self.flips[i] = pinned[i], MAX_FLIPS + 1
        for i in range(self.size):
            side = sides[i]
            if t.lower[i] == t.upper[i]:
                side = EQUAL
            elif t.upper[i] == INFINITY == -t.lower[i]:
                side = INACTIVE
            else:
                movable[count], count = <index_t>i, count + 1
                if side == EQUAL:  # it was an equality for the last bounds
                    side = UPPER if t.lam[i] > 0 else LOWER
                if side != INACTIVE and fabs(bound(&t, i, side)) == INFINITY:
                    side = INACTIVE
            sides[i] = side
        self.movable_count = count
        self.swing_limit = self.regularization.largest_swing(self.point.largest_multiplier())
        # Where the user's units are stricter than the equilibrated ones, so is the threshold.
        self.threshold = 1e-3 * self.tolerance * min(1.0, self.point.eta / self.point.error)
        self.threshold += NOISE * self.point.eta + ROUNDING

    cdef inline void place(self, Py_ssize_t i) noexcept nogil:
        """Gives a node outside the system its known unknown: a variable goes to its bound, a multiplier to zero."""
        cdef const Target* t = &self.target
        cdef double known = bound(t, i, self.side[i]) - t.value[i] if i < t.n else -t.lam[i]
        if known != self.z[i]:
            self.kkt.add_column(i, known - self.z[i], &self.image[0])
            self.z[i] = known

    cdef void restart(self) noexcept nogil:
        """Starts the step from zero, so that `image` = K z holds for the present K."""
        cdef const unsigned char* inside = &self.kkt.inside[0]
        cdef Py_ssize_t i
        memset(&self.z[0], 0, self.size * sizeof(double))
        memset(&self.image[0], 0, self.size * sizeof(double))
        for i in range(self.size):
            if not inside[i]:
                self.place(i)

    cdef void advance(self, double share) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.z[i] += share * self.dz[i]
            self.image[i] += share * self.d_image[i]

    cdef void measure(self, const double* step) noexcept nogil:
        self.length = largest_product(step, &self.kkt.scaling._primal[0], self.n)
        self.swing = largest_product(step + self.n, &self.kkt.scaling._dual[0] + self.n, self.size - self.n)

    cdef void find_residuals(self) noexcept nogil:
        """Of the working set's equations, after the step so far."""
        cdef Target t = self.target
        cdef const side_t* side = &self.side[0]
        cdef double* rhs = &self.rhs[0]
        cdef Py_ssize_t i
        for i in range(t.n):
            rhs[i] = -t.residual[i] - t.image[i]
        for i in range(t.n, self.size):
            rhs[i] = 0 if side[i] == INACTIVE else bound(&t, i, side[i]) - t.value[i] - t.image[i]

    cdef int aim(self, bint roughly=False) except -1 nogil:
        """Finds the step `dz` to the working set's target. Returns an Outcome."""
        cdef double left
        cdef Verdict verdict
        while True:
            if self.kkt.work > self.work_limit:
                return OUT_OF_WORK
            if self.kkt.work > self.polled + POLL_WORK:
                self.polled = self.kkt.work
                with gil:
                    self.poll()
                    if self.report is not None and self.wrong:
                        self.report(self.changes - self.first_changes, self.wrong)
            if not self.kkt.is_convex():
                if not self.regularization.make_convex(self.max_shift):
                    return NONCONVEX
                self.restart()
            self.find_residuals()
            self.kkt.work += PASSES * self.size
            if roughly:
                left = self.kkt.refined_solve(&self.rhs[0], &self.dz[0], &self.d_image[0], ROUGH)
                if left <= ROUGH:
                    self.rough = left > ACCURACY
                    return SOLVED
            self.rough = roughly = False
            verdict = self.regularization.solve(&self.rhs[0], &self.dz[0], &self.d_image[0], ACCURACY)
            if verdict != AGAIN:
                return INACCURATE if verdict == HOPELESS else SOLVED

    cdef void find_offenders(self) noexcept nogil:
        """Lists the entries whose slack or multiplier has the wrong sign at the target, and the side each wants."""
        cdef Target t = self.target
        cdef const double* primal = &self.kkt.scaling._primal[0]
        cdef const double* dual = &self.kkt.scaling._dual[0]
        cdef const side_t* side = &self.side[0]
        cdef const index_t* movable = &self.movable[0]
        cdef Py_ssize_t i, k, wrong = 0
        cdef double value, threshold = self.threshold
        cdef side_t wanted
        for k in range(self.movable_count):
            i = movable[k]
            if side[i] == INACTIVE:
                value = target_value(&t, i)
                if max(t.lower[i] - value, value - t.upper[i]) * max(primal[i], 1e-2) <= threshold:
                    continue
                wanted = LOWER if value < t.lower[i] else UPPER
            elif side[i] * target_multiplier(&t, i) * dual[i] >= -threshold:
                continue
            else:
                wanted = INACTIVE
            if self.flips[i] < MAX_FLIPS:
                self.offenders[wrong], self.wanted[wrong] = <index_t>i, wanted
                wrong += 1
        self.wrong = wrong

    cdef int retarget(self, bint roughly=False) except -1 nogil:
        """Brings the factor to `side`, and finds its target and offenders. Returns an Outcome.

        One rough target starts from the last, so that each solve also refines those before it.
        """
        cdef Py_ssize_t k
        self.kkt.adopt(&self.side[0])
        if self.kkt.is_convex() and roughly and self.rough:
            self.advance(1)
            for k in range(self.wrong):
                if not self.kkt.inside[self.offenders[k]]:
                    self.place(self.offenders[k])
        elif self.kkt.is_convex():
            self.restart()
        cdef int outcome = self.aim(roughly)
        if outcome == SOLVED:
            self.find_offenders()
        return outcome

    cdef double pass_cost(self, Py_ssize_t changes) noexcept nogil:
        return self.kkt.solve_cost + PASSES * self.size + min(self.kkt.factor.update_cost(changes),
                                                              self.kkt.factor_cost)

    cdef int change_blocks(self) except -1 nogil:
        """Changes all offenders at once, again and again, and ends on the working set that had the fewest.

        The passes since that one may cost what the solve had cost until then, and what its pivots would. One that
        leaves more than there were at first has lost its way. Returns an Outcome.
        """
        cdef double max_shift = self.max_shift, best_work = self.kkt.work
        cdef Py_ssize_t k, changes = 0, at_first = self.wrong
        cdef bint at_best = True
        self.max_shift, self.fewest = 0, min(self.fewest, self.wrong)
        self.backoff = min(BACKOFF * self.backoff, MAX_BACKOFF)
        while self.wrong > 1:
            if at_best:
                memcpy(&self.saved[0], &self.side[0], self.size)
            elif self.kkt.work + self.pass_cost(self.wrong) - best_work > min(best_work - self.first_work,
                                                                              self.fewest * self.pass_cost(1)):
                break
            for k in range(self.wrong):
                self.side[self.offenders[k]] = self.wanted[k]
            changes, at_best = changes + self.wrong, False
            if self.retarget(True) != SOLVED or self.wrong >= at_first:
                break
            if self.wrong < self.fewest:
                self.changes += changes
                self.fewest, best_work, changes, at_best = self.wrong, self.kkt.work, 0, True
                self.backoff = 1
        self.max_shift = max_shift
        if not at_best:
            memcpy(&self.side[0], &self.saved[0], self.size)
        cdef int outcome = SOLVED if at_best and not self.rough else self.retarget()
        self.fewest = self.wrong if at_best else self.fewest  # a rough target may have hidden some
        self.toll = (self.kkt.work - best_work) * self.backoff
        return outcome

    cdef void relax(self) noexcept nogil:
        """Starts the homotopy at the point's own slacks and multipliers, made positive where they are not."""
        cdef Py_ssize_t i, k
        cdef double least
        for k in range(self.movable_count):
            i = self.movable[k]
            least = self.threshold * jitter(i)
            self.multiplier[i] = self.below[i] = self.above[i] = 0
            if self.side[i] != LOWER:
                self.below[i] = min(fabs(self.point._value[i] - self.point.instance._lower[i]), FAR) + (
                    least / self.kkt.scaling._primal[i])
            if self.side[i] != UPPER:
                self.above[i] = min(fabs(self.point.instance._upper[i] - self.point._value[i]), FAR) + (
                    least / self.kkt.scaling._primal[i])
            if self.side[i] != INACTIVE:
                self.multiplier[i] = fabs(self.point._lam[i]) + least / self.kkt.scaling._dual[i]

    cdef void pivot(self) noexcept nogil:
        """Moves toward the target until the first offender blocks, and changes its side."""
        cdef Target t = self.target
        cdef Py_ssize_t i, k, first = 0
        cdef double now, then, value, step = INFINITY
        for k in range(self.wrong):
            i = self.offenders[k]
            if self.wanted[k] == INACTIVE:
                now, then = self.multiplier[i], self.side[i] * target_multiplier(&t, i)
            elif self.wanted[k] == LOWER:
                now, then = self.below[i], target_value(&t, i) - t.lower[i]
            else:
                now, then = self.above[i], t.upper[i] - target_value(&t, i)
            now = max(now, 0.0)
            if now / (now - then) < step:
                first, step = k, now / (now - then)
        step = min(step, 1.0)
        for k in range(self.movable_count):
            i = self.movable[k]
            if self.side[i] == INACTIVE:
                value = target_value(&t, i)
                self.below[i] += step * (min(value - t.lower[i], FAR) - self.below[i])
                self.above[i] += step * (min(t.upper[i] - value, FAR) - self.above[i])
            else:
                self.multiplier[i] += step * (self.side[i] * target_multiplier(&t, i) - self.multiplier[i])
        self.advance(step)
        self.measure(t.z)

        i = self.offenders[first]
        value = min(t.upper[i] - t.lower[i], FAR)
        self.below[i], self.above[i] = (0.0, value) if self.side[i] == LOWER else (value, 0.0)
        self.multiplier[i], self.side[i] = 0, self.wanted[first]
        self.flips[i] += 1
        self.changes += 1
        self.kkt.toggle(i)
        if not self.kkt.inside[i]:
            self.place(i)

    cdef int follow(self) except -1 nogil:
        cdef int outcome, pivots = 0
        cdef bint relaxed = False
        cdef double before
        self.first_work, self.first_changes = self.kkt.work, self.changes
        self.wrong, self.fewest = 0, self.size
        if self.backoff == 1:
            self.toll = 0
        self.regularization.begin()
        outcome = self.retarget()
        while outcome == SOLVED and self.wrong:
            if self.wrong >= MANY and self.toll <= 0:
                outcome = self.change_blocks()
                relaxed &= self.backoff > 1
                if outcome != SOLVED or not self.wrong:
                    break
            if not relaxed:
                self.relax()
            relaxed, before = True, self.kkt.work
            self.pivot()
            if self.swing > self.swing_limit and not self.conflicts:
                return INCONSISTENT
            pivots += 1
            if pivots >= FEW_PIVOTS * self.reach and self.length > self.reach and (
                    self.kkt.shift or not self.is_the_problem):
                memset(&self.dz[0], 0, self.size * sizeof(double))
                memset(&self.d_image[0], 0, self.size * sizeof(double))
                return PART_WAY
            outcome = self.aim()
            self.find_offenders()
            self.toll -= self.kkt.work - before
        return outcome

    cdef void write(self, Point trial) noexcept nogil:
        cdef Target t = self.target
        cdef const side_t* side = &self.side[0]
        cdef double* x = &trial._value[0]
        cdef double* lam = &trial._lam[0]
        cdef double* step = &self.rhs[0]
        cdef Py_ssize_t i, k
        for i in range(t.n):
            if side[i] == INACTIVE:
                x[i], lam[i] = min(max(target_value(&t, i), t.lower[i]), t.upper[i]), 0
            else:
                x[i], lam[i] = bound(&t, i, side[i]), target_multiplier(&t, i)
            step[i] = x[i] - t.value[i]
        for i in range(t.n, self.size):
            lam[i] = 0 if side[i] == INACTIVE else target_multiplier(&t, i)
        for k in range(self.movable_count):
            i = self.movable[k]
            if side[i] * lam[i] < 0 and self.flips[i] <= MAX_FLIPS:
                lam[i] = 0
        for i in range(t.n, self.size):
            step[i] = lam[i] - t.lam[i]
        self.measure(step)
        if self.kkt.is_forceless(self.point):
            memset(&trial._lam[0], 0, self.size * sizeof(double))
        memcpy(&trial._side[0], &self.side[0], self.size)
        trial.error = trial.eta = trial.violation = INFINITY
