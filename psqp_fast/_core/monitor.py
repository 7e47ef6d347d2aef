"""Watches one solve: counts, limits, the iteration table and the user's callback."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

from .._ext.point import Point
from .._ext.record import Record
from .._result import Status
from .halt import Halt
from .inputs import Vector

HEADER = f"{'iter':>5} {'stage':<12}{'t':>8} {'objective':>16} {'violation':>10} {'KKT error':>10}  {'in':<14}note"
LONG_SILENCE = 2.0  # seconds without a line of the table, after which a QP says how far it is


@dataclass(frozen=True)
class Iterate:
    """What the callback sees after each iteration."""

    iteration: int
    stage: str
    t: float
    x: Vector
    f: float
    eta: float


class BarrierStep(NamedTuple):
    """The barrier parameter, step length and shift of the Hessian in one iteration, as far as it has them."""

    mu: float = 0.0
    length: float = math.nan
    shift: float = 0.0


NO_BARRIER = BarrierStep()


class Monitor:
    def __init__(self, max_iter: int, time_limit: float | None, verbose: bool,
                 callback: Callable[[Iterate], object] | None) -> None:
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.verbose = verbose
        self.callback = callback
        self.deadline = self._shown = self.stage_end = math.inf
        self.observer: Callable[[Point], bool] | None = None  # a drop-in's: sees the point before each step, may stop
        self.history: list[tuple[float, float, float]] | None = None  # and its list for f, violation and error there

    def start(self, point: Point, stage: str) -> None:
        self.point = point
        self.stage = stage
        self.step = ""  # the stage of the table that is running; `stage` is the kind of its iterations
        self.stages: list[str] = []  # those that have run
        self.record: Record | None = None  # the gate's: sees the point before each step
        self.good_enough: Callable[[Point], bool] | None = None  # sees it after, and may end a stage there
        self.barrier = NO_BARRIER  # of the last step
        self.t = 1.0
        self.iterations = self.accepted = self.rejected = 0
        self.stage_end = math.inf  # the count of iterations at which the present stage has had its share
        self.curvature_check: str | None = None  # how the last KKT point was told from a saddle
        self._is_watched = not (self.time_limit is self.observer is self.history is None)
        self.deadline = math.inf if self.time_limit is None else perf_counter() + self.time_limit
        if self.verbose:
            self._show(HEADER)

    @contextlib.contextmanager
    def aside(self, stage: str, iterations: float) -> Iterator[None]:
        """For a part of a stage that is called differently, and that gets no more than so many iterations."""
        before = self.stage, self.stage_end
        self.stage = stage
        self.stage_end = min(self.stage_end, self.iterations + iterations, self.max_iter)
        try:
            yield
        finally:
            self.stage, self.stage_end = before

    def poll(self) -> None:
        """Stops at the deadline. Being Python code, it also lets Ctrl-C through when a kernel calls it."""
        if perf_counter() > self.deadline:
            self.deadline = math.inf  # what is left to do is not cut short again
            raise Halt(Status.TIME_LIMIT, f"Time limit of {self.time_limit:g} s reached. Raise time_limit, "
                       "or start nearer to the solution.")

    def next_iteration(self, point: Point) -> bool:
        """Call before each step from `point`. False if the stage has had its share; Halt if the solve has."""
        self.point = point
        if self.record is not None:
            self.record.note(point)
        if self.iterations >= self.stage_end:
            return False
        if self._is_watched or self.iterations >= self.max_iter:
            self._show_before_step(point)
        self.iterations += 1
        return True

    def _show_before_step(self, point: Point) -> None:
        if self.iterations >= self.max_iter:
            raise Halt(Status.ITERATION_LIMIT, f"Iteration limit of {self.max_iter} reached. Raise max_iter, or start "
                       "nearer to the solution.")
        if self.time_limit is not None:
            self.poll()
        if self.observer is not None and self.observer(point):
            raise Halt(Status.STOPPED, "Stopped by the iteration callback.")
        if self.history is not None:
            self.history.append((point.f, point.violation, point.error))
        self.barrier = NO_BARRIER

    def report(self, point: Point, note: str = "", *values: float) -> None:
        """Call with the point that each step led to. The note is formatted with the values."""
        if self.verbose:
            self._show(f"{self.iterations:5d} {self.stage:<12}{self.t:8.4f} {point.f:16.9e} {point.violation:10.2e} "
                       f"{point.error:10.2e}  {self.step:<14}{note.format(*values)}")
        if self.callback is not None and self.callback(
                Iterate(self.iterations, self.stage, self.t, point.x.copy(), point.f, point.error)):
            self.point = point
            raise Halt(Status.STOPPED, "Stopped by the callback. Have it return None or False to go on.")
        if self.good_enough is not None and self.t == 1 and self.good_enough(point):
            self.stage_end = self.iterations

    def report_setback(self, why: str) -> None:
        """Call when a stage has run, and the solve goes on."""
        if self.verbose:
            self._show(f"{'':5} {self.step} ends: {why}")

    def report_barrier(self, point: Point, mu: float, length: float = math.nan, shift: float = 0.0) -> None:
        """As `report`, for a step of an interior-point method."""
        self.barrier = BarrierStep(mu, length, shift)
        self.report(point, "mu {:.1e}" if math.isnan(length) else "mu {:.1e}  step {:.1e}  shift {:.1e}", *self.barrier)

    def report_qp(self, changes: int, wrong: int) -> None:
        """Called now and then during a long QP."""
        if self.verbose and perf_counter() > self._shown + LONG_SILENCE:
            self._show(f"{'':5} in the QP: {changes:,} changes of the active set so far, {wrong:,} wrong signs left")

    def _show(self, line: str) -> None:
        print(line, flush=True)
        self._shown = perf_counter()
