"""The share of small test problems solved with default options, from warm and cold starts, beside Ipopt's.

A success counts if its KKT error, recomputed independently, is at most 1e-6, and is a false success otherwise.
Warm starts perturb Ipopt's solution, so they leave out the problems on which Ipopt finds none.
"""

import argparse
import json
import sys
import zlib
from collections import defaultdict
from pathlib import Path

import casadi as ca
from tqdm import tqdm

import psqp_fast as ps

from . import hock_schittkowski, s2mpj
from .hock_schittkowski import Case
from .judge import GATE, point_of
from .peers import COLD_IPOPT, WARM_IPOPT
from .workloads.workload import cached

STARTS = {"1e-4": 1e-4, "100%": 1.0, "cold": None}  # the size of the perturbation
SOLVED, FALSE_SUCCESS = "solved", "FALSE SUCCESS"


def other_names() -> list[str]:
    """Every other S2MPJ problem with an objective, at most 20 real variables and from 1 to 30 constraints."""
    return sorted(row["problem_name"] for row in s2mpj.catalogue()
                  if not row["problem_name"].startswith("HS") and row["xtype"] == "r" and row["isfeasibility"] == "0"
                  and int(row["dim"]) <= 20 and 1 <= int(row["mcon"]) <= 30)


def ours(case: Case, start: dict) -> tuple[str, int]:
    """The outcome and the number of iterations."""
    try:
        result = ps.Solver(case.problem()).solve(**start)
    except Exception as error:  # reported like any other failure, so that one problem can't hide the rest
        return f"RAISED {error!r}", 0
    return verdict(case, point_of(result), result.success, result.status), result.stats["iterations"]


def ipopt(case: Case, start: dict) -> tuple[str, int]:
    """As `ours`, but cached on disk."""
    options = WARM_IPOPT | {"ipopt.mu_init": 1e-4} if "lam_g0" in start else COLD_IPOPT

    def record(file: Path) -> None:
        point, stats = case.ipopt(start, options)
        outcome = verdict(case, point, stats["success"], stats["return_status"])
        file.write_text(json.dumps([outcome, stats.get("iter_count", 0)]))

    key = zlib.crc32(repr((start, options, ca.__version__)).encode())
    return tuple(json.loads(cached(f"{case.name}-{key}.json", record).read_text()))


def verdict(case: Case, point: dict, success: bool, status: str) -> str:
    if not success:
        return str(status)
    return SOLVED if case.kkt_error(point) <= GATE else FALSE_SUCCESS


def report(label: str, solver: str, runs: dict[str, tuple[str, int]]) -> None:
    names = defaultdict(list)
    for name, (outcome, _) in runs.items():
        names[outcome].append(name)
    solved = names.pop(SOLVED, [])
    iterations = sum(runs[name][1] for name in solved) / max(1, len(solved))
    print(f"{label:6}{solver:11}{len(solved):4}/{len(runs)} = {len(solved) / len(runs):6.1%}, "
          f"{len(names.get(FALSE_SUCCESS, ()))} false, {iterations:.1f} iterations per solved problem")
    for outcome, failed in names.items():
        print(f"{'':19}{outcome}: {' '.join(failed)}")


def main() -> int:
    families = {"hs": hock_schittkowski.names, "other": other_names}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="S2MPJ problems to run in place of a family")
    parser.add_argument("--family", choices=families, default="hs")
    parser.add_argument("--starts", nargs="+", choices=STARTS, default=list(STARTS))
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="HS88 to HS92 take most of the time")
    parser.add_argument("--seed", type=int, default=0, help="of the perturbations")
    parser.add_argument("--no-ipopt", action="store_true", help="run psqp_fast alone")
    args = parser.parse_args()
    solvers = {"psqp_fast": ours} | ({} if args.no_ipopt else {"ipopt": ipopt})
    runs: dict = {(label, solver): {} for label in args.starts for solver in solvers}
    names = [name for name in args.names or families[args.family]() if name not in args.skip]
    for name in tqdm(names, leave=False, disable=None):
        case = Case(name)
        for (label, solver), outcomes in runs.items():
            size = STARTS[label]
            if size is None:
                outcomes[name] = solvers[solver](case, {"x0": case.x0})
            elif case.reference is not None:
                outcomes[name] = solvers[solver](case, case.perturbed_start(size, args.seed))
    for (label, solver), outcomes in runs.items():
        if outcomes:
            report(label, solver, outcomes)
    return int(FALSE_SUCCESS in (outcome for label in args.starts for outcome, _ in runs[label, "psqp_fast"].values()))


if __name__ == "__main__":
    sys.exit(main())
