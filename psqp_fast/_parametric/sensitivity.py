"""Derivatives of a solution with respect to p."""

import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.functions import Functions
from .._core.inputs import Vector, as_vector
from .._core.sides import INACTIVE, Sides
from .._ext.point import Instance, Point
from .._ext.scaling import Scaling
from .direction import is_unloaded, one_sided
from .newton import is_steady, settle, weakly_active
from .parts import part
from .system import ACCURATE, EXACT, System
from .trouble import Cause, Trouble

NAMED = 3  # weakly active entries in a message
SAME_ANSWER = 1e-4  # relative; two multipliers agree on dx to this even with a Hessian from finite differences

KINK = "Use directional(dp), which is one-sided."
CURVED = ("the active constraints are dependent here but curve differently, so the derivative depends on which of "
          "many multipliers is taken. Remove the redundant constraint.")


class Sensitivity:
    """The derivatives at the solution for `p`. They stay those of that solution when the solver moves on.

    `of` names what is differentiated: "x", "g", "f", "lam_x" or "lam_g". What cannot be had accurately raises
    ValueError. `differentiable` says whether x has a Jacobian.
    """

    def __init__(self, functions: Functions, solution: Point, spare: list[System]) -> None:
        self._system = system = spare.pop() if spare else System(functions)
        weakref.finalize(self, spare.append, system)  # the next one then needs no new ordering
        self._point = point = system.adopt(solution)
        self._lock, self.p = threading.Lock(), point.instance.p.copy()
        try:
            settle(system, point)
            if not (is_steady(system, point) or system.has_flat_direction()):
                raise Trouble(Cause.SINGULAR)
            self._by_p = by_p = functions.parameter_derivatives(point.x, point.instance.p, point.lam_g)
            if not all(np.isfinite(values).all() for values in (by_p.f, by_p.g.data, by_p.lagrangian_gradient.data)):
                raise Trouble(Cause.NOT_FINITE)
        except Trouble as trouble:
            raise ValueError(f"no accurate derivatives at this solution: {trouble}") from None
        self._weak = weakly_active(system, point)
        self._active = np.where(self._weak == INACTIVE, point.side, self._weak)
        self._obstacle = self._find_obstacle()
        self.differentiable = self._obstacle is None

    def jacobian(self, of: str = "x") -> Vector:
        """The derivative as a dense matrix with a column for each parameter, one solve each. For f, the gradient."""
        where = self._differentiable_part(of)
        if of == "f":
            return self._gradient_of_f()
        assert isinstance(where, slice)
        matrix = np.empty((where.stop - (where.start or 0), self.p.size))
        for k in range(self.p.size):
            matrix[:, k] = self._linear(np.eye(1, self.p.size, k)[0])[where]
        return matrix

    def directional(self, dp: Any, of: str = "x") -> Any:
        """The derivative at s = 0, from the side s > 0, of the solution at p + s dp."""
        where, dp = part(of, self._point.n, self._point.m), as_vector("dp", dp, self.p.size)
        if of == "f" and (self.differentiable or self._unique_multipliers):
            return float(self._gradient_of_f() @ dp)
        if self.differentiable:
            return self._linear(dp)[where].copy()
        with self._lock:
            try:
                return self._one_sided(dp, of)
            except Trouble as trouble:
                raise ValueError(f"no derivative along dp: {trouble}") from None

    def adjoint(self, w: Any, of: str = "x") -> Vector:
        """w @ jacobian(of), by one solve."""
        where, system = self._differentiable_part(of), self._system
        if of == "f":
            return as_vector("w", w, 1) * self._gradient_of_f()
        n, size = system.n, system.size
        weights = np.zeros(2 * size)
        weights[where] = as_vector("w", w, weights[where].size)
        with self._lock:  # the transpose of System.response
            direct = np.concatenate([-weights[size:size + n], weights[n:size]]) * ~system.inside
            rhs = np.concatenate([weights[:n], weights[size + n:]]) + system.ws.kkt.multiply(direct)
            z = system.solve(rhs, EXACT * system.norm(rhs), ACCURATE * system.norm(rhs))
        if z is None:
            raise ValueError("no adjoint: w weighs multipliers that are not unique, since active rows are dependent"
                             if of.startswith("lam") else f"no accurate adjoint: {Cause.SINGULAR.value}")
        return self._by_p.lagrangian_gradient.T @ (direct - z)[:n] + self._by_p.g.T @ (direct - z)[n:]

    def __repr__(self) -> str:
        return f"Sensitivity(differentiable={self.differentiable}, p={self.p})"

    def __reduce__(self) -> tuple[Any, ...]:
        point = self._point
        return _restore, (self._system.functions, point.instance, point.value, point.lam, point.side)

    def _differentiable_part(self, of: str) -> slice | int:
        where = part(of, self._point.n, self._point.m)
        if not (self.differentiable or (of == "f" and self._unique_multipliers)):
            raise ValueError(f"the solution is not differentiable: {self._obstacle}")
        return where

    def _gradient_of_f(self) -> Vector:
        return self._by_p.f + self._by_p.g.T @ self._point.lam_g

    def _load(self, dp: Vector) -> Vector:
        return np.concatenate([self._by_p.lagrangian_gradient @ dp, self._by_p.g @ dp])

    def _linear(self, dp: Vector) -> Vector:
        with self._lock:
            rate = self._system.response(self._load(dp))
        if rate is None:
            raise ValueError(f"no accurate derivative: {Cause.SINGULAR.value}")
        return rate

    def _find_obstacle(self) -> str | None:
        """Why x has no Jacobian. If it has one, `system` is left with the factor for it.

        The answer on the strongly active set solves (3.1) for every dp if it does so for a random dp and its opposite.
        """
        system, point, weak = self._system, self._point, self._weak
        convex = not weak.any() or system.factorize(self._active)
        freedom = system.multiplier_freedom() if convex else None
        self._unique_multipliers = convex and freedom is None
        if weak.any():
            convex = system.factorize(np.where(weak == INACTIVE, point.side, INACTIVE).astype(np.int8))
        if not convex or system.has_flat_direction():
            return f"{_names(weak, point.n)} weakly active. {KINK}" if weak.any() and not convex else (
                f"{Cause.FLAT.value}. Add a small quadratic term to the objective.")
        scale = system.load_scale()
        reach = abs(self._by_p.lagrangian_gradient).T @ scale[:point.n] + abs(self._by_p.g).T @ scale[point.n:]
        dp = np.random.default_rng(0).standard_normal(self.p.size) / np.where(reach > 0, reach, 1)
        rate = system.response(self._load(dp))
        if rate is None:
            return Cause.SINGULAR.value + "." if freedom is None else (
                f"the active constraints are dependent, as far as double precision can tell, and p pulls them apart. "
                f"{KINK}")
        moving = weak * ~self._stays(rate)
        if moving.any():
            return f"{_names(moving, point.n)} weakly active. {KINK}"
        return None if freedom is None or self._indifferent(point, freedom, dp, rate) else CURVED

    def _one_sided(self, dp: Vector, of: str) -> Any:
        system = self._system
        point = system.adopt(self._point, pivoting=False)
        system.ws.evaluate(point)
        point.side[:] = self._active
        system.ws.linearize(point)  # a jump in the last call may have changed H
        rate, jumped = one_sided(system, point, self._weak, dp)
        if of == "f":
            return float(self._by_p.f @ dp + point.lam_g @ (self._by_p.g @ dp))
        if jumped and of.startswith("lam"):
            raise ValueError("no derivative of the multipliers along dp: they jump, since active rows are dependent")
        freedom = system.multiplier_freedom() if system.factorize(self._active * self._stays(rate)) else None
        loaded = point.side * ~is_unloaded(system, point, rate)
        if not (system.factorize(loaded) or system.factorize(point.side)) or system.has_flat_direction():
            raise Trouble(Cause.FLAT)
        if freedom is not None and not self._indifferent(point, freedom, dp, rate):
            raise ValueError(f"no derivative along dp: {CURVED}")
        return rate[part(of, point.n, point.m)].copy()

    def _stays(self, rate: Vector) -> NDArray[np.bool_]:
        """Which entries of (x, g) do not move, to the accuracy of a solve."""
        scaled = np.abs(rate) * self._system.scale()
        return scaled[:self._system.size] <= ACCURATE * scaled.max()

    def _indifferent(self, point: Point, freedom: Vector, dp: Vector, rate: Vector) -> bool:
        """Whether x would move at the same rate with other multipliers, as it does where the rank is constant."""
        system, n = self._system, point.n
        other = system.ws.new_point(point)
        other.lam_g[:] += freedom
        upper = system.ws.model.evaluate(point.x, point.instance.p, freedom, 0.0)[-1]
        load = system.load_along(other, dp)[0] - system.load_along(point, dp)[0]
        load[:n] += upper @ rate[:n] + upper.T @ rate[:n] - upper.diagonal() * rate[:n]
        columns, signs = system.ws.model.outer_term()
        load[:n] += columns @ (signs * (columns.T @ rate[:n]))
        change, scale = system.response(load), system.scale()
        return change is not None and np.abs(change * scale)[:n].max() <= SAME_ANSWER * np.abs(rate * scale).max()


def _names(sides: Sides, n: int) -> str:
    entries = np.flatnonzero(sides)
    names = ", ".join(f"x[{i}]" if i < n else f"g[{i - n}]" for i in entries[:NAMED])
    return names + (" is" if len(entries) == 1 else " are" if len(entries) <= NAMED else " and others are")


def _restore(functions: Functions, instance: Instance, value: Vector, lam: Vector, side: Sides) -> Sensitivity:
    point = Point(Scaling(functions.n, functions.m))
    point.instance, point.value[:], point.lam[:], point.side[:] = instance, value, lam, side
    return Sensitivity(functions, point, [])
