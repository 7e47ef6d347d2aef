"""The ways a solve ends without a solution, each with a message that says what to try."""

import numpy as np

from .._ext.point import Point
from .._result import Status
from .sides import beyond_bounds

WORST_ROWS = 3  # named in a message


class Halt(Exception):
    """Ends a solve at `point`. The solver turns it into a Result, so users never see it."""

    def __init__(self, status: Status, message: str, point: Point) -> None:
        super().__init__(message)
        self.status, self.message, self.point = status, message, point


class Final(Halt):
    """A stall at the best point that there is, so no other way is worth trying."""


class Kink(Halt):
    """A stall where the derivatives jump."""


def infeasible(point: Point) -> Halt:
    lower, upper = point.instance.lower[point.n:], point.instance.upper[point.n:]
    beyond = beyond_bounds(point)[point.n:]
    worst = [i for i in np.argsort(-beyond, kind="stable")[:WORST_ROWS] if beyond[i] > 1e-6 * beyond.max()]
    rows = ", ".join(f"g[{i}] = {point.g[i]:.6g} is outside [{lower[i]:g}, {upper[i]:g}] by {beyond[i]:.3g}"
                     for i in worst)
    return Halt(Status.INFEASIBLE, f"Locally infeasible: no nearby point violates the constraints less. {rows}. "
                "Check these rows and the bounds on their variables, or try another x0.", point)


def unbounded(point: Point) -> Halt:
    j = int(np.abs(point.x).argmax())
    return Halt(Status.UNBOUNDED, f"Unbounded: f fell to {point.f:.3g} as x[{j}] went to {point.x[j]:.3g}. "
                "Check the sign of the objective, and add the bounds or constraints that are missing.", point)


def evaluation_error(point: Point, where: str) -> Halt:
    return Halt(Status.EVALUATION_ERROR, f"Evaluation error: {where}. Start where the model is defined, "
                "and add bounds that keep x there.", point)


def not_a_minimum(point: Point, j: int) -> Halt:
    return Halt(Status.NOT_A_MINIMUM, "Not a minimum: the first-order conditions hold, but the problem curves down "
                f"along a direction that mostly moves x[{j}]. Try an x0 off this point, or the default method "
                "with fallback=True.", point)


def stalled(point: Point, cause: str) -> Halt:
    return Halt(Status.STALLED, f"Stalled with a KKT error of {point.error:.1e}: {cause}", point)


def path_lost(point: Point, t: float) -> Halt:
    return stalled(point, f"the path could not be followed beyond t = {t:.6g}. It may fold or become infeasible there. "
                   "Try fallback=True, or a smaller change of p.")


def no_progress(point: Point) -> Halt:
    return stalled(point, "no step improves on this point. Try check_derivatives, better scaling or a larger tol; "
                   "the model must be twice differentiable.")


def below_rounding(point: Point, tol: float) -> Halt:
    return Final(Status.STALLED, f"Stalled at the best point, with a KKT error of {point.error:.1e}: tol = {tol:g} is "
                 "below the rounding error of this problem. Use a larger tol.", point)


def kink(point: Point, j: int) -> Halt:
    return Kink(Status.STALLED, f"Stalled where the derivatives jump as x[{j}] moves: the model seems to have a kink "
                "(abs, min, max, a norm at zero) or noise. The point may well be a minimum. State a kink by extra "
                "variables and rows.", point)
