"""Learns the weights of a nonlinear MPC from an expert's actions, by gradient descent through the solves in PyTorch.

Prints the weights and saves learn_mpc_weights.png. Needs CasADi, matplotlib and PyTorch.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import torch

import psqp_fast as ps
from psqp_fast.torch import Layer

HORIZON = 20
MAX_FORCE = 10.0
NAMES = ("position", "angle", "speed", "spin")
EXPERT = torch.tensor([4.0, 20.0, 0.5, 0.2])  # the weights on those; that on the force is fixed, and sets their scale
DEMONSTRATIONS = 256
BATCH = 32
EPOCHS = 20


def cart_pole(state: ca.SX, force: ca.SX) -> ca.SX:
    """The state 0.05 s later. The angle is measured from upright."""
    _, angle, speed, spin = ca.vertsplit(state)
    mass = 1 + 0.1 * ca.sin(angle) ** 2
    push = force - 0.08 * ca.sin(angle) * spin**2
    acceleration = (push + 0.981 * ca.sin(angle) * ca.cos(angle)) / mass
    turning = (acceleration * ca.cos(angle) + 9.81 * ca.sin(angle)) / 0.8
    return state + 0.05 * ca.vertcat(speed, spin, acceleration, turning)


def controller() -> ps.Problem:
    """x is the forces, then the states that they lead to. p is the measured state, then the weights."""
    forces, states = ca.SX.sym("forces", HORIZON), ca.SX.sym("states", 4, HORIZON)
    measured, weights = ca.SX.sym("measured", 4), ca.SX.sym("weights", 4)
    before = ca.horzcat(measured, states)
    gaps = [states[:, k] - cart_pole(before[:, k], forces[k]) for k in range(HORIZON)]
    nlp = {"x": ca.veccat(forces, states), "p": ca.vertcat(measured, weights), "g": ca.vertcat(*gaps),
           "f": ca.sum2(weights.T @ states**2) + 0.02 * ca.sumsqr(forces)}
    limit = np.r_[np.full(HORIZON, MAX_FORCE), np.full(4 * HORIZON, np.inf)]
    return ps.from_casadi(nlp, lbx=-limit, ubx=limit, lbg=0, ubg=0)


class Policy(torch.nn.Module):
    """Maps a batch of states to the forces that the controller plans for each."""

    def __init__(self, weights: torch.Tensor) -> None:
        super().__init__()
        self.log_weights = torch.nn.Parameter(weights.log())
        self.mpc = Layer(controller())

    def forward(self, states: torch.Tensor) -> torch.Tensor:
        weights = self.log_weights.exp().expand(len(states), -1)
        return self.mpc(torch.cat([states, weights], dim=1)).x[:, :HORIZON]


def plot(losses: list[float], weights: np.ndarray) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.semilogy(losses)
    left.set(xlabel="training step", ylabel="mean squared error of the forces, N²")
    for name, learnt, true in zip(NAMES, weights.T, EXPERT.tolist(), strict=True):
        line, = right.semilogy(learnt, label=name)
        right.axhline(true, color=line.get_color(), linestyle=":")
    right.set(xlabel="training step", ylabel="weight (dotted: the expert's)")
    right.legend(frameon=False, loc="center right")
    figure.savefig("learn_mpc_weights.png", dpi=120)


def main() -> None:
    torch.manual_seed(0)
    states = 0.6 * torch.rand(DEMONSTRATIONS, 4) - 0.3
    with torch.no_grad():
        actions = Policy(EXPERT)(states)

    policy = Policy(torch.ones(4))
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.1, betas=(0.9, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, EPOCHS)
    losses, weights = [], []
    for _ in range(EPOCHS):
        for batch in torch.randperm(DEMONSTRATIONS).split(BATCH):
            loss = torch.nn.functional.mse_loss(policy(states[batch]), actions[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            losses.append(loss.item())
            weights.append(policy.log_weights.exp().tolist())
        schedule.step()

    for name, learnt, true in zip(NAMES, weights[-1], EXPERT.tolist(), strict=True):
        print(f"{name:9} learnt {learnt:6.3f}, the expert's {true:6.3f}")
    counts = policy.mpc.counts
    print(f"The loss fell from {losses[0]:.1e} to {losses[-1]:.1e} over {counts['samples']:,} solves, "
          f"of which {counts['cold_starts']} started cold.")
    plot(losses, np.array(weights))
    print("Saved learn_mpc_weights.png.")
    np.testing.assert_allclose(weights[-1], EXPERT, rtol=0.05)


if __name__ == "__main__":
    main()
