"""The partial derivatives of each scalar operation. At kinks and jumps they are those that CasADi takes."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..._ext.graph import Graph, Op
from .formula import Formula

BINARY = {Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.HYPOT, Op.ATAN2, Op.FMOD, Op.REMAINDER, Op.COPYSIGN, Op.FMIN,
          Op.FMAX, Op.LT, Op.LE, Op.EQ, Op.NE, Op.AND, Op.OR, Op.IF_ELSE_ZERO}
STEPS = {Op.FLOOR, Op.CEIL, Op.SIGN, Op.LT, Op.LE, Op.EQ, Op.NE, Op.NOT, Op.AND, Op.OR}  # all their derivatives are 0
PARTIALS = ("a", "b", "aa", "ab", "bb")


def _operator(op: Op, *, reflected: bool = False) -> Callable[["Term", "Term | float"], "Term"]:
    def apply(self: "Term", other: "Term | float") -> "Term":
        return self.like(other).then(op, self) if reflected else self.then(op, other)
    return apply


class Term:
    """A node of a graph, with Python's arithmetic."""

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def like(self, other: "Term | float") -> "Term":
        return other if isinstance(other, Term) else Term(self.graph, self.graph.constant(other))

    def then(self, op: Op, second: "Term | float | None" = None) -> "Term":
        return Term(self.graph, self.graph.node(op, self.node, self.node if second is None else self.like(second).node))

    def __neg__(self) -> "Term":
        return self.then(Op.NEG)

    __add__, __radd__ = _operator(Op.ADD), _operator(Op.ADD, reflected=True)
    __sub__, __rsub__ = _operator(Op.SUB), _operator(Op.SUB, reflected=True)
    __mul__, __rmul__ = _operator(Op.MUL), _operator(Op.MUL, reflected=True)
    __truediv__, __rtruediv__ = _operator(Op.DIV), _operator(Op.DIV, reflected=True)
    __pow__ = _operator(Op.POW)


def _partials(op: Op, a: Term, b: Term, f: Term) -> dict[str, Term | float]:
    """The nonzero derivatives of f = op(a, b), under the names in PARTIALS."""
    match op:
        case Op.ADD | Op.SUB:
            return {"a": 1, "b": 1 if op is Op.ADD else -1}
        case Op.MUL:
            return {"a": b, "b": a, "ab": 1}
        case Op.DIV:
            return {"a": 1 / b, "b": -(f / b), "ab": -(1 / b / b), "bb": 2 * (f / b / b)}
        case Op.POW:
            log, lowered = a.then(Op.LOG), a ** (b - 1)
            return {"a": b * lowered, "b": log * f, "aa": b * ((b - 1) * a ** (b - 2)),
                    "ab": lowered + b * (log * lowered), "bb": log * (log * f)}
        case Op.HYPOT:
            u, v = a / f, b / f
            return {"a": u, "b": v, "aa": v / f * v, "ab": -(u / f * v), "bb": u / f * u}
        case Op.ATAN2:
            u, v = a / (a * a + b * b), b / (a * a + b * b)
            return {"a": v, "b": -u, "aa": -(2 * (u * v)), "ab": u * u - v * v, "bb": 2 * (u * v)}
        case Op.FMOD | Op.REMAINDER:
            return {"a": 1, "b": (f - a) / b}
        case Op.COPYSIGN:
            return {"a": a.like(1).then(Op.COPYSIGN, b) * a.then(Op.SIGN)}
        case Op.FMIN | Op.FMAX:  # at a tie, each operand takes half
            first, second = (a.then(Op.LE, b), b.then(Op.LE, a))[::1 if op is Op.FMIN else -1]
            return {"a": first / (first + second), "b": second / (first + second)}
        case Op.IF_ELSE_ZERO:
            return {"b": a.then(Op.IF_ELSE_ZERO, 1)}
    return {} if op in STEPS else dict(zip(("a", "aa"), _slope_and_curvature(op, a, f), strict=True))


def _slope_and_curvature(op: Op, a: Term, f: Term) -> tuple[Term | float, Term | float]:
    match op:
        case Op.NEG:
            return -1, 0
        case Op.FABS:
            return a.then(Op.SIGN), 0
        case Op.INV:
            return -(f * f), 2 * (f * f * f)
        case Op.SQRT:
            return (d := 0.5 / f), -(d / f * d)
        case Op.EXP:
            return f, f
        case Op.EXPM1:
            return (d := a.then(Op.EXP)), d
        case Op.LOG | Op.LOG1P:
            return (d := 1 / (a if op is Op.LOG else 1 + a)), -(d * d)
        case Op.SIN:
            return a.then(Op.COS), -f
        case Op.COS:
            return -a.then(Op.SIN), -f
        case Op.TAN:
            return (d := 1 + f * f), 2 * f * d
        case Op.SINH | Op.COSH:
            return a.then(Op.COSH if op is Op.SINH else Op.SINH), f
        case Op.TANH:
            return (d := 1 - f * f), -(2 * f * d)
        case Op.ASIN | Op.ACOS:
            return (d := (1 if op is Op.ASIN else -1) / (1 - a * a).then(Op.SQRT)), a * d * (d * d)
        case Op.ATAN:
            return (d := 1 / (1 + a * a)), -(2 * a * d * d)
        case Op.ASINH:
            return (d := 1 / (1 + a * a).then(Op.SQRT)), -(a * d * (d * d))
        case Op.ACOSH:
            return (d := 1 / (a - 1).then(Op.SQRT) / (a + 1).then(Op.SQRT)), -(a * d * (d * d))
        case Op.ATANH:
            return (d := 1 / (1 - a * a)), 2 * a * d * d
        case Op.ERF:
            return (d := 2 / math.sqrt(math.pi) * (-(a * a)).then(Op.EXP)), -(2 * a * d)
        case Op.ERFINV:
            return (d := math.sqrt(math.pi) / 2 * (f * f).then(Op.EXP)), 2 * f * d * d
    raise NotImplementedError(f"no derivative of {op.name}")


@cache
def derivative_rules() -> Formula:
    """For each scalar operation in turn: its value at (a, b), and its derivatives by a, b, aa, ab and bb."""
    graph, nodes = Graph(), []
    a, b = (Term(graph, graph.node(Op.VARIABLE, k, 0)) for k in range(2))
    for op in list(Op)[:Op.MUL_ADD]:
        f = a.then(op, b if op in BINARY else a)
        partials = _partials(op, a, b, f)
        nodes += [f.node, *(f.like(partials.get(name, 0)).node for name in PARTIALS)]
    return Formula(graph, np.array(nodes, np.intc))
