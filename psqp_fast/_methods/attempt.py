"""What a stage is given, and what it hands back."""

from enum import Enum
from typing import NamedTuple

from .._core.inputs import Vector
from .._core.options import Options
from .._core.workspace import Workspace
from .._ext.point import Instance, Point


class Stop(Enum):
    """Why a stage stopped. That is its own view: the gate decides what holds."""

    CONVERGED = "converged"
    STUCK = "no step makes progress"
    SPENT = "its share of the work is spent"
    PATH_LOST = "the path is lost"
    AT_PRECISION = "the numbers allow no more"
    LEAST_VIOLATION = "the violation falls no further"
    DIVERGED = "the iterates run away"
    UNDEFINED = "the model is not finite"


CONVERGED = Stop.CONVERGED  # the members of an enum are slow to look up


class Attempt(NamedTuple):
    """An evaluated point, which the next stage may overwrite. At LEAST_VIOLATION its multipliers weigh the rows."""

    point: Point
    stop: Stop


class Task:
    """One solve. Stages only read it.

    `start` has the problem to be solved as its instance. A warm one is evaluated, and belongs to the parameter
    `origin`; a cold one has none. `guess` is the x from which cold stages begin, which may be outside its bounds.
    `own` is the solver's last solution, if it holds one.

    `reached` is the point that a warm stage goes on from: the start, and then wherever the last stage has led.
    """

    __slots__ = "guess", "options", "origin", "own", "reached", "start"

    def __init__(self, start: Point, origin: Vector | None, guess: Vector, own: Point | None, options: Options) -> None:
        self.start = self.reached = start
        self.origin = origin
        self.guess = guess
        self.own = own
        self.options = options

    @property
    def target(self) -> Instance:
        return self.start.instance

    def cold_start(self, ws: Workspace) -> Point:
        """A new point at the guess, within its bounds and without multipliers. It is not evaluated."""
        point = ws.new_point()
        point.instance = self.start.instance
        point.x[:] = self.guess
        point.project()
        return point
