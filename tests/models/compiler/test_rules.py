"""The table of partial derivatives against CasADi's differentiation."""

import itertools

import casadi as ca
import numpy as np
import pytest
from versions import VERSION

from psqp_fast._ext.graph import Graph, Op
from psqp_fast._models.compiler.formula import Formula
from psqp_fast._models.compiler.program import Program
from psqp_fast._models.compiler.rules import BINARY, derivative_rules

POINTS = [-2.5, -1.0, -0.3, 0.0, 0.4, 1.0, 2.0, 3.7]  # with ties, kinks and the edges of domains


@pytest.mark.parametrize("op", list(Op)[:Op.MUL_ADD], ids=lambda op: op.name)
def test_partials_are_casadis_wherever_those_are_finite(op):
    if op is Op.COPYSIGN and VERSION < (3, 8):
        pytest.skip("this CasADi has the wrong slope for a negative first operand")
    x, code = ca.SX.sym("x", 2), getattr(ca, f"OP_{op.name}")
    f = ca.SX.binary(code, x[0], x[1]) if op in BINARY else ca.SX.unary(code, x[0])
    reference = ca.Function("reference", [x], [f, ca.gradient(f, x), ca.triu(ca.hessian(f, x)[0])])
    graph = Graph()
    a, b = (graph.node(Op.VARIABLE, k, 0) for k in range(2))
    formula = Formula(graph, np.array([graph.node(op, a, b if op in BINARY else a)], np.intc))
    model, compared = Program(formula, 2, 0, derivative_rules()).new_model(), 0
    for point in itertools.product(POINTS, POINTS if op in BINARY else [1.0]):
        expected = np.concatenate([part.full().ravel() for part in reference(point)])
        if np.isfinite(expected).all():
            value, _, gradient, _, hessian = model.evaluate(point, [], [])
            np.testing.assert_allclose([value, *gradient, *hessian.toarray().ravel()], expected, atol=1e-13,
                                       rtol=1e-6 if op is Op.ERFINV else 1e-12, err_msg=str(point))
            compared += 1
    assert compared >= 2
