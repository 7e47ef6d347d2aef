"""Tunes the weights of a short-sighted MPC by differentiating a closed loop through its solves.

The controller looks five steps ahead. Its two weights are chosen so that the pendulum, over twenty steps, is brought
upright at the least true cost. The gradient of that cost is checked against finite differences.
"""

import casadi as ca
import numpy as np
import scipy.optimize

import psqp_fast as ps

HORIZON, STEPS, MAX_TORQUE = 5, 20, 8.0
START = ca.DM([0.6, 0.0])  # angle from upright, and its rate


def step(state: ca.SX | ca.MX, torque: ca.SX | ca.MX) -> ca.SX | ca.MX:
    rate = state[1] + 0.05 * (9.81 * ca.sin(state[0]) + torque)
    return ca.vertcat(state[0] + 0.05 * rate, rate)


def controller() -> ca.Function:
    """Its parameter is the measured state, and the logarithms of the weights on the rate and on the torque."""
    torques, measured, logs = ca.SX.sym("torques", HORIZON), ca.SX.sym("measured", 2), ca.SX.sym("logs", 2)
    state, cost = measured, 0
    for torque in ca.vertsplit(torques):
        state = step(state, torque)
        cost += state[0] ** 2 + ca.dot(ca.exp(logs), ca.vertcat(state[1], torque) ** 2)
    return ps.nlpsol("mpc", "psqp", {"x": torques, "p": ca.vertcat(measured, logs), "f": cost}, {"ipopt.tol": 1e-12})


def closed_loop() -> ca.Function:
    """The true cost and its gradient, for the logarithms of the weights."""
    mpc, logs = controller(), ca.MX.sym("logs", 2)
    state, cost = ca.MX(START), 0
    for _ in range(STEPS):
        torque = mpc(p=ca.vertcat(state, logs), lbx=-MAX_TORQUE, ubx=MAX_TORQUE)["x"][0]
        state = step(state, torque)
        cost += state[0] ** 2 + 0.01 * state[1] ** 2 + 0.002 * torque**2
    return ca.Function("closed_loop", [logs], [cost, ca.gradient(cost, logs)])


def main() -> None:
    loop, first = closed_loop(), np.log([0.1, 0.001])

    def cost_and_gradient(logs: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = loop(logs)
        return float(cost), gradient.full().ravel()

    cost, gradient = cost_and_gradient(first)
    estimate = np.array([(cost_and_gradient(first + h)[0] - cost_and_gradient(first - h)[0]) / 2e-5
                         for h in 1e-5 * np.eye(2)])
    print(f"gradient through the solves {gradient}, by finite differences {estimate}")
    np.testing.assert_allclose(gradient, estimate, rtol=1e-4)

    tuned = scipy.optimize.minimize(cost_and_gradient, first, jac=True, bounds=[(-10, 0)] * 2, tol=1e-4)
    for name, logs, value in (("first", first, cost), ("tuned", tuned.x, tuned.fun)):
        print(f"{name} weights {np.exp(logs[0]):.2e} and {np.exp(logs[1]):.2e}: closed-loop cost {value:.4f}")


if __name__ == "__main__":
    main()
