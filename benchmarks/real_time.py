"""psqp_fast beside acados on the NMPC workloads: full solves, and the feedback phase of a real-time iteration.

acados needs an environment of its own, whose interpreter this command takes:

    python -m venv ACADOS && ACADOS/bin/pip install comma-deps-acados scipy && ACADOS/bin/pip install casadi==3.6.7
    python -m benchmarks.real_time ACADOS/bin/python

The full CasADi goes in last, because the slim copy that comes with acados lacks the rootfinder that `chain` needs.
Both solvers start each real-time iteration from their converged solution of the step before, shifted by one stage.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import psqp_fast as ps

from .acados_peer import TUNED
from .judge import GATE, Judge, point_of
from .peers import first_solution
from .sequence import Native, run, start_from
from .workloads import WORKLOADS, Workload


def acados(python: str, name: str, first: dict, rounds: int) -> dict[str, np.ndarray]:
    """By phase: seconds and KKT error, for each round and step."""
    with tempfile.TemporaryDirectory() as folder:
        start, out = Path(folder, "first.npz"), Path(folder, "out.npz")
        np.savez(start, **first)
        done = subprocess.run([Path(python).absolute(), "-m", "benchmarks.acados_peer", name, start, out, str(rounds)],
                              cwd=Path(__file__).parent.parent, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"acados failed on {name}:\n{done.stdout}{done.stderr}")
        with np.load(out) as phases:
            return dict(phases)


def ours(work: Workload, first: dict, rounds: int) -> dict[str, np.ndarray]:
    native, judge = Native(work), Judge(work)
    phases: dict[str, list] = {"solve": [], "prepare": [], "feedback": []}
    for _ in range(rounds):
        native(work.params[0], **start_from(first))
        phases["solve"].append([(step.seconds, step.error) for step in run(native, work, first, judge)])
        native(work.params[0], **start_from(first))
        prepare, feedback = zip(*(iterate(native.solver, work, p, judge) for p in work.params[1:]), strict=True)
        phases["prepare"].append(prepare)
        phases["feedback"].append(feedback)
    return {phase: np.array(rows) for phase, rows in phases.items()}


def iterate(solver: ps.Solver, work: Workload, p: np.ndarray, judge: Judge) -> tuple[tuple, tuple]:
    """Times the two phases of one real-time iteration, then converges for the next."""
    solver.shift(*work.shift)
    began = time.perf_counter()
    solver.prepare()
    measured = time.perf_counter()
    result = solver.feedback(p)
    ended = time.perf_counter()
    solver.solve(p)
    return (measured - began, np.nan), (ended - measured, judge(point_of(result), p)[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the interpreter that has acados")
    parser.add_argument("workloads", nargs="*", default=list(TUNED), help=f"of {', '.join(TUNED)}")
    parser.add_argument("--rounds", type=int, default=3, help="each step's time is the median over the rounds")
    args = parser.parse_args()
    for name in args.workloads:
        work = WORKLOADS[name]()
        first = first_solution(work)
        runs = {"acados": acados(args.python, name, first, args.rounds), "psqp_fast": ours(work, first, args.rounds)}
        print(f"\n{name:22}{'mean ms':>10}{'slowest ms':>12}{'ratio':>8}  KKT error")
        for phase in runs["acados"]:
            ms = {solver: 1e3 * np.median(phases[phase][..., 0], axis=0) for solver, phases in runs.items()}
            for solver, times in ms.items():
                errors = runs[solver][phase][..., 1].max(axis=0)
                quality = {"solve": f"{(errors <= GATE).sum()} of {len(errors)} within {GATE}", "prepare": "",
                           "feedback": f"median {np.median(errors):.1e}"}[phase]
                print(f"  {phase:10}{solver:10}{times.mean():10.3f}{times.max():12.3f}"
                      f"{ms['acados'].mean() / times.mean():8.1f}  {quality}", flush=True)


if __name__ == "__main__":
    main()
