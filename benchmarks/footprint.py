"""Import time, growth from cartpole to cartpole400, and memory over many solves. Each runs in a new process."""

import argparse
import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil

import psqp_fast as ps

from .judge import Judge
from .peers import first_solution
from .sequence import Native, run, start_from
from .workloads import WORKLOADS, cartpole

MB = 2**20
TIME_IMPORT = "import time, numpy, scipy; t = time.perf_counter(); import psqp_fast; print(time.perf_counter() - t)"


def in_new_process(function: Callable, *args: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def import_seconds() -> float:
    """Beyond NumPy's and SciPy's own import; the best of five. With bytecode cached, as in any installed package."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        return min(float(subprocess.check_output([sys.executable, "-c", TIME_IMPORT], env=env)) for _ in range(5))


def cost(name: str) -> tuple[float, float, float]:
    """Seconds per problem; bytes held by the solver and at the peak of its set-up, as Python and NumPy count them."""
    work, tiny = WORKLOADS[name](), cartpole(10)
    first, judge = first_solution(work), Judge(work)
    Native(tiny).solver.solve(tiny.params[0], x0=tiny.x0)  # so that imports on first use are not counted
    tracemalloc.start()
    solver = Native(work)
    solver(work.params[0], **start_from(first))
    gc.collect()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(np.mean([step.seconds for step in run(solver, work, first, judge)]) for _ in range(3)), held, peak


def resident_bytes(solves: int) -> tuple[list[int], int]:
    """After each tenth of the solves, which go up and down the cartpole sequence; and the number that failed."""
    work = cartpole()
    solver, process = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), psutil.Process()
    solver.solve(work.params[0], x0=work.x0)
    there_and_back, sizes, failed = np.concatenate([work.params, work.params[::-1]]), [], 0
    for k in range(solves):
        failed += not solver.solve(there_and_back[k % len(there_and_back)]).success
        if (k + 1) % max(1, solves // 10) == 0:
            sizes.append(process.memory_info().rss)
    return sizes, failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=100_000)
    args = parser.parse_args()
    print(f"import psqp_fast: {1e3 * import_seconds():.0f} ms beyond NumPy and SciPy\n", flush=True)
    units = np.array([1e3, 1 / MB, 1 / MB])
    small, large = (units * in_new_process(cost, name) for name in ("cartpole", "cartpole400"))
    print(f"{'':12}{'ms per problem':>16}{'MB held':>16}{'MB at the peak':>16}")
    for label, row in {"cartpole": small, "cartpole400": large, "growth": large / small}.items():
        print(f"{label:12}" + "".join(f"{value:16.3f}" for value in row), flush=True)
    sizes, failed = in_new_process(resident_bytes, args.solves)
    print(f"\nresident MB after each tenth of {args.solves:,} solves ({failed} failed):",
          *(f"{size / MB:.1f}" for size in sizes))


if __name__ == "__main__":
    main()
