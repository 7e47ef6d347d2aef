"""Finite differences against closed forms and CasADi's derivatives."""

import math

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import psqp_fast as ps


def slope_and_curvature(function, x, **bounds):
    problem = ps.Problem(n=1, objective=lambda x, p: function(x[0]), **bounds)
    _, _, gradient, _, hessian = problem._functions.new_model().evaluate([x], (), ())
    return gradient[0], hessian[0, 0]


@pytest.mark.parametrize(("function", "x", "bounds", "slope", "curvature"), [
    (math.exp, 1, {}, math.e, math.e),
    (math.log, 1e8, {}, 1e-8, -1e-16),
    (lambda x: math.sin(1e4 * x), 1e-4, {}, 1e4 * math.cos(1), -1e8 * math.sin(1)),  # varies within the first step
    (math.sin, 1e7, {}, math.cos(1e7), -math.sin(1e7)),
    (lambda x: math.sin(1e7 * x), 1e-7, {}, 1e7 * math.cos(1), -1e14 * math.sin(1)),
    (lambda x: 1e3 * x + 1e-3 * math.sin(1e3 * x), 1e-3, {}, 1e3 + math.cos(1), -1e3 * math.sin(1)),
    (math.log, 1e-7, {"lbx": 0}, 1e7, -1e14),  # math.log raises beyond the bound
    (np.log, 1e-7, {}, 1e7, -1e14),  # and np.log gives NaN, with no bound to warn of it
    (lambda x: math.sqrt(1 - x) ** 2 * x, 1, {"ubx": 1}, -1, -2),
    (lambda x: math.sqrt(x * (1e-3 - x)) ** 2, 0, {"lbx": 0, "ubx": 1e-3}, 1e-3, -2),
    (lambda x: np.sqrt(-x) ** 2 * (1 + x), 0, {}, -1, -2),  # defined only below
    (lambda x: math.sqrt(-x * x), 0, {"lbx": 0, "ubx": 0}, 0, 0),  # a fixed variable is never moved
    (math.exp, -1, {"lbx": 0}, 1 / math.e, 1 / math.e),  # a solve may have moved the bound
])
def test_steps_adapt_to_scale_and_domain(function, x, bounds, slope, curvature):
    got = slope_and_curvature(function, x, **bounds)
    assert got[0] == pytest.approx(slope, rel=1e-8, abs=0)
    assert got[1] == pytest.approx(curvature, rel=1e-3, abs=0)


def test_noise_does_not_drive_the_step_down():
    assert slope_and_curvature(lambda x: np.float32(math.exp(x)), 1)[0] == pytest.approx(math.e, rel=1e-3)


def test_an_undefined_function_has_no_derivative():
    assert np.isnan(slope_and_curvature(lambda x: 0.0 if x == 1 else np.nan, 1)).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("given", [(), ("jac_sparsity",), ("jac_sparsity", "hess_sparsity"), ("gradient", "jacobian"),
                                   ("gradient", "jacobian", "hess_sparsity")])
def test_random_sparse_models_match_casadi(seed, given):
    rng, n, m = np.random.default_rng(seed), 18, 15
    x, p = ca.SX.sym("x", n), ca.SX.sym("p", 2)
    terms = ca.vertcat(*(ca.sin(x[i] * p[0] + x[j]) * ca.exp(x[k] * p[1]) for i, j, k in rng.integers(n, size=(20, 3))))
    f, g = ca.sum1(terms[m:]), terms[:m]
    exact = ps.from_casadi({"x": x, "p": p, "f": f, "g": g})._functions
    at = rng.uniform(-1, 1, n), rng.uniform(0.5, 1, 2), rng.normal(size=m)
    expected = exact.new_model().evaluate(*at, 0.7)

    def numeric(expression):
        function = ca.Function("part", [x, p], [expression])
        buffer, run = function.buffer()  # far quicker than a call
        inputs, out = [np.zeros(n), np.zeros(2)], np.zeros(expression.shape[::-1])
        buffer.set_arg(0, inputs[0].data), buffer.set_arg(1, inputs[1].data), buffer.set_res(0, out.data)

        def call(x, p, keep=buffer):
            inputs[0][:], inputs[1][:] = x, p
            run()
            return out.T
        return call

    extras = {"jac_sparsity": expected[3], "hess_sparsity": expected[4],
              "gradient": numeric(ca.densify(ca.gradient(f, x))), "jacobian": numeric(ca.densify(ca.jacobian(g, x)))}
    functions = ps.Problem(n=n, m=m, objective=numeric(f), constraints=numeric(g), ubx=at[0] + rng.integers(2, size=n),
                           **{name: extras[name] for name in given})._functions
    got = functions.new_model().evaluate(*at, 0.7)
    assert_allclose(got[2], expected[2], atol=1e-10)
    assert_allclose(got[3].toarray(), expected[3].toarray(), atol=1e-10)
    assert_allclose(got[4].toarray(), expected[4].toarray(), atol=1e-5)
    for estimate, truth in zip(functions.parameter_derivatives(*at), exact.parameter_derivatives(*at), strict=True):
        assert abs(estimate - truth).max() < 1e-7


def test_colouring_makes_the_calls_independent_of_size():
    def calls(n):
        made = []

        def constraints(x, p):
            made.append(1)
            return x[:-2] * x[1:-1] + x[2:] ** 2

        band = sparse.diags_array([1.0] * 3, offsets=[0, 1, 2], shape=(n - 2, n))
        problem = ps.Problem(n=n, m=n - 2, objective=lambda x, p: x @ x, gradient=lambda x, p: 2 * x,
                             constraints=constraints, jac_sparsity=band, hess_sparsity=band.T @ band)
        model = problem._functions.new_model()
        model.evaluate(np.linspace(1, 2, n), (), np.ones(n - 2))
        return len(made)

    assert calls(2000) == calls(20) < 200


def test_given_derivatives_in_p_are_used():
    problem = ps.Problem(n=2, m=1, objective=lambda x, p: 0, constraints=lambda x, p: 0, gradient_p=lambda x, p: [1],
                         jacobian_p=lambda x, p: [[2]], hessian_p=lambda x, p, lam_g: sparse.csr_array([[3], lam_g]))
    f, g, mixed = problem._functions.parameter_derivatives(np.zeros(2), np.zeros(1), np.array([4.0]))
    assert (f.tolist(), g.toarray().tolist(), mixed.toarray().tolist()) == ([1], [[2]], [[3], [4]])


def test_rosenbrock_reaches_the_default_tolerance_from_values_alone():
    result = ps.Solver(ps.Problem(n=6, objective=lambda x, p: 100 + optimize.rosen(x))).solve()
    assert result.success
    assert np.abs(optimize.rosen_der(result.x)).max() < 1e-8


def test_a_flat_minimum_is_not_taken_for_a_saddle():
    problem = ps.Problem(n=3, objective=lambda x, p: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4)
    hessian = problem._functions.new_model().evaluate([1, 1, 1], (), ())[4]
    assert np.linalg.eigvalsh(hessian.toarray(), "U").min() > -1e-12


def test_entropy_is_never_evaluated_beyond_its_bounds():
    def objective(x, p):
        return sum(v * math.log(v) for v in x if v) + p @ x

    problem = ps.Problem(n=3, m=1, objective=objective, constraints=lambda x, p: x.sum(), lbx=0, lbg=1, ubg=1)
    cost = np.array([0.0, 3, 9])
    result = ps.Solver(problem).solve(cost, x0=1 / 3)
    assert result.success
    assert_allclose(result.x, np.exp(-cost) / np.exp(-cost).sum(), rtol=1e-4)
