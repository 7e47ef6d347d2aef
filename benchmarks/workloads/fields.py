"""Problems on a mesh: control of a PDE, and contact."""

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .workload import Workload


def heat(side: int, count: int = 12) -> Workload:
    """Control of -laplace(y) + y^3 = u on a square, with bounds on y and u and a moving target."""
    h, cells = 1 / (side + 1), side * side
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    laplace = ca.DM(sp.csc_matrix(sp.kronsum(second, second)))
    a, b = (axis.ravel() for axis in np.meshgrid(*[h * np.arange(1, side + 1)] * 2))
    y, u, p = ca.SX.sym("y", cells), ca.SX.sym("u", cells), ca.SX.sym("p", 3)
    target = p[2] * ca.exp(-12 * ((a - p[0]) ** 2 + (b - p[1]) ** 2))
    nlp = {"x": ca.vertcat(y, u), "p": p, "f": ca.sumsqr(y - target) + 1e-4 * ca.sumsqr(u),
           "g": laplace @ y + h * h * (y**3 - u)}
    bounds = {"lbx": np.repeat([-np.inf, 0.0], cells), "ubx": np.repeat([0.7, 30.0], cells),
              "lbg": np.zeros(cells), "ubg": np.zeros(cells)}
    k = np.arange(count)
    params = np.column_stack([0.4 + 0.004 * k, 0.45 + 0.002 * k, 1 + 0.005 * k])
    return Workload(nlp, bounds, np.zeros(2 * cells), params)


def contact(size: int = 100, count: int = 30) -> Workload:
    """An MPCC: 0 <= a, 0 <= b, a*b <= 0, so MFCQ fails at every feasible point."""
    a, b, p = ca.SX.sym("a", size), ca.SX.sym("b", size), ca.SX.sym("p")
    wave = ca.sin(np.linspace(0, 6 * np.pi, size) + p)
    f = ca.sumsqr(a - wave) + ca.sumsqr(b + wave) + 0.5 * ca.sumsqr(ca.diff(a - b)) + 0.1 * ca.sum1(a**4)
    bounds = {"lbx": np.zeros(2 * size), "ubx": np.full(2 * size, np.inf),
              "lbg": np.full(size, -np.inf), "ubg": np.zeros(size)}
    return Workload({"x": ca.vertcat(a, b), "p": p, "f": f, "g": a * b}, bounds, np.full(2 * size, 0.1),
                    0.1 + 0.03 * np.arange(count)[:, None])
