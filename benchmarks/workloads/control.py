"""Closed-loop NMPC. The measured states are recorded once with Ipopt, so that every solver sees the same list."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .workload import QUIET_IPOPT, Workload, cached


def rk4(rhs: Callable, nx: int, nu: int, dt: float) -> ca.Function:
    x, u = ca.SX.sym("x", nx), ca.SX.sym("u", nu)
    k1 = rhs(x, u)
    k2 = rhs(x + dt / 2 * k1, u)
    k3 = rhs(x + dt / 2 * k2, u)
    k4 = rhs(x + dt * k3, u)
    return ca.Function("step", [x, u], [x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])


def closed_loop(name: str, step: ca.Function, cost: Callable, final_cost: Callable, horizon: int, x_box: tuple,
                u_box: tuple, start: ArrayLike, noise: np.ndarray, count: int,
                path: Callable | None = None) -> Workload:
    """Multiple shooting, ordered x0 u0 x1 u1 ...; the parameter is the measured state.

    `path(x) >= 0` and `x_box` hold from stage 1 on.
    """
    nx, nu = step.size1_in(0), step.size1_in(1)
    p = ca.SX.sym("p", nx)
    xs = [ca.SX.sym(f"x{k}", nx) for k in range(horizon + 1)]
    us = [ca.SX.sym(f"u{k}", nu) for k in range(horizon)]
    w, lbx, ubx, g, ubg, f = [], [], [], [], [], final_cost(xs[-1])
    n_path = path(p).numel() if path else 0
    rows = {}

    def add_rows(key: tuple[str, int], expr: ca.SX, upper: float) -> None:
        rows[key] = np.arange(len(ubg), len(ubg) + expr.numel())
        g.append(expr)
        ubg.extend([upper] * expr.numel())

    for k in range(horizon + 1):
        w.append(xs[k])
        lbx += list(x_box[0]) if k else [-np.inf] * nx
        ubx += list(x_box[1]) if k else [np.inf] * nx
        if k < horizon:
            w.append(us[k])
            lbx += list(u_box[0])
            ubx += list(u_box[1])
            f += cost(xs[k], us[k])
            add_rows(("gap", k + 1), xs[k + 1] - step(xs[k], us[k]), 0.0)
        if k == 0:
            add_rows(("gap", 0), xs[0] - p, 0.0)
        elif n_path:
            add_rows(("path", k), path(xs[k]), np.inf)

    n = len(lbx)
    shift_x = np.arange(n) + nx + nu
    shift_x[shift_x >= n] -= nx + nu
    shift_g = np.arange(len(ubg))
    for (kind, k), index in rows.items():
        shift_g[index] = rows.get((kind, k + 1), index)
    nlp = {"x": ca.vertcat(*w), "p": p, "f": f, "g": ca.vertcat(*g)}
    bounds = {"lbx": np.array(lbx), "ubx": np.array(ubx), "lbg": np.zeros(len(ubg)), "ubg": np.array(ubg)}
    x0 = np.resize(np.concatenate([start, np.zeros(nu)]), n)

    def record(file: Path) -> None:
        ipopt = ca.nlpsol("record", "ipopt", nlp, QUIET_IPOPT)
        rng, state, guess, params = np.random.default_rng(0), np.array(start, float), x0, []
        for _ in range(count):
            params.append(state)
            solution = ipopt(x0=guess, p=state, **bounds)["x"].full().ravel()
            assert ipopt.stats()["success"], f"{name}: the recording run failed"
            guess = solution[shift_x]
            state = guess[:nx] + noise * rng.standard_normal(nx)
        np.save(file, params)

    ocp = {"step": step, "cost": cost, "final_cost": final_cost, "path": path,
           "horizon": horizon, "x_box": x_box, "u_box": u_box}
    return Workload(nlp, bounds, x0, np.load(cached(f"{name}.npy", record)), (shift_x, shift_g), ocp)


def cartpole(horizon: int = 40) -> Workload:
    """Swing-up with a saturating force and a limit on the cart's speed."""
    def rhs(x: ca.SX, u: ca.SX) -> ca.SX:
        cart, pole, length, s, c = 1.0, 0.1, 0.8, ca.sin(x[1]), ca.cos(x[1])
        mass = cart + pole * s**2
        push = u[0] - pole * length * s * x[3] ** 2
        return ca.vertcat(x[2], x[3], (push + pole * 9.81 * s * c) / mass,
                          (push * c + (cart + pole) * 9.81 * s) / (length * mass))

    def final_cost(x: ca.SX) -> ca.SX:
        return 10 * x[0] ** 2 + 10 * x[1] ** 2 + 0.1 * x[2] ** 2 + 0.1 * x[3] ** 2

    inf = np.inf
    return closed_loop(f"cartpole{horizon}", rk4(rhs, 4, 1, 0.04), lambda x, u: final_cost(x) + 0.01 * u[0] ** 2,
                       final_cost, horizon, ([-inf, -inf, -4, -inf], [inf, inf, 4, inf]), ([-25], [25]),
                       [0, np.pi, 0, 0], np.array([0, 0, 0.01, 0.02]), 50)


def vehicle(horizon: int = 50) -> Workload:
    """A kinematic bicycle that passes three round obstacles: nonconvex inequalities."""
    def rhs(x: ca.SX, u: ca.SX) -> ca.SX:
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(x[4]) / 2.7, u[0], u[1])

    def final_cost(x: ca.SX) -> ca.SX:
        return 0.5 * x[1] ** 2 + x[2] ** 2 + (x[3] - 10) ** 2 + x[4] ** 2

    def clearance(x: ca.SX) -> ca.SX:
        return ca.vertcat(*[(x[0] - a) ** 2 + (x[1] - b) ** 2 - 2.5**2 for a, b in [(30, 1.2), (55, -1.3), (80, 1.0)]])

    inf = np.inf
    return closed_loop(f"vehicle{horizon}", rk4(rhs, 5, 2, 0.08),
                       lambda x, u: final_cost(x) + 0.2 * u[0] ** 2 + 2 * u[1] ** 2, final_cost, horizon,
                       ([-inf, -3, -inf, 0, -0.4], [inf, 3, inf, 9.5, 0.4]), ([-4, -0.25], [2, 0.25]),
                       [0, 0, 0, 4, 0], np.array([0, 0, 0, 0.002, 0]), 100, path=clearance)


def chain(horizon: int = 40, masses: int = 3) -> Workload:
    """Spring-linked masses beside a wall, steered by the free end's velocity."""
    def rhs(x: ca.SX, u: ca.SX) -> ca.SX:
        nodes = [ca.DM.zeros(3)] + [x[3 * i:3 * i + 3] for i in range(masses + 1)]
        links = [b - a for a, b in pairwise(nodes)]
        force = [(1 - 0.033 / ca.norm_2(d)) * d for d in links]
        accel = [(b - a) / 0.033 + ca.DM([0, 0, -9.81]) for a, b in pairwise(force)]
        return ca.vertcat(x[3 * masses + 3:], u, *accel)

    nx, end = 6 * masses + 3, np.array([1.0, 0, 0])
    inner = ca.SX.sym("inner", 3 * masses)
    balance = rhs(ca.vertcat(inner, end, np.zeros(3 * masses)), ca.DM.zeros(3))[3 * masses + 3:]
    line = np.outer(np.arange(1, masses + 1) / (masses + 1), end).ravel()
    hang = ca.rootfinder("rest", "newton", {"x": inner, "g": balance})(x0=line)["x"].full().ravel()
    rest = np.concatenate([hang, end, np.zeros(3 * masses)])
    step, start = rk4(rhs, nx, 3, 0.05), rest
    for _ in range(12):
        start = step(start, [-1, 1, 1]).full().ravel()
    lower = np.full(nx, -np.inf)
    lower[1:3 * masses + 3:3] = -0.02

    def final_cost(x: ca.SX) -> ca.SX:
        return 5 * ca.sumsqr(x - rest)

    noise = np.concatenate([np.zeros(3 * masses + 3), np.full(3 * masses, 2e-3)])
    return closed_loop(f"chain{horizon}_{masses}", step, lambda x, u: 0.2 * final_cost(x) + 0.05 * ca.sumsqr(u),
                       final_cost, horizon, (lower, np.full(nx, np.inf)), ([-1] * 3, [1] * 3), start, noise, 25)
