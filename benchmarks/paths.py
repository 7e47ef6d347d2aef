"""Checks `Solver.trace` against solves along the path, and each event against solves just before and after it.

    python -m benchmarks.paths [workload ...] [--stride 1]
"""

import argparse
import time
from typing import NamedTuple

import numpy as np

import psqp_fast as ps

from .workloads import STANDARD, WORKLOADS, Workload

TIGHT = 1e-10  # the tolerance of the solves that serve as truth: rounding in a large grid allows little less
SAMPLES = 10  # of t, and of events
EVENT_WINDOW = 1e-5  # in t; a solve cannot tell a narrower slack from none


class Findings(NamedTuple):
    seconds: float
    error: float  # the largest in x, relative to max(1, |x|)
    wrong_events: int  # of those sampled


def tight_solver(work: Workload, tol: float = TIGHT) -> tuple[ps.Solver, ps.Result]:
    """A solver that holds the first problem's solution, nearly to rounding."""
    problem = ps.from_casadi(work.nlp, **work.bounds)
    first, solver = ps.Solver(problem).solve(work.params[0], x0=work.x0), ps.Solver(problem, tol=tol)
    return solver, solve_from(solver, work.params[0], first.x, first.lam_x, first.lam_g)


def solve_from(solver: ps.Solver, p: np.ndarray, *start: np.ndarray) -> ps.Result:
    result = solver.solve(p, *start)
    assert result.success, result.message
    return result


def compare_path(work: Workload, stride: int) -> tuple[ps.Path, Findings]:
    """Traces from the first problem to the one `stride` later."""
    solver, _ = tight_solver(work)
    start, end, rng = work.params[0], work.params[stride], np.random.default_rng(0)
    began = time.perf_counter()
    path = solver.trace(end)
    seconds = time.perf_counter() - began

    def truth(t: float) -> ps.Result:
        return solve_from(solver, start + t * (end - start), *(path(t, of) for of in ("x", "lam_x", "lam_g")))

    def is_right(event: ps.Event) -> bool:
        """Whether the entry is at its bound on one side, and leaves it at once on the other."""
        bound = work.bounds[f"{event.bound[0]}b{event.of}"][event.index]
        step = EVENT_WINDOW if event.kind == "leaves" else -EVENT_WINDOW
        on, off = (abs(getattr(truth(event.t + h), event.of)[event.index] - bound) for h in (-step, step))
        return on <= TIGHT and off > 10 * on

    error = max((np.abs(path(t) - (x := truth(t).x)) / np.maximum(1, np.abs(x))).max()
                for t in path.t[-1] * rng.random(SAMPLES))
    inner = [event for event in path.events
             if event.kind != "jump" and EVENT_WINDOW < event.t < path.t[-1] - EVENT_WINDOW]
    wrong = sum(not is_right(inner[k]) for k in rng.permutation(len(inner))[:SAMPLES])
    return path, Findings(seconds, error, wrong)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workloads", nargs="*", default=list(STANDARD))
    parser.add_argument("--stride", type=int, default=1, help="how many problems of the sequence the path spans")
    args = parser.parse_args()
    print(f"{'':16}{'status':>12}{'end':>12}{'points':>8}{'events':>8}{'wrong':>7}{'error':>9}{'factors':>9}{'s':>8}")
    for name in args.workloads:
        path, found = compare_path(WORKLOADS[name](), args.stride)
        print(f"{name:16}{path.status:>12}{path.t[-1]:12.8f}{len(path.t):8}{len(path.events):8}{found.wrong_events:7}"
              f"{found.error:9.1e}{path.stats['factorizations']:9}{found.seconds:8.2f}", flush=True)


if __name__ == "__main__":
    main()
