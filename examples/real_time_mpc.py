"""Swings up a pendulum with a weak motor, by one QP for each measurement."""

import time

import casadi as ca
import numpy as np

import psqp_fast as ps

HORIZON, DT, MAX_TORQUE = 40, 0.05, 8.0


def advance(state, torque):
    """The angle is zero upright."""
    speed = state[1] + DT * (9.81 * ca.sin(state[0]) + torque)
    return ca.vertcat(state[0] + DT * speed, speed)


w, measured = ca.SX.sym("w", 3 * HORIZON + 2), ca.SX.sym("measured", 2)  # angle, speed, torque, angle, ...
states, torques = [w[k:k + 2] for k in range(0, w.numel(), 3)], w[2::3]
gaps = [states[0] - measured] + [states[k + 1] - advance(states[k], torques[k]) for k in range(HORIZON)]
cost = 10 * ca.sumsqr(w[::3]) + 0.1 * ca.sumsqr(w[1::3]) + 0.05 * ca.sumsqr(torques)
limit = np.resize([np.inf, np.inf, MAX_TORQUE], w.numel())
nlp = {"x": w, "p": measured, "f": cost, "g": ca.vertcat(*gaps)}
solver = ps.Solver(ps.from_casadi(nlp, lbx=-limit, ubx=limit, lbg=0, ubg=0))

rng, state = np.random.default_rng(0), np.array([np.pi, 0])
step = solver.solve(state, x0=np.resize([np.pi, 0, 0], w.numel()))
print(" time    angle   torque  KKT error  feedback µs")
for k in range(1, 101):
    solver.shift(3, 2)  # variables and rows in a stage
    solver.prepare()
    state = advance(state, step.x[2]).full().ravel() + rng.normal(0, [0, 0.01])
    began = time.perf_counter()
    step = solver.feedback(state)
    delay = time.perf_counter() - began
    if k % 10 == 0:
        print(f"{k * DT:5.1f} {state[0]:8.3f} {step.x[2]:8.3f} {step.eta:10.1e} {1e6 * delay:12.0f}")
