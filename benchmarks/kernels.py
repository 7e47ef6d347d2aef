"""Where the time of a warm solve goes: each kernel's own time, times its count.

"Floor" is one evaluation with first and second derivatives plus one factorization. "Rest" holds Python, the row
updates of the factor and the QP's vector work. This is the one benchmark that reaches into the solver's private parts.

With --factors it times the supernodal factor beside QDLDL instead, on the KKT matrix at the first solution.
"""

import argparse
import time
import timeit
from collections import Counter
from collections.abc import Callable

import numpy as np

import psqp_fast as ps
from psqp_fast._ext.supernodal import SupernodalFactor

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
        kkt.factorize(point.side, ws.regularization.rho, ws.regularization.delta)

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


def compare_factors(work: Workload, rounds: int) -> list[str]:
    """Entries of L, the factor that "auto" takes, and for each operation QDLDL's ms and the supernodal speed-up."""
    problem = ps.from_casadi(work.nlp, **work.bounds)
    chosen = ps.Solver(problem)
    first, operations = point_of(chosen.solve(work.params[0], x0=work.x0)), []
    for name in ("qdldl", "supernodal"):
        solver = ps.Solver(problem, linear_solver=name)
        solver.solve(work.params[0], **start_from(first))
        operations.append(factor_operations(solver))
    factor = chosen._ws.kkt.factor
    cells = [f"{factor.entries:,}", "supernodal" if isinstance(factor, SupernodalFactor) else "qdldl"]
    for calls in zip(*operations, strict=True):
        reference, blocked = np.transpose([[seconds_per_call(call) for call in calls] for _ in range(rounds)])
        cells += [f"{1e3 * np.median(reference):,.3f}", f"{np.median(reference / blocked):.1f}x"]
    return cells


def factor_operations(solver: ps.Solver) -> list[Callable]:
    """A solve, two updates and a factorization. The first and last leave out the KKT system's own work."""
    update, factor = kernels(solver)["row_out_and_in"], solver._ws.kkt.factor
    rhs = np.ones(factor.size)
    return [lambda: factor.solve(rhs), update, factor.factorize]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(STANDARD))
    parser.add_argument("--rounds", type=int, default=15, help="each figure is the median over the rounds")
    parser.add_argument("--factors", action="store_true", help="compare the two factors")
    args = parser.parse_args()
    if args.factors:
        print("| Workload | Entries of L | Chosen | QDLDL's solve, ms | Speed-up | A row out and in, ms | Speed-up "
              "| Factorization, ms | Speed-up |\n| --- | --: | --- |" + " --: |" * 6)
        for name in args.workloads:
            print(f"| {' | '.join([name, *compare_factors(WORKLOADS[name](), args.rounds)])} |", flush=True)
        return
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
