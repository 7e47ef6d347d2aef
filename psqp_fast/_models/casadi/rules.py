"""The derivatives of each scalar operation, as CasADi states them."""

from functools import cache

import casadi as ca

from ..._ext.graph import Op
from ..compiler.formula import Formula
from .tape import CASADI_OPS, read_scalar

BINARY = {Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.HYPOT, Op.ATAN2, Op.FMOD, Op.REMAINDER, Op.COPYSIGN, Op.FMIN,
          Op.FMAX, Op.LT, Op.LE, Op.EQ, Op.NE, Op.AND, Op.OR, Op.IF_ELSE_ZERO}


@cache
def derivative_rules() -> Formula:
    """For each operation in turn: its value at (a, b), and its derivatives by a, b, aa, ab and bb."""
    operands = ca.SX.sym("operands", 2)
    a, b = operands[0], operands[1]
    rules = []
    for op in Op:
        if op.name not in CASADI_OPS:
            break
        value = ca.SX.binary(CASADI_OPS[op.name], a, b) if op in BINARY else ca.SX.unary(CASADI_OPS[op.name], a)
        hessian, gradient = ca.hessian(value, operands)
        rules += [value, gradient, hessian[[0, 2, 3]]]
    return read_scalar(ca.Function("rules", [operands], [ca.densify(ca.veccat(*rules))]))
