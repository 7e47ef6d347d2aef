"""Finds the rows of g that only bound one variable, so that the solver can treat them as bounds."""

import operator
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..._core import causes
from ..._core.inputs import INFINITE_BOUND, Vector, as_bounds
from ..._ext.row_bounds import RowBounds
from ..._methods import gate
from ..._models.casadi.buffers import BufferedCall
from ..._models.casadi.nlp import symbols_and_outputs
from ..._models.casadi.tape import instructions
from ..._result import Result
from .affine import Indices, LinearRows, affine_rows

CROSSING = 1e-8  # relative overlap up to which two bounds meet: a state measured at its limit is no contradiction


class Contradiction(Exception):
    """No value of a variable is within all its bounds. They come from `rows`, and are NaN where those are."""

    def __init__(self, low: float, high: float, variable: int, rows: list[int]) -> None:
        self.status = gate.crossed_bounds(low, high)
        self.cause = causes.crossed_bounds(low, high, variable, rows)
        super().__init__(self.cause.describe())


def find_simple_bounds(x: Any, p: Any, g: Any, spared: Sequence[int] = ()) -> tuple["SimpleBounds | None", Any]:
    """The rows of the form slope * x[column] + offset(p) in the dense column g, if there are any, and the others.

    The `spared` rows count among the others.
    """
    places, affine = affine_rows(x, p, g)
    if not places.size:
        return None, g
    rows, columns = (np.array(part, np.intp) for part in ca.jacobian_sparsity(affine, x).get_triplet())
    slopes = ca.evalf(ca.jtimes(affine, x, type(x).ones(x.sparsity()))).full().ravel()[rows]
    stays = np.zeros(g.numel(), bool)
    stays[list(spared)] = True
    simple = (np.bincount(rows)[rows] == 1) & (slopes != 0) & np.isfinite(slopes) & ~stays[places[rows]]
    if not simple.any():
        return None, g
    kept = np.delete(np.arange(g.numel()), places[rows[simple]])
    offsets = ca.Function("offsets", [x, p], [affine[rows[simple].tolist(), :]])
    return SimpleBounds(offsets, places[rows[simple]], columns[simple], slopes[simple], kept), g[kept.tolist(), :]


def simple_bounds_among(model: ca.Function, linear: LinearRows, spared: Sequence[int]) -> "SimpleBounds | None":
    """The same for the rows of an SX function that are known to be linear."""
    stays = np.zeros(model.numel_out(1), bool)
    stays[list(spared)] = True
    chosen = ~stays[linear.rows]
    rows, offsets = linear.rows[chosen], linear.offsets[chosen]
    if not rows.size:
        return None
    if np.isnan(offsets).any():
        x, p, _, g = symbols_and_outputs(model)
        function = ca.Function("offsets", [x, p], [g[rows.tolist(), :]])
    else:
        function = ca.Function("offsets", model.sx_in(), [ca.SX(ca.DM(offsets.tolist()))])
    kept = np.delete(np.arange(stays.size), rows)
    return SimpleBounds(function, rows, linear.columns[chosen], linear.slopes[chosen], kept)


class SimpleBounds:
    """Passes between a problem and its form with bounds for some `rows`. `offsets` gives those rows at x = 0."""

    def __init__(self, offsets: ca.Function, rows: Indices, columns: Indices, slopes: Vector, kept: Indices) -> None:
        self._arguments = offsets, rows, columns, slopes, kept
        self._rows, self._columns, self._slopes, self.kept = rows, columns, slopes, kept
        self._kernel = RowBounds(offsets.numel_in(0), rows, columns, slopes, kept, INFINITE_BOUND)
        self._call = BufferedCall(offsets)
        self._offsets = self._call.outputs[0]
        self._varying = offsets.nnz_in(1) > 0 and any(code == ca.OP_INPUT and operands[0]
                                                      for code, operands, _ in instructions(offsets))
        self._last: tuple[tuple[Vector, ...], dict[str, Vector]] | None = None  # the bounds, and what they became
        if not self._varying:
            self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return SimpleBounds, self._arguments

    def fold(self, given: dict[str, Vector]) -> dict[str, Vector]:
        """The arguments of a solve, for the form with bounds. Raises Contradiction, or ValueError for bad bounds."""
        if self._varying:
            self._call.inputs[1][:] = given["p"]
            self._call()
        bounds = given["lbx"], given["ubx"], given["lbg"], given["ubg"]
        if self._varying or self._last is None or not all(map(operator.is_, bounds, self._last[0])):
            self._last = None
            self._last = bounds, self._folded(*bounds)
        folded = given | self._last[1]
        if "lam_g0" in given:
            lam = given["lam_g0"]
            moved = np.bincount(self._columns, self._slopes * lam[self._rows], bounds[0].size).astype(float)
            folded["lam_x0"], folded["lam_g0"] = given.get("lam_x0", 0) + moved, lam[self.kept]
        return folded

    def unfold(self, result: Result) -> None:
        """Gives a result for the last `fold` all rows. Of several on one variable, the tightest has the multiplier."""
        result.g, result.lam_g = self._kernel.unfold(self._offsets, result.x, result.g, result.lam_g, result.lam_x)
        if result.cause.rows:
            result.cause = result.cause._replace(rows=tuple(int(self.kept[row]) for row in result.cause.rows))
            result.message = result.cause.describe()

    def _folded(self, lbx: Vector, ubx: Vector, lbg: Vector, ubg: Vector) -> dict[str, Vector]:
        lower, upper = lbx.copy(), ubx.copy()
        if not self._kernel.fold(self._offsets, lbg, ubg, lower, upper):
            free = np.full(lbx.size + lbg.size, np.inf)
            as_bounds(lbx.size, -free, free, lbx, ubx, lbg, ubg)
            self._reconcile(lower, upper)
        return {"lbx": lower, "ubx": upper, "lbg": lbg[self.kept], "ubg": ubg[self.kept]}

    def _reconcile(self, lbx: Vector, ubx: Vector) -> None:
        """Closes gaps of rounding size between a variable's bounds, and fails on larger ones."""
        for j in np.flatnonzero(~(lbx <= ubx)).tolist():
            low, high = lbx[j], ubx[j]
            if not low - high <= CROSSING * max(1, min(abs(low), abs(high))):
                raise Contradiction(low, high, j, self._kernel.setters(j))
            lbx[j] = ubx[j] = (low + high) / 2
