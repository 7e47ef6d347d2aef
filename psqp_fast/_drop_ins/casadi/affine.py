"""Proves rows affine in x, with slopes that no parameter changes, from the operations that make them.

Derivatives cannot: a step such as floor(x) leaves no trace in them. Nothing is evaluated here.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._ext.graph import Op, TooLarge
from ..._ext.linear_layer import flatten
from ..._models.casadi.reader import read
from ..._models.casadi.tape import NotScalar, instructions
from ..._models.compiler.program import FLATTEN_VISITS

Indices = NDArray[np.intp]

CONSTANT, PARAMETRIC, AFFINE, OTHER = range(4)  # what a node is; a sum is the highest of its terms


def _codes(names: str) -> set[int]:
    return {getattr(ca, f"OP_{name}") for name in names.split() if hasattr(ca, f"OP_{name}")}


LINEAR = _codes("ADD SUB NEG TWICE ASSIGN RESHAPE TRANSPOSE PROJECT SPARSITY_CAST VERTCAT HORZCAT DIAGCAT VERTSPLIT "
                "HORZSPLIT DIAGSPLIT GETNONZEROS SETNONZEROS ADDNONZEROS HORZREPMAT HORZREPSUM")
PRODUCTS = _codes("MUL DOT MTIMES")  # of their last two operands; MTIMES adds the first


class LinearRows(NamedTuple):
    """Row k is slopes[k] * x[columns[k]] + offsets[k], which is NaN where it is not a constant."""

    rows: Indices
    columns: Indices
    slopes: Vector
    offsets: Vector


def linear_rows(model: ca.Function) -> LinearRows | None:
    """Those of g that are linear in one variable, by the compiler's graph. None unless the model is plain SX."""
    if not model.is_a("SXFunction") or model.find_functions(0):
        return None
    try:
        graph, outputs, *_ = read(model).formula
        offsets, summands = flatten(graph, outputs[1:], FLATTEN_VISITS)
    except (NotScalar, TooLarge):
        return None
    rows, terms, coefficients = summands.T
    operations, columns, _ = graph.describe(terms)
    slopes = graph.describe(coefficients)[2]
    simple = (np.bincount(rows)[rows] == 1) & (operations == Op.VARIABLE) & (slopes != 0) & np.isfinite(slopes)
    return LinearRows(rows[simple].astype(np.intp), columns[simple].astype(np.intp), slopes[simple],
                      graph.describe(offsets[rows[simple]])[2])


def affine_rows(x: Any, p: Any, g: Any) -> tuple[Indices, Any]:
    """Places in the dense column g, and those rows as an expression that shares no other operation on x with g."""
    if isinstance(g, ca.SX):  # each scalar operation is a step in Python, so only rows in one variable are looked at
        counts = np.bincount(np.array(ca.jacobian_sparsity(g, x).row(), np.intp), minlength=g.numel())
        single = np.flatnonzero(counts == 1)
        function = ca.Function("rows", [x, p], [g[single.tolist(), :]])
        rows = single[[function.instruction_output(k)[1] for k in _affine_outputs(function)]]
        return rows, g[rows.tolist(), :]
    function = ca.Function("rows", [x, p], [g])
    outputs = [function.instruction_MX(k) for k in _affine_outputs(function)]
    pieces = [ca.vec(output.dep(0)) for output in outputs]
    places = [output.info()["offset"] + np.arange(piece.numel()) for output, piece in zip(outputs, pieces, strict=True)]
    return np.concatenate([np.zeros(0, np.intp), *places]), ca.vertcat(ca.MX(0, 1), *pieces)


def _affine_outputs(function: ca.Function) -> Iterator[int]:
    """The instructions of a function of (x, p) that put out something affine."""
    kinds = {-1: CONSTANT}
    for k, (code, operands, results) in enumerate(instructions(function)):
        if code == ca.OP_OUTPUT:
            if kinds[operands[0]] == AFFINE:
                yield k
            continue
        if code == ca.OP_INPUT:
            kind = PARAMETRIC if operands[0] else AFFINE
        else:
            kind = _kind_of(code, [kinds[slot] for slot in operands])
        for slot in results:
            if slot >= 0:
                kinds[slot] = kind


def _kind_of(code: int, operands: list[int]) -> int:
    highest = max(operands, default=CONSTANT)
    if highest != AFFINE or code in LINEAR:
        return highest
    if code in PRODUCTS and (CONSTANT in operands[-2:] or AFFINE not in operands[-2:]):
        return AFFINE
    return AFFINE if code == ca.OP_DIV and operands[1] == CONSTANT else OTHER
