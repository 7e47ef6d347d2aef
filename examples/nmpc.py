"""Closed-loop NMPC: a car steers round three obstacles, and plans four seconds ahead every 80 ms.

Prints the time per step and saves nmpc.png. Needs CasADi and matplotlib.
"""

import time

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import psqp_fast as ps

DT, HORIZON, STEPS = 0.08, 50, 130
OBSTACLES, RADIUS, HALF_ROAD, STEER_RATE = [(30, 1.2), (55, -1.3), (80, 1.0)], 2.5, 3.0, 0.25


def advance(state: ca.SX, control: ca.SX) -> ca.SX:
    """One Runge-Kutta step. State: x, y, heading, speed, steering angle. Control: acceleration, steering rate."""
    def rate(s: ca.SX) -> ca.SX:
        return ca.vertcat(s[3] * ca.cos(s[2]), s[3] * ca.sin(s[2]), s[3] * ca.tan(s[4]) / 2.7, control)

    k1 = rate(state)
    k2 = rate(state + DT / 2 * k1)
    k3 = rate(state + DT / 2 * k2)
    k4 = rate(state + DT * k3)
    return state + DT / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def build() -> ps.Problem:
    """Each stage has a control and the state that it leads to. The parameter is the measured state."""
    measured, stages = ca.SX.sym("measured", 5), ca.SX.sym("stages", 7, HORIZON)
    cost, rows, before = 0, [], measured
    for k in range(HORIZON):
        control, state = stages[:2, k], stages[2:, k]
        cost += 0.5 * state[1] ** 2 + state[2] ** 2 + (state[3] - 10) ** 2 + state[4] ** 2
        cost += 0.2 * control[0] ** 2 + 2 * control[1] ** 2
        rows += [state - advance(before, control), *(ca.sumsqr(state[:2] - centre) - RADIUS**2 for centre in OBSTACLES)]
        before = state
    inf = np.inf
    return ps.from_casadi({"x": ca.vec(stages), "p": measured, "f": cost, "g": ca.vertcat(*rows)},
                          lbx=np.tile([-4, -STEER_RATE, -inf, -HALF_ROAD, -inf, 0, -0.4], HORIZON),
                          ubx=np.tile([2, STEER_RATE, inf, HALF_ROAD, inf, 9.5, 0.4], HORIZON),
                          lbg=0, ubg=np.tile([0] * 5 + [inf] * len(OBSTACLES), HORIZON))


def drive() -> tuple[np.ndarray, np.ndarray]:
    """The plan made at each step, and the milliseconds that it took."""
    problem, rng = build(), np.random.default_rng(0)
    solver, state = ps.Solver(problem), np.array([0, 0, 0, 4, 0.0])
    guess, plans, seconds = np.tile([0, 0, *state], HORIZON), [], []
    for _ in range(STEPS):
        began = time.perf_counter()
        result = solver.solve(state, x0=None if plans else guess)  # cold at first, then from the last plan
        seconds.append(time.perf_counter() - began)
        if not result.success:
            raise SystemExit(result.message)
        solver.shift(problem.n // HORIZON, problem.m // HORIZON)  # time moves on by one stage
        plans.append(result.x.reshape(HORIZON, -1))
        state = advance(ca.DM(state), ca.DM(result.x[:2])).full().ravel()
        state[3] += 0.002 * rng.standard_normal()  # gusts that the plan knew nothing of
    return np.array(plans), 1e3 * np.array(seconds)


def plot(plans: np.ndarray, ms: np.ndarray) -> None:
    figure, (road, steering, timing) = plt.subplots(3, figsize=(9, 6), sharex=True, layout="constrained")
    x, y = plans[:, 0, 2], plans[:, 0, 3]
    for centre in OBSTACLES:
        road.add_patch(plt.Circle(centre, RADIUS, color="0.75"))
    road.plot(plans[::4, :, 2].T, plans[::4, :, 3].T, color="tab:orange", linewidth=0.6)[0].set_label("plans")
    road.plot(x, y, linewidth=2, label="driven")
    road.set(xlim=(-1, x[-1] + 1), ylim=(-HALF_ROAD, HALF_ROAD), ylabel="across the road, m")
    road.legend(loc="upper left", frameon=False)
    steering.step(x, plans[:, 0, 1], where="post")
    steering.hlines([-STEER_RATE, STEER_RATE], -1, x[-1] + 1, color="0.5", linestyle=":")
    steering.set(ylabel="steering rate, rad/s")
    timing.semilogy(x, ms, ".")
    timing.annotate("cold start", (x[0], ms[0]), (8, -4), textcoords="offset points")
    timing.set(xlabel="along the road, m", ylabel="solve time, ms")
    figure.savefig("nmpc.png", dpi=120)


if __name__ == "__main__":
    plans, ms = drive()
    print(f"{plans[0].size} variables. Cold start: {ms[0]:.1f} ms.")
    print(f"Time per step over the next {STEPS - 1}: mean {ms[1:].mean():.2f} ms, slowest {ms[1:].max():.2f} ms.")
    plot(plans, ms)
    print("Saved nmpc.png.")
