"""The LPs of Algorithm 5.1, in equilibrated units, for HiGHS. Importing this module imports SciPy's optimizers."""

import math
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import milp

from ..._core.inputs import Vector
from ..._core.sides import Sides
from ..._core.workspace import Workspace
from ..._ext.point import Point
from .working_sets import WRONG_SIGN, Mask, multiplier_range, value_range

Range = tuple[Vector, Vector]

TIE_BREAK = 1e-3  # weight of the 1-norm beside an ∞-norm, which alone leaves all but the largest entry undecided
ZERO = 1e-12  # the least scaled η by which an LP is divided


def least_multiplier(ws: Workspace, point: Point, held: Sides, loose: Mask, band: float) -> Vector | None:
    """(5.2) and (5.8): the multiplier of least ∞-norm on `held` that keeps ∇L within the band, if there is one.

    Only the entries in `loose` may change. `ws.kkt` holds the point's J.
    """
    dual = ws.scaling.dual
    gradients, touched = _gradients(ws, loose)
    center = gradients @ (point.lam * dual)[loose] - ((point.residual + point.lam_x) * dual[:ws.n])[touched]
    low, high = multiplier_range(held)
    found = _least_norm(ws, [(gradients.shape[1], 1.0)], math.inf, (low[loose], high[loose]), gradients,
                        (center - band, center + band))
    if found is None:
        return None
    lam = point.lam.copy()
    lam[loose] = found / dual[loose]
    return lam


def least_dual_change(ws: Workspace, base: Point, trial: Point, loose: Mask, norm: float) -> bool:
    """(5.4) where only the Δy of the loose entries is open: moves the multipliers of `trial`, which solves the
    equations, to those of the right signs that are nearest to the base's. False if there are none."""
    dual = ws.scaling.dual[loose] / max(base.eta, ZERO)
    gradients = _gradients(ws, loose)[0]
    low, high = (limit[loose] for limit in multiplier_range(trial.side))
    start = base.lam[loose]
    pull = gradients @ ((trial.lam[loose] - start) * dual)
    step = _least_norm(ws, [(start.size, 1.0)], norm, ((low - start) * dual, (high - start) * dual), gradients,
                       (pull - WRONG_SIGN, pull + WRONG_SIGN))
    if step is not None:
        trial.lam[loose] = np.clip(start + step / dual, low, high)
    return step is not None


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
    step = _least_norm(ws, [(n, alpha), (n + ws.m, 1.0)], norm, (np.r_[low[:n], least], np.r_[high[:n], most]),
                       matrix, (np.r_[rhs, low[n:]], np.r_[rhs, high[n:]]))
    if step is None:
        return None
    trial = ws.new_point(base)
    trial.x[:] += step[:n] / primal[:n]
    trial.lam[:] = np.clip(base.lam + step[n:] / dual, *multiplier_range(held))
    trial.side[:] = held
    return trial


def _gradients(ws: Workspace, entries: Mask) -> tuple[sparse.csc_array, NDArray[np.int32]]:
    """The entries' gradients as columns, over only the variables that they touch, and those variables."""
    every = sparse.hstack([sparse.eye_array(ws.n), _scaled_blocks(ws)[1].T], format="csc")
    columns = every[:, np.flatnonzero(entries)]
    touched = np.unique(columns.indices)
    return columns[touched], touched


def _scaled_blocks(ws: Workspace) -> tuple[sparse.csc_array, sparse.csc_array]:
    kkt = ws.kkt
    n = ws.n
    primal = ws.scaling.primal
    dual = ws.scaling.dual
    rows = kkt.rows
    columns = kkt.columns
    split = kkt.hess_nnz
    entries = kkt.entries * np.where(rows < n, dual[rows], primal[rows]) / primal[columns]
    upper = sparse.csc_array((entries[:split], (rows[:split], columns[:split])), (n, n))
    jacobian = sparse.csc_array((entries[split:], (rows[split:] - n, columns[split:])), (ws.m, n))
    jacobian.eliminate_zeros()
    return upper + sparse.triu(upper, 1).T, jacobian


def _least_norm(ws: Workspace, blocks: list[tuple[int, float]], norm: float, box: Range, matrix: sparse.csc_array,
                image: Range) -> Vector | None:
    """The z in `box`, with `matrix` z in `image`, of least weighted sum of its blocks' norms. None if infeasible.

    Each block has a length and a weight. The unknowns are the positive and negative parts of z.
    """
    lengths, weights = zip(*blocks, strict=True)
    low, high = box
    size = low.size
    cost = np.tile(np.repeat(weights, lengths), 2)
    rows = sparse.hstack([matrix, -matrix])
    least, most = np.r_[low, -high].clip(0), np.r_[high, -low].clip(0)
    if norm == math.inf:  # one more unknown for each block, which bounds its entries
        member = sparse.csc_array(np.eye(len(blocks)).repeat(lengths, axis=0))
        rows = sparse.block_array([[rows, None], [sparse.hstack([sparse.eye_array(size)] * 2, format="csc"), -member]])
        image = np.r_[image[0], np.full(size, -np.inf)], np.r_[image[1], np.zeros(size)]
        cost = np.r_[TIE_BREAK * cost, weights]
        least, most = np.r_[least, np.zeros(len(weights))], np.r_[most, np.full(len(weights), np.inf)]
    ws.monitor.poll()
    parts = milp(cost, bounds=(least, most), constraints=(rows, *image),  # type: ignore[arg-type]
                 options={"time_limit": max(ws.monitor.deadline - perf_counter(), 0.0)}).x
    return None if parts is None else np.clip(parts[:size] - parts[size:2 * size], low, high)
