"""One call of `Solver.trace`: runs the tracer, and turns what it found into a Path."""

import numbers
from typing import Any

import numpy as np

from .._core.halt import Halt
from .._core.inputs import Vector
from .._core.monitor import Monitor
from .._core.options import Options
from .._ext.point import Point
from .._methods.gate import Gate
from .._result import Status
from .ending import explain
from .events import find_events
from .newton import one_step_on, refine, state_of
from .nodes import Node
from .path import Path
from .system import System
from .tracer import Tracer
from .trouble import Cause, Collapse, Trouble

TIGHTEST, LOOSEST = 1e-10, 1e-1  # of the tolerance: below the first, the nodes' own error takes over
REACHED = "Traced to t = 1: a local minimum all the way."


def check_tolerance(tol: Any) -> float:
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real):
        raise TypeError(f"tol must be a number, not {tol!r:.60}")
    if not TIGHTEST <= float(tol) <= LOOSEST:
        raise ValueError(f"tol must lie from {TIGHTEST:g} to {LOOSEST:g}, but is {tol}")
    return float(tol)


def trace(system: System, solution: Point, p_end: Vector, tol: float, monitor: Monitor,
          options: Options) -> tuple[Path, Point]:
    """The path, and its last point, which is a solution to the solver's tolerance if the path is a success."""
    before, tracer = system.ws.counts(), Tracer(system, solution, p_end, tol, monitor)
    monitor.start(solution, "trace")
    status: str
    try:
        with np.errstate(all="ignore"):  # a step may leave the model's domain, and is then rejected
            tracer.run()
            status, message = _certify(tracer, options)
    except Trouble as trouble:
        status, message = explain(tracer, trouble)
    except Halt as halt:
        status, message = halt.status, halt.cause.text
    if monitor.verbose:
        print(message)

    nodes = tracer.nodes or [_lone_node(solution)]
    events = find_events(nodes, tracer.jumps, system.n)
    evaluations, hessians, factorizations, _ = np.subtract(system.ws.counts(), before).tolist()
    stats = {"accepted": monitor.accepted, "rejected": monitor.rejected, "evaluations": evaluations,
             "hessians": hessians, "factorizations": factorizations}
    return Path(nodes, solution.instance.p, p_end, system.n, events, status, message, stats), tracer.point


def _certify(tracer: Tracer, options: Options) -> tuple[Status, str]:
    """Holds the end to the standard of a solve, since the solver will keep it."""
    end = tracer.visit(tracer.nodes[-1])
    if end.error > options.tol:  # Newton's method stops by the length of its step, and does not take the last one
        refine(tracer.system, end)
        end.assign(one_step_on(tracer.system, end))
    status, _, _, cause = Gate(tracer.system.ws, options).judge_alone(end)
    if status is Status.NOT_A_MINIMUM:
        tracer.refusals.append((1.0, Cause.NONCONVEX))
        raise Collapse(Cause.NONCONVEX)
    return status, REACHED if status is Status.SOLVED else cause.describe()


def _lone_node(solution: Point) -> Node:
    """The whole of a path that could not leave its start."""
    state, side = np.append(state_of(solution), solution.f), solution.side.copy()
    return Node(0.0, state, np.zeros_like(state), np.ones_like(state[:-1]), np.zeros(2), side, side)
