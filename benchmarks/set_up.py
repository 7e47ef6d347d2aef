"""What a small model pays once, beside Ipopt: making the solver with `nlpsol`, and its first solve.

    python -m benchmarks.set_up [ROUNDS]

"later" is for a new model in a process that has made one. "fresh" is for the first in a process that has imported
CasADi alone, so it includes loading each solver. Times are CPU milliseconds, the least of all rounds.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from time import process_time
from typing import Any

import casadi as ca
import numpy as np

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
SOLVERS = "Ipopt", "psqp_fast"

Case = tuple[dict[str, Any], dict[str, Any]]  # the problem, and the inputs of a call


def rosenbrock(kind: Any = ca.SX) -> Case:
    x, p = kind.sym("x", 2), kind.sym("p")
    return {"x": x, "p": p, "f": (p - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, "g": ca.sumsqr(x)}, {"p": 1, "ubg": 1}


def hs71(kind: Any = ca.SX) -> Case:
    x = kind.sym("x", 4)
    f, g = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))
    return {"x": x, "f": f, "g": g}, {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [np.inf, 40]}


def pendulum(kind: Any = ca.SX, stages: int = 5) -> Case:
    states, torques, start = kind.sym("states", 2, stages + 1), kind.sym("torques", 1, stages), kind.sym("start", 2)
    rates = ca.vertcat(states[1, :-1], torques - ca.sin(states[0, :-1]))
    g = ca.veccat(states[:, 0] - start, states[:, 1:] - states[:, :-1] - 0.1 * rates)
    nlp = {"x": ca.veccat(states, torques), "p": start, "f": ca.sumsqr(states) + 0.1 * ca.sumsqr(torques), "g": g}
    return nlp, {"p": [1, 0], "lbx": -2, "ubx": 2, "lbg": 0, "ubg": 0}


MODELS: dict[str, Callable[[], Case]] = {
    "rosenbrock": rosenbrock, "hs71": hs71, "pendulum": pendulum, "hs71 in MX": lambda: hs71(ca.MX),
    "pendulum in MX": lambda: pendulum(ca.MX)}


def pay(solver: str, model: str) -> tuple[float, float]:
    """Seconds of set-up and of the first solve."""
    nlp, inputs = MODELS[model]()
    began = process_time()
    library: Any = ca if solver == "Ipopt" else __import__("psqp_fast")
    function = library.nlpsol("solver", "ipopt", nlp, QUIET)
    made = process_time()
    function(**inputs)
    solved = process_time()
    if not function.stats()["success"]:
        raise RuntimeError(f"{solver} failed on {model}")
    return made - began, solved - made


def pay_afresh(solver: str, model: str) -> tuple[float, float]:
    code = f"import json, benchmarks.set_up as b; print(json.dumps(b.pay({solver!r}, {model!r})))"
    return json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def main(rounds: int) -> None:
    print(f"{'':24}{'set-up':^26}{'with the first solve':^26}")
    print(f"{'':24}" + f"{'Ipopt':>8}{'psqp_fast':>11}{'ratio':>7}" * 2)
    cases = [("later", pay, model, rounds) for model in MODELS] + [("fresh", pay_afresh, "hs71", 1 + rounds // 10)]
    for when, measure, model, count in cases:
        seconds = np.min([[measure(solver, model) for solver in SOLVERS] for _ in range(count + 1)][1:], axis=0)
        print(f"{when:7}{model:17}" + "".join(f"{theirs:8.2f}{ours:11.2f}{theirs / ours:6.2f}x"
                                              for theirs, ours in 1e3 * seconds.cumsum(axis=1).T))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rounds", nargs="?", type=int, default=30)
    main(parser.parse_args().rounds)
