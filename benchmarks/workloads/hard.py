"""Closed loops with tables, with integrators, and with a minimum that is not isolated."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np

from .workload import QUIET_IPOPT, Workload, cached


def recorded(name: str, work: Workload, advance: Callable, count: int) -> Workload:
    """Closes the loop once with Ipopt. `advance(k, x)` gives the parameter after step k's solution."""

    def record(file: Path) -> None:
        ipopt, guess, params = ca.nlpsol("record", "ipopt", work.nlp, QUIET_IPOPT), work.x0, [work.params[0]]
        for k in range(count - 1):
            guess = ipopt(x0=guess, p=params[-1], **work.bounds)["x"].full().ravel()
            assert ipopt.stats()["success"], f"{name}: the recording run failed"
            params.append(advance(k, guess))
        np.save(file, params)

    return replace(work, params=np.load(cached(f"{name}.npy", record)))


def shooting(name: str, step: ca.Function, cost: Callable, horizon: int, x_box: tuple, u_box: tuple, start: list,
             u_guess: list, count: int) -> Workload:
    """Multiple shooting in MX, all states before all controls, and no shift between solves: as tutorials write it."""
    nx, nu = step.size1_in(0), step.size1_in(1)
    xs, us, p = ca.MX.sym("x", nx, horizon + 1), ca.MX.sym("u", nu, horizon), ca.MX.sym("p", nx)
    nlp = {"x": ca.veccat(xs, us), "p": p, "f": sum(cost(xs[:, k + 1], us[:, k]) for k in range(horizon)),
           "g": ca.veccat(xs[:, 0] - p, xs[:, 1:] - step.map(horizon)(xs[:, :-1], us))}
    lower, upper = (np.r_[np.full(nx, far), np.tile(x_box[side], horizon), np.tile(u_box[side], horizon)]
                    for side, far in enumerate((-np.inf, np.inf)))
    zero = np.zeros(nx * (horizon + 1))
    work = Workload(nlp, {"lbx": lower, "ubx": upper, "lbg": zero, "ubg": zero},
                    np.r_[np.tile(start, horizon + 1), np.tile(u_guess, horizon)], np.array([start], float))
    rng = np.random.default_rng(0)
    return recorded(name, work, lambda k, x: x[nx:2 * nx] * (1 + 1e-3 * rng.standard_normal(nx)), count)


def track() -> Workload:
    """A car in track coordinates. The curvature is a spline of the distance, and the drive one of two variables."""
    knots, speeds, pedals = np.linspace(-10, 400, 165), np.linspace(0, 40, 12), np.linspace(-1.2, 1.2, 9)
    bend = ca.interpolant("bend", "bspline", [knots], 0.04 * np.sin(knots / 14) * np.cos(knots / 37))
    thrust = 7 * np.tanh(1.2 * pedals) / (1 + speeds[:, None] / 30) - 1e-3 * speeds[:, None] ** 2
    drive = ca.interpolant("drive", "bspline", [speeds, pedals], thrust.ravel("F"))
    x, u = ca.MX.sym("x", 4), ca.MX.sym("u", 2)

    def rhs(x: ca.MX) -> ca.MX:
        along = x[3] * ca.cos(x[2]) / (1 - x[1] * bend(x[0]))
        return ca.vertcat(along, x[3] * ca.sin(x[2]), x[3] * ca.tan(u[1]) / 2.7 - bend(x[0]) * along,
                          drive(ca.vertcat(x[3], u[0])))

    step = ca.Function("step", [x, u], [x + 0.08 * rhs(x + 0.04 * rhs(x))])
    return shooting("track", step,
                    lambda x, u: x[1] ** 2 + x[2] ** 2 + 0.1 * (x[3] - 18) ** 2 + u[0] ** 2 + 30 * u[1] ** 2,
                    40, ([0, -0.15, -1, 1], [380, 0.15, 1, 35]), ([-1, -0.3], [1, 0.3]), [1, 0, 0, 8], [0, 0], 40)


def kinetics(plugin: str) -> Workload:
    """A cooled tank with the reactions A -> B -> C and 2A -> D, stepped by one of CasADi's integrators."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    fast, slow = 25 * ca.exp(0.06 * (x[2] - 120)), 3 * ca.exp(0.05 * (x[2] - 120))
    ode = ca.vertcat(u[0] * (5.1 - x[0]) - fast * x[0] - slow * x[0] ** 2, fast * (x[0] - x[1]) - u[0] * x[1],
                     u[0] * (110 - x[2]) + 30 * (u[1] - x[2]) + fast * (4 * x[1] - 1.5 * x[0]) + 15 * slow * x[0] ** 2)
    options = {"abstol": 1e-11, "reltol": 1e-11} if plugin == "cvodes" else {"number_of_finite_elements": 3}
    flow = ca.integrator("flow", plugin, {"x": x, "p": u, "ode": ode}, 0, 0.005, options)
    state, control = ca.MX.sym("x", 3), ca.MX.sym("u", 2)
    step = ca.Function("step", [state, control], [flow(x0=state, p=control)["xf"]])
    return shooting(f"kinetics_{plugin}", step,
                    lambda x, u: 100 * (x[1] - 1.05) ** 2 + 1e-3 * ca.sumsqr(u - [20, 115]),
                    20, ([0, 0, 90], [6, 6, 121]), ([5, 100], [35, 130]), [1.0, 0.5, 112], [15, 112], 15)


def wander(horizon: int = 10) -> Workload:
    """Waypoints with free step lengths and no cost on the controls, so the minimum is not isolated."""
    xs, us, p = ca.SX.sym("x", 3, horizon + 1), ca.SX.sym("u", 3, horizon), ca.SX.sym("p", 4)
    g, f = [xs[:, 0] - p[:3]], 0
    for k in range(horizon):
        steer, speed, h = ca.vertsplit(us[:, k])
        heading, s = xs[2, k] + h / 2 * speed * ca.tan(steer), p[3] + min(k + 1, 5)
        g.append(xs[:, k + 1] - xs[:, k] - h * speed * ca.vertcat(ca.cos(heading), ca.sin(heading), ca.tan(steer)))
        f += ca.sumsqr(xs[:2, k + 1] - ca.vertcat(5 * ca.sin(0.21 * s), 10 * (1 + s / 30) ** 2))
    free, zero = np.full(xs.numel(), np.inf), np.zeros(xs.numel())
    bounds = {"lbx": np.r_[-free, [-0.52, 0, 0.05] * horizon], "ubx": np.r_[free, [0.52, 1, 2] * horizon],
              "lbg": zero, "ubg": zero}
    work = Workload({"x": ca.veccat(xs, us), "p": p, "f": f, "g": ca.vcat(g)}, bounds,
                    np.r_[[0, 10, 0] * (horizon + 1), [0, 0.5, 1] * horizon], np.array([[0, 10, 0, 0.0]]))
    return recorded("wander", work, lambda k, x: np.r_[x[3:6], k + 1], 25)
