"""acados, tuned for each NMPC workload. `benchmarks.real_time` runs this module in acados' own environment."""

import ctypes
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .judge import GATE, Judge
from .peers import TOLERANCE
from .workloads import WORKLOADS, Workload

FIGURES = "figures "  # marks our lines among acados' own
# Classical Riccati (`ric_alg` 0): the square-root form needs convex stages.
COMMON = {"integrator_type": "DISCRETE", "hessian_approx": "EXACT", "tol": TOLERANCE, "qp_tol": TOLERANCE,
          "qp_solver": "PARTIAL_CONDENSING_HPIPM", "hpipm_mode": "SPEED", "qp_solver_warm_start": 2,
          "qp_solver_ric_alg": 0, "qp_solver_cond_ric_alg": 0, "ext_fun_compile_flags": "-O2 -march=native"}
TUNED = {  # `far` stands in for an infinite bound, which this acados lacks; a tight one helps the QP's warm start
    "cartpole": {"qp_solver_cond_N": 10, "regularize_method": "CONVEXIFY", "qp_solver_ric_alg": 1,
                 "qp_solver_cond_ric_alg": 1},
    "vehicle": {"qp_solver_cond_N": 25, "far": 1e4},
    "chain": {"qp_solver_cond_N": 10, "far": 10},
}


def build(work: Workload, folder: Path, far: float = 1e5, **options: object) -> Any:
    import acados  # only that environment has it
    from acados.acados_template import AcadosOcp, AcadosOcpSolver

    os.environ |= {"ACADOS_SOURCE_DIR": acados.DIR, "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR,
                   "TERA_PATH": acados.TERA_PATH}
    for library in ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so", "libacados.so"):
        ctypes.CDLL(str(Path(acados.LIB_DIR, library)), ctypes.RTLD_GLOBAL)
    stage, ocp = work.ocp, AcadosOcp()
    model, limits = ocp.model, ocp.constraints
    x, u = ca.SX.sym("x", stage["step"].size1_in(0)), ca.SX.sym("u", stage["step"].size1_in(1))
    model.name, model.x, model.u, model.disc_dyn_expr = folder.name, x, u, stage["step"](x, u)
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = stage["cost"](x, u), stage["final_cost"](x)
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    ocp.dims.N = ocp.solver_options.tf = stage["horizon"]  # unit time steps: the cost is scaled by 1

    limits.x0 = work.params[0]
    limits.idxbu, (limits.lbu, limits.ubu) = np.arange(u.numel()), np.array(stage["u_box"], float)
    limits.idxbx = limits.idxbx_e = np.flatnonzero(np.isfinite(stage["x_box"]).any(axis=0))
    limits.lbx, limits.ubx = limits.lbx_e, limits.ubx_e = np.clip(stage["x_box"], -far, far)[:, limits.idxbx]
    if stage["path"]:
        model.con_h_expr = model.con_h_expr_e = path = stage["path"](x)
        limits.lh, limits.uh = limits.lh_e, limits.uh_e = np.outer([0, far], np.ones(path.numel()))

    for key, value in options.items():
        assert hasattr(type(ocp.solver_options), key), f"acados has no option {key}"
        setattr(ocp.solver_options, key, value)
    ocp.code_export_directory = str(folder)
    solver = AcadosOcpSolver(ocp, json_file=f"{folder}.json", verbose=False)
    if stage["path"]:
        solver.constraints_set(0, "lh", -limits.uh)  # the path constraint starts at stage 1
    return solver


class Layout:
    """Moves a point between the workload's order and signs and acados' stages."""

    def __init__(self, work: Workload, ocp: Any) -> None:
        nx, nu, nh, horizon, n = ocp.dims.nx, ocp.dims.nu, ocp.dims.nh, ocp.dims.N, len(work.x0)
        self.n, self.m = n, len(work.bounds["lbg"])
        rows = n + np.arange(self.m)  # multipliers are held as [lam_x, lam_g, one spare zero]
        is_gap = work.bounds["ubg"] == 0
        gaps, paths = rows[is_gap].reshape(-1, nx), rows[~is_gap].reshape(horizon, nh)
        self.pi = np.delete(gaps, 1, axis=0)  # the workload's second gap pins x0
        self.x = [k * (nx + nu) + np.arange(nx) for k in range(horizon + 1)]
        self.u = [x[-1] + 1 + np.arange(nu if k < horizon else 0) for k, x in enumerate(self.x)]
        self.lam = [np.r_[self.u[0], gaps[1], np.full(nh, -1)]]
        self.lam += [np.r_[u, x[ocp.constraints.idxbx], h]
                     for x, u, h in zip(self.x[1:], self.u[1:], paths, strict=True)]

    def write(self, solver: Any, x: np.ndarray, lam: np.ndarray, p: np.ndarray) -> None:
        for k, rows in enumerate(self.lam):
            solver.set(k, "x", x[self.x[k]])
            solver.set(k, "lam", np.r_[-lam[rows], lam[rows]].clip(0))
        for k, rows in enumerate(self.pi):
            solver.set(k, "u", x[self.u[k]])
            solver.set(k, "pi", -lam[rows])
        solver.set(0, "lbx", p)
        solver.set(0, "ubx", p)

    def read(self, solver: Any) -> dict:
        x, lam = np.zeros(self.n), np.zeros(self.n + self.m + 1)
        for k, rows in enumerate(self.lam):
            lower, upper = solver.get(k, "lam").reshape(2, -1)
            x[self.x[k]], lam[rows] = solver.get(k, "x"), upper - lower
        for k, rows in enumerate(self.pi):
            x[self.u[k]], lam[rows] = solver.get(k, "u"), -solver.get(k, "pi")
        return {"x": x, "lam_x": lam[:self.n], "lam_g": lam[self.n:-1]}


def timed(solver: Any) -> float:
    began = time.perf_counter()
    solver.solve()
    return time.perf_counter() - began


def run(sqp: Any, rti: Any, work: Workload, point: dict) -> list[tuple]:
    """For each step, seconds and KKT error of the full solve, the preparation and the feedback, from one start."""
    layout, judge, (by_x, by_g), steps = Layout(work, sqp.acados_ocp), Judge(work), work.shift, []
    for p in work.params[1:]:
        for solver in (sqp, rti):
            layout.write(solver, point["x"][by_x], np.r_[point["lam_x"][by_x], point["lam_g"][by_g], 0], p)
        seconds = [timed(sqp)]
        for phase in (1, 2):
            rti.options_set("rti_phase", phase)
            seconds.append(timed(rti))
        answer = layout.read(sqp)
        errors = [judge(answer, p)[1], np.nan, judge(layout.read(rti), p)[1]]
        steps.append(tuple(zip(seconds, errors, strict=True)))
        if errors[0] <= GATE:
            point = answer
    return steps


def main(name: str, first: str) -> None:
    """For each line of input, runs the sequence from the point in the file `first`, and prints a line of figures."""
    work = WORKLOADS[name]()
    with tempfile.TemporaryDirectory() as folder, np.load(first) as point:
        sqp, rti = (build(work, Path(folder, kind.lower()), nlp_solver_type=kind, **COMMON | TUNED[name])
                    for kind in ("SQP", "SQP_RTI"))
        for _ in sys.stdin:
            print(f"\n{FIGURES}{json.dumps(run(sqp, rti, work, dict(point)))}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
