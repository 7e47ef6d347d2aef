"""MPC loops that state their problem anew at each step, with the data as plain numbers, beside Ipopt.

The time is the CPU time of the calls that reach the solver, set-up included. Building the expressions is left out.
"""

import argparse
import contextlib
from collections.abc import Callable
from time import process_time

import casadi as ca
import numpy as np

import psqp_fast as ps

from .workloads.workload import QUIET_IPOPT

STEPS = 40
HORIZON = 15
MAX_INPUT = 0.6
DISCS = (2.0, 0.45, 0.6), (4.0, -0.7, 0.5)  # the centre and radius of each; they drift

Way = Callable[[np.ndarray, int], tuple[float, np.ndarray]]


def car(states: ca.SX | ca.MX, inputs: ca.SX | ca.MX, measured: np.ndarray, step: int) -> tuple:
    """The cost, the equalities and the clearances of a car that passes the discs."""
    target = ca.DM([0.2 * step + 2, 0, 0, 1.2])
    cost, gaps, clearances = 0, [states[:, 0] - measured], []
    for k in range(HORIZON):
        heading, speed, after = states[2, k], states[3, k], states[:, k + 1]
        rates = speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(inputs[0, k]) / 0.5, inputs[1, k]
        cost += ca.sumsqr(after - target) + 0.5 * ca.sumsqr(inputs[:, k])
        gaps.append(after - (states[:, k] + 0.15 * ca.vertcat(*rates)))
        clearances += [(after[0] - a - 0.002 * step) ** 2 + (after[1] - b) ** 2 - radius**2 for a, b, radius in DISCS]
    return cost, ca.vertcat(*gaps), ca.vertcat(*clearances)


def new_opti(last: np.ndarray, step: int) -> tuple[float, np.ndarray]:
    """The seconds and the solution of one step. The last solution is its guess, and holds its measured state."""
    opti = ca.Opti()
    states, inputs = opti.variable(4, HORIZON + 1), opti.variable(2, HORIZON)
    cost, gaps, clearances = car(states, inputs, last[4:8], step)
    opti.minimize(cost)
    opti.subject_to([gaps == 0, clearances >= 0, opti.bounded(-MAX_INPUT, ca.vec(inputs), MAX_INPUT)])
    opti.set_initial(opti.x, last)
    began = process_time()
    opti.solver("ipopt", QUIET_IPOPT)
    solution = opti.solve()
    return process_time() - began, solution.value(opti.x)


def new_nlpsol(last: np.ndarray, step: int) -> tuple[float, np.ndarray]:
    states, inputs = ca.SX.sym("states", 4, HORIZON + 1), ca.SX.sym("inputs", 2, HORIZON)
    cost, gaps, clearances = car(states, inputs, last[4:8], step)
    nlp = {"x": ca.veccat(states, inputs), "f": cost, "g": ca.vertcat(gaps, clearances)}
    limit = np.r_[np.full(states.numel(), np.inf), np.full(inputs.numel(), MAX_INPUT)]
    ubg = np.r_[np.zeros(gaps.numel()), np.full(clearances.numel(), np.inf)]
    began = process_time()
    solver = ca.nlpsol("solver", "ipopt", nlp, QUIET_IPOPT | {"error_on_fail": True})
    x = solver(x0=last, lbx=-limit, ubx=limit, lbg=0, ubg=ubg)["x"]
    return process_time() - began, x.full().ravel()


WAYS: dict[str, Way] = {"opti": new_opti, "nlpsol": new_nlpsol}


def run(way: Way, replaced: bool) -> tuple[float, np.ndarray]:
    """The mean seconds of a step after the first, and the last solution."""
    x, seconds = np.r_[np.tile([0, 0, 0, 1.0], HORIZON + 1), np.zeros(2 * HORIZON)], np.empty(STEPS)
    with ps.replace_ipopt() if replaced else contextlib.nullcontext():
        for step in range(STEPS):
            seconds[step], x = way(x, step)
    return float(seconds[1:].mean()), x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3, help="the time is the best of the rounds")
    rounds = parser.parse_args().rounds
    for name, way in WAYS.items():
        runs = [run(way, replaced) for _ in range(rounds) for replaced in (False, True)]
        theirs, ours = (min(seconds for seconds, _ in runs[k::2]) for k in (0, 1))
        print(f"a new {name:6}: Ipopt {1e3 * theirs:5.1f} ms, psqp_fast {1e3 * ours:4.1f} ms, {theirs / ours:.1f}x; "
              f"the last solutions differ by {np.abs(runs[0][1] - runs[1][1]).max():.0e}")


if __name__ == "__main__":
    main()
