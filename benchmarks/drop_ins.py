"""What the drop-ins for CasADi add to a warm solve: the cartpole loop through each, beside the native `Solver`.

    python -m benchmarks.drop_ins [ROUNDS]

The ways take turns, and each step counts with its least time. Only the call that solves is timed.
"""

import argparse
from collections.abc import Callable
from time import perf_counter

import casadi as ca
import numpy as np

import psqp_fast as ps

from .workloads import Workload
from .workloads.control import cartpole

Loop = Callable[[np.ndarray], Callable[[], object]]  # readies the solve for one p


def native(work: Workload, x0: np.ndarray) -> Loop:
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    solver.solve(work.params[0], x0)
    return lambda p: lambda: solver.solve(p)


def through_nlpsol(work: Workload, x0: np.ndarray) -> Loop:
    solver = ps.nlpsol("solver", "psqp", work.nlp)
    solver(p=work.params[0], x0=x0, **work.bounds)
    return lambda p: lambda: solver(p=p, **work.bounds)


def through_opti(work: Workload, x0: np.ndarray, pieces: int = 1) -> Loop:
    """The variables, their bounds and the rows are each declared in so many pieces."""
    opti, nlp, bounds = ca.Opti(), work.nlp, work.bounds
    parts, state = np.array_split(np.arange(x0.size), pieces), opti.parameter(work.params.shape[1])
    variables = [opti.variable(part.size) for part in parts]
    f, g = ca.Function("model", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])(ca.vertcat(*variables), state)
    opti.minimize(f)
    for variable, part, rows in zip(variables, parts, np.array_split(np.arange(g.numel()), pieces), strict=True):
        opti.subject_to(g[rows.tolist()] == 0)
        opti.subject_to(opti.bounded(np.array(bounds["lbx"])[part], variable, np.array(bounds["ubx"])[part]))
        opti.set_initial(variable, x0[part])
    solver = ps.from_opti(opti)

    def ready(p: np.ndarray) -> Callable[[], object]:
        opti.set_value(state, p)
        return solver.solve

    ready(work.params[0])()
    return ready


WAYS = {"Solver": native, "nlpsol": through_nlpsol, "Opti": through_opti,
        "Opti, stage by stage": lambda work, x0: through_opti(work, x0, 41)}


def main(rounds: int) -> None:
    work = cartpole()
    x0 = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)).solve(work.params[0], work.x0).x
    seconds = np.zeros((rounds, len(WAYS), len(work.params) - 1))
    for times in seconds:
        for loop, row in zip([way(work, x0) for way in WAYS.values()], times, strict=True):
            for k, p in enumerate(work.params[1:]):
                solve, began = loop(p), perf_counter()
                solve()
                row[k] = perf_counter() - began
    means = seconds.min(axis=0).mean(axis=1)
    for name, mean in zip(WAYS, means, strict=True):
        print(f"{name:22}{1e3 * mean:7.3f} ms {mean / means[0]:6.2f}x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rounds", nargs="?", type=int, default=5)
    main(parser.parse_args().rounds)
