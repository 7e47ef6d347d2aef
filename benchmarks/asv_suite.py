"""The suite for airspeed velocity.

    asv run --python=same       # the installed psqp_fast
    asv continuous main HEAD    # two commits, each built in an environment of its own
"""

from typing import ClassVar

import casadi as ca
import numpy as np

import psqp_fast as ps

from .judge import point_of
from .kernels import kernels
from .peers import first_solution
from .sequence import start_from
from .workloads import HARD, STANDARD

SEQUENCES = STANDARD | HARD


class Sequences:
    params: ClassVar = list(SEQUENCES)
    param_names: ClassVar = ["workload"]
    timeout = 300

    def setup_cache(self) -> dict[str, dict]:
        """Runs once, in a process of its own, so that Ipopt's memory is not counted as ours."""
        return {name: first_solution(build()) for name, build in SEQUENCES.items()}

    def setup(self, firsts: dict[str, dict], name: str) -> None:
        self.work, self.first = SEQUENCES[name](), firsts[name]
        self.solver = ps.Solver(ps.from_casadi(self.work.nlp, **self.work.bounds))

    def follow(self) -> list[dict]:
        """The statistics of each step after the first."""
        result, stats = self.solver.solve(self.work.params[0], **start_from(self.first)), []
        for p in self.work.params[1:]:
            result = self.solver.solve(p, **start_from(point_of(result), self.work.shift))
            assert result.success, result.message  # or a failure would pass for a speed-up
            stats.append(result.stats)
        return stats

    def time_sequence(self, *_: object) -> None:
        self.follow()

    def peakmem_sequence(self, *_: object) -> None:
        self.follow()

    def track_factorizations_per_problem(self, *_: object) -> float:
        return float(np.mean([stats["factorizations"] for stats in self.follow()]))

    def track_evaluations_per_problem(self, *_: object) -> float:
        return float(np.mean([stats["evaluations"] for stats in self.follow()]))

    def time_cold_start(self, *_: object) -> None:
        self.solver.reset()
        assert self.solver.solve(self.work.params[0], x0=self.work.x0).success

    def time_set_up(self, *_: object) -> None:
        problem = ps.from_casadi(self.work.nlp, **self.work.bounds)
        ps.Solver(problem).solve(self.work.params[0], **start_from(self.first))


class SetUp:
    """Of a tiny model, and of one whose Hessian is dense, with its solve."""

    params: ClassVar = ["SX", "MX"]
    param_names: ClassVar = ["kind"]

    def time_tiny_model(self, kind: str) -> None:
        x, p = getattr(ca, kind).sym("x", 2), getattr(ca, kind).sym("p")
        ps.nlpsol("tiny", "ipopt", {"x": x, "p": p, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (p - x[0]) ** 2,
                                    "g": ca.sumsqr(x)})

    def time_long_sum(self, kind: str) -> None:
        x = getattr(ca, kind).sym("x", 50_000)
        assert ps.Solver(ps.from_casadi({"x": x, "f": (ca.sum1(x) - 1) ** 2 + ca.sumsqr(x)})).solve().success


class Kernels:
    params: ClassVar = [list(STANDARD), ["derivatives", "hessian", "factorization", "solve", "row_out_and_in"]]
    param_names: ClassVar = ["workload", "kernel"]

    def setup(self, name: str, kernel: str) -> None:
        work = STANDARD[name]()
        solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
        assert solver.solve(work.params[0], x0=work.x0).success
        self.call = kernels(solver)[kernel]

    def time_kernel(self, *_: object) -> None:
        self.call()
