"""The paper's own problems end at their known answers, with no fallback."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps

ALL = ["auto", "psqp", "stabilized"]
X, P = ca.SX.sym("x", 2), ca.SX.sym("p")


def solver_for(f, c, method, p=P, fallback=False, **options):
    """For the paper's form, c >= 0, in which y is -lam_g."""
    problem = ps.from_casadi({"x": X, "p": p, "f": f, "g": ca.vertcat(*c)}, lbg=0)
    return ps.Solver(problem, method, fallback=fallback, **options)


def follow(solver, p0, x0, y0, p1):
    assert solver.solve(p0, x0=x0, lam_g0=-np.array(y0, float)).success
    return solver.solve(p1)


def problem_5_1(method, **options):
    solver = solver_for(X[1] + X[0] ** 2, [X[1] - X[0], X[1] + X[0], X[1] - P], method, **options)
    return follow(solver, -1, [0, 0], [0.5, 0.5, 0], 1)


def problem_7_1(method, **options):
    p = ca.SX.sym("p", 2)
    solver = solver_for(p[0] * X[0] ** 3 + X[1] ** 2, [X[1] - ca.exp(-X[0]), X[0] - p[1]], method, p, **options)
    return follow(solver, [1, -4], [0.5, 0.6], [1.2, 0], [8, 1])


def circles(method, sign, y0, **options):
    """(7.2) with sign 1, and (7.3) with sign -1."""
    small, large = P**2 - (X[0] - 2) ** 2 - X[1] ** 2, (P + 2) ** 2 - (X[0] - 4) ** 2 - X[1] ** 2
    return follow(solver_for(X[0], [small, sign * large], method, **options), 2, [0, 0], y0, 2.5)


def problem_7_4(method, **options):
    solver = solver_for(-2 * X[0] ** 2 + X[1], [X[1] - X[0] ** 2 - P, -X[1]], method, **options)
    solver.solve(0, x0=[0, 0], lam_g0=[-1, 0])
    return solver.solve(-1, x0=[0, 0], lam_g0=[-1, 0])


def assert_ends_at(result, method, x):
    assert result.success, result.message
    assert result.stats["stage"] == method
    np.testing.assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("method", ALL)
def test_5_1_multipliers_jump(method):
    result = problem_5_1(method)
    assert_ends_at(result, method, [0, 1])
    np.testing.assert_allclose(-result.lam_g, [0, 0, 1], atol=1e-7)


@pytest.mark.parametrize("method", ALL)
def test_7_1_active_set_change(method):
    result = problem_7_1(method)
    assert_ends_at(result, method, [1, 1 / np.e])
    assert result.stats["iterations"] < 28


@pytest.mark.parametrize("y0", [[1 / 4, 0], [0, 1 / 8], [1 / 8, 1 / 16]])
@pytest.mark.parametrize("method", ALL)
def test_7_2_dependent_gradients(method, y0):
    assert_ends_at(circles(method, 1, y0), method, [-0.5, 0])


@pytest.mark.parametrize("y1", [1 / 4, 1, 10])
@pytest.mark.parametrize("method", ["auto", "stabilized"])
def test_7_3_unbounded_multipliers(method, y1):
    result = circles(method, -1, [y1, (4 * y1 - 1) / 8])
    assert_ends_at(result, method, [-0.5, 0])
    assert result.stats["iterations"] < 252
    y = -result.lam_g
    assert y[1] == pytest.approx((5 * y[0] - 1) / 9, abs=1e-7)


@pytest.mark.parametrize("method", ALL)
def test_7_4_no_success_at_the_saddle(method):
    result = problem_7_4(method)
    assert not result.success or np.allclose(np.abs(result.x), [1, 0], atol=1e-7)


@pytest.mark.parametrize("method", ALL)
def test_7_4_with_the_fallback_ends_at_a_minimum(method):
    result = problem_7_4(method, fallback=True)
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [1, 0], atol=1e-7)
