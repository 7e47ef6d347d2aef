"""The solvers a user would pick instead, each set up for warm starts."""

import casadi as ca
import numpy as np

from .workloads.workload import QUIET_IPOPT, Workload

TOLERANCE = 1e-8  # asked of every solver

# By default Ipopt widens each bound a little, and so may end outside it.
COLD_IPOPT = QUIET_IPOPT | {"ipopt.tol": TOLERANCE, "ipopt.bound_relax_factor": 0.0}
WARM_IPOPT = COLD_IPOPT | {
    "ipopt.max_iter": 500, "ipopt.warm_start_init_point": "yes", "ipopt.warm_start_bound_push": 1e-9,
    "ipopt.warm_start_bound_frac": 1e-9, "ipopt.warm_start_slack_bound_push": 1e-9,
    "ipopt.warm_start_slack_bound_frac": 1e-9, "ipopt.warm_start_mult_bound_push": 1e-9,
}
QUIET_QP = {"print_iter": False, "print_header": False, "print_info": False, "error_on_fail": False}
SQP = {"print_time": False, "print_header": False, "print_iteration": False, "print_status": False,
       "tol_pr": TOLERANCE, "tol_du": TOLERANCE, "max_iter": 30, "qpsol": "qrqp", "qpsol_options": QUIET_QP}
JIT = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1", "-march=native"]}}


def peers_for(work: Workload) -> dict[str, tuple[str, dict]]:
    """Plugin and options by name.

    sqpmethod gets only the staged workloads: on opf118 and contact it runs for seconds a step and fails.
    """
    peers = {
        "ipopt default": ("ipopt", QUIET_IPOPT | {"ipopt.tol": TOLERANCE}),
        "ipopt mu=1e-4": ("ipopt", WARM_IPOPT | {"ipopt.mu_init": 1e-4}),
        "ipopt mu=1e-8": ("ipopt", WARM_IPOPT | {"ipopt.mu_init": 1e-8}),
    }
    if work.ocp:
        peers["sqpmethod"] = ("sqpmethod", SQP | {"max_iter_ls": 0})
        peers["fatrop"] = ("fatrop", {
            "print_time": False, "structure_detection": "auto",
            "equality": (work.bounds["lbg"] == work.bounds["ubg"]).tolist(),
            "fatrop": {"print_level": 0, "tol": TOLERANCE, "mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}})
    return peers


def flat(solution: dict) -> dict:
    return {key: np.array(solution[key], float).ravel() for key in ("x", "lam_x", "lam_g")}


def first_solution(work: Workload) -> dict:
    """The common starting point: Ipopt's solution of the first problem."""
    ipopt = ca.nlpsol("first", "ipopt", work.nlp, COLD_IPOPT)
    return flat(ipopt(x0=work.x0, p=work.params[0], **work.bounds))
