"""The gain of `solve_many` from more workers, on shuffled load cases of a PGLib grid. Set-up and cold start count."""

import argparse
import sys
import time

import numpy as np

import psqp_fast as ps

from .judge import GATE, Judge, point_of
from .workloads import opf

LOAD_RANGE = 60  # in steps of the power flow workloads, 0.3% each


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="case1354_pegase")
    parser.add_argument("--points", type=int, default=300)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3, help="the time is the best of the rounds")
    args = parser.parse_args()
    work = opf(args.case, LOAD_RANGE)
    problem, judge, rng = ps.from_casadi(work.nlp, **work.bounds), Judge(work), np.random.default_rng(0)
    row, share = rng.integers(LOAD_RANGE - 1, size=args.points), rng.random((args.points, 1))
    params = (1 - share) * work.params[row] + share * work.params[row + 1]
    best, missed = dict.fromkeys([1, args.workers], np.inf), 0
    for _ in range(args.rounds):
        for workers in best:
            began = time.perf_counter()
            results = ps.solve_many(problem, params, x0=work.x0, workers=workers, progress=False)
            seconds = time.perf_counter() - began
            judged = sum(r.success and judge(point_of(r), p)[1] <= GATE for r, p in zip(results, params, strict=True))
            best[workers], missed = min(best[workers], seconds), missed + len(params) - judged
            print(f"workers={workers}: {seconds:.2f} s, {judged} of {len(params)} pass the judge, "
                  f"{sum(r.stats['factorizations'] for r in results)} factorizations", flush=True)
    print(f"speed-up {best[1] / best[args.workers]:.2f}x")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
