"""Model predictive control of a cart-pole, with the whole model in plain NumPy. It needs no extra."""

import time

import numpy as np

import psqp_fast as ps

HORIZON, STEP, MAX_FORCE = 40, 0.04, 25.0
WEIGHTS = np.array([10, 10, 0.1, 0.1])  # position, angle from upright, and their rates
N_STATES = 4 * (HORIZON + 1)


def rates(states, force):
    _, angle, speed, spin = states.T
    sine, cosine = np.sin(angle), np.cos(angle)
    mass = 1 + 0.1 * sine**2
    push = force - 0.08 * sine * spin**2
    return np.array([speed, spin, (push + 0.981 * sine * cosine) / mass,
                     (push * cosine + 10.791 * sine) / (0.8 * mass)]).T


def advance(states, force):
    """One step of Runge and Kutta, for one state or for a row of each stage."""
    k1 = rates(states, force)
    k2 = rates(states + STEP / 2 * k1, force)
    k3 = rates(states + STEP / 2 * k2, force)
    k4 = rates(states + STEP * k3, force)
    return states + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def unpack(x):
    return x[:N_STATES].reshape(-1, 4), x[N_STATES:]


def cost(x, measured):
    states, forces = unpack(x)
    return np.sum(WEIGHTS * states**2) + 0.01 * forces @ forces


def dynamics(x, measured):
    states, forces = unpack(x)
    return [states[0] - measured, states[1:] - advance(states[:-1], forces)]


limits = np.r_[np.full(N_STATES, np.inf), np.full(HORIZON, MAX_FORCE)]
solver = ps.Solver(ps.from_numpy(cost, dynamics, n=len(limits), n_p=4, lbx=-limits, ubx=limits, lbg=0, ubg=0))

state = np.array([0, np.pi, 0, 0])  # hanging down
result = solver.solve(state, x0=np.r_[np.tile(state, HORIZON + 1), np.zeros(HORIZON)])
next_rows = np.r_[4:N_STATES, N_STATES - 4:N_STATES]
next_variables = np.r_[next_rows, N_STATES + 1:len(limits), len(limits) - 1]
times = []
for _ in range(100):
    state = advance(state, result.x[N_STATES])
    solver.shift(next_variables, next_rows)
    began = time.perf_counter()
    result = solver.solve(state)
    times.append(time.perf_counter() - began)
    assert result.success, result.message

print(f"after 4 s the pole is {abs(state[1]):.1e} rad from upright; a step took {1e3 * np.median(times):.2f} ms")
