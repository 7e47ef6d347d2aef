"""Fits a small network to a pendulum's motion in JAX, then controls the pendulum with that network as its model."""

import time

import jax
import jax.numpy as jnp
import numpy as np

import psqp_fast as ps

HORIZON, STEP, WIDTH, MAX_TORQUE = 20, 0.1, 64, 2.0
random = np.random.default_rng(0)


def pendulum(state, torque):
    """The true system, with its angle from upright. The controller never sees this."""
    angle, spin = state
    spin = spin + STEP * (2 * np.sin(angle) - 0.1 * spin + torque)
    return np.array([angle + STEP * spin, spin])


# A hidden layer of random features, and an output layer from least squares.
hidden, bias = random.normal(0, 0.4, (3, WIDTH)), random.normal(0, 0.5, WIDTH)
samples = random.uniform(-2.5, 2.5, (2000, 3))
changes = pendulum(samples.T[:2], samples.T[2]).T - samples[:, :2]
output = np.linalg.lstsq(np.tanh(samples @ hidden + bias), changes, rcond=1e-6)[0]


def learned(state, torque):
    return state + jnp.tanh(jnp.append(state, torque) @ hidden + bias) @ output


def unpack(x):
    return x[:-HORIZON].reshape(-1, 2), x[-HORIZON:]


@jax.jit
def cost(x, measured):
    states, torques = unpack(x)
    return jnp.sum(states**2) + 0.05 * torques @ torques


@jax.jit
def dynamics(x, measured):
    states, torques = unpack(x)
    return [states[0] - measured, states[1:] - jax.vmap(learned)(states[:-1], torques)]


limits = np.r_[np.full(2 * (HORIZON + 1), 2.5), np.full(HORIZON, MAX_TORQUE)]
solver = ps.Solver(ps.from_jax(cost, dynamics, n=len(limits), n_p=2, lbx=-limits, ubx=limits, lbg=0, ubg=0))

state, times = np.array([0.8, 0.0]), []
for _ in range(60):
    began = time.perf_counter()
    result = solver.solve(state)
    times.append(time.perf_counter() - began)
    assert result.success, result.message
    state = pendulum(state, result.x[-HORIZON])

print(f"after 6 s the pendulum is {abs(state[0]):.1e} rad from upright; a step took {1e3 * np.median(times):.2f} ms")
