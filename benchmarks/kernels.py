"""Where the time of a warm solve goes: each kernel's own time, times its count.

"Floor" is one evaluation with first and second derivatives plus one factorization. "Rest" holds Python, the row
updates of the factor and the QP's vector work. This is the one benchmark that reaches into the solver's private parts.
"""

import argparse
import time
import timeit
from collections import Counter
from collections.abc import Callable

import numpy as np

import psqp_fast as ps

from .judge import point_of
from .sequence import start_from
from .workloads import STANDARD, WORKLOADS, Workload


def kernels(solver: ps.Solver) -> dict[str, Callable]:
    """Each kernel, ready to be called again and again at the solver's held solution."""
    ws, point = solver._ws, solver._held
    kkt, rhs, fewer = ws.kkt, np.ones(ws.kkt.size), point.side.copy()
    active = np.flatnonzero(fewer)
    fewer[active[len(active) // 2]] = 0

    def factorize() -> None:
        kkt.factorize(point.side, ws.qp.rho, ws.qp.delta)

    ws.linearize(point)
    factorize()
    return {"derivatives": lambda: ws.evaluate(point), "hessian": lambda: ws.linearize(point),
            "factorization": factorize, "solve": lambda: kkt.solve(rhs, np.inf),
            "row_out_and_in": lambda: (kkt.update(fewer), kkt.update(point.side))}


def seconds_per_call(call: Callable) -> float:
    number = max(1, int(0.01 / timeit.timeit(call, number=1)))
    return float(np.median(timeit.repeat(call, number=number, repeat=3))) / number


def follow(solver: ps.Solver, work: Workload, first: dict) -> dict[str, float]:
    """Seconds and counts, per problem."""
    result, totals = solver.solve(work.params[0], **start_from(first)), Counter()
    for p in work.params[1:]:
        start, solves = start_from(point_of(result), work.shift), solver._ws.kkt.solves
        began = time.perf_counter()
        result = solver.solve(p, **start)
        totals.update(seconds=time.perf_counter() - began, solve=solver._ws.kkt.solves - solves,
                      derivatives=result.stats["evaluations"], hessian=result.stats["hessians"],
                      factorization=result.stats["factorizations"], pivots=result.stats["active_set_changes"])
    return {key: total / (len(work.params) - 1) for key, total in totals.items()}


def split(solver: ps.Solver, work: Workload, first: dict) -> list[float]:
    """Seconds, times the floor, three shares and five counts. The kernels are timed at once, to meet the same noise."""
    mean, counted = follow(solver, work, first), ("derivatives", "hessian", "factorization", "solve")
    unit = {kernel: seconds_per_call(kernels(solver)[kernel]) for kernel in counted}
    share = {kernel: mean[kernel] * unit[kernel] / mean["seconds"] for kernel in counted}
    floor = unit["derivatives"] + unit["hessian"] + unit["factorization"]
    return [mean["seconds"], mean["seconds"] / floor, share["derivatives"] + share["hessian"], share["factorization"],
            share["solve"], *(mean[key] for key in [*counted, "pivots"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(STANDARD))
    parser.add_argument("--rounds", type=int, default=15, help="each figure is the median over the rounds")
    args = parser.parse_args()
    print("| Workload | ms | Times the floor | Model | Factorization | Solves | Rest "
          "| Evaluations | Hessians | Factorizations | Solves | Pivots |\n| --- |" + " --: |" * 11)
    for name in args.workloads:
        work = WORKLOADS[name]()
        solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
        first = point_of(solver.solve(work.params[0], x0=work.x0))
        seconds, floors, *rest = np.median([split(solver, work, first) for _ in range(args.rounds)], axis=0)
        shares, counts = rest[:3], rest[3:]
        cells = [name, f"{1e3 * seconds:,.2f}", f"{floors:.1f}",
                 *(f"{part:.0%}" for part in [*shares, 1 - sum(shares)]), *(f"{count:.1f}" for count in counts)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
