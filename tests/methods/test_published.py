"""The interior-point method takes Ipopt's steps, also under Ipopt's options."""

import math

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps
from benchmarks.oracle import QUIET, published

X = ca.SX.sym("x", 4)
A, B, C, D = ca.vertsplit(X)
CASES = {
    "bounds and rows": ({"x": X, "f": A * D * (A + B + C) + C, "g": ca.vertcat(A * B * C * D, ca.sumsqr(X))},
                        {"lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [np.inf, 40]}, [1, 5, 5, 1]),
    "scaling and shifts": ({"x": X, "f": 100 * (B - A**2) ** 2 + (1 - A) ** 2 + 90 * (D - C**2) ** 2 + (1 - C) ** 2
                            + 10.1 * ((B - 1) ** 2 + (D - 1) ** 2) + 19.8 * (B - 1) * (D - 1)},
                           {"lbx": -10, "ubx": 10}, [-3, -1, -3, -1]),
    "corrections": ({"x": X[:2], "f": 2 * (A**2 + B**2 - 1) - A, "g": A**2 + B**2}, {"lbg": 1, "ubg": 1}, [0.1, 1.3]),
    "restoration": ({"x": X[:3], "f": A, "g": ca.vertcat(A**2 - B - 1, A - C - 0.5)},
                    {"lbx": [-np.inf, 0, 0], "lbg": 0, "ubg": 0}, [-0.2, 0.1, 0.1])}


def ipopt_run(name, options):
    nlp, bounds, x0 = CASES[name]
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, QUIET | {f"ipopt.{key}": value for key, value in options.items()})
    ipopt(x0=x0, **bounds)
    return ipopt.stats()["iterations"]["obj"][1:]


def moves(objectives):
    """Ipopt lists an iterate twice where it enters its restoration phase."""
    return [f for f, before in zip(objectives, [np.inf, *objectives], strict=False) if abs(f - before) > 1e-5]


@pytest.mark.parametrize("name", CASES)
def test_each_iterate_is_ipopts(name):
    nlp, bounds, x0 = CASES[name]
    run = published(ps.from_casadi(nlp, **bounds), np.array(x0, float))
    assert run.converged
    assert_allclose(moves(run.objectives), moves(ipopt_run(name, {})), rtol=1e-3, atol=1e-7)


OPTIONS = [{"mu_init": 3.0}, {"bound_push": 0.1, "bound_frac": 0.2}, {"slack_bound_push": 0.3},
           {"bound_mult_init_val": 10.0}, {"bound_mult_init_method": "mu-based"}, {"constr_mult_init_max": 0.0},
           {"nlp_scaling_max_gradient": 2.0}, {"mu_linear_decrease_factor": 0.05}, {"tau_min": 0.5, "mu_init": 1.0}]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: next(iter(options)))
def test_an_option_changes_the_steps_as_it_changes_ipopts(options):
    nlp, bounds, x0 = CASES["bounds and rows"]
    theirs = ipopt_run("bounds and rows", options)
    assert theirs != ipopt_run("bounds and rows", {})
    seen = []
    chosen = {f"ipopt.{key}": value for key, value in options.items()}
    ps.nlpsol("ours", "ipopt", nlp, chosen | {"psqp.callback": lambda each: seen.append(each.f)})(x0=x0, **bounds)
    assert_allclose(seen[:4], theirs[:4], rtol=1e-5)


def test_two_rows_that_are_one_equality_are_merged():
    circle = A**2 + B**2 - 2
    one = ps.Solver(ps.from_casadi({"x": X[:2], "f": A + 2 * B, "g": circle}, lbg=0, ubg=0)).solve(x0=[3, -1])
    two = ps.Solver(ps.from_casadi({"x": X[:2], "f": A + 2 * B, "g": ca.vertcat(-circle, circle)}, ubg=0)).solve(
        x0=[3, -1])
    assert two.success and two.stats["iterations"] <= one.stats["iterations"] + 1
    assert_allclose(two.lam_g, [0, one.lam_g[0]], atol=1e-7)


def test_callbacks_that_raise_exactly_on_a_bound_are_solved():
    def objective(x, p):
        assert (x >= 0).all()
        return sum(each * math.log(each) + p[0] * each for each in x)

    solver = ps.Solver(ps.Problem(n=2, objective=objective, gradient=lambda x, p: [math.log(v) + 1 + p[0] for v in x],
                                  lbx=0))
    for p in 0, 8, -1:
        assert_allclose(solver.solve([p]).x, math.exp(-1 - p), rtol=1e-5)


def test_a_step_is_that_of_the_true_newton_system():
    """A whole step meets linear rows, however ill-conditioned they are beside H."""
    x, seen = ca.SX.sym("x", 12), []
    rows = ca.vertcat(x[0] - 1e-9, x[1:-1] - 5 * x[:-2])
    problem = ps.from_casadi({"x": x, "f": 1e6 * ca.sum1(ca.cosh(x - 1)), "g": rows}, lbg=0, ubg=0)
    assert ps.Solver(problem, callback=seen.append).solve(x0=0.5).success
    assert_allclose(seen[0].x[:-1], 1e-9 * 5.0 ** np.arange(11), rtol=1e-4)


def test_a_variable_that_appears_nowhere_costs_no_factorizations():
    """It makes K singular, so Ipopt shifts H at every step."""
    nlp, bounds, x0 = CASES["corrections"]
    nlp, seen = nlp | {"x": X[:3]}, []
    result = ps.Solver(ps.from_casadi(nlp, **bounds), callback=lambda each: seen.append(each.f)).solve(x0=[*x0, 7])
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, QUIET)
    ipopt(x0=[*x0, 7], **bounds)
    assert_allclose(seen[:3], ipopt.stats()["iterations"]["obj"][1:4], rtol=1e-6)
    assert result.success and result.stats["factorizations"] <= result.stats["iterations"] + 6


def test_the_root_of_a_square_system_has_its_derivative():
    p = ca.SX.sym("p")
    rows = ca.vertcat(A * B**2 - 8 * p, 3 * A * ca.log(B) - 6 * np.log(2))
    solver = ps.Solver(ps.from_casadi({"x": X[:2], "p": p, "g": ca.diag([3, 1]) @ rows}, lbg=0, ubg=0))
    assert solver.solve(1, x0=[1.8, 2.3]).stats["stages"] == ["newton"]
    assert_allclose(solver.sensitivity().directional([1.0]), np.linalg.solve([[4, 8], [3 * np.log(2), 3]], [8, 0]))
