"""What Algorithms 3.1 and 5.1 share: the place on the path, the contraction test and the final iterations."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import Sides
from ..._core.tolerances import ON_THE_PATH, SCALED_SLACK
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from ..._ext.qp import Outcome
from ..._ext.regularization import MAX_SHIFT
from ..adaptive.homotopy import Homotopy
from ..attempt import CONVERGED, Attempt, Stop, Task
from .step_size import StepSize

BLAMELESS = ON_THE_PATH / 10  # an η from which a short enough step is sure to stay near the path
UNIT = 0.1  # of η in the test: with 1, moderate curvature would already force steps far shorter than Newton needs
LEAST_CONTRACTION = 0.7  # asked where the power asks less, as it does from about the unit on
FINAL_STEPS = 40  # enough for the linear convergence at a singular solution
FINAL_PATIENCE = 3  # final iterations in a row that may fail to improve on the best
IMPROVEMENT = 0.9  # the share of the best η that counts as an improvement
WINDOW, HEADWAY = 60, 0.01  # so many iterations must cover this share of the way left, or the path is lost


def contracts(after: float, before: float, gamma: float) -> bool:
    """η⁺ <= η^(1+γ), in a form that also means something for large and for tiny η."""
    return after <= max(before * min((before / UNIT) ** gamma, LEAST_CONTRACTION), ON_THE_PATH) and before < math.inf


def is_solution(point: Point, tol: float) -> bool:
    return point.error <= tol and point.eta <= SCALED_SLACK * tol


def starts_solved(ws: Workspace, start: Point) -> bool:
    """Linearizing fits the scaling in which η is judged."""
    return start.error <= ws.tol and ws.linearize(start) and is_solution(start, ws.tol)


def moved(ws: Workspace, point: Point, instance: Instance) -> Point:
    """The same (x, y), which may come from another workspace, evaluated for another problem."""
    copy = ws.new_point()
    copy.value[:] = point.value
    copy.lam[:] = point.lam
    copy.side[:] = point.side
    copy.instance = instance
    ws.evaluate(copy)
    return copy


def inconsistent(ws: Workspace, base: Point, trial: Point) -> bool:
    """Whether a step only splits the difference between rows that contradict each other, which halves η as well."""
    swing = np.abs((trial.lam - base.lam) * ws.scaling.dual)[ws.n:].max(initial=0)
    return not swing <= ws.regularization.largest_swing(base.largest_multiplier())


def solve_qp(ws: Workspace, base: Point, pinned: Sides | None = None) -> Point | None:
    """The solution of the QP at a linearized point, not evaluated. None if it has none.

    If H needs a shift, the step is Newton's for a proximal problem, and must be judged on that one. So the point's
    instance then has the proximal term's slope as a further tilt, until `settle` takes it away.
    """
    trial = ws.new_point()
    qp = ws.qp
    instance = base.instance
    if qp.solve(base, trial, MAX_SHIFT, pinned) != Outcome.SOLVED:
        return None
    if (shift := ws.regularization.shift) and 0 < (curvature := qp.curvature()) < shift / 2:
        # The proximal problem is barely convex, so only tiny steps would contract on it.
        ws.regularization.damp(curvature, curvature / shift)
        ws.kkt.discard_factor()
        outcome = qp.solve(base, trial, MAX_SHIFT, pinned)
        ws.regularization.damp(0, 1, 0)
        if outcome != Outcome.SOLVED:
            return None
    if shift := ws.regularization.shift:
        slope = shift * ws.kkt.metric / ws.scaling.cost * (trial.x - base.x)
        tilt = slope if instance.tilt is None else slope + instance.tilt
        trial.instance = Instance(instance.p, instance.lower, instance.upper, tilt)
    return trial


def settle(point: Point, instance: Instance) -> None:
    point.instance = instance
    point.measure()


def finish(ws: Workspace, point: Point, step: Callable[[Point], Point | None]) -> Point | None:
    """Repeats a method's step on one problem until the KKT error is at most tol. None if that does not converge."""
    best = point
    idle = 0
    for _ in range(FINAL_STEPS):
        if is_solution(point, ws.tol) or idle > FINAL_PATIENCE:
            break
        if not ws.monitor.next_iteration(point):
            break
        trial = step(point)
        if trial is None:
            ws.monitor.report(point, "no final step")
            break
        downhill = trial.instance is not point.instance and trial.f < point.f  # a shifted step need not reduce η
        settle(trial, point.instance)
        ws.monitor.report(trial, "final")
        best.measure()  # the step may have refitted the scaling
        point = trial
        better = trial.eta < IMPROVEMENT * best.eta
        idle = 0 if better else idle + (not downhill)
        if better and (point.error <= ws.tol or best.error > ws.tol):
            best = point
    return next((found for found in (point, best) if found.error <= ws.tol), None)


class Track:
    """The last accepted point, its t and the next Δt. It keeps the monitor's books."""

    def __init__(self, ws: Workspace, task: Task) -> None:
        assert task.origin is not None
        self.ws = ws
        self.t = 0.0
        self.steps = StepSize(task.options.gamma1, task.options.gamma2)
        self._history: deque[float] = deque(maxlen=WINDOW)
        self._anchor(task.start, task.origin)

    def _anchor(self, start: Point, origin: Vector) -> None:
        self.point = self.ws.new_point(start)
        self._anchored = self.t
        self._homotopy = Homotopy(self.ws, self.point, origin)

    def at(self, t: float) -> Instance:
        return self._homotopy.at((t - self._anchored) / (1 - self._anchored))

    def next_iteration(self) -> bool:
        """False if the path is lost, or the work for it is spent."""
        ws = self.ws
        history = self._history
        history.append(self.t)
        creeping = len(history) == WINDOW and self.t - history[0] < HEADWAY * (1 - history[0])
        if ws.is_spent() or creeping or self.steps.collapsed or self.point.eta == math.inf:
            return False
        return ws.monitor.next_iteration(self.point)

    def end(self) -> Attempt:
        if self.t == 1:
            return Attempt(self.point, CONVERGED)
        self.ws.monitor.t = self.t
        return Attempt(moved(self.ws, self.point, self.at(1)), Stop.PATH_LOST)

    def accept(self, point: Point, t: float, step: Callable[[Point], Point | None]) -> None:
        """Takes a step that has passed its test. One to t = 1 stands only if the final iterations converge from it."""
        monitor = self.ws.monitor
        monitor.t = t
        settle(point, self.at(t))
        monitor.report(point)
        reached = point if t < 1 else finish(self.ws, point, step)
        if reached is None:
            self._retreat(t)
        else:
            monitor.accepted += 1
            self.steps.grow(t - self.t)
            self.point = reached
            self.t = t

    def reject(self, t: float) -> None:
        self.ws.monitor.t = self.t
        self.ws.monitor.report(self.point, f"rejected Δt = {t - self.t:.3g}")
        self._retreat(t)

    def _retreat(self, t: float) -> None:
        """Shrinks Δt. That cannot help if the point's own residual is to blame, so (7.5) then absorbs the residual."""
        self.ws.monitor.rejected += 1
        twice = not self.steps.grown
        self.steps.shrink(t - self.t)
        if twice and self.t > self._anchored and self.point.eta > BLAMELESS:
            origin = self.point.instance.p
            self.point.instance = self._homotopy.target
            self._anchor(self.point, origin)
