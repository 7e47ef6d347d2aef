"""Cold starts on PGLib's typical, congested and small-angle cases, against the objectives in its BASELINE.md."""

import argparse
import re
import sys
import time

import casadi as ca
import numpy as np

import psqp_fast as ps

from .judge import GATE, Judge, point_of
from .peers import COLD_IPOPT, flat
from .workloads import Workload
from .workloads.power_flow import opf, read_pglib

PRINTED_DIGITS = 1e-4  # the relative difference allowed: the baseline has five significant digits


def baseline() -> dict[str, tuple[int, float]]:
    """Buses and AC objective of each case."""
    rows = re.findall(r"^\| pglib_opf_(\w+) \| (\d+) \| \d+ \| \S+ \| (\S+) \|", read_pglib("BASELINE.md"), re.M)
    return {case: (int(buses), float(objective)) for case, buses, objective in rows}


def ours(work: Workload, load: np.ndarray) -> tuple[dict, bool, str, int, float]:
    """The point, success, status, iterations, and seconds without set-up."""
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    began = time.perf_counter()
    result = solver.solve(load, x0=work.x0)
    return point_of(result), result.success, result.status, result.stats["iterations"], time.perf_counter() - began


def ipopt(work: Workload, load: np.ndarray) -> tuple[dict, bool, str, int, float]:
    solver = ca.nlpsol("cold", "ipopt", work.nlp, COLD_IPOPT)
    began = time.perf_counter()
    point = flat(solver(x0=work.x0, p=load, **work.bounds))
    seconds, stats = time.perf_counter() - began, solver.stats()
    return point, stats["success"], stats["return_status"], stats["iter_count"], seconds


def main() -> int:
    published, solvers = baseline(), {"psqp_fast": ours, "ipopt": ipopt}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="such as case118_ieee")
    parser.add_argument("--max-buses", type=int, default=3000)
    parser.add_argument("--solver", choices=solvers, default="psqp_fast")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(published):
        parser.error(f"no such case: {', '.join(unknown)}; choose from {', '.join(published)}")
    cases = args.cases or [case for case, (buses, _) in published.items() if buses <= args.max_buses]
    print(f"{'':23}{'baseline':>12}{'objective':>14}{'KKT error':>11}{'iterations':>12}{'seconds':>9}")
    missed = []
    for case in cases:
        work, target = opf(case), published[case][1]
        load = np.ones(work.params.shape[1])
        point, success, status, iterations, seconds = solvers[args.solver](work, load)
        objective, error = Judge(work)(point, load)
        if not (success and error <= GATE and abs(objective - target) <= PRINTED_DIGITS * target):
            missed.append(case)
        print(f"{case:23}{target:12.4e}{objective:14.6e}{error:11.1e}{iterations:12}{seconds:9.2f}  {status}"
              f"{'  MISSED' * (case in missed)}", flush=True)
    print(f"{len(cases) - len(missed)} of {len(cases)} match the baseline", *missed)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
