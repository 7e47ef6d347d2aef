"""A do-mpc controller brings a pendulum to rest upright, once on Ipopt and once on psqp_fast.

Needs `pip install do-mpc`. The switch is the one line in `main` that calls `replace_ipopt`.
"""

import time
import warnings

import casadi as ca
import numpy as np

import psqp_fast as ps

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # do-mpc lists its optional features on import
    import do_mpc

STEP = 0.05  # seconds
START = np.array([0.5, 0.5])  # angle from upright, and its rate


def pendulum() -> do_mpc.model.Model:
    model = do_mpc.model.Model("continuous")
    angle, rate = model.set_variable("_x", "angle"), model.set_variable("_x", "rate")
    torque = model.set_variable("_u", "torque")
    model.set_rhs("angle", rate)
    model.set_rhs("rate", 9.81 * ca.sin(angle) - 0.1 * rate + torque)
    model.setup()
    return model


def controller(model: do_mpc.model.Model) -> do_mpc.controller.MPC:
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 20, STEP
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts["record_time"] = True
    cost = 10 * model.x["angle"] ** 2 + 0.1 * model.x["rate"] ** 2
    mpc.set_objective(lterm=cost, mterm=cost)
    mpc.set_rterm(torque=1e-2)
    mpc.bounds["lower", "_u", "torque"], mpc.bounds["upper", "_u", "torque"] = -8, 8
    mpc.bounds["lower", "_x", "rate"] = -1
    mpc.setup()
    mpc.x0 = START
    mpc.set_initial_guess()
    return mpc


def closed_loop(mpc: do_mpc.controller.MPC, steps: int = 30) -> tuple[np.ndarray, np.ndarray]:
    """The states and torques, and the median milliseconds of the solver and of all `make_step`."""
    plant = do_mpc.simulator.Simulator(mpc.model)
    plant.settings.t_step = STEP
    plant.setup()
    plant.x0 = state = START
    trajectory, seconds = [], []
    for _ in range(steps):
        began = time.perf_counter()
        torque = mpc.make_step(state)
        seconds.append((mpc.solver_stats["t_wall_total"], time.perf_counter() - began))
        if not mpc.solver_stats["success"]:
            raise RuntimeError(f"the controller failed with {mpc.solver_stats['return_status']}")
        state = plant.make_step(torque)
        trajectory.append(np.append(state, torque))
    return np.array(trajectory), 1e3 * np.median(seconds, axis=0)


def main() -> tuple[np.ndarray, np.ndarray]:
    model = pendulum()
    on_ipopt, ipopt_ms = closed_loop(controller(model))

    with ps.replace_ipopt():
        on_psqp, psqp_ms = closed_loop(controller(model))

    for name, (solve, whole) in (("Ipopt", ipopt_ms), ("psqp_fast", psqp_ms)):
        print(f"{name:10} median solve {solve:6.2f} ms, in a make_step of {whole:6.2f} ms")
    print(f"largest difference between the two closed loops: {np.abs(on_ipopt - on_psqp).max():.1e}")
    return on_ipopt, on_psqp


if __name__ == "__main__":
    main()
