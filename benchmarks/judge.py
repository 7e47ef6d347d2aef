"""Recomputes the KKT error from the model alone, trusting nothing that a solver reports."""

from typing import Any

import casadi as ca
import numpy as np

from .workloads.workload import Workload

GATE = 1e-6  # the largest KKT error that counts as solved: room for solvers that scale their tolerance


def point_of(result: Any) -> dict:
    """What the judge needs of a `psqp_fast.Result`."""
    return {"x": result.x, "lam_x": result.lam_x, "lam_g": result.lam_g}


def kkt_error(point: dict, bounds: dict, g: np.ndarray, grad_f: np.ndarray, grad_lagrangian: np.ndarray) -> float:
    """Absolute infeasibility; dual terms relative to the objective's gradient. The Lagrangian is f + lam_g . g."""
    lower, upper = np.concatenate([bounds["lbx"], bounds["lbg"]]), np.concatenate([bounds["ubx"], bounds["ubg"]])
    scale = max(1.0, np.abs(grad_f).max())
    with np.errstate(invalid="ignore"):
        value, lam = np.concatenate([point["x"], g]), np.concatenate([point["lam_x"], point["lam_g"]]) / scale
        slack = np.where(lam > 0, upper - value, value - lower).clip(0, 1)
        error = np.concatenate([lower - value, value - upper, np.abs(lam) * slack,
                                np.abs(grad_lagrangian + point["lam_x"]) / scale]).max()
    return float(error) if np.isfinite(error) else np.inf


class Judge:
    """For one workload, through CasADi's own evaluation."""

    def __init__(self, work: Workload) -> None:
        x, p, f, g = (work.nlp[key] for key in "xpfg")
        lam = type(x).sym("lam", g.numel())
        self.model = ca.Function("judge", [x, p, lam], [f, g, ca.gradient(f, x), ca.gradient(f + ca.dot(lam, g), x)])
        self.bounds = work.bounds

    def __call__(self, point: dict, p: np.ndarray) -> tuple[float, float]:
        """The objective and the KKT error at `point`, which holds x, lam_x and lam_g."""
        f, *rest = (v.full().ravel() for v in self.model(point["x"], p, point["lam_g"]))
        return float(f[0]), kkt_error(point, self.bounds, *rest)
