"""The KKT system of a working set without regularization: the stabilized factor only preconditions it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.functions import Functions, ParameterDerivatives
from .._core.inputs import Vector
from .._core.monitor import Monitor
from .._core.sides import INACTIVE, Sides
from .._core.workspace import DOMAIN_ERRORS, Workspace
from .._ext.model import PatternGrew
from .._ext.point import Point
from .._ext.regular import Regular
from .parameter_adjoint import ParameterAdjoint
from .pivoted import Pivoted

T = TypeVar("T")

TOLERANCE = 1e-10  # of the workspace: derivatives and events need a far better point than a solve does
MAX_ITERATIONS = 50  # of the corrector that finds the working set of that point
# (ρ, δ) in the order tried. A larger δ cures the tiny pivots of dependent rows, a larger ρ those of flat directions.
REGULARIZATIONS = ((1e-9, 1e-9), (1e-9, 1e-7), (1e-8, 1e-9), (1e-8, 1e-6))
USABLE = 1e-5  # the relative residual that shows a factor to be a fit preconditioner
EXACT = 1e-13  # the relative residual that a derivative is refined to, if rounding allows
ACCURATE = 1e-8  # and the largest that it may keep, which leaves room for finite differences in p
LEAST_RESIDUAL = 1e-14  # a residual this far below the solution's size cannot be helped,
MOST_ROUNDING = 100  # and excuses one this much larger than asked for
SOLVABLE = 1e-6  # far below the share of a random vector in any one direction
MAX_REFINEMENTS = 30
MAX_IDLE = 4  # refinements in a row that do not halve the residual
PROJECTIONS = 8  # each damps an independent direction by δ / (δ + σ²)


class System:
    """Solves with K = [H Jᵀ; J 0] on a workspace of its own. K may be singular if the equations are consistent.

    A *state* is (x, g, lam_x, lam_g) in one vector, and a *load* is a change of (∇L, g) at fixed x and lam_g.
    """

    def __init__(self, functions: Functions, linear_solver: str = "auto", stated: Vector | None = None) -> None:
        self.functions, self.n, self.size = functions, functions.n, functions.n + functions.m
        self.ws = Workspace(functions, TOLERANCE, Monitor(MAX_ITERATIONS, None, False, None),
                            linear_solver=linear_solver, stated=stated)
        self.is_variable = np.arange(self.size) < self.n
        self.random = np.random.default_rng(0).standard_normal(self.size)
        self.is_exact = self.ws.model.estimates is None and not self.ws.model.hessian_cost  # as `Regular` needs it
        self._kernel = Regular(self.ws.kkt)
        self._is_regular = False  # whether the factor is the kernel's

    @cached_property
    def parameter_adjoint(self) -> ParameterAdjoint:
        return ParameterAdjoint(self.functions)

    def with_kernel(self, job: Callable[[Regular], T]) -> T:
        """Runs a job on the kernel for regular solutions, and again whenever a callback's pattern grows."""
        while True:
            if self.ws.kkt.pattern_version != self.ws.model.pattern_version:
                self.ws._analyse_again()
            if self._kernel.kkt is not self.ws.kkt:
                self._kernel = Regular(self.ws.kkt)
            try:
                return job(self._kernel)
            except PatternGrew:
                continue

    def adopt_regular(self, solution: Point) -> Point | None:
        """`adopt`, refine and factorize at once, if the solution is regular. Most are, and this is far quicker."""
        if not self.is_exact:
            return None
        point = self.adopt(solution)
        try:
            if not self.with_kernel(lambda kernel: kernel.settle(point)):
                return None
        except DOMAIN_ERRORS:  # the workspace knows whether that counts as NaN
            return None
        self._hold(point.side)
        self._is_regular = True
        return point

    def adopt(self, solution: Point, most_rounding: float = MOST_ROUNDING, pivoting: bool = True) -> Point:
        """Begins a new job. Returns a copy, not yet evaluated, of another workspace's point.

        With `pivoting`, H and J are always those of this point, and a pivoted factor serves where the other fails.
        """
        point, self.most_rounding = self.ws.new_point(), most_rounding
        point.instance = solution.instance
        point.value[:], point.lam[:], point.side[:] = solution.value, solution.lam, solution.side
        self._subject = point if pivoting else None
        self._is_regular = False
        self.ws.reset()
        self.ws.monitor.start(point, "polish")
        return point

    def scale(self) -> Vector:
        """What brings a state to equilibrated units."""
        return np.concatenate([self.ws.scaling.primal, self.ws.scaling.dual])

    def load_scale(self) -> Vector:
        return np.where(self.is_variable, self.ws.scaling.dual, self.ws.scaling.primal)

    def load_along(self, point: Point, dp: Vector) -> tuple[Vector, float]:
        """The load that dp puts on the point, and the change of f at fixed x."""
        by_p = self.functions.parameter_derivatives(point.x, point.instance.p, point.lam_g)
        return np.concatenate([by_p.lagrangian_gradient @ dp, by_p.g @ dp]), float(by_p.f @ dp)

    def random_direction(self, by_p: ParameterDerivatives) -> Vector:
        """A dp that is always the same, and in which each parameter puts about the same load on the point."""
        scale = self.load_scale()
        reach = abs(by_p.lagrangian_gradient).T @ scale[:self.n] + abs(by_p.g).T @ scale[self.n:]
        return np.random.default_rng(0).standard_normal(reach.size) / np.where(reach > 0, reach, 1)

    def factorize(self, side: Sides) -> bool:
        """Takes a working set, with the H and J last linearized. False unless the problem is convex on it."""
        kkt = self.ws.kkt
        self._hold(side)
        probe = kkt.multiply(self.random * self.weight) / self.ws.scaling.cost
        return any(kkt.factorize(side, rho, delta) and kkt.solve(probe, USABLE)[1] <= USABLE
                   for rho, delta in REGULARIZATIONS)

    def _hold(self, side: Sides) -> None:
        self.inside = (side == INACTIVE) == self.is_variable
        self.weight = self.load_scale() * self.inside
        self.__dict__.pop("_pivoted", None)
        self._is_regular = False

    def norm(self, load: Vector) -> float:
        scaled = load * self.weight
        return float(np.sqrt(scaled @ scaled))

    def solve(self, rhs: Vector, goal: float, enough: float) -> Vector | None:
        """z with K z = rhs: to the residual `goal` if it can be had, and None if not to `enough`."""
        if self._is_regular and (quick := self._kernel.solve(rhs)) is not None:
            return quick
        if pivoted := self.__dict__.get("_pivoted"):  # once it was needed, small residuals prove nothing
            return pivoted.solve(rhs)
        z, left, idle = np.zeros(self.size), self.norm(rhs), 0
        for better, after in islice(self._conjugate_residuals(rhs), MAX_REFINEMENTS):
            idle += 1
            if after < left / 2:  # a smaller gain may be rounding, bought with a long step in K's kernel
                z, left, idle = better, after, 0
            if left <= goal or idle == MAX_IDLE:
                break
        if left <= enough < np.inf:
            return z
        weight = np.where(self.is_variable, self.ws.scaling.primal, self.ws.scaling.dual)
        rounding = LEAST_RESIDUAL * np.abs(z * weight).max()
        if left < min(rounding, self.most_rounding * enough):
            return z
        return None if self._pivoted is None else self._pivoted.solve(rhs)

    @cached_property
    def _pivoted(self) -> Pivoted | None:
        try:
            return None if self._subject is None else Pivoted(self.ws, self._subject, self.inside)
        except ArithmeticError:
            return None

    def _conjugate_residuals(self, rhs: Vector) -> Iterator[tuple[Vector, float]]:
        """Ever better z, each with its true residual. Unlike plain refinement, it soon finds what δ or ρ has hidden."""
        kkt, weight = self.ws.kkt, self.weight
        z, remainder, left = np.zeros(self.size), rhs, self.norm(rhs)
        earlier: list[tuple[Vector, Vector]] = []
        while 0 < left < np.inf:
            step = kkt.solve(remainder, USABLE)[0]
            change = kkt.multiply(step) * weight
            for old_step, old_change in earlier:
                share = change @ old_change
                step, change = step - share * old_step, change - share * old_change
            length = np.sqrt(change @ change)
            if not length > EXACT * left:  # K does not see what remains
                return
            earlier.append((step / length, change / length))
            z = z + (change @ (remainder * weight) / length**2) * step
            remainder = rhs - kkt.multiply(z)
            left = self.norm(remainder)
            yield z, left

    def state_change(self, z: Vector, load: Vector) -> Vector:
        """The change of the state that the unknowns z stand for."""
        n, image = self.n, self.ws.kkt.multiply(z) + load
        image[self.inside] = 0
        return np.concatenate([z[:n], image[n:], -image[:n], z[n:]])

    def response(self, load: Vector, near: Vector | None = None) -> Vector | None:
        """How the state answers a load, or None if it cannot. Where that is not unique, it stays close to `near`."""
        start, rhs, size = np.zeros(self.size), -load, self.norm(load)
        if near is not None and size:
            start = np.where(self.is_variable, near[:self.size], near[self.size:]) * self.inside
            rhs = rhs - self.ws.kkt.multiply(start)
            size = max(size, self.norm(rhs))
        z = self.solve(rhs, EXACT * size, ACCURATE * size)
        return None if z is None else self.state_change(start + z, load)

    def has_flat_direction(self) -> bool:
        """Whether x can move at no cost to second order, so that the minimum need not be isolated."""
        return not self._bears(self.is_variable)

    def multiplier_freedom(self) -> Vector | None:
        """A change of lam_g, of scaled size 1, that no free variable feels. None if the held rows are independent."""
        if self._bears(~self.is_variable):
            return None
        free, dual = self.random * self.weight, self.ws.scaling.dual
        for _ in range(PROJECTIONS):
            free[:self.n] = 0
            free = self.ws.kkt.solve(free * dual / self.ws.scaling.primal)[0]
            free /= np.abs(free * dual)[self.n:].max()
        return free[self.n:]

    def _bears(self, where: NDArray[np.bool_]) -> bool:
        """Whether a random load on these equations has an answer."""
        load = self.random * where / self.load_scale()
        enough = SOLVABLE * self.norm(load)
        return self.solve(load, enough, enough) is not None
