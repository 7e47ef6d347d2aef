"""Checks `Solver.sensitivity` against finite differences of solves, along a random direction in p.

    python -m benchmarks.sensitivity [workload ...]
"""

import argparse
import time

import numpy as np

from .paths import solve_from, tight_solver
from .workloads import STANDARD, WORKLOADS, Workload

STEP = 1e-5  # relative to p: short enough to keep the active set, long enough beside the error of a solve
TOLERANCE = 1e-11  # of those solves
PARTS = ("x", "g", "f", "lam_x", "lam_g")


def compare_derivatives(work: Workload) -> dict[str, float]:
    """The relative error of each part's derivative and of the adjoint, and the seconds for the set-up and one dx."""
    solver, here = tight_solver(work, TOLERANCE)
    p, rng = work.params[0], np.random.default_rng(0)
    dp, w = rng.standard_normal(p.size) * np.where(p, np.abs(p), 0.1), rng.standard_normal(here.x.size)
    solver.sensitivity().directional(dp)  # the first one builds the derivatives in p
    began = time.perf_counter()
    derivatives = solver.sensitivity()
    ready = time.perf_counter()
    dx = derivatives.directional(dp)
    figures = {"set-up s": ready - began, "dx s": time.perf_counter() - ready}
    near, far = (solve_from(solver, p + k * STEP * dp, here.x, here.lam_x, here.lam_g) for k in (1, 2))
    for of in PARTS:
        one_sided = (4 * getattr(near, of) - getattr(far, of) - 3 * getattr(here, of)) / (2 * STEP)
        figures[of] = np.abs(derivatives.directional(dp, of) - one_sided).max() / max(np.abs(one_sided).max(), 1)
    figures["adjoint"] = abs(derivatives.adjoint(w) @ dp / (w @ dx) - 1) if derivatives.differentiable else np.nan
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workloads", nargs="*", default=list(STANDARD))
    for k, name in enumerate(parser.parse_args().workloads):
        figures = compare_derivatives(WORKLOADS[name]())
        if k == 0:
            print(" " * 16 + "".join(f"{key:>10}" for key in figures))
        print(f"{name:16}" + "".join(f"{value:10.1e}" for value in figures.values()), flush=True)
    print("Where active rows are dependent the multipliers are not unique, and their columns need not be small.")


if __name__ == "__main__":
    main()
