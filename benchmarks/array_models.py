"""Models that are written as array code, beside the same models in CasADi.

    python -m benchmarks.array_models [ROUNDS]

Each route solves one closed loop of model predictive control. Times are CPU milliseconds for each solve, the least mean
of all rounds. "with a call" adds one call of the NumPy functions to each unchecked solve, as the check should.
Last comes the set-up of `from_numpy` for growing horizons.
"""

import argparse
from collections.abc import Callable
from functools import partial
from time import process_time, thread_time
from typing import Any

import casadi as ca
import jax.numpy as jnp
import numpy as np

import psqp_fast as ps

STEPS = 30
START = np.array([0.5, -0.4, 0.2, 0.3])

Dynamics = Callable[[Any, Any, Any], Any]  # (library, states, inputs), with a column for each stage


def stacked(library: Any, rows: list[Any]) -> Any:
    return ca.vertcat(*rows) if library is ca else library.vstack(rows)


def cart_pole(library: Any, states: Any, force: Any) -> Any:
    def rates(at: Any) -> Any:
        sine, cosine = library.sin(at[1, :]), library.cos(at[1, :])
        mass = 1 + 0.1 * sine**2
        push = 10 * force - 0.08 * sine * at[3, :] ** 2
        return stacked(library, [at[2, :], at[3, :], (push + 0.981 * sine * cosine) / mass,
                                 (push * cosine + 10.791 * sine) / (0.8 * mass)])

    return states + 0.04 * rates(states + 0.02 * rates(states))


def network(width: int) -> Dynamics:
    random = np.random.default_rng(0)
    first, second, last = (random.normal(size=shape) / np.sqrt(shape[1])
                           for shape in ((width, 5), (width, width), (4, width)))
    return lambda library, states, inputs: states + 0.2 * (
        last @ library.tanh(second @ library.tanh(first @ stacked(library, [states, inputs]))))


MODELS = {"cart-pole": (cart_pole, 40), "network 32": (network(32), 20), "network 128": (network(128), 20)}


def cost(x: Any, p: Any) -> Any:
    return x.T @ x


def rows(dynamics: Dynamics, library: Any, x: Any, p: Any) -> Any:
    """x has the four states and the input of each stage."""
    stages = ca.reshape(x, 5, -1) if library is ca else x.reshape(-1, 5).T
    gaps = stages[:4, 1:] - dynamics(library, stages[:4, :-1], stages[4, :-1])
    return ca.veccat(stages[:4, 0] - p, gaps) if library is ca else [stages[:4, 0] - p, gaps.T]


def bounds(horizon: int) -> dict[str, Any]:
    limits = np.tile([np.inf] * 4 + [1], horizon + 1)
    return {"lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def traced(route: Callable[..., ps.Problem], library: Any, dynamics: Dynamics, horizon: int, check: bool) -> ps.Problem:
    return route(cost, partial(rows, dynamics, library), n=5 * (horizon + 1), n_p=4, check=check, **bounds(horizon))


def problems(dynamics: Dynamics, horizon: int) -> dict[str, ps.Problem]:
    x, p = ca.MX.sym("x", 5 * (horizon + 1)), ca.MX.sym("p", 4)
    nlp = {"x": x, "p": p, "f": cost(x, p), "g": rows(dynamics, ca, x, p)}
    return {"CasADi": ps.from_casadi(nlp, **bounds(horizon)),
            "NumPy": traced(ps.from_numpy, np, dynamics, horizon, check=False),
            "JAX": traced(ps.from_jax, jnp, dynamics, horizon, check=False),
            "checked": traced(ps.from_numpy, np, dynamics, horizon, check=True)}


def closed_loop(problem: ps.Problem, called: Dynamics | None = None) -> float:
    solver = ps.Solver(problem)
    result = solver.solve(START)
    began = thread_time()
    for _ in range(STEPS):
        solver.shift(5, 4)
        result = solver.solve(result.x[5:9])
        assert result.success, result.message
        if called:
            cost(result.x, START)
            rows(called, np, result.x, START)
    return (thread_time() - began) / STEPS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rounds", nargs="?", type=int, default=7)
    rounds = parser.parse_args().rounds
    for name, (dynamics, horizon) in MODELS.items():
        made = problems(dynamics, horizon)
        routes = {label: partial(closed_loop, problem) for label, problem in made.items()}
        routes["with a call"] = partial(closed_loop, made["NumPy"], dynamics)
        times = np.min([[route() for route in routes.values()] for _ in range(rounds)], axis=0)
        print(f"{name:12}", *(f"  {label} {1e3 * time:.3f}" for label, time in zip(routes, times, strict=True)))
    for horizon in (2_000, 20_000):
        began = process_time()
        problem = traced(ps.from_numpy, np, cart_pole, horizon, check=True)
        print(f"set-up of {problem.n:,} variables: {process_time() - began:.2f} s")


if __name__ == "__main__":
    main()
