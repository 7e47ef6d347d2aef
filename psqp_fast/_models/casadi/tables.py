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
                  fields.vector("Interpolant::values") if function.n_in() == 1 else None, extrapolate=True)


def spline_table(function: ca.Function, tables: Tables) -> Piece:
    """The function has a single B-spline node, which may keep its derivative between its knots and coefficients."""
    fields = Fields(function)
    knots, ends, degrees = (fields.vector(f"BSplineCommon::{name}", first=True)
                            for name in ("knots", "offset", "degree"))
    return _piece(function, tables, np.split(knots, ends[1:-1]), degrees.tolist(),
                  fields.vector("BSpline::coeffs") if function.n_in() == 1 else None, extrapolate=False)


def _piece(function: ca.Function, tables: Tables, knots: list[np.ndarray], degrees: list[int],
           coefficients: np.ndarray | None, *, extrapolate: bool) -> Piece:
    """Without `coefficients`, the second input has them."""
    if function.n_in() > 2 or function.nnz_in(0) != len(knots) or not all(map(is_continuous, knots, degrees)):
        raise LookupError("a table whose grid is an input, or one with jumps")
    builder = Builder(function)
    point, *given = builder.inputs()
    return builder.piece(spline(builder.graph, tables, point, knots, degrees,
                                given[0] if coefficients is None else coefficients,
                                function.nnz_out(0), extrapolate=extrapolate))
