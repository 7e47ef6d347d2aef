"""psqp_fast, with default options, beside its peers on the same sequences in one run.

The ratio is the fastest peer's mean time per problem over psqp_fast's. A peer counts if it reports success on 95%
of the steps. The ratio is 0 unless psqp_fast passes the judge on every step and ends at no worse a minimum.
Set OMP_NUM_THREADS=1, and run nothing else meanwhile.
"""

import argparse
import contextlib
import json
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np

import psqp_fast as ps

from .judge import GATE, Judge
from .peers import JIT, first_solution, peers_for
from .sequence import Native, Step, run, start_from
from .workloads import GROUPS, WORKLOADS, Workload

OURS, DROP_IN, IPOPT = "psqp_fast", "ps.nlpsol", "ipopt default"
RELIABLE = 0.95  # the share of steps that a peer must claim: one that gives up early would look fast
SAME_MINIMUM = 1e-5  # relative difference of summed objectives; Ipopt's default widens the bounds by less
COLUMNS = {"mean ms": "10.3f", "median ms": "11.3f", "slowest ms": "12.3f", "claimed": "9d", "judged": "8d",
           "objective": "17.9g", "set-up s": "10.2f"}


def measure(work: Workload, rounds: int, jit: bool, without: Sequence[str] = ()) -> dict[str, dict]:
    """A row of `COLUMNS` for each solver. Rounds are interleaved, so that all solvers meet the same noise."""
    first, judge = first_solution(work), Judge(work)
    builders = {peer: partial(ca.nlpsol, "peer", plugin, work.nlp, options | (JIT if jit else {}))
                for peer, (plugin, options) in peers_for(work).items() if peer not in without}
    builders |= {OURS: partial(Native, work), DROP_IN: partial(ps.nlpsol, "drop_in", "psqp", work.nlp, {})}
    solvers, setup, runs = {}, {}, {key: [] for key in builders}

    def rewind(key: str) -> None:
        if key in (OURS, DROP_IN):  # they hold their last solution
            solvers[key](p=work.params[0], **start_from(first), **work.bounds)

    for key, build in builders.items():
        began = time.perf_counter()
        solvers[key] = build()
        rewind(key)  # whatever the first call sets up is set-up too
        setup[key] = time.perf_counter() - began
    for _ in range(rounds):
        for key, solver in solvers.items():
            runs[key].append(run(solver, work, first, judge))
            rewind(key)
    return {key: row_of(runs[key]) | {"set-up s": setup[key]} for key in solvers}


def row_of(rounds: list[list[Step]]) -> dict:
    seconds, objective, error, claimed = np.array(rounds).transpose(2, 0, 1)
    ms = 1e3 * np.median(seconds, axis=0)
    return {"steps": len(ms), "mean ms": ms.mean(), "median ms": np.median(ms), "slowest ms": ms.max(),
            "claimed": int(claimed.sum(axis=1).min()), "judged": int((error <= GATE).sum(axis=1).min()),
            "objective": objective.sum(axis=1).max()}


def summarize(rows: dict[str, dict]) -> dict:
    """psqp_fast against the best peer on each count."""
    ours, steps = rows[OURS], rows[OURS]["steps"]
    peers = {key: row for key, row in rows.items() if key not in (OURS, DROP_IN)}
    reliable = {key: row for key, row in peers.items() if row["claimed"] >= RELIABLE * steps} or peers
    fastest = min(reliable, key=lambda key: reliable[key]["mean ms"])
    objectives = {key: row["objective"] for key, row in rows.items() if row["judged"] == row["claimed"] == steps}
    best = min(objectives.values(), default=0.0)
    right = objectives.get(OURS, np.inf) <= best + SAME_MINIMUM * max(1, abs(best))
    return {"fastest peer": fastest, "ratio": rows[fastest]["mean ms"] / ours["mean ms"] if right else 0.0,
            "slowest-step ratio": min(row["slowest ms"] for row in reliable.values()) / ours["slowest ms"]}


def print_rows(rows: dict[str, dict]) -> None:
    print(f"  {'':14}" + "".join(column.rjust(len(format(0, spec))) for column, spec in COLUMNS.items()))
    for key, row in rows.items():
        print(f"  {key:14}" + "".join(format(row[column], spec) for column, spec in COLUMNS.items()), flush=True)


def print_summary(report: dict[str, dict]) -> None:
    print("\n| Workload | n | m | Fastest peer | Its ms | psqp_fast ms | Ratio | Slowest-step ratio | ps.nlpsol ms "
          "| Set-up s | Ipopt's set-up s |\n| --- | --: | --: | --- |" + " --: |" * 7)
    for name, item in report.items():
        rows, peer = item["solvers"], item["fastest peer"]
        ratio = f"{item['ratio']:.1f}x" if item["ratio"] else "missed a step, or a worse minimum"
        print(f"| {name} | {item['n']:,} | {item['m']:,} | {peer} | {rows[peer]['mean ms']:,.2f} "
              f"| {rows[OURS]['mean ms']:,.2f} | {ratio} | {item['slowest-step ratio']:.1f}x "
              f"| {rows[DROP_IN]['mean ms']:,.2f} | {rows[OURS]['set-up s']:.2f} | {rows[IPOPT]['set-up s']:.2f} |")


def plot(report: dict[str, dict], file: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(8, 1.2 + 0.42 * len(report)), layout="constrained")
    place = np.arange(len(report))
    theirs = [item["solvers"][item["fastest peer"]]["mean ms"] for item in report.values()]
    ours = [item["solvers"][OURS]["mean ms"] for item in report.values()]
    bars = axes.barh(place - 0.2, theirs, 0.38, color="0.7", label="fastest peer")
    axes.bar_label(bars, [item["fastest peer"].split()[0] for item in report.values()], padding=3, color="0.4", size=8)
    bars = axes.barh(place + 0.2, ours, 0.38, color="tab:blue", label=OURS)
    axes.bar_label(bars, [f"{item['ratio']:.1f}x" if item["ratio"] else "failed" for item in report.values()],
                   padding=3, color="tab:blue", size=9, weight="bold")
    axes.set(xscale="log", xlim=(min(ours + theirs) / 3, 4 * max(ours + theirs)), yticks=place, yticklabels=report,
             xlabel="mean time per problem, ms (log scale)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(file, dpi=130)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["standard"],
                        help=f"groups ({', '.join(GROUPS)}) or workloads ({', '.join(WORKLOADS)})")
    parser.add_argument("--at-least", type=float, default=1.0, help="exit with 1 if a ratio is below this")
    parser.add_argument("--rounds", type=int, default=3, help="each step's time is the median over the rounds")
    parser.add_argument("--jit", action="store_true", help="compile the peers' models with gcc (minutes)")
    parser.add_argument("--without", nargs="+", default=[], metavar="PEER",
                        choices=["sqpmethod", "fatrop", "ipopt mu=1e-4", "ipopt mu=1e-8"],
                        help="peers to leave out: sqpmethod can take minutes on a step that it fails")
    parser.add_argument("--json", type=Path, help="save every figure to this file")
    parser.add_argument("--plot", type=Path, help="save a bar plot to this file")
    args = parser.parse_args()
    names = [name for given in args.names for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(unknown)}; --help lists them")
    report = {}
    for name in names:
        work = WORKLOADS[name]()
        n, m = len(work.x0), work.nlp["g"].numel()
        print(f"\n{name}: n={n} m={m}, {len(work.params) - 1} steps", flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # CasADi compiles where it runs
            rows = measure(work, args.rounds, args.jit, args.without)
        print_rows(rows)
        report[name] = {"n": n, "m": m, "solvers": rows} | summarize(rows)
        if args.json:
            args.json.write_text(json.dumps(report, indent=1))
    print_summary(report)
    if args.plot:
        plot(report, args.plot)
    return int(min(item["ratio"] for item in report.values()) < args.at_least)


if __name__ == "__main__":
    sys.exit(main())
