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
    """The minimum along p(t) = p_start + t (p_end - p_start), as `Solver.trace` returns it.

    Attributes
    ----------
    t : ndarray
        The increasing t at which the problem was solved, events included. The last is 1 if `success`.
    p, x, g, f, lam_x, lam_g : ndarray
        A row for each of those t. Where multipliers jump, it holds the later ones.
    events : list of Event
        In order of t.
    success : bool
        Whether t = 1 was reached.
    status : str
        A `Status`, "fold" or "bifurcation".
    message : str
        Why the path ends, in words.
    stats : dict
        Steps accepted and rejected, evaluations, Hessians and factorizations.

    Examples
    --------
    >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
    >>> _ = solver.solve(0)
    >>> path = solver.trace(2)
    >>> print(path.success, path.x[-1])
    True [1.]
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
        """Gives the solution at any t, to the tolerance of the trace.

        Parameters
        ----------
        t : float or array_like
            From 0 to where the path ends.
        of : {"x", "g", "f", "lam_x", "lam_g"}
            The part of the solution.

        Returns
        -------
        ndarray or float
            For an array of t, a row for each.

        Raises
        ------
        ValueError
            If t lies outside the path, or `of` is unknown.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0)
        >>> solver.trace(2)([0.25, 0.75])
        array([[0.5],
               [1. ]])
        """
        where, times, end = part(of, *self._shape), as_numbers("t", t), self._times[-1]
        for outside in times[~((times >= 0) & (times <= end))][:1]:
            raise ValueError(f"t must lie from 0 to {end!r}, where the path ends, but is {outside}")
        rows = np.array([self._at(time, where) for time in times.ravel().tolist()])
        return rows.reshape(times.shape + np.shape(self._nodes[0].state[where]))[()]

    def plot(self, x: Any = None, lam_x: Any = None, lam_g: Any = None) -> "Figure":
        """Draws variables and multipliers over t, with the events.

        Parameters
        ----------
        x, lam_x, lam_g : sequence of int, optional
            The indices to draw. By default they are those that take part in events or move most.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
        >>> _ = solver.solve(0)
        >>> solver.trace(2).plot().savefig("path.png")
        """
        return draw(self, x, lam_x, lam_g)

    def __repr__(self) -> str:
        return f"Path({self.status}, t from 0 to {self.t[-1]:.10g}, {len(self.t)} points, {len(self.events)} events)"

    def _at(self, t: float, where: slice | int) -> Vector:
        k = bisect_right(self._times, t)
        left = self._nodes[k - 1]
        return left.state[where] if left.t == t else state_between(left, self._nodes[k], t, where)
