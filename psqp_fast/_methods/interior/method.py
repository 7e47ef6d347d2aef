"""One iteration of Algorithm A, for the problem itself or for that of the restoration phase."""

from ..._core.barrier_options import BarrierOptions
from ..._ext.interior import Step
from ..progress import Progress
from .barrier import Barrier
from .inertia import InertiaCorrection
from .line_search import LineSearch

NEARLY_FEASIBLE = 1e-4  # scaled: at a larger gap a tiny step is a sign of trouble, not of convergence
ACCEPTABLE, LASTING = 100, 15  # an error that stays within so many tolerances for so many steps falls no further
CRAWL, PATIENCE = 1e-4, 20  # so many steps without progress that the line search cuts to this share show a kink


class FilterMethod:
    """`mu` and `tol` are those of the scaled problem. The infeasibility may grow by the factor `growth`."""

    def __init__(self, barrier: Barrier, options: BarrierOptions, mu: float, tol: float, growth: float) -> None:
        self.barrier = barrier
        self.options = options
        self.mu = mu
        self.tol = tol
        self.newton = InertiaCorrection(barrier, options)
        self.search = LineSearch(barrier, self.newton, options, growth)
        self.search.restart(mu)
        self._square = barrier.is_square() and barrier.weight_of_f > 0
        self._tiny = 0  # steps in a row that were too small to change the iterate
        self._soft = 0  # steps in a row that only lowered the error
        self._acceptable = 0  # iterates in a row that met the acceptable tolerance
        self._progress = Progress()
        self.measure()

    def measure(self) -> None:
        """Finds `error`, which is (5) for μ = 0. Call it after a change of the iterate from outside."""
        self._residual, self._low, _, self._high, self._unit = self.barrier.errors(self.mu, self.options.s_max)
        self.error = max(self._residual, self._high / self._unit)
        if self.square:
            met = abs(self.barrier.here.gap).max(initial=0) <= self.options.constr_viol_tol
            self.error = self.barrier.here.largest_gap if met else max(self.error, 1)

    @property
    def square(self) -> bool:
        """Whether only the rows are left to be met. Dependent ones leave f some freedom."""
        return self._square and not (self.newton.delta_c and self.barrier.point.gradient.any())

    @property
    def least_mu(self) -> float:
        return self.tol / (self.options.barrier_tol_factor + 1)

    def has_settled(self) -> bool:
        """Whether further steps would gain nothing, although `tol` may not be met."""
        return ((self._tiny > 1 and self.mu <= self.least_mu) or self._acceptable >= LASTING
                or self._progress.idle > PATIENCE)

    def update_mu(self) -> None:
        """Step A-3: lowers μ while the iterate solves the barrier problem."""
        options = self.options
        while self.mu > self.least_mu and (self._tiny > 1 or self._solves_barrier_problem()):
            superlinear = min(self.mu, 1) ** (options.mu_superlinear_decrease_power - 1)
            self.mu = max(self.least_mu, self.mu * min(options.mu_linear_decrease_factor, superlinear))  # (7)
            self._tiny = min(self._tiny, 1)
            self._soft = 0
            self._progress = Progress()
            self.search.restart(self.mu)
            if options.mu_allow_fast_monotone_decrease == "no":
                break

    def step(self) -> bool:
        """Steps A-4 to A-8. False where the restoration phase has to take over."""
        barrier = self.barrier
        search = self.search
        step = self.newton.find_step(self.mu)
        if step is None:
            moved = search.give_up_watching()
        elif self._is_tiny(step):
            moved = search.give_up_watching() or search.force(step, step.longest(search.tau))
        elif self._soft:
            moved = self._soft <= self.options.max_soft_resto_iters and self._soft_step(step)
        else:
            moved = search.take(step) or self._soft_step(search.step or step)
        if moved:
            self.measure()
            crawled = step is not None and search.length < CRAWL * step.longest(search.tau)
            self._progress.note(self.error, barrier.here.theta, barrier.here.phi(self.mu), 1, crawled)
            self._acceptable = self._acceptable + 1 if self.error <= ACCEPTABLE * barrier.ws.tol else 0
            barrier.ws.monitor.report_barrier(barrier.point, self.mu, search.length, self.newton.delta_w)
        else:
            self._soft = self._tiny = search.shortened = 0
        return moved

    def _solves_barrier_problem(self) -> bool:
        error = max(self._residual, (self._high - self.mu) / self._unit, (self.mu - self._low) / self._unit)
        return error <= self.options.barrier_tol_factor * self.mu

    def _is_tiny(self, step: Step) -> bool:
        """Section 3.9: such a step is taken whole, since rounding would decide its line search."""
        barrier = self.barrier
        options = self.options
        if step.relative > options.tiny_step_tol or barrier.here.largest_gap > NEARLY_FEASIBLE:
            self._tiny = 0
            return False
        swing = abs(step.y / barrier.weight[barrier.n:barrier.size]).max(initial=0) * barrier.cost
        self._tiny = self._tiny + 1 if swing < options.tiny_step_y_tol else 0
        return True

    def _soft_step(self, step: Step) -> bool:
        """Section 3.3, Algorithm R: where the filter takes no step, one counts if it lowers the error enough."""
        barrier = self.barrier
        search = self.search
        options = self.options
        search.begin(step)
        if not self._soft:
            search.filter.close()
        length = min(step.longest(search.tau), step.longest_dual(search.tau))
        if not (options.soft_resto_pderror_reduction_factor and barrier.try_step(step, length)):
            return False
        acceptable = search.filter.accepts(0, barrier.there.theta, barrier.there.phi(self.mu))
        before = barrier.mean_error(self.mu)
        barrier.move_multipliers(step, length, length, self.mu, options.kappa_sigma, barrier.trial)
        if not barrier.move():
            return False
        search.length = length
        if acceptable or barrier.mean_error(self.mu) <= options.soft_resto_pderror_reduction_factor * before:
            self._soft = 0 if acceptable else self._soft + 1
            return True
        barrier.trial = barrier.accept(barrier.trial)  # back to the last iterate
        return False
