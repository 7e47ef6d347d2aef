"""CasADi's tables, as splines in a graph. Each raises LookupError for a table that has to stay with CasADi."""

import casadi as ca
import numpy as np

from ..compiler.tables import Tables, is_continuous, spline
from .pieces import Builder, Piece
from .serialized import Fields


def linear_table(function: ca.Function, tables: Tables) -> Piece:
    fields = Fields(function)
    grids = np.split(fields.vector("Interpolant::grid"), fields.vector("Interpolant::offset")[1:-1])
    return _piece(function, tables, [np.concatenate([grid[:1], grid, grid[-1:]]) for grid in grids], [1] * len(grids),
                  fields.vector("Interpolant::values"), extrapolate=True)


def spline_table(function: ca.Function, tables: Tables) -> Piece:
    """The function has a single B-spline node."""
    fields = Fields(function)
    knots = np.split(fields.vector("BSplineCommon::knots"), fields.vector("BSplineCommon::offset")[1:-1])
    return _piece(function, tables, knots, fields.vector("BSplineCommon::degree").tolist(),
                  fields.vector("BSpline::coeffs"), extrapolate=False)


def _piece(function: ca.Function, tables: Tables, knots: list[np.ndarray], degrees: list[int],
           coefficients: np.ndarray, *, extrapolate: bool) -> Piece:
    if function.n_in() != 1 or function.nnz_in(0) != len(knots) or not all(map(is_continuous, knots, degrees)):
        raise LookupError("a table whose numbers are inputs, or one with jumps")
    builder = Builder(function)
    return builder.piece(spline(builder.graph, tables, builder.inputs()[0], knots, degrees, coefficients,
                                function.nnz_out(0), extrapolate=extrapolate))
