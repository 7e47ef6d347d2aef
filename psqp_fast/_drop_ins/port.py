"""The one seam between the drop-ins and a `Solver`: all that they may know of it beyond its public face."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.inputs import Vector
from .._core.monitor import BarrierStep
from .._ext.point import Point
from .._models.curvature.model import Lessons, QuasiNewtonModel
from .._result import Result, Status
from .._solver import Solver

NEAR, LEAST_SIZE = 0.5, 0.1  # a start is near within this share of the held x's scaled size, taken to be at least that


class Start(NamedTuple):
    """What is None comes from the held solution, unless the start is `cold`. A fallback begins from x or `guess`."""

    x: Vector | None = None
    lam_x: Vector | None = None
    lam_g: Vector | None = None
    cold: bool = False
    guess: Vector | None = None


class Port:
    """`solver` is the public face. `history` has f, the violation and the KKT error before each step of a solve."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.n = solver._problem.n
        self._monitor = solver._monitor
        self.history: list[tuple[float, float, float]] = []

    def solve(self, p: Vector | None, start: Start, bounds: Mapping[str, Vector],
              observe: Callable[[Result], bool] | None = None) -> Result:
        """`observe` sees the iterate before each step, and stops the solve by a true result."""
        solver, monitor, model = self.solver, self._monitor, self.solver._ws.model
        model.evaluation_seconds = model.hessian_seconds = 0.0
        self.history = monitor.history = []
        monitor.observer = None if observe is None else lambda point: observe(self._as_result(point))
        try:
            return solver._door.enter(solver._solve, p, start.x, start.lam_x, start.lam_g, bounds.get("lbx"),
                                      bounds.get("ubx"), bounds.get("lbg"), bounds.get("ubg"), start.cold, start.guess)
        finally:
            monitor.observer = monitor.history = None

    def iterate(self) -> Result:
        """The latest, during a solve or after one that an exception has ended."""
        return self._as_result(self._monitor.point)

    def barrier_step(self) -> BarrierStep:
        """That which led to the latest iterate."""
        return self._monitor.barrier

    def bounds(self) -> tuple[Vector, Vector]:
        """Those in force, on (x, g)."""
        return self.solver._bounds.lower, self.solver._bounds.upper

    def units(self) -> tuple[Vector, Vector, float]:
        """The stated scaling factors of x, g and f."""
        problem = self.solver._problem
        stated = np.ones(problem.n + problem.m + 1) if problem._stated is None else problem._stated
        return stated[:self.n], stated[self.n:-1], float(stated[-1])

    def seconds(self) -> tuple[float, float]:
        """That the last solve has spent on the model's values and first derivatives, and on its Hessians."""
        model = self.solver._ws.model
        return model.evaluation_seconds, model.hessian_seconds

    def held_x(self) -> Vector | None:
        """A view that the next solve changes."""
        memory = self.solver._memory
        return memory.held.x if memory.holding else None

    def is_near_held(self, x: Vector) -> bool:
        return self.solver._held.distance_to(x, LEAST_SIZE) <= NEAR

    def held_gradient(self) -> Vector:
        return self.solver._held.gradient.copy()

    def lessons(self) -> Lessons | None:
        """What a quasi-Newton Hessian has learnt, if there is one."""
        model = self.solver._ws.model
        return model.lessons() if isinstance(model, QuasiNewtonModel) else None

    def recall(self, lessons: Lessons | None) -> None:
        model = self.solver._ws.model
        if lessons is not None and isinstance(model, QuasiNewtonModel):
            model.recall(lessons)

    def _as_result(self, point: Point) -> Result:
        stats: dict[str, Any] = {"stage": self._monitor.stage, "iterations": self._monitor.iterations}
        return Result(point.x.copy(), point.f, point.g.copy(), point.lam_x.copy(), point.lam_g.copy(), point.error,
                      Status.STOPPED, "The solve is under way.", stats)
