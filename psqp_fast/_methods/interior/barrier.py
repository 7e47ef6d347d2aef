"""A primal-dual iterate inside its bounds, and how it moves."""

from dataclasses import dataclass

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE
from ..._core.workspace import Workspace
from ..._ext.point import Point

LARGEST_GRADIENT = 100  # steeper functions are scaled down to this at the start
ROW_RELAXATION = 1e-3  # times μ: gives rows such as a·b <= 0 an interior, so that their multipliers stay bounded
DAMPING = 1e-5  # times μ: a pull toward a lone bound, without which the barrier could push x away for ever
ROOM = 0.1  # the share of its distance by which a slack may follow its row
LEAST_DISTANCE = 1e-70  # of a start that has to stay on its bound
MULTIPLIER_SPREAD = 1e10  # how far a bound's multiplier may stray from μ / distance


@dataclass
class Step:
    v: Vector  # of (x, slacks)
    y: Vector  # of the rows' multipliers
    gap: Vector  # of g - s, if the rows were linear


class Barrier:
    """v = (x, s) with g(x) = s and lower < v < upper; the s of an equality stays at its bound.

    All is in the user's units. `cost` and `weight` scale the objective and the entries of v, but only in norms.
    Distances to the bounds are carried along, since subtracting would lose them near the end.
    """

    def __init__(self, ws: Workspace, point: Point, push: float, mu: float) -> None:
        """Starts at an evaluated point whose x is inside its bounds."""
        self.ws, self.n, self.point = ws, ws.n, point
        lower, upper = point.instance.lower, point.instance.upper
        self.fixed = lower == upper
        self.has = np.isfinite([lower, upper]) & ~self.fixed  # here and below: row 0 for lower bounds, row 1 for upper
        self.lone = self.has & ~self.has[::-1]
        self.sign = self.has * np.array([[1.0], [-1.0]])  # of a distance's change with v
        self.bounded = self.has.any(axis=0)
        self.side = np.where(self.fixed, EQUAL, self.bounded).astype(np.int8)
        self.side[:self.n] *= self.fixed[:self.n]
        self.counted = self.side[self.n:] != INACTIVE  # rows without bounds play no part

        steepest = np.zeros(ws.m)
        np.maximum.at(steepest, ws.model.jac_indices, np.abs(point.jacobian))
        self.weight = np.concatenate([np.ones(self.n), LARGEST_GRADIENT / np.maximum(steepest, LARGEST_GRADIENT)])
        self.cost = objective_scale(point)

        self.relaxed = self.lone / self.weight * ROW_RELAXATION  # how far each bound gives way, per unit of μ
        self.relaxed[:, :self.n] = 0
        lower, upper = lower - mu * self.relaxed[0], upper + mu * self.relaxed[1]
        self.v = point.value.copy()
        self.v[self.n:] = push_inside(point.g, lower[self.n:], upper[self.n:], push, 1 / self.weight[self.n:])
        self.distance = np.maximum(np.where(self.has, [self.v - lower, upper - self.v], 1), LEAST_DISTANCE)
        self.z = self.has * self.weight / self.cost

    def tighten(self, mu: float, next_mu: float) -> None:
        """Takes back the rows' relaxation as μ falls. A slack that its bound would reach moves along with it."""
        left = self.distance - (mu - next_mu) * self.relaxed
        self.distance = np.maximum(left, self.distance * np.where(self.relaxed > 0, 0.5, 1))
        self.v = self.v + (self.sign * (self.distance - left)).sum(axis=0)

    def gap(self, point: Point, v: Vector) -> Vector:
        return (point.g - v[self.n:]) * self.counted

    def infeasibility(self, point: Point, v: Vector) -> float:
        return float(np.abs(self.gap(point, v)) @ self.weight[self.n:])

    def penalty(self, distance: Vector, mu: float) -> float:
        """The barrier term."""
        return mu * float(DAMPING * np.vdot(self.lone * self.weight, distance) - np.log(distance).sum())

    def penalty_gradient(self, mu: float) -> Vector:
        return mu * (self.sign * (DAMPING * self.lone * self.weight - 1 / self.distance)).sum(axis=0)

    def stationarity(self, gradient: Vector, y: Vector) -> Vector:
        """The Lagrangian's gradient in v, given that in x without the bounds' multipliers."""
        return (np.concatenate([gradient, -y]) + self.z[1] - self.z[0]) * ~self.fixed

    def longest(self, step: Step, tau: float) -> float:
        """The step length, up to 1, that uses no more than the share tau of any distance."""
        return tau / max(tau, float((-self.sign * step.v / self.distance).max()))

    def try_step(self, step: Step, length: float, trial: Point) -> tuple[Vector, Vector] | None:
        """Evaluates f and g into `trial`, and returns v and the distances there; None if they are not finite."""
        v = self.v + length * step.v
        trial.x[:] = v[:self.n]
        trial.project()
        if not self.ws.evaluate_values(trial):
            return None
        distance = self.distance + length * self.sign * step.v
        # A slack with room follows its row's curvature, which would otherwise count as infeasibility and cut the step.
        bend = np.zeros_like(v)
        bend[self.n:] = self.gap(trial, v) - self.gap(self.point, self.v) - length * step.gap
        bend *= self.bounded & (np.abs(self.sign * bend) <= ROOM * distance).all(axis=0)
        return v + bend, distance + self.sign * bend

    def next_multipliers(self, step: Step, distance: Vector, mu: float, tau: float) -> Vector:
        """The bounds' multipliers after their own longest step."""
        dz = (mu * self.has - self.z * self.sign * step.v) / self.distance - self.z
        shrinking = np.divide(-dz, self.z, out=np.zeros_like(dz), where=self.has).max()
        central = mu * self.has / distance
        z = self.z + tau / max(tau, shrinking) * dz
        return np.clip(z, central / MULTIPLIER_SPREAD, central * MULTIPLIER_SPREAD)


def objective_scale(point: Point) -> float:
    free = (point.instance.lower < point.instance.upper)[:point.n]
    return LARGEST_GRADIENT / np.abs(point.gradient[free]).max(initial=LARGEST_GRADIENT)


def push_inside(value: Vector, lower: Vector, upper: Vector, push: float, unit: Vector | float = 1.0) -> Vector:
    """The nearest values that keep the relative distance `push` from their bounds."""
    def margin(bound: Vector) -> Vector:
        return np.where(np.isfinite(bound), push * np.minimum(np.maximum(unit, np.abs(bound)), upper - lower), 0)

    return np.clip(value, lower + margin(lower), upper - margin(upper))
