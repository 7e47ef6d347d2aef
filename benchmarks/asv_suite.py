"""The suite for airspeed velocity.

    asv run --python=same       # the installed psqp_fast
    asv continuous main HEAD    # two commits, each built in an environment of its own
"""

from typing import ClassVar

import numpy as np

import psqp_fast as ps

from .judge import point_of
from .kernels import kernels
from .peers import first_solution
from .sequence import start_from
from .workloads import STANDARD


class Sequences:
    params: ClassVar = list(STANDARD)
    param_names: ClassVar = ["workload"]
    timeout = 300

    def setup_cache(self) -> dict[str, dict]:
        """Runs once, in a process of its own, so that Ipopt's memory is not counted as ours."""
        return {name: first_solution(build()) for name, build in STANDARD.items()}

    def setup(self, firsts: dict[str, dict], name: str) -> None:
        self.work, self.first = STANDARD[name](), firsts[name]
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
