"""The interior-point method as published, beside Ipopt, iteration by iteration.

    python -m benchmarks.oracle [NAME ...] [--show]

NAME is an S2MPJ problem; the default is the constrained Hock-Schittkowski set. The method runs alone, to Ipopt's own
test of convergence: no stage before it, no finish on the active set, no gate. The table has the iteration at which the
two first differ in f. `--show` prints both runs.
"""

import argparse
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

import psqp_fast as ps
from psqp_fast._core.barrier_options import BarrierOptions
from psqp_fast._core.halt import Halt
from psqp_fast._ext.point import Instance
from psqp_fast._methods.attempt import CONVERGED
from psqp_fast._methods.interior.algorithm import iterate
from psqp_fast._methods.interior.method import FilterMethod
from psqp_fast._methods.interior.start import first_iterate, pushed
from psqp_fast._methods.interior.units import published_units

from .hock_schittkowski import IPOPT_ITERATIONS, Case, names

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
SAME_ITERATE, SAME_MINIMUM = 1e-5, 1e-6  # relative, in f
PUBLISHED = BarrierOptions()


class Run(NamedTuple):
    converged: bool
    objectives: list[float]  # after each iteration


@np.errstate(all="ignore")
def published(problem: ps.Problem, x0: np.ndarray, options: BarrierOptions = PUBLISHED) -> Run:
    """Like Ipopt, it evaluates the model outside the bounds, by as much as they are relaxed."""
    objectives = []
    solver = ps.Solver(problem, max_iter=IPOPT_ITERATIONS, callback=lambda each: objectives.append(each.f))
    ws = solver._ws
    start = ws.new_point()
    start.instance = Instance(np.zeros(0), problem._lower, problem._upper)
    start.x[:] = x0
    ws.monitor.start(start, "interior")
    ws.evaluate(start)
    if start.eta == np.inf:
        start = pushed(ws, start, ws.scaling.stated, options)
    barrier = first_iterate(ws, start, published_units(ws, start, options), options, confined=False)
    try:
        end = iterate(FilterMethod(barrier, options, options.mu_init, ws.tol, options.theta_max_fact), ws.tol)
    except Halt:
        return Run(False, objectives)
    return Run(end.stop is CONVERGED, objectives)


def agree(f: float, other: float, tolerance: float) -> bool:
    return abs(f - other) <= tolerance * max(1, abs(other))


def first_difference(ours: list[float], theirs: list[float]) -> int | None:
    pairs = enumerate(zip(ours, theirs, strict=False), 1)
    return next((k for k, (f, other) in pairs if not agree(f, other, SAME_ITERATE)), None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--show", action="store_true")
    arguments = parser.parse_args()
    solved = same_minimum = same_count = same_path = 0
    for name in arguments.names or names():
        case = Case(name)
        stats = case.ipopt({"x0": case.x0}, QUIET)[1]
        if not stats["success"]:
            print(f"{name:10} Ipopt: {stats['return_status']}")
            continue
        theirs = stats["iterations"]["obj"][1:]
        ours = published(case.problem(), case.x0).objectives
        same = bool(ours) and agree(ours[-1], theirs[-1], SAME_MINIMUM)
        parted = first_difference(ours, theirs)
        solved += 1
        same_minimum += same
        same_count += abs(len(ours) - stats["iter_count"]) <= 2
        same_path += parted is None
        print(f"{name:10}{len(ours):5}{stats['iter_count']:5} iterations", f"  apart from {parted}" * bool(parted),
              "  another end" * (not same), sep="")
        for k, (f, other) in enumerate(zip_longest(ours, theirs, fillvalue=np.nan) if arguments.show else (), 1):
            print(f"{k:8}{f:20.10e}{other:20.10e}")
    print(f"Of {solved} that Ipopt solves: the same minimum {same_minimum}, within two iterations {same_count}, "
          f"the same f throughout {same_path}")


if __name__ == "__main__":
    main()
