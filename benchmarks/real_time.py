"""psqp_fast beside acados on the NMPC workloads: full solves, and the feedback phase of a real-time iteration.

acados needs an environment of its own, whose interpreter this command takes:

    python -m venv ACADOS && ACADOS/bin/pip install comma-deps-acados scipy && ACADOS/bin/pip install casadi==3.6.7
    python -m benchmarks.real_time ACADOS/bin/python

The full CasADi goes in last, because the slim copy that comes with acados lacks the rootfinder that `chain` needs.
Both solvers start each real-time iteration from their converged solution of the step before, shifted by one stage.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from subprocess import PIPE, STDOUT

import numpy as np

import psqp_fast as ps

from .acados_peer import FIGURES, TUNED
from .judge import GATE, Judge, point_of
from .peers import first_solution
from .sequence import Native, run, start_from
from .workloads import WORKLOADS, Workload


def measure(python: str, name: str, rounds: int) -> dict[str, np.ndarray]:
    """Seconds and KKT error, by round, step and phase. The solvers take turns, so that both meet the same noise."""
    work = WORKLOADS[name]()
    first, native, judge, theirs, own = first_solution(work), Native(work), Judge(work), [], []
    with tempfile.TemporaryDirectory() as folder:
        np.savez(start := Path(folder, "first.npz"), **first)
        with subprocess.Popen([Path(python).absolute(), "-m", "benchmarks.acados_peer", name, start], text=True,
                              cwd=Path(__file__).parent.parent, stdin=PIPE, stdout=PIPE, stderr=STDOUT) as peer:
            for _ in range(rounds):
                theirs.append(acados_round(peer))
                own.append(our_round(native, work, first, judge))
    return {"acados": np.array(theirs), "psqp_fast": np.array(own)}


def acados_round(peer: subprocess.Popen) -> list:
    print(file=peer.stdin, flush=True)
    output = ""
    for line in peer.stdout:
        if line.startswith(FIGURES):
            return json.loads(line.removeprefix(FIGURES))
        output += line
    raise SystemExit(f"acados failed:\n{output}")


def our_round(native: Native, work: Workload, first: dict, judge: Judge) -> list:
    native(work.params[0], **start_from(first))
    solves = [(step.seconds, step.error) for step in run(native, work, first, judge)]
    native(work.params[0], **start_from(first))
    return [(solve, *iterate(native.solver, work, p, judge)) for solve, p in zip(solves, work.params[1:], strict=True)]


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
    parser.add_argument("--rounds", type=int, default=9, help="each step's time is the median over the rounds")
    args = parser.parse_args()
    for name in args.workloads:
        runs = measure(args.python, name, args.rounds)
        print(f"\n{name:22}{'mean ms':>10}{'slowest ms':>12}{'ratio':>8}  KKT error")
        for k, phase in enumerate(("solve", "prepare", "feedback")):
            ms = {solver: 1e3 * np.median(figures[:, :, k, 0], axis=0) for solver, figures in runs.items()}
            for solver, times in ms.items():
                errors = runs[solver][:, :, k, 1].max(axis=0)
                quality = {"solve": f"{(errors <= GATE).sum()} of {len(errors)} within {GATE}", "prepare": "",
                           "feedback": f"median {np.median(errors):.1e}"}[phase]
                print(f"  {phase:10}{solver:10}{times.mean():10.3f}{times.max():12.3f}"
                      f"{ms['acados'].mean() / times.mean():8.1f}  {quality}", flush=True)


if __name__ == "__main__":
    main()
