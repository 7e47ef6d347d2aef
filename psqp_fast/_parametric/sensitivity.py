"""Derivatives of a solution with respect to p."""

import threading
import weakref
from functools import cached_property
from typing import Any

import numpy as np

from .._core.functions import Functions, ParameterDerivatives
from .._core.inputs import Vector, as_vector
from .._core.sides import INACTIVE, Sides
from .._ext.point import Instance, Point
from .._ext.scaling import Scaling
from .direction import is_indifferent, is_unloaded, one_sided, stays
from .newton import is_steady, settle, weakly_active
from .parts import part
from .system import ACCURATE, EXACT, System
from .trouble import Cause, Trouble

NAMED = 3  # weakly active entries in a message

KINK = "Use directional(dp), which is one-sided."


class Sensitivity:
    """The derivatives of a solution in p, as `Solver.sensitivity` returns them.

    They stay those of that solution when the solver moves on.

    Attributes
    ----------
    p : ndarray
        The parameter of the solution.
    differentiable : bool
        Whether x has a Jacobian. At a kink it has only one-sided derivatives.

    Examples
    --------
    >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
    >>> _ = solver.solve(1)  # at the bound, with a multiplier of zero
    >>> solver.sensitivity().differentiable
    False
    """

    def __init__(self, functions: Functions, solution: Point, spare: list[System]) -> None:
        self._system = system = spare.pop() if spare else System(functions)
        weakref.finalize(self, spare.append, system)  # the next one then needs no new ordering
        self._lock = threading.Lock()
        self.p = solution.instance.p.copy()
        regular = system.adopt_regular(solution)
        self._point = point = system.adopt(solution) if regular is None else regular
        try:
            if regular is None:
                settle(system, point)
                if not (is_steady(system, point) or system.has_flat_direction()):
                    raise Trouble(Cause.SINGULAR)
            self._sweeps = regular is not None and system.parameter_adjoint.is_compiled
            if not self._is_finite_in_p():
                raise Trouble(Cause.NOT_FINITE)
        except Trouble as trouble:
            raise ValueError(f"no accurate derivatives at this solution: {trouble}") from None
        self._obstacle = None
        self._unique_multipliers = True
        if regular is None:
            self._weak = weakly_active(system, point)
            self._active = np.where(self._weak == INACTIVE, point.side, self._weak)
            self._obstacle = self._find_obstacle()
        self.differentiable = self._obstacle is None

    def jacobian(self, of: str = "x") -> Vector:
        """Gives the whole derivative, by one linear solve for each parameter.

        Parameters
        ----------
        of : {"x", "g", "f", "lam_x", "lam_g"}
            What is differentiated.

        Returns
        -------
        ndarray
            A dense matrix with a column for each parameter. For f, the gradient.

        Raises
        ------
        ValueError
            If there is no such derivative, as at a kink, or it cannot be had accurately.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), n=2, n_p=2, ubx=1))
        >>> _ = solver.solve([0.5, 3])
        >>> np.allclose(solver.sensitivity().jacobian(), [[1, 0], [0, 0]])
        True
        """
        where = self._differentiable_part(of)
        if of == "f":
            return self._gradient_of_f()
        assert isinstance(where, slice)
        matrix = np.empty((where.stop - (where.start or 0), self.p.size))
        for k in range(self.p.size):
            matrix[:, k] = self._linear(np.eye(1, self.p.size, k)[0])[where]
        return matrix

    def directional(self, dp: Any, of: str = "x") -> Any:
        """Gives the derivative at s = 0, from the side s > 0, of the solution at p + s dp. It serves at a kink too.

        Parameters
        ----------
        dp : array_like
            The direction in which p moves.
        of : {"x", "g", "f", "lam_x", "lam_g"}
            What is differentiated.

        Returns
        -------
        ndarray or float

        Raises
        ------
        ValueError
            If there is no such derivative, as where dp leaves the feasible set, or it cannot be had accurately.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(1)
        >>> solver.sensitivity().directional(-1)
        array([-1.])
        """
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
        """Gives ``w @ jacobian(of)`` by one linear solve, however many parameters there are.

        Parameters
        ----------
        w : array_like
            A weight for each entry of what is differentiated.
        of : {"x", "g", "f", "lam_x", "lam_g"}
            What is differentiated.

        Returns
        -------
        ndarray
            An entry for each parameter.

        Raises
        ------
        ValueError
            If there is no such derivative, as at a kink, or it cannot be had accurately.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), n=2, n_p=2, ubx=1))
        >>> _ = solver.solve([0.5, 3])
        >>> np.allclose(solver.sensitivity().adjoint([2, 5]), [2, 0])
        True
        """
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
        return self._back_to_p(direct - z)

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

    @cached_property
    def _by_p(self) -> ParameterDerivatives:
        point = self._point
        return self._system.functions.parameter_derivatives(point.x, point.instance.p, point.lam_g)

    def _is_finite_in_p(self) -> bool:
        """Without a sweep this takes `_by_p` now, while the user's functions are still those of the solution."""
        if self._sweeps:
            return bool(np.isfinite(self._back_to_p(self._system.random, 1.0)).all())
        by_p = self._by_p
        return all(np.isfinite(values).all() for values in (by_p.f, by_p.g.data, by_p.lagrangian_gradient.data))

    def _back_to_p(self, through: Vector, on_f: float = 0.0) -> Vector:
        """The gradient in p of through . (∇L, g) + on_f f."""
        point = self._point
        if self._sweeps:
            with self._lock:
                return self._system.parameter_adjoint(point.x[None], point.instance.p[None], point.lam_g[None],
                                                      through[None], np.array([on_f]))[0]
        by_p = self._by_p
        return by_p.lagrangian_gradient.T @ through[:point.n] + by_p.g.T @ through[point.n:] + on_f * by_p.f

    def _gradient_of_f(self) -> Vector:
        return self._back_to_p(np.append(np.zeros(self._point.n), self._point.lam_g), 1.0)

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
        dp = system.random_direction(self._by_p)
        rate = system.response(self._load(dp))
        if rate is None:
            return Cause.SINGULAR.value + "." if freedom is None else (
                f"the active constraints are dependent, as far as double precision can tell, and p pulls them apart. "
                f"{KINK}")
        moving = weak * ~stays(system, rate)
        if moving.any():
            return f"{_names(moving, point.n)} weakly active. {KINK}"
        return None if freedom is None or is_indifferent(system, point, freedom, dp, rate) else Cause.CURVED.value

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
        freedom = system.multiplier_freedom() if system.factorize(self._active * stays(system, rate)) else None
        loaded = point.side * ~is_unloaded(system, point, rate)
        if not (system.factorize(loaded) or system.factorize(point.side)) or system.has_flat_direction():
            raise Trouble(Cause.FLAT)
        if freedom is not None and not is_indifferent(system, point, freedom, dp, rate):
            raise Trouble(Cause.CURVED)
        return rate[part(of, point.n, point.m)].copy()


def _names(sides: Sides, n: int) -> str:
    entries = np.flatnonzero(sides)
    names = ", ".join(f"x[{i}]" if i < n else f"g[{i - n}]" for i in entries[:NAMED])
    return names + (" is" if len(entries) == 1 else " are" if len(entries) <= NAMED else " and others are")


def _restore(functions: Functions, instance: Instance, value: Vector, lam: Vector, side: Sides) -> Sensitivity:
    point = Point(Scaling(functions.n, functions.m))
    point.instance, point.value[:], point.lam[:], point.side[:] = instance, value, lam, side
    return Sensitivity(functions, point, [])
