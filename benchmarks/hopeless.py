"""What a useless warm start costs, against a cold start of the same problem from the same x.

"scrambled" gives the cold start's x with the solution's multipliers shuffled and their signs drawn at random.
"far" gives the solution of the sequence's first problem as the start of its last.
"""

import argparse
import time

import numpy as np

import psqp_fast as ps

from .judge import GATE, Judge, point_of
from .peers import first_solution
from .sequence import start_from
from .workloads import STANDARD, WORKLOADS


def fastest(solver: ps.Solver, p: np.ndarray, start: dict, rounds: int) -> tuple[float, ps.Result]:
    times = []
    for _ in range(rounds):
        solver.reset()
        began = time.perf_counter()
        result = solver.solve(p, **start)
        times.append(time.perf_counter() - began)
    return min(times), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(STANDARD))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(f"{'':28}{'warm ms':>10}{'cold ms':>10}{'ratio':>8}{'factorizations':>16}  judged")
    for name in args.workloads:
        work, rng = WORKLOADS[name](), np.random.default_rng(0)
        solver, first, judge = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), first_solution(work), Judge(work)
        noise = {key: rng.permutation(value) * rng.choice([-1, 1], len(value)) for key, value in first.items()}
        for kind, p, start in [("scrambled", work.params[0], start_from(noise | {"x": work.x0})),
                               ("far", work.params[-1], start_from(first))]:
            starts = (start, {"x0": start["x0"]})
            times, results = zip(*(fastest(solver, p, each, args.rounds) for each in starts), strict=True)
            counts = " / ".join(str(result.stats["factorizations"]) for result in results)
            verdicts = " / ".join("yes" if r.success and judge(point_of(r), p)[1] <= GATE else f"NO ({r.status})"
                                  for r in results)
            print(f"{name:18}{kind:10}{1e3 * times[0]:10.2f}{1e3 * times[1]:10.2f}{times[0] / times[1]:8.2f}"
                  f"{counts:>16}  {verdicts}", flush=True)


if __name__ == "__main__":
    main()
