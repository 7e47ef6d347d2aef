"""Random programs built around a known strict minimum, and a KKT error computed from their data alone."""

from dataclasses import dataclass, replace

import numpy as np

import psqp_fast as ps


@dataclass
class Planted:
    """min ½ dᵀQd + (c + p)ᵀd + Σ d⁴ / 10  subject to  lower <= (u, A d + bend · |d|² / 2) <= upper,  with d = u - u*.

    The solver sees x = u / x_unit, the rows times g_unit and the objective times f_unit. At p = 0, u* is the minimum.
    """

    u: np.ndarray
    Q: np.ndarray
    c: np.ndarray
    A: np.ndarray
    bend: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    lam: np.ndarray
    x_unit: np.ndarray
    g_unit: np.ndarray
    f_unit: float

    @property
    def n(self):
        return len(self.u)

    def offset(self, x):
        return x * self.x_unit - self.u

    def objective(self, x, p):
        d = self.offset(x)
        return self.f_unit * (d @ self.Q @ d / 2 + (self.c + p) @ d + (d**4).sum() / 10)

    def gradient(self, x, p):
        d = self.offset(x)
        return self.f_unit * self.x_unit * (self.Q @ d + self.c + p + 0.4 * d**3)

    def constraints(self, x, p):
        d = self.offset(x)
        return self.g_unit * (self.A @ d + self.bend * (d @ d) / 2)

    def jacobian(self, x, p):
        return self.g_unit[:, None] * (self.A + np.outer(self.bend, self.offset(x))) * self.x_unit

    def hessian(self, x, p, lam_g):
        plain = self.f_unit * (self.Q + np.diag(1.2 * self.offset(x) ** 2))
        return (plain + (lam_g * self.g_unit) @ self.bend * np.eye(self.n)) * np.outer(self.x_unit, self.x_unit)

    def bounds(self):
        units = np.concatenate([1 / self.x_unit, self.g_unit])
        return self.lower * units, self.upper * units

    def problem(self):
        (lower, upper), n = self.bounds(), self.n
        return ps.Problem(n=n, m=len(self.A), objective=self.objective, gradient=self.gradient, hessian=self.hessian,
                          constraints=self.constraints, jacobian=self.jacobian,
                          lbx=lower[:n], ubx=upper[:n], lbg=lower[n:], ubg=upper[n:])

    def start(self, rng, size):
        """The solution, disturbed."""
        lam = self.f_unit * self.lam * (1 + size * rng.uniform(-1, 1, len(self.lam)))
        return {"x0": (self.u + size * rng.uniform(-1, 1, self.n)) / self.x_unit,
                "lam_x0": lam[:self.n] * self.x_unit, "lam_g0": lam[self.n:] / self.g_unit}

    def kkt_error(self, result, p):
        (lower, upper), gradient = self.bounds(), self.gradient(result.x, p)
        scale = max(1, np.abs(gradient).max())
        value, lam = np.concatenate([result.x, self.constraints(result.x, p)]), np.r_[result.lam_x, result.lam_g]
        slack = np.where(lam > 0, upper - value, value - lower).clip(0, 1)
        stationarity = gradient + self.jacobian(result.x, p).T @ result.lam_g + result.lam_x
        return np.concatenate([lower - value, value - upper, np.abs(lam) * slack / scale,
                               np.abs(stationarity) / scale]).max()

    def contradicted(self, rng):
        """With two more rows that no point meets together."""
        a = rng.standard_normal(self.n)
        return replace(self, A=np.vstack([self.A, a, a]), bend=np.r_[self.bend, 0, 0], lam=np.r_[self.lam, 0, 0],
                       lower=np.r_[self.lower, 0.5, -np.inf], upper=np.r_[self.upper, np.inf, 0.4],
                       g_unit=np.r_[self.g_unit, self.g_unit[[0, -1]]])

    def permuted(self, variables, rows):
        entries = np.concatenate([variables, self.n + rows])
        return replace(self, u=self.u[variables], Q=self.Q[np.ix_(variables, variables)], c=self.c[variables],
                       A=self.A[np.ix_(rows, variables)], bend=self.bend[rows], lower=self.lower[entries],
                       upper=self.upper[entries], lam=self.lam[entries], x_unit=self.x_unit[variables],
                       g_unit=self.g_unit[rows])


def plant(seed, dependent=False, weak=False, indefinite=False, decades=0, scaled="xgf"):
    """Convex unless `indefinite`. The units of what `scaled` names range from 10^-decades to 10^decades."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 12))
    m = int(rng.integers(1, 2 * n))
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.6)
    A[np.arange(m), rng.integers(n, size=m)] += 1.5

    side = np.zeros(n + m, int)  # -1 and 1: at that bound; 2: an equality
    side[rng.permutation(n + m)[:rng.integers(0, n + 1)]] = 1
    side *= rng.choice([-1, 1, 2], n + m)
    if dependent and (held := np.flatnonzero(side)).size:
        copies = rng.choice(held, 3)
        A = np.vstack([A, np.vstack([np.eye(n), A])[copies] * rng.uniform(0.5, 4, (3, 1))])
        side, m = np.concatenate([side, side[copies]]), m + 3
    normals = np.vstack([np.eye(n), A])
    lam = np.where(side == 2, rng.choice([-1, 1], n + m), side) * rng.uniform(0.2, 2, n + m)
    if weak:
        lam *= rng.random(n + m) < 0.5

    u = rng.uniform(-2, 2, n)
    value = np.concatenate([u, np.zeros(m)])
    room = np.where(rng.random((2, n + m)) < 0.4, np.inf, rng.uniform(0.3, 3, (2, n + m)))
    lower, upper = value - room[0], value + room[1]
    lower[(side == -1) | (side == 2)], upper[side > 0] = value[(side == -1) | (side == 2)], value[side > 0]
    bend = rng.uniform(0, 0.5, m) * (np.isinf(lower[n:]) * 1.0 - np.isinf(upper[n:]))

    root = rng.standard_normal((n, n))
    Q = root @ root.T / n + 0.3 * np.eye(n)
    if indefinite:  # curves down, but only across rows that hold firmly
        firm = normals[(lam != 0) | (side == 2)]
        Q -= 2 * firm.T @ firm

    def units(kind, size):
        return 10 ** (rng.uniform(-decades, decades, size) * (kind in scaled))

    return Planted(u, Q, -normals.T @ lam, A, bend, lower, upper, lam, units("x", n), units("g", m), units("f", 1)[0])
