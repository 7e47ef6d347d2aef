"""Takes a solver through a workload, timing and judging each step."""

import time
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

import psqp_fast as ps

from .judge import Judge, point_of
from .peers import flat
from .workloads import Workload


class Step(NamedTuple):
    seconds: float
    objective: float
    error: float  # the judge's
    claimed: bool  # success, as the solver reports it


class Native:
    """`psqp_fast.Solver` with default options, called as the peers are."""

    def __init__(self, work: Workload) -> None:
        self.solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))

    def __call__(self, p: np.ndarray, x0: np.ndarray, lam_x0: np.ndarray, lam_g0: np.ndarray, **_: object) -> dict:
        self.result = self.solver.solve(p, x0=x0, lam_x0=lam_x0, lam_g0=lam_g0)
        return point_of(self.result)

    def stats(self) -> dict:
        return {"success": self.result.success}


def start_from(point: dict, shift: tuple | None = None) -> dict:
    """The arguments that warm-start a solve at `point`, moved one stage ahead by a workload's `shift`."""
    by_x, by_g = shift or (slice(None), slice(None))
    return {"x0": point["x"][by_x], "lam_x0": point["lam_x"][by_x], "lam_g0": point["lam_g"][by_g]}


def run(solver: Callable, work: Workload, first: dict, judge: Judge) -> list[Step]:
    """One step per problem after the first. Each starts from the solver's own last good answer."""
    convert = np.array if isinstance(solver, Native) else ca.DM  # converting inputs is not timed
    point, steps = first, []
    for p in work.params[1:]:
        given = {key: convert(value) for key, value in (start_from(point, work.shift) | work.bounds | {"p": p}).items()}
        began = time.perf_counter()
        solution = solver(**given)
        seconds = time.perf_counter() - began
        answer, claimed = flat(solution), solver.stats()["success"]
        steps.append(Step(seconds, *judge(answer, p), claimed))
        if claimed:
            point = answer
    return steps
