"""The family of problems that leads from a start to the problem to be solved."""

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE, LOWER, UPPER
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point


class Homotopy:
    """p moves along a line from `origin` to the target's p, while the shifts of (7.5) fade out.

    The shifts make `start` an exact KKT point at t = 0. They vanish if it solves the problem at `origin`, and they also
    carry a change of bounds. `start` is moved to t = 0 and evaluated there.
    """

    @np.errstate(all="ignore")  # a start that is not finite stays so, and the caller sees it
    def __init__(self, ws: Workspace, start: Point, origin: Vector) -> None:
        self.target = target = start.instance
        way = target.p - origin if origin.shape == target.p.shape else np.full_like(target.p, np.nan)
        self.way = np.where(np.isfinite(way), way, 0)  # an infinite parameter jumps
        self.origin = np.where(np.isfinite(way), origin, target.p) if self.way.any() else target.p
        start.instance = Instance(self.origin, target.lower, target.upper)
        ws.evaluate(start)
        start.guess_working_set()
        start.lam[start.side == INACTIVE] = 0
        start.measure()

        value = start.value
        side = start.side
        below, above = value - target.lower, value - target.upper
        self.lower_shift = np.where((below < 0) | (side == LOWER) | (side == EQUAL), below, 0)
        self.upper_shift = np.where((above > 0) | (side == UPPER) | (side == EQUAL), above, 0)
        self.tilt = -(start.residual + start.lam_x)
        if start.eta < np.inf:
            start.instance = self.at(0.0)
            start.measure()

    @np.errstate(all="ignore")
    def at(self, t: float) -> Instance:
        target = self.target
        left = 1 - t
        if t >= 1:
            return target
        return Instance(self.origin + t * self.way, target.lower + left * self.lower_shift,
                        target.upper + left * self.upper_shift, left * self.tilt)
