"""Long sums, Hessians that are too dense, and derivatives at singular points."""

import math
import signal
from functools import reduce

import casadi as ca
import numpy as np
import pytest
from test_evaluator import pendulum, program_of

import psqp_fast as ps
from psqp_fast._ext.buffered_model import derivatives_into
from psqp_fast._ext.loop_model import LoopModel
from psqp_fast._models.casadi.functions import CasadiFunctions
from psqp_fast._models.casadi.nlp import as_function
from psqp_fast._models.compiler import plan, sums

ROWS = ca.DM(np.random.default_rng(0).normal(size=(3, 40)))


def through_a_call(x):
    a = ca.MX.sym("a")
    return ca.Function("node", [a], [ca.solve(ca.diag(ca.repmat(2 + a**2, 17, 1)) + 0.1, ca.DM.ones(17))[0]])(x)


SUMS = {
    "square": lambda x: (ca.sum1(x) - 1) ** 2 + ca.sumsqr(x),
    "norm": lambda x: ca.norm_2(x),
    "concave": lambda x: -ca.sum1(ca.sin(x)) ** 2,
    "variance": lambda x: ca.sumsqr(x - ca.sum1(x) / x.numel()),
    "deviation": lambda x: ca.norm_2(x - ca.sum1(x) / x.numel()),
    "quotient": lambda x: ca.sum1(x**2) / ca.sum1(x),
    "product with a variable": lambda x: x[0] * ca.sum1(x[1:] ** 3),
    "logsumexp": lambda x: ca.logsumexp(x),
}
SMALL = {"several": lambda x: ca.norm_2(ROWS @ x), "call": lambda x: ca.sum1(x + through_a_call(ca.sum1(x) / 9)) ** 2}


@pytest.mark.parametrize("name", SUMS | SMALL)
def test_outer_products_add_up_to_the_hessian(name, monkeypatch):
    monkeypatch.setattr(sums, "LONG", 30)
    monkeypatch.setattr(sums, "ALWAYS_LONG", 30)
    x, rng = ca.MX.sym("x", 40), np.random.default_rng(0)
    nlp = {"x": x, "f": (SUMS | SMALL)[name](x), "g": ca.vertcat((SUMS | SMALL)[name](x[::-1]), ca.sum1(x))}
    monkeypatch.setattr(sums, "SPARSER", 4)
    model, arguments = ps.from_casadi(nlp)._functions.new_model(), (rng.uniform(0.1, 1, 40), [], [0.3, 2], 0.7)
    *first, jacobian, upper = model.evaluate(*arguments)
    columns, signs = model.outer_term()
    assert model.rank and model.hess_nnz <= 40
    lagrangian = 0.7 * nlp["f"] + 0.3 * nlp["g"][0]
    wanted = ca.Function("wanted", [x], [nlp["f"], nlp["g"], ca.gradient(nlp["f"], x), ca.jacobian(nlp["g"], x),
                                         ca.hessian(lagrangian, x)[0]])(arguments[0])
    hessian = upper.toarray() + np.triu(upper.toarray(), 1).T + columns.toarray() * signs @ columns.toarray().T
    for found, right in zip([*first, jacobian.toarray(), hessian], wanted, strict=True):
        np.testing.assert_allclose(np.ravel(found), right.full().ravel(), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", SUMS)
def test_a_long_sum_takes_linear_memory(name):
    x = ca.MX.sym("x", 2000)
    model = ps.from_casadi({"x": x, "f": SUMS[name](x)})._functions.new_model()
    assert model.hess_nnz + model.outer_nnz <= 5 * 2000


def test_the_nearest_point_of_a_ball_with_many_variables():
    x, target = ca.MX.sym("x", 3000), np.cos(np.arange(3000))
    result = ps.Solver(ps.from_casadi({"x": x, "f": ca.sumsqr(x - target), "g": ca.norm_2(x)}, ubg=1)).solve(x0=0.1)
    assert result.success
    np.testing.assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-8)


@pytest.mark.parametrize("make", [lambda x, data: ca.sumsqr(data[:40] @ x),
                                  lambda x, data: ca.bilin(data, x, x) + ca.sum1(x) ** 2])
def test_a_hessian_that_is_dense_anyway_stays_in_the_loops(make):
    x, data = ca.MX.sym("x", 260), np.random.default_rng(0).normal(size=(260, 260))
    assert isinstance(ps.from_casadi({"x": x, "f": make(x, data)})._functions.new_model(), LoopModel)


@pytest.mark.parametrize("make", [lambda x: {"f": math.prod(ca.vertsplit(x))},
                                  lambda x: {"f": reduce(lambda state, u: ca.sin(state + u), ca.vertsplit(x))},
                                  lambda x: {"g": x / ca.sum1(x)}])
def test_derivatives_too_dense_are_refused_with_the_cause(make):
    x = ca.SX.sym("x", 5000)
    with pytest.raises(MemoryError, match=r"too dense: one nonlinear term couples some [45],[09][09][09] variables"):
        ps.from_casadi({"x": x, **make(x)})


def test_a_hessian_too_dense_can_be_done_without(monkeypatch):
    monkeypatch.setattr(plan, "MAX_PRODUCTS", 1000)
    x, steps = ca.MX.sym("x", 300), np.arange(1, 301)
    nlp = {"x": x, "f": ca.sumsqr(x - 1) + ca.sumsqr(ca.cumsum(x - 1) / steps)}
    model, values, gradient = CasadiFunctions(as_function(nlp), True).new_model(), np.zeros(1), np.zeros(300)
    derivatives_into(model, np.full(300, 2.0), np.zeros(0), values, gradient)
    np.testing.assert_allclose([*values, *gradient], [600, *(2 + 2 * np.cumsum(1 / steps[::-1])[::-1])])
    assert model.hessian_cost == np.inf
    with pytest.raises(ValueError, match="too dense"):
        model.evaluate(np.ones(300), [], [])


def test_ctrl_c_ends_a_long_set_up():
    u, x, f = ca.SX.sym("u", 400), ca.SX([1, 0]), 0
    for k in range(400):
        x = pendulum(x, u[k], 0.1)
        f += ca.sumsqr(x)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
            while True:  # however fast the machine
                ps.from_casadi({"x": u, "f": f})
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def test_ctrl_c_inside_casadi_is_not_taken_for_a_node_without_a_rule(monkeypatch):
    def interrupted(*_):
        raise RuntimeError("Error in Function::expand: KeyboardInterrupt")

    monkeypatch.setattr(ca.Function, "expand", interrupted)
    x = ca.MX.sym("x", 2, 2)
    with pytest.raises(KeyboardInterrupt):
        ps.from_casadi({"x": x, "f": ca.det(x)})


@pytest.mark.parametrize("term", [
    lambda x, p: x[0] ** 0.6 * x[1], lambda x, p: (x[0] * x[1]) ** 0.6, lambda x, p: ca.sqrt(x[0] * x[1] ** 2) * x[1],
    lambda x, p: x[0] ** x[1], lambda x, p: ca.norm_2(x[0] * x), lambda x, p: ca.sqrt(x[0] / x[1]),
    lambda x, p: ca.sqrt(p * x[1]), lambda x, p: p * ca.norm_2(x - ca.DM([0, 2])),
    lambda x, p: x[0] * ca.sqrt(x[1] - 2)])
def test_a_zero_that_cannot_move_spoils_no_derivative_of_a_free_variable(term):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    model = ps.from_casadi({"x": x, "p": p, "f": term(x, p) + x[1] ** 3, "g": term(x, p) + x[1]})._functions.new_model()
    model.confine(np.zeros(2), np.array([0.0, 5]))
    f, _, gradient, jacobian, hessian = model.evaluate([0, 2], [0], [1])
    assert (f, gradient[1], jacobian[0, 1], hessian[1, 1]) == (8, 12, 1, 12)


def test_a_true_singularity_stays_visible():
    x = ca.SX.sym("x", 2)
    for f in (ca.sqrt(x[0] * x[1]), ca.norm_2(x) * (1 + x[0]), (x[0] ** 3 * (1 + x[1])) ** (1 / 3)):
        found = ps.from_casadi({"x": x, "f": f})._functions.new_model().evaluate([0, 0], [], [])[2]
        plain = program_of(as_function({"x": x, "f": f})).new_model().evaluate([0, 0], [], [])[2]
        assert np.isnan(found[0]) and np.isnan(plain[0])
