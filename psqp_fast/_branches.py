"""The first choice of section 5.3.2: Algorithm 5.1 as a tree, which follows every distinct branch."""

import copy
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._core import causes
from ._core.halt import Halt
from ._core.inputs import Vector, as_count
from ._core.memory import Holding
from ._core.options import Options
from ._core.workspace import Workspace
from ._ext.point import Point
from ._methods.adaptive.corrector import correct
from ._methods.adaptive.homotopy import Homotopy
from ._methods.attempt import CONVERGED
from ._methods.checks.second_order import way_down
from ._methods.gate import Gate, Verdict
from ._methods.paper.stabilized import extremes_at, final_step, successors
from ._methods.paper.step_size import StepSize
from ._methods.paper.tracking import finish, moved
from ._result import Cause, Result, Status
from ._solver import Solver

SAME_POINT = 1e-4  # a scaled distance: about how well the default tol places x where the curvature is small
BEND = 0.5  # by this share of its length a step may leave the line of the last one
CAUTIOUS_STEP = 1 / 250  # of the way between stops: a shorter step is believed wherever it leads, as it must at a kink


def branches(solver: Solver, p: Any, *, stops: int = 16) -> list[Result]:
    """Follows every branch that grows from the held solution as its parameter moves to p.

    The solver's `max_iter` limits the whole search, and it keeps the solution that it holds.

    Parameters
    ----------
    solver : Solver
        It must hold a solution.
    p : array_like
        The parameter at the end.
    stops : int
        Forks are looked for at so many evenly spaced places. One that closes again between two is missed.

    Returns
    -------
    list of Result
        The end of each distinct branch. Minima come first, lowest first. A branch that ends in a saddle has the status
        `not_a_minimum`, and one that ends on the way `stalled`.

    Raises
    ------
    TypeError
        If `solver` is no `Solver`.
    RuntimeError
        If it holds no solution.

    Examples
    --------
    >>> solver = ps.Solver(ps.from_numpy(lambda x, p: x[0] ** 4 / 4 - p[0] * x[0] ** 2 / 2, n=1, n_p=1))
    >>> _ = solver.solve(-1)
    >>> np.sort([end.x[0] for end in ps.branches(solver, 1) if end.success])
    array([-1.,  1.])
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a Solver, not {type(solver).__name__}")
    return solver._door.enter(_branches, solver, p, as_count("stops", stops, 1))


def _branches(solver: Solver, p: Any, stops: int) -> list[Result]:
    memory = solver._needs("branches", Holding.SOLUTION)
    memory.troubled = True
    ws = memory.ws
    before = ws.counts()
    start = moved(ws, memory.held, solver._bounds.at(solver._parameter(p)))
    start.project()
    ws.monitor.start(start, "branches")
    ends = _Tree(ws, start, memory.held.instance.p, solver._options, stops).ends()
    ws.reset()
    return sorted((solver._result(end, before) for end in ends), key=lambda result: (not result.success, result.f))


class _Tip(NamedTuple):
    """The growing end of a branch."""

    point: Point
    t: float
    steps: StepSize
    slope: Vector  # dx/dt over the last step
    forks: bool = True  # not between its own fork and the next stop, or siblings would find each other again and again


class _Tree:
    def __init__(self, ws: Workspace, start: Point, origin: Vector, options: Options, stops: int) -> None:
        self.ws, self.options, self.stops, self.root = ws, options, stops, ws.new_point(start)
        self.homotopy = Homotopy(ws, self.root, origin)
        self.lost: list[Verdict] = []

    @np.errstate(all="ignore")  # as in `stabilized.follow`
    def ends(self) -> list[Verdict]:
        """Takes all branches from stop to stop together, so that those which meet are followed once."""
        front = [self._shoot(self.root, 0.0)]
        try:
            for t in np.linspace(0, 1, self.stops + 1)[1:].tolist():
                reached = self._distinct(end for tip in front for end in self._grow(tip, t))
                shoots = [self._shoot(side, t) for tip in reached for side in self._side_branches(tip.point)]
                front = self._distinct(reached + shoots)
            gate = Gate(self.ws, self.options)
            return [gate.judge_alone(self._at_target(tip.point)) for tip in front] + self.lost
        except Halt as halt:
            return [self._failure(halt.status, tip.point, halt.cause) for tip in front] + self.lost

    def _shoot(self, point: Point, t: float) -> _Tip:
        """A new branch, whose slope only a cautious step can find."""
        steps = StepSize(self.options.gamma1, self.options.gamma2, 1 / self.stops)
        steps.dt *= CAUTIOUS_STEP / 2
        return _Tip(point, t, steps, np.zeros(self.ws.n))

    def _grow(self, root: _Tip, stop: float) -> Iterator[_Tip]:
        """Algorithm 5.1 up to the next stop, with every successor kept."""
        monitor, tips = self.ws.monitor, [root]
        while tips:
            tip = tips.pop()
            if tip.t == stop:
                yield tip._replace(forks=True)
            elif tip.steps.collapsed:
                cause = causes.path_lost(self._at_target(tip.point), tip.t)
                self.lost.append(self._failure(Status.STALLED, tip.point, cause))
            else:
                monitor.next_iteration(tip.point)
                monitor.t = t = tip.steps.end(tip.t, stop)
                children = self._children(tip, t)
                if not children:
                    monitor.rejected += 1
                    tip.steps.shrink(t - tip.t)
                monitor.accepted += bool(children)
                tips += children or [tip]

    def _children(self, tip: _Tip, t: float) -> list[_Tip]:
        """The distinct successors, each converged so that twins show, straightest first. None if the step is too long:
        just past a fork, Newton's method converges as well to the wrong branch, and only the bend gives that away."""
        ws, options, dt, steps = self.ws, self.options, t - tip.t, copy.copy(tip.steps)
        steps.grow(max(dt, steps.dt))  # a step that a stop cut short says nothing against Δt
        final = partial(final_step, ws, options=options, saddles=True)
        found = successors(ws, extremes_at(ws, tip.point, options), self.homotopy.at(t), options, saddles=True)
        ahead = tip.point.x + dt * tip.slope
        points = sorted(filter(None, (finish(ws, trial, final) for trial in found)),
                        key=lambda point: self._length(point.x - ahead))
        if not points or (dt > CAUTIOUS_STEP / self.stops and
                          self._length(points[0].x - ahead) > BEND * self._length(dt * tip.slope) + SAME_POINT):
            return []
        return self._distinct(
            _Tip(point, t, copy.copy(steps), (point.x - tip.point.x) / dt, tip.forks and point is points[0])
            for point in (points if tip.forks else points[:1]))

    def _side_branches(self, point: Point) -> Iterator[Point]:
        """The minima beside a saddle. At a smooth pitchfork their slope is infinite, so (5.4) misses them."""
        ws = self.ws
        down = way_down(ws, point) if ws.linearize(point) else None
        for x in () if down is None else (down[0], 2 * point.x - down[0]):
            start = ws.new_point(point)
            start.x[:] = x
            start.project()
            ws.evaluate(start)
            start.guess_working_set()
            ws.reset()
            lower, stop = correct(ws, start)
            if stop is CONVERGED:
                yield ws.new_point(lower)

    def _length(self, dx: Vector) -> float:
        return float(np.abs(dx * self.ws.scaling.primal[:self.ws.n]).max())

    def _distinct(self, tips: Iterable[_Tip]) -> list[_Tip]:
        kept: list[_Tip] = []
        for tip in tips:
            if all(self._length(tip.point.x - other.point.x) > SAME_POINT for other in kept):
                kept.append(tip)
        return kept

    def _at_target(self, point: Point) -> Point:
        return moved(self.ws, point, self.homotopy.target)

    def _failure(self, status: Status, point: Point, cause: Cause) -> Verdict:
        point = self._at_target(point)
        return Verdict(status, point, point.error, cause)
