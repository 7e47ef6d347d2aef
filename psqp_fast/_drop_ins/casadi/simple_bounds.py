"""Finds the rows of g that only bound one variable, so that the solver can treat them as bounds."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import INFINITE_BOUND, Vector
from ..._models.casadi.buffers import BufferedCall
from ..._models.casadi.nlp import as_function, symbols_and_outputs

AFFINE = 1e-9  # relative gap up to which a row's values count as lying on its tangent

Indices = NDArray[np.intp]


class Folded(NamedTuple):
    """Bounds at one p, after the simple rows have become bounds on x."""

    lbx: Vector
    ubx: Vector
    lbg: Vector
    ubg: Vector
    lower_row: Indices  # for each variable, the simple row that sets its lower bound, or -1
    upper_row: Indices


def affine_in_one_variable(x: ca.MX, p: ca.MX, g: ca.MX) -> tuple[Indices, Indices, Vector]:
    """The rows of the form slope * x[column] + offset(p), with their columns and their constant slopes."""
    function = as_function({"x": x, "p": p, "g": g})
    x, p, _, g = symbols_and_outputs(function)
    jacobian = ca.jacobian(g, x)
    rows, columns = (np.array(part, np.intp) for part in jacobian.sparsity().get_triplet())
    if not rows.size:
        return rows, columns, np.zeros(0)
    entries = ca.vec(jacobian.nz[:])
    varying = np.array(ca.which_depends(entries, ca.vertcat(x, p), 1, True), bool)
    # Steps such as floor(x) leave no trace in a derivative, so the values have to confirm it.
    probe = ca.Function("probe", [x, p], [entries, g])
    far = np.random.default_rng(0).uniform(100, 200, x.numel())
    (slopes, below), (_, above) = ([part.full().ravel() for part in probe(at, 1)] for at in (-far, far))
    with np.errstate(invalid="ignore"):
        affine = np.isclose((above - below)[rows], 2 * slopes * far[columns], rtol=AFFINE, atol=0)
    simple = (np.bincount(rows)[rows] == 1) & ~varying & affine & (slopes != 0)
    return rows[simple], columns[simple], slopes[simple]


class SimpleBounds:
    """Splits lbg(p) <= g(x, p) <= ubg(p), where g stacks `pieces`, into bounds on x and the rows that are `kept`."""

    def __init__(self, x: ca.MX, p: ca.MX, pieces: list[ca.MX], lbg: ca.MX, ubg: ca.MX) -> None:
        self._n, self._m = x.numel(), lbg.numel()
        piece_of = np.repeat(np.arange(len(pieces)), [piece.numel() for piece in pieces])
        g = ca.vertcat(ca.MX(0, 1), *pieces)
        counts = np.bincount(np.array(ca.jacobian_sparsity(g, x).row(), np.intp), minlength=self._m)
        # Only these pieces are differentiated and evaluated here. The others may be costly, as integrators are.
        promising = np.unique(piece_of[counts == 1])
        candidates = ca.vertcat(ca.MX(0, 1), *(pieces[i] for i in promising))
        rows, self._columns, self._slopes = affine_in_one_variable(x, p, candidates)
        self._rows = np.flatnonzero(np.isin(piece_of, promising))[rows]
        self._kept = np.setdiff1d(np.arange(self._m), self._rows)
        self.kept = g[self._kept.tolist(), :]
        offsets = candidates[rows.tolist(), :] if rows.size else ca.MX(0, 1)
        self._in_p = BufferedCall(as_function({"x": x, "p": p, "g": ca.vertcat(lbg, ubg, offsets)}))  # x stays 0

    def fold(self, p: Vector) -> Folded:
        self._in_p.inputs[1][:] = p
        self._in_p()
        values, m = self._in_p.outputs[1], self._m
        limits = values[:2 * m].reshape(2, m)
        limits = np.where(np.abs(limits) >= INFINITE_BOUND, np.copysign(np.inf, limits), limits)
        ends = (limits[:, self._rows] - values[2 * m:]) / self._slopes
        low, high = np.where(self._slopes > 0, ends, ends[::-1])
        (lbx, lower_row), (ubx, upper_row) = self._tightest(low), self._tightest(-high)
        return Folded(lbx, -ubx, limits[0, self._kept], limits[1, self._kept], lower_row, upper_row)

    def row_of(self, simple: int) -> int:
        """The place in g of a simple row."""
        return int(self._rows[simple])

    def split_multipliers(self, lam: Vector) -> tuple[Vector, Vector]:
        """lam_x and the kept rows' multipliers, from those of all rows."""
        return np.bincount(self._columns, self._slopes * lam[self._rows], self._n).astype(float), lam[self._kept]

    def join_multipliers(self, folded: Folded, lam_x: Vector, lam_g: Vector) -> Vector:
        """The multipliers of all rows. Of several rows that bound one variable, the tightest takes its multiplier."""
        lam = np.zeros(self._m)
        lam[self._kept] = lam_g
        owner = np.where(lam_x > 0, folded.upper_row, folded.lower_row)
        simple = owner[owner >= 0]
        lam[self._rows[simple]] = lam_x[owner >= 0] / self._slopes[simple]
        return lam

    def _tightest(self, low: Vector) -> tuple[Vector, Indices]:
        """For each variable, the largest of its rows' lower bounds, and the row that has it."""
        bound, row = np.full(self._n, -np.inf), np.full(self._n, -1, np.intp)
        with np.errstate(invalid="ignore"):  # a NaN stays, for the solver to report
            np.maximum.at(bound, self._columns, low)
        setters, = np.nonzero(low == bound[self._columns])
        row[self._columns[setters]] = setters
        return bound, row
