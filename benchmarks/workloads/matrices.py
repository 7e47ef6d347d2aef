"""MX models made of a few large matrix operations, which CasADi sets up without looking at their entries."""

import casadi as ca
import numpy as np

from .workload import Workload


def _workload(nlp: dict, params: np.ndarray, lbg: float = 0.0, ubg: float = 0.0) -> Workload:
    n, m = nlp["x"].numel(), nlp["g"].numel()
    bounds = {"lbx": np.full(n, -np.inf), "ubx": np.full(n, np.inf), "lbg": np.full(m, lbg), "ubg": np.full(m, ubg)}
    return Workload(nlp, bounds, np.zeros(n), params)


def polytope(m: int = 500, n: int = 300) -> Workload:
    """The nearest point, in a quartic measure, of a polytope with dense rows whose faces move."""
    rows, x, p = np.random.default_rng(0).normal(size=(m, n)), ca.MX.sym("x", n), ca.MX.sym("p", m)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 1) + ca.sum1(x**4), "g": rows @ x - p}
    return _workload(nlp, 5 + np.sin(np.add.outer(0.03 * np.arange(8), np.arange(m))), lbg=-np.inf)


def regression(samples: int = 2000, n: int = 100) -> Workload:
    """Logistic regression along its regularization path, with coefficients that sum to zero."""
    data, x, p = np.random.default_rng(0).normal(size=(samples, n)), ca.MX.sym("x", n), ca.MX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sum1(ca.log(1 + ca.exp(data @ x))) + p * ca.sumsqr(x), "g": ca.sum1(x)}
    return _workload(nlp, 100 * 0.9 ** np.arange(12)[:, None])


def _shooting(step: ca.Function, horizon: int, params: np.ndarray) -> Workload:
    size = step.size1_in(0)
    x, u, p = ca.MX.sym("x", size, horizon + 1), ca.MX.sym("u", 1, horizon), ca.MX.sym("p", size)
    g = ca.veccat(x[:, 0] - p, x[:, 1:] - step.map(horizon)(x[:, :-1], u))
    return _workload({"x": ca.veccat(x, u), "p": p, "f": ca.sumsqr(x) + ca.sumsqr(u), "g": g}, params)


def network(horizon: int = 20, width: int = 64) -> Workload:
    """Control of four states whose dynamics are a neural network with two hidden layers."""
    rng, x, u = np.random.default_rng(0), ca.MX.sym("x", 4), ca.MX.sym("u")
    first, second, last = (rng.normal(size=(m, n)) / np.sqrt(n) for m, n in [(width, 5), (width, width), (4, width)])
    step = ca.Function("step", [x, u], [x + 0.1 * last @ ca.tanh(second @ ca.tanh(first @ ca.vertcat(x, u)))])
    return _shooting(step, horizon, np.sin(np.add.outer(0.05 * np.arange(20), np.arange(4))))


def oscillator(horizon: int = 4000) -> Workload:
    """Control of Van der Pol's oscillator, with one function of 16 Euler steps mapped over a long horizon."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    end = x
    for _ in range(16):
        end = end + 5 / horizon / 16 * ca.vertcat(end[1], (1 - end[0] ** 2) * end[1] - end[0] + u)
    return _shooting(ca.Function("step", [x, u], [end]), horizon, np.column_stack([np.ones(8), 0.02 * np.arange(8)]))
