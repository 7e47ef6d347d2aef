"""The policy for ρ, δ and the shift of H in K = [H + (ρ + shift) I, Jᵀ; J, -δI], all in equilibrated units.

They act on the step, so they slow Newton's method but never move its solution. Each has one cause:

    the step's own term ρ Δx or δ Δy is what keeps the residual up       that one falls
    rounding in the factor could have turned a sign, or spoils a solve   the factor's own ρ and δ rise: the *floors*
    the floors cost many solves, or hide curvature in a small factor     one in twice the precision stands in
    the factor is faithful, and its inertia is wrong                     δ is tried firmer, and then H is shifted
    a line search had to shorten the step                                H is shifted: the *damping*
    the multipliers swing out of all proportion                          the rows conflict, and δ lets them give way

A factor on its floors preconditions the solves with K, so rounding costs a few more solves, and no Newton steps.
"""

cimport cython
from libc.math cimport INFINITY

from .kkt cimport KKT

# Elimination without pivoting blurs curvature below 1e-16 / δ, and Newton's method converges at the rate of ρ over the
# least curvature, or of δ over the square of J's least singular value.
cdef double RHO = 2e-10, DELTA = 1e-7
cdef double EXACT_DELTA = 1e-9  # for a step that no second one on the same working set follows
cdef double LEAST = 1e-18  # of both; below it they are lost in rounding
cdef double LOOSENING = 1e3
cdef double RECOVERY = 3  # by this factor they return to the usual, once nothing keeps them away
cdef double COARSENING = 30  # of a floor
cdef double SINKING = 1.5  # and its way back, slow since each trial that fails costs a factorization
cdef double SAFE_PRODUCT = 1e-13  # of the floors: from here on a smaller ρ is as much to blame as a smaller δ
cdef double COARSEST = 1e-4  # more would only hide that the system is singular
cdef double FIRM = 1e-11  # a δ that lets even nearly dependent rows hold an indefinite H in check
cdef double YIELDING = 1e-4  # the most δ for rows that conflict: an indefinite H needs H + JᵀJ / δ to stay positive
cdef double MAX_SWING = 1e3  # the growth of the multipliers in one step that shows a conflict
cdef double USABLE = 1e-4  # a solve with a larger relative residual calls for a change
cdef double FREE = 1e3  # multiplications: beside the driver's work such a solve is free, so steps get all their digits
cdef int SHORT_STAY = 4, LONG_STAY = 32  # factorizations in twice the precision, before the plain one is tried again
cdef double PATIENT = 2  # their work: what the plain one may waste before they take over
cdef double SLOWER = 3  # they take at least this many times its work
cdef double CHEAP = 5e4  # multiplications: such a factor costs less than the driver's work, in either precision
cdef double SHIFT_GROWTH = 4  # near the last shift that served, and its square far above that

MAX_SHIFT = 1e4
TIGHT = EXACT_DELTA  # for both ρ and δ, where a method asks for one factor and reads its inertia
FIRM_DELTA = FIRM


@cython.final
cdef class Regularization:
    def __init__(self, KKT kkt not None):
        self.kkt = kkt
        self.forget()

    def forget(self):
        """As `reset`, and drops what it has learnt of the matrix too."""
        self.last_shift = self.held_rho = 0
        self.firm_pause = self.firm_failures = self.stay = 0
        self.weighed = -1
        self.weighing = False
        self.reset()

    def reset(self, bint exact=False):
        """Forgets the factor, and all that troubled solves have changed. With `exact`, the rows give way less."""
        self.kkt.factored, self.usual_delta = False, EXACT_DELTA if exact else DELTA
        self.rho, self.delta, self.least_rho, self.least_delta = RHO, self.usual_delta, LEAST, LEAST
        self.shift = self.damping = self.rho_floor = self.delta_floor = self.held_delta = 0
        self.precise, self.waste = 0, 0

    def suspend(self):
        """Hands over to an active-set method what is known of the matrix, and returns what `resume` needs."""
        state = (self.usual_delta, self.rho, self.delta, self.least_rho, self.least_delta, self.rho_floor,
                 self.delta_floor, self.precise)
        self.usual_delta, self.kkt.factored = DELTA, False
        self.delta = self.delta if self.delta < EXACT_DELTA else DELTA
        return state

    def resume(self, state):
        self.reset()
        (self.usual_delta, self.rho, self.delta, self.least_rho, self.least_delta, self.rho_floor, self.delta_floor,
         self.precise) = state

    def relax(self):
        """Moves all back toward the usual, in case what called for a change has passed."""
        self.rho, self.delta = min(RHO, RECOVERY * self.rho), min(self.usual_delta, RECOVERY * self.delta)
        self.least_rho, self.least_delta = self.least_rho / RECOVERY, self.least_delta / RECOVERY
        self.rho, self.delta = max(self.rho, self.least_rho), max(self.delta, self.least_delta)
        self.damping = 0
        if self.precise <= 0:
            self.rho_floor, self.delta_floor = self.rho_floor / SINKING, self.delta_floor / SINKING

    def loosen(self, double length, double swing, double primal_left, double dual_left):
        """Lowers ρ or δ if its term in a step of these sizes is much of what is left. Returns whether it did."""
        cdef double rho = self.rho, delta = self.delta
        if self.kkt.shift < rho and rho * length > dual_left / 2:
            self.rho = max(rho / LOOSENING, self.least_rho, LEAST)
        if delta * swing > primal_left / 2 and self.kkt.delta <= delta:
            self.delta = max(delta / LOOSENING, self.least_delta, LEAST)
        return self.rho < rho or self.delta < delta

    def try_less(self, bint of_rho, bint of_delta):
        """Lowers ρ, δ or both far, for a second solve of the same step. False if that has lately been in vain."""
        cdef double rho = max(self.rho / LOOSENING**2, self.least_rho, LEAST) if of_rho else self.rho
        cdef double delta = max(self.delta / LOOSENING**2, self.least_delta, LEAST) if of_delta else self.delta
        if rho * delta * LOOSENING > self.rho * self.delta:
            return False
        self.held_rho, self.held_delta, self.rho, self.delta = self.rho, self.delta, rho, delta
        self.kkt.factored &= (self.rho_floor >= self.kkt.factor_rho or not of_rho) and (
            self.delta_floor >= self.kkt.factor_delta or not of_delta)
        self.kkt.regularize(rho, delta)
        return True

    def keep_less(self, double length_growth, double swing_growth):
        """Whether their terms have fallen, given how much the step has grown: NaN if it was not found.

        Along a flat direction, and where rows conflict, it grows in proportion instead.
        """
        cdef bint fallen = (self.rho * length_growth < self.held_rho / 2
                            or self.delta * swing_growth < self.held_delta / 2)
        if self.rho < self.held_rho and not self.rho * length_growth < self.held_rho / 2:
            self.least_rho, fallen = self.held_rho, False
        if self.delta < self.held_delta and not self.delta * swing_growth < self.held_delta / 2:
            self.least_delta, fallen = self.held_delta, False
        if not fallen:
            self.rho, self.delta, self.kkt.factored = self.held_rho, self.held_delta, False
        self.held_delta = 0
        return fallen

    cdef int decompose(self) except -1 nogil:
        """Factorizes on the floors, and returns whether the factor is convex."""
        if self.rho < min(self.rho_floor, RHO / LOOSENING) and self.precise == 0 and self.kkt.plain.factor_cost < CHEAP:
            self.precise = LONG_STAY  # the floor would hide curvature that so small a ρ is meant to let through
        cdef bint plain = self.precise <= 0
        if plain != (self.kkt.factor is self.kkt.plain):
            with gil:
                self.kkt.use(self.kkt.plain if plain else self.kkt.doubled())
        self.precise -= (self.precise > 0) - (self.precise < 0)
        self.kkt.decompose(max(self.rho, plain * self.rho_floor), max(self.delta, plain * self.delta_floor), self.shift)
        if self.rho < self.kkt.factor_rho or self.delta < self.kkt.factor_delta:
            self.kkt.regularize(self.rho, self.delta)
        return self.kkt.is_convex()

    cdef int weigh_precision(self, long solves, bint converged) except -1 nogil:
        """Turns to twice the precision once the plain factor's extra solves have cost more than that would."""
        cdef double factor, solve, work = solves * self.kkt.solve_cost + (not converged) * self.kkt.factor_cost
        if self.waste <= 0 and work <= SLOWER * self.kkt.solve_cost:
            return 0
        if not self.weighing and self.waste + work < PATIENT * SLOWER * self.kkt.factor_cost:
            self.waste += work - SLOWER * self.kkt.solve_cost
            return 0
        with gil:
            factor, solve = self.kkt.doubled_costs()
        self.weighing = True
        self.waste += work - solve - (self.kkt.factorizations != self.weighed) * (factor - self.kkt.factor_cost)
        self.weighed, self.waste = self.kkt.factorizations, max(self.waste, 0.0)
        if self.waste > PATIENT * factor or (not converged and PATIENT * work > factor + solve):
            self.precise = self.stay = min(max(2 * self.stay, SHORT_STAY), LONG_STAY)
            self.waste = 0
        return 0

    cdef bint coarsen(self) noexcept nogil:
        """Raises the floors above the last factor's. False if they are as high as they go."""
        cdef double rho = self.kkt.factor_rho, delta = self.kkt.factor_delta
        if self.kkt.factor is not self.kkt.plain:  # more digits have not helped
            self.precise = -LONG_STAY
            return True
        if rho < RHO or (rho < COARSEST and rho * delta * COARSENING > SAFE_PRODUCT):
            self.rho_floor = min(COARSENING * rho, COARSEST)
        elif delta >= COARSEST:
            return False
        self.delta_floor = min(max(COARSENING * delta, FIRM), COARSEST)
        return True

    cdef int needs_no_more_shift(self) except -1 nogil:
        """Factorizes, and where the inertia is wrong rules out that rounding or a loose δ is to blame."""
        cdef double delta = self.delta, floor = self.delta_floor
        while not self.decompose():
            if not self.kkt.is_faithful() and self.coarsen():
                continue
            if not FIRM < self.kkt.factor_delta or self.delta_floor > floor or self.held_delta or self.kkt.size == (
                    self.kkt.n):
                return False
            self.firm_pause -= 1  # it suits some problems and never others, so each failure doubles the pause
            if self.firm_pause >= 0:
                return False
            self.delta, self.delta_floor = min(delta, FIRM), 0
            if self.decompose() and self.kkt.is_faithful():
                self.firm_failures = 0
                return True
            self.delta, self.delta_floor, self.kkt.factored = delta, floor, False
            self.firm_failures = min(self.firm_failures + 1, 3)
            self.firm_pause = (1 << self.firm_failures) - 1
            return False
        return True

    cdef void begin(self) noexcept nogil:
        """Starts a QP: with the shift of the factor if there is one."""
        self.shift = self.kkt.shift if self.kkt.factored else self.damping

    cdef int make_convex(self, double max_shift) except -1 nogil:
        """Gets a convex factor for the nodes inside. Returns 0 if no shift up to `max_shift` is enough."""
        cdef double growth
        if self.needs_no_more_shift():
            return 1
        while self.rho + self.shift < max_shift:
            growth = SHIFT_GROWTH if self.shift < SHIFT_GROWTH**2 * self.last_shift else SHIFT_GROWTH**2
            self.shift = max(growth * max(self.shift, self.kkt.factor_rho), self.last_shift / SHIFT_GROWTH)
            self.shift = min(self.shift, max_shift)
            if self.decompose():
                self.last_shift = self.shift
                return 1
        self.kkt.factored = False
        return 0

    def factorize(self, side, double max_shift=MAX_SHIFT):
        """Gets a convex factor for a working set. False, and none, if no shift up to `max_shift` is enough."""
        self.kkt.hold(side)
        self.shift = 0
        with nogil:
            self.make_convex(max_shift)
        return self.kkt.is_convex()

    def factorize_convex(self, side):
        """Gets a factor of a matrix that is known to be convex, so that only rounding can spoil its inertia."""
        self.kkt.hold(side)
        self.shift = 0
        with nogil:
            while not self.decompose() and self.coarsen():
                pass
        return self.kkt.is_convex()

    def allow_steps_of(self, double extent):
        """Relaxes. Steps from afar may be as long as x, whose scaled size is `extent`: ρ must not hold them back."""
        self.relax()
        self.rho = min(self.rho, max(RHO / max(extent, 1.0), self.least_rho, LEAST))

    cdef Verdict solve(self, const double* rhs, double* z, double* image, double accuracy) except? HOPELESS nogil:
        """Overwrites z with the solution and `image` with K z. If that is not accurate, it mends the cause."""
        cdef long before = self.kkt.solves
        cdef double left = self.kkt.refined_solve(rhs, z, image, accuracy)
        if self.kkt.preconditions and self.precise == 0 and self.kkt.factor is self.kkt.plain:
            self.weigh_precision(self.kkt.solves - before, left <= min(accuracy, USABLE))
        if left <= USABLE:
            if self.kkt.solve_cost <= FREE:
                self.kkt.sharpen(rhs, z, image)
            return ACCURATE
        if self.kkt.updated or (self.precise > 0 and self.kkt.factor is self.kkt.plain):
            pass  # a new factor will do
        elif self.kkt.preconditions and self.kkt.is_faithful():  # K is too far from the factor, and has to come nearer
            self.least_rho = self.rho = min(LOOSENING * self.rho, max(self.rho, self.rho_floor))
            self.least_delta = self.delta = min(LOOSENING * self.delta, self.kkt.factor_delta)
        elif not self.coarsen():
            if not self.kkt.preconditions:
                return HOPELESS
            self.least_rho = self.rho = max(self.rho, self.rho_floor)
            self.least_delta = self.delta = self.kkt.factor_delta
        self.kkt.factored = False
        return AGAIN

    def damp(self, double curvature, double share, double rate=1):
        """After a line search that kept this share of a step with that curvature: damps the next to such a length.

        After a whole step the shift eases, the more the faster η has contracted. That spares the next QP a
        search from zero.
        """
        self.damping = self.shift + curvature * (1 / share - 1) if share < 1 else (
            self.shift * min(1 / SHIFT_GROWTH, rate * rate))
        if not self.rho < self.damping < INFINITY:
            self.damping = 0
        self.damping = min(self.damping, MAX_SHIFT)

    cpdef double largest_swing(self, double size) noexcept nogil:
        """The change of the multipliers beyond which linearized rows conflict, given the size of them and of η."""
        return INFINITY if self.held_delta else MAX_SWING * max(1.0, size)

    def give_way(self, double eta):
        """Lets rows that conflict give way until `hold_firm`, by δ = η as in (5.6), with modest multipliers."""
        self.held_delta, self.delta, self.kkt.factored = self.delta, max(self.delta, min(eta, YIELDING)), False

    def hold_firm(self):
        self.delta, self.held_delta, self.kkt.factored = self.held_delta, 0, False
