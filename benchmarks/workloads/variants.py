"""Harder versions of a workload."""

from dataclasses import replace

import casadi as ca
import numpy as np

from .workload import Workload


def doubled(work: Workload) -> Workload:
    """The same problem with each inequality, each bound and every tenth equality stated twice: LICQ fails."""
    x, g, b = work.nlp["x"], work.nlp["g"], work.bounds
    boxed = np.flatnonzero((np.isfinite(b["lbx"]) | np.isfinite(b["ubx"])) & (b["lbx"] < b["ubx"]))
    rows = np.flatnonzero((b["lbg"] < b["ubg"]) | (np.arange(g.numel()) % 10 == 0))
    bounds = b | {"lbg": np.concatenate([b["lbg"], 2 * b["lbg"][rows], b["lbx"][boxed]]),
                  "ubg": np.concatenate([b["ubg"], 2 * b["ubg"][rows], b["ubx"][boxed]])}
    nlp = work.nlp | {"g": ca.vertcat(g, 2 * g[rows.tolist()], x[boxed.tolist()])}
    return Workload(nlp, bounds, work.x0, work.params)


def unshifted(work: Workload) -> Workload:
    """Each solve starts from the last solution as it stands."""
    return replace(work, shift=None)


def strided(work: Workload, stride: int) -> Workload:
    """Every `stride`-th problem only. Staged solutions are shifted by as many stages."""
    shift = work.shift
    for _ in range(stride - 1):
        shift = shift and tuple(total[one] for total, one in zip(shift, work.shift, strict=True))
    return replace(work, params=work.params[::stride], shift=shift)


def as_mx(work: Workload) -> Workload:
    """The same model as a call in an MX graph."""
    model = ca.Function("model", [work.nlp["x"], work.nlp["p"]], [work.nlp["f"], work.nlp["g"]])
    x, p = ca.MX.sym("x", model.size1_in(0)), ca.MX.sym("p", model.size1_in(1))
    f, g = model(x, p)
    return replace(work, nlp={"x": x, "p": p, "f": f, "g": g})


def with_dense_row(work: Workload, mean: float) -> Workload:
    """One more equality, which fixes the mean of all variables."""
    x = work.nlp["x"]
    nlp = work.nlp | {"g": ca.vertcat(work.nlp["g"], ca.sum1(x) / x.numel())}
    bounds = work.bounds | {side: np.append(work.bounds[side], mean) for side in ("lbg", "ubg")}
    return Workload(nlp, bounds, work.x0, work.params)
