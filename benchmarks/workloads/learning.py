"""MPC as a layer: a batch of first states, and a loss in the first inputs that is differentiated in the weights."""

from typing import Any

import casadi as ca
import numpy as np

import psqp_fast as ps

BATCH = 256
HORIZON = 20
TASKS = ("linear", "cartpole")


class Task:
    """Minimizes the sum of weights . (x_k, u_k)² / 2 over the horizon, with |u| <= limit.

    The variables are u_0, x_1, u_1, x_2 and so on. p is the first state, then the weights. The loss is the sum of
    `seeds` times the first inputs.
    """

    def __init__(self, name: str) -> None:
        rng = np.random.default_rng(0)
        self.is_linear = name == "linear"
        if self.is_linear:
            self.nx, self.nu = 8, 4
            self.limit = 1.0
            unstable = np.eye(self.nx) + 0.2 * rng.standard_normal((self.nx, self.nx))
            self.A = unstable / np.abs(np.linalg.eigvals(unstable)).max()
            self.B = 0.5 * rng.standard_normal((self.nx, self.nu))
            self.states = 2 * rng.standard_normal((BATCH, self.nx))
            self.weights = np.ones(self.nx + self.nu)
        else:
            self.nx, self.nu = 4, 1
            self.limit = 8.0
            self.states = rng.uniform(-0.5, 0.5, (BATCH, self.nx))
            self.weights = np.array([1, 10, 0.1, 0.1, 0.02])
        self.seeds = rng.standard_normal((BATCH, self.nu))
        self.n = HORIZON * (self.nx + self.nu)
        self.upper = np.tile(np.r_[np.full(self.nu, self.limit), np.full(self.nx, np.inf)], HORIZON)

    def weights_at(self, step: int) -> np.ndarray:
        """As in training, each step moves them by about 1%."""
        return self.weights * (1 + 0.1 * np.sin(0.1 * step) * np.cos(np.arange(len(self.weights))))

    def step(self, library: Any, x: Any, u: Any) -> list:
        """The next state. All three are sequences of components, and `library` has their sine and cosine."""
        if self.is_linear:
            return [sum(a * v for a, v in zip(row, [*x, *u], strict=True)) for row in np.c_[self.A, self.B].tolist()]
        sine, cosine = library.sin(x[1]), library.cos(x[1])
        mass = 1 + 0.1 * sine**2
        push = u[0] - 0.08 * sine * x[3] ** 2
        rates = x[2], x[3], (push + 0.981 * sine * cosine) / mass, (push * cosine + 10.791 * sine) / (0.8 * mass)
        return [value + 0.05 * rate for value, rate in zip(x, rates, strict=True)]

    def problem(self) -> ps.Problem:
        stages = ca.SX.sym("stages", self.nu + self.nx, HORIZON)
        first, weights = ca.SX.sym("first", self.nx), ca.SX.sym("weights", self.nx + self.nu)
        inputs, states = stages[:self.nu, :], stages[self.nu:, :]
        after = self.step(ca, ca.vertsplit(ca.horzcat(first, states[:, :-1])), ca.vertsplit(inputs))
        nlp = {"x": ca.vec(stages), "p": ca.vertcat(first, weights), "g": ca.vec(states - ca.vertcat(*after)),
               "f": ca.sum2(weights.T @ ca.vertcat(states, inputs) ** 2) / 2}
        return ps.from_casadi(nlp, lbx=-self.upper, ubx=self.upper, lbg=0, ubg=0)
