"""The two LPs of Algorithm 5.1, in equilibrated units, for HiGHS. Importing this module imports SciPy's optimizers."""

import math
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import milp

from .._ext.point import Point
from .._inputs import Vector
from .._workspace import Workspace
from .working_sets import Sides, multiplier_range, value_range

Range = tuple[Vector, Vector]

TIE_BREAK = 1e-3  # weight of the 1-norm beside an ∞-norm, which alone leaves all but the largest entry undecided
ZERO = 1e-12  # the least scaled η by which an LP is divided


def least_multiplier(ws: Workspace, point: Point, held: Sides, loose: NDArray[np.bool_], band: float) -> Vector | None:
    """(5.2) and (5.8): the multiplier of least ∞-norm on `held` that keeps ∇L within the band, if there is one.

    Only the entries in `loose` may change. `ws.kkt` holds the point's J.
    """
    dual = ws.scaling.dual
    gradients = sparse.hstack([sparse.eye_array(ws.n), _scaled_blocks(ws)[1].T], format="csc")[:, np.flatnonzero(loose)]
    touched = np.unique(gradients.indices)
    gradients = gradients[touched]
    center = gradients @ (point.lam * dual)[loose] - ((point.residual + point.lam_x) * dual[:ws.n])[touched]
    low, high = multiplier_range(held)
    found = _least_norm(ws, [np.ones(loose.sum())], math.inf, (low[loose], high[loose]), gradients,
                        (center - band, center + band))
    if found is None:
        return None
    lam = point.lam.copy()
    lam[loose] = found / dual[loose]
    return lam


def least_change(ws: Workspace, base: Point, held: Sides, alpha: float, norm: float) -> Point | None:
    """(5.4): the step of least α‖Δx‖ + ‖Δy‖ that solves the linearized KKT conditions for one working set, if any.

    `ws.kkt` holds the H and J of `base`. The point returned is not evaluated.
    """
    n, unit = ws.n, max(base.eta, ZERO)  # the step is about η long, and HiGHS's tolerances are absolute
    primal, dual = ws.scaling.primal / unit, ws.scaling.dual / unit
    low, high = ((limit - base.value) * primal for limit in value_range(base.instance, held))
    least, most = ((limit - base.lam) * dual for limit in multiplier_range(held))
    hessian, jacobian = _scaled_blocks(ws)
    matrix = sparse.block_array([[hessian, sparse.eye_array(n), jacobian.T], [jacobian, None, None]], format="csc")
    rhs = -(base.residual + base.lam_x) * dual[:n]
    step = _least_norm(ws, [np.full(n, alpha), np.ones(n + ws.m)], norm, (np.r_[low[:n], least], np.r_[high[:n], most]),
                       matrix, (np.r_[rhs, low[n:]], np.r_[rhs, high[n:]]))
    if step is None:
        return None
    trial = ws.new_point(base)
    trial.x[:] += step[:n] / primal[:n]
    trial.lam[:] = np.clip(base.lam + step[n:] / dual, *multiplier_range(held))
    trial.side[:] = held
    return trial


def _scaled_blocks(ws: Workspace) -> tuple[sparse.csc_array, sparse.csc_array]:
    kkt, n, primal, dual = ws.kkt, ws.n, ws.scaling.primal, ws.scaling.dual
    rows, columns, split = kkt.rows, kkt.columns, kkt.hess_nnz
    entries = kkt.entries * np.where(rows < n, dual[rows], primal[rows]) / primal[columns]
    upper = sparse.csc_array((entries[:split], (rows[:split], columns[:split])), (n, n))
    jacobian = sparse.csc_array((entries[split:], (rows[split:] - n, columns[split:])), (ws.m, n))
    jacobian.eliminate_zeros()
    return upper + sparse.triu(upper, 1).T, jacobian


def _least_norm(ws: Workspace, weights: list[Vector], norm: float, box: Range, matrix: sparse.csc_array,
                image: Range) -> Vector | None:
    """The z in `box`, with `matrix` z in `image`, of least weighted sum of its blocks' norms. None if infeasible.

    Each block has a constant vector in `weights`. The unknowns are the positive and negative parts of z.
    """
    weight, (low, high) = np.concatenate(weights), box
    size, cost, rows = weight.size, np.tile(weight, 2), sparse.hstack([matrix, -matrix])
    least, most = np.r_[low, -high].clip(0), np.r_[high, -low].clip(0)
    if norm == math.inf:  # one more unknown for each block, which bounds its entries
        identity, blocks = sparse.eye_array(size), sparse.block_diag([np.ones((w.size, 1)) for w in weights])
        rows = sparse.block_array([[rows, None], [sparse.hstack([identity, identity]), -blocks]])
        image = np.r_[image[0], np.full(size, -np.inf)], np.r_[image[1], np.zeros(size)]
        cost = np.r_[TIE_BREAK * cost, [w[0] for w in weights]]
        least, most = np.r_[least, np.zeros(len(weights))], np.r_[most, np.full(len(weights), np.inf)]
    ws.monitor.poll()
    parts = milp(cost, bounds=(least, most), constraints=(rows, *image),  # type: ignore[arg-type]
                 options={"time_limit": max(ws.monitor.deadline - perf_counter(), 0.0)}).x
    return None if parts is None else np.clip(parts[:size] - parts[size:2 * size], low, high)
