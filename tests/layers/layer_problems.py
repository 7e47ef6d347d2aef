"""Small problems that the tests of the layers share."""

import casadi as ca
import numpy as np

import psqp_fast as ps

BOUNDS = {"lbx": [-0.3, -5, -5], "ubx": [5, 0.5, 5], "lbg": [0, -np.inf, -9], "ubg": [0, 0, 9]}  # of `curved`


def disc():
    """The projection of p on the disc |x|² <= ubg = 1."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    return ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x)}, ubg=1)


def scalar(objective, n_p=1):
    x, p = ca.SX.sym("x"), ca.SX.sym("p", n_p)
    return ps.from_casadi({"x": x, "p": p, "f": objective(x, p)})


def double_well():
    """Minima near -1 and 1, tilted by p[0] and as deep as p[1]."""
    return scalar(lambda x, p: p[1] * (x**2 - 1) ** 2 + p[0] * x, 2)


def curved(kind="SX"):
    """p enters f and every row nonlinearly. `kind` names the front end, or "twice" for each row stated twice."""
    symbol = ca.MX if kind == "MX" else ca.SX
    x, p, lam = symbol.sym("x", 3), symbol.sym("p", 3), symbol.sym("lam", 3)
    f = ca.sumsqr(x - p[0]) + p[1] * x[0] * x[1] + ca.exp(0.1 * x[2] * p[2])
    g = ca.vertcat(x[2] + 0.2 * p[0] * x[0] * x[1] - p[1], ca.sumsqr(x) - p[2], ca.sin(p[0] * x[1]) + x[2])
    if kind == "twice":
        return ps.from_casadi({"x": x, "p": p, "f": f, "g": ca.vertcat(g, g)})
    if kind in ("SX", "MX"):
        return ps.from_casadi({"x": x, "p": p, "f": f, "g": g}, **BOUNDS)

    def callback(result, *more):
        function = ca.Function("callback", [x, p, *more], [result])
        return lambda *arguments: function(*arguments).full().squeeze()

    given = {"objective": callback(f), "constraints": callback(g)}
    if kind == "callbacks":
        given |= {"gradient": callback(ca.gradient(f, x)), "jacobian": callback(ca.jacobian(g, x)),
                  "hessian": callback(ca.hessian(f + ca.dot(lam, g), x)[0], lam)}
    return ps.Problem(n=3, m=3, **given, **BOUNDS)


def pendulum(steps, twice=False):
    """p is the first angle and speed, and the weight on the angle."""
    angle, speed, torque, p = (ca.SX.sym("s", size) for size in (steps + 1, steps + 1, steps, 3))
    g = ca.vertcat(angle[0] - p[0], speed[0] - p[1], ca.diff(angle) - 0.1 * speed[1:],
                   ca.diff(speed) - 0.1 * (ca.sin(angle[:-1]) + torque))
    nlp = {"x": ca.vertcat(angle, speed, torque), "p": p, "g": ca.vertcat(g, g[-1]) if twice else g,
           "f": p[2] * ca.sumsqr(angle) + 0.1 * ca.sumsqr(speed) + 0.1 * ca.sumsqr(torque)}
    limit = np.r_[np.full(2 * steps + 2, np.inf), np.full(steps, 2.0)]
    return ps.from_casadi(nlp, lbx=-limit, ubx=limit, lbg=0, ubg=0)
