"""The path that `Solver.trace` returns."""

from bisect import bisect_right
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.inputs import Vector, as_numbers
from .._result import Status
from .events import Event
from .nodes import Node, state_between
from .parts import part
from .plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Path:
    """The minimum along p(t) = p_start + t (p_end - p_start), from t = 0 to `t[-1]`, which is 1 if `success`.

    `p`, `x`, `g`, `f`, `lam_x` and `lam_g` have a row for each `t`. Where multipliers jump, it holds the later ones.
    `status` is a Status, "fold" or "bifurcation".
    """

    def __init__(self, nodes: list[Node], p_start: Vector, p_end: Vector, n: int, events: list[Event], status: str,
                 message: str, stats: dict[str, Any]) -> None:
        self.events, self.status, self.message, self.stats = events, status, message, stats
        self._nodes, self._times, self._shape = nodes, [node.t for node in nodes], (n, len(nodes[0].resting) - n)
        latest = {node.t: node.state for node in nodes}
        self.t = np.array(list(latest))
        self.p = np.where(self.t[:, None] == 1, p_end, p_start + self.t[:, None] * (p_end - p_start))
        states = np.array(list(latest.values()))
        self.x, self.g, self.f, self.lam_x, self.lam_g = (
            states[:, part(of, *self._shape)] for of in ("x", "g", "f", "lam_x", "lam_g"))

    @property
    def success(self) -> bool:
        return self.status == Status.SOLVED

    def __call__(self, t: Any, of: str = "x") -> Any:
        """x at t, or "g", "f", "lam_x" or "lam_g", to the tolerance of the trace. An array gives a row for each t."""
        where, times, end = part(of, *self._shape), as_numbers("t", t), self._times[-1]
        for outside in times[~((times >= 0) & (times <= end))][:1]:
            raise ValueError(f"t must lie from 0 to {end!r}, where the path ends, but is {outside}")
        rows = np.array([self._at(time, where) for time in times.ravel().tolist()])
        return rows.reshape(times.shape + np.shape(self._nodes[0].state[where]))[()]

    def plot(self, x: Any = None, lam_x: Any = None, lam_g: Any = None) -> "Figure":
        """Draws variables and multipliers over t, with the events. The arguments are the indices to draw.

        By default they are those that take part in events or move most.
        """
        return draw(self, x, lam_x, lam_g)

    def __repr__(self) -> str:
        return f"Path({self.status}, t from 0 to {self.t[-1]:.10g}, {len(self.t)} points, {len(self.events)} events)"

    def _at(self, t: float, where: slice | int) -> Vector:
        k = bisect_right(self._times, t)
        left = self._nodes[k - 1]
        return left.state[where] if left.t == t else state_between(left, self._nodes[k], t, where)
