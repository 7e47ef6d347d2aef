"""Tables 1 and 2 and Figure 7 of Kungurtsev and Diehl's paper, on the constrained Hock-Schittkowski problems.

Each entry of Ipopt's solution is scaled by its own 1 + xi, and each method follows homotopy (7.5) from there with no
fallback. A success counts if its KKT error, recomputed independently, is at most 1e-6. Problems on which Ipopt finds
no solution are left out. In the figure, warm-started Ipopt takes the place of the paper's SNOPT.
"""

import argparse
import math
import sys

import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

import psqp_fast as ps

from .hock_schittkowski import Case, names
from .judge import GATE, point_of
from .peers import WARM_IPOPT

SIZES = (1.0, 1e-4, 1e-8)
PROFILED = 1e-4
METHODS = ("psqp", "stabilized", "auto")
IPOPT = "warm Ipopt (in place of SNOPT)"
MAX_ITER = 200  # some models take a tenth of a second to evaluate, so a lost path must end

PAPER_PROBLEMS = 108
PAPER_SOLVED = {"psqp": (58, 86, 94), "stabilized": (33, 76, 86)}
PAPER_ITERATIONS = {"psqp": (None, 6.38, 22.96), "stabilized": (None, 6.62, 12.28)}

Runs = dict[tuple[str, float], list[float]]  # iterations on each problem, by solver and size
FAILED, FALSE_SUCCESS = math.inf, -math.inf


def ours(case: Case, start: dict, method: str) -> float:
    result = ps.Solver(case.problem(), method, fallback=False, max_iter=MAX_ITER).solve(**start)
    if not result.success:
        return FAILED
    return result.stats["iterations"] if case.kkt_error(point_of(result)) <= GATE else FALSE_SUCCESS


def ipopt(case: Case, start: dict) -> float:
    """With the better of two first barrier parameters."""
    runs = (case.ipopt(start, WARM_IPOPT | {"ipopt.mu_init": mu, "ipopt.max_iter": MAX_ITER}) for mu in (1e-8, 1e-4))
    return min((stats["iter_count"] for point, stats in runs if stats["success"] and case.kkt_error(point) <= GATE),
               default=FAILED)


def print_table(title: str, rows: dict[str, list[str]]) -> None:
    print(f"\n| {title} | " + " | ".join(f"ξ̄ = {size:g}" for size in SIZES) + " |\n|" + " --- |" * (1 + len(SIZES)))
    for label, cells in rows.items():
        print(f"| {label} | " + " | ".join(cells) + " |")


def table_1(runs: Runs) -> dict[str, list[str]]:
    rows = {}
    for method in METHODS:
        if method in PAPER_SOLVED:
            rows[f"{method}, paper"] = [f"{count / PAPER_PROBLEMS:.0%}" for count in PAPER_SOLVED[method]]
        solved = (np.isfinite(runs[method, size]) for size in SIZES)
        rows[method] = [f"{each.mean():.0%} ({each.sum()} of {each.size})" for each in solved]
    return rows


def table_2(runs: Runs) -> dict[str, list[str]]:
    """Over the problems that every method solves, as the paper takes those that both of its methods do."""
    common = {size: np.isfinite([runs[method, size] for method in METHODS]).all(axis=0) for size in SIZES}
    rows = {}
    for method in METHODS:
        if method in PAPER_ITERATIONS:
            rows[f"{method}, paper"] = [str(mean or "") for mean in PAPER_ITERATIONS[method]]
        counts = (np.array(runs[method, size])[common[size]] for size in SIZES)
        rows[method] = [f"{each.mean():.2f}" if each.size else "" for each in counts]
    return rows


def profile(iterations: np.ndarray) -> np.ndarray:
    """log2 of each solver's iterations over the best on that problem, sorted; infinite where it failed."""
    counts = np.where(np.isfinite(iterations), np.maximum(iterations, 1), np.inf)
    best = counts.min(axis=0)
    return np.sort(np.log2(counts / np.where(np.isfinite(best), best, 1)), axis=1)


def figure_7(runs: Runs, file: str) -> None:
    solvers = (*METHODS, IPOPT)
    ratios = profile(np.array([runs[solver, PROFILED] for solver in solvers]))
    finite = ratios[np.isfinite(ratios)]
    taus = np.unique([0, *finite, finite.max(initial=0) + 0.5])
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for solver, row, style in zip(solvers, ratios, ("-", "--", "-.", ":"), strict=True):
        axes.step(taus, np.searchsorted(row, taus, "right") / row.size, style, where="post", label=solver)
    axes.set(xlabel="τ", ylabel="share solved within $2^τ$ times the fewest iterations", xlim=(0, taus[-1]),
             ylim=(0, 1.02), title=f"Performance profile, perturbation {PROFILED:g}")
    axes.legend(loc="lower right")
    figure.savefig(file, dpi=110)
    plt.close(figure)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run in place of all")
    parser.add_argument("--skip", nargs="+", default=[], help="problems to leave out")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the perturbations; the runs are pooled")
    parser.add_argument("--figure", default="profile.png", help="the file for Figure 7")
    args = parser.parse_args(arguments)
    runs: Runs = {(method, size): [] for method in METHODS for size in SIZES} | {(IPOPT, PROFILED): []}
    labels = []
    chosen = [name for name in args.names or names() if name not in args.skip]
    for case in map(Case, tqdm(chosen, leave=False, disable=None)):
        if case.reference is None:
            print(f"left out, for want of a solution: {case.name}")
            continue
        for seed in args.seeds:
            labels.append(case.name)
            for (solver, size), counts in runs.items():
                start = case.perturbed_start(size, seed)
                counts.append(ipopt(case, start) if solver == IPOPT else ours(case, start, solver))
    if not labels:
        parser.error("no problem is left")
    print_table("Share solved", table_1(runs))
    print_table("Mean iterations", table_2(runs))
    for (solver, size), counts in runs.items():
        for word, outcome in (("failed", FAILED), ("FALSE SUCCESS", FALSE_SUCCESS)):
            if where := [label for label, count in zip(labels, counts, strict=True) if count == outcome]:
                print(f"{solver} at {size:g}, {word}:", *where)
    figure_7(runs, args.figure)
    return int(any(FALSE_SUCCESS in counts for counts in runs.values()))


if __name__ == "__main__":
    sys.exit(main())
