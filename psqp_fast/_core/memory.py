"""All that one solve leaves to the next."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._ext.point import Point
from .budget import Budget
from .workspace import Workspace


class Holding(IntEnum):
    NOTHING = 0
    ITERATE = 1  # from `shift` or `feedback`
    SOLUTION = 2


class Memory:
    """`held` is the last solution, and `guess` the x that the user last gave as a start.

    The workspace has the rest: the units, the factor, the regularization, and what a model has learnt of its noise and
    curvature. All of that only saves work. No verdict rests on it.
    """

    def __init__(self, new_workspace: Callable[[], Workspace]) -> None:
        self._new_workspace = new_workspace
        self.ws = new_workspace()
        self.held = self.ws.new_point()
        self.holding = Holding.NOTHING
        self.guess = np.zeros(self.ws.n)
        self.budget = Budget()
        self.troubled = False  # whether the last solve failed or was interrupted, leaving the workspace in any state

    def hold(self, point: Point, kind: Holding) -> None:
        self.held.assign(point)
        self.holding = kind

    def emptied(self) -> "Memory":
        """A memory that is as a new one. This one must not be used again."""
        self.holding = Holding.NOTHING
        if not self.ws.is_compiled:  # such a model has a state, and may have widened its patterns
            return Memory(self._new_workspace)
        self.ws.forget()
        self.guess = np.zeros(self.ws.n)
        self.budget = Budget()
        return self
