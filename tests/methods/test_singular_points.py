"""Models whose derivatives are infinite, undefined or discontinuous where the solver has to go."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import psqp_fast as ps

x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
a, b = x[0], x[1]
inf = np.inf


def solver(f, g=(), **bounds):
    return ps.Solver(ps.from_casadi({"x": x, "p": p, "f": f, "g": ca.vertcat(*g)}, **bounds))


def assert_solved(result, at):
    assert result.success, result.message
    assert_allclose(result.x, at, atol=1e-6)


def test_a_norm_at_zero_is_left():
    assert_solved(solver(ca.norm_2(x) + ca.sumsqr(x - 3)).solve(0), 3 - 0.5**1.5)


def test_a_fixed_variable_takes_no_part_in_the_derivatives():
    assert_solved(solver(ca.sqrt(a * b) + (b - 1) ** 2, lbx=0, ubx=[0, 5]).solve(0, x0=[0, 2]), [0, 1])


def test_a_sequence_enters_and_leaves_a_bound_with_infinite_curvature():
    sequence = solver(a**1.5 + (a - p) ** 2 + b**2, lbx=[0, -inf])
    for target in (1, 0, -1, 0, 1, 2):
        root = (np.sqrt(2.25 + 16 * max(target, 0)) - 1.5) / 4
        assert_solved(sequence.solve(target), [root**2, 0])


def test_a_sequence_runs_into_a_bound_with_an_infinite_slope():
    sequence = solver(a**0.6 + (a - p) ** 2 + b**2, lbx=[0, -inf])
    assert_solved(sequence.solve(2, x0=2), [brentq(lambda v: 0.6 * v**-0.4 + 2 * (v - 2), 1, 2), 0])
    assert sequence.solve(1).success
    for target in (0.5, 0.1):
        assert_solved(sequence.solve(target), 0)


def test_a_tank_runs_empty_and_fills_again():
    sequence = solver(a**2 + (b - p) ** 2, [a - ca.sqrt(b)], lbx=0, lbg=0, ubg=0)
    for level in (2, 1, 0.2, -1, 1, 2):
        held = max(level - 0.5, 0)
        result = sequence.solve(level)
        assert result.success and result.x[1] == pytest.approx(held, abs=1e-6)


@pytest.mark.parametrize("lower", [-inf, 0])
def test_a_complementarity_pair_switches(lower):
    sequence = solver((a - p) ** 2 + (b + p) ** 2, [a * b], lbx=0, lbg=lower, ubg=0)
    for target in (1, 0.5, -0.5, -1, 0, 1):
        assert_solved(sequence.solve(target), [max(target, 0), max(-target, 0)])


@pytest.mark.parametrize(("f", "least"), [
    (ca.fabs(a - 0.3) + (b - 1) ** 2, 0), (3 * ca.fabs(a - b) + (a + 1) ** 2 + (b - 1) ** 2, 2),
    (ca.fmax(ca.sumsqr(x), 2 * (a - 2) ** 2 + b**2), (4 - 8**0.5) ** 2), (5 * ca.norm_2(x) + ca.sumsqr(x - 1), 2)])
def test_a_kink_is_named_soon_and_near_the_minimum(f, least):
    result = solver(f).solve(0, x0=[2.2, 0.7])
    assert result.status == "stalled" and "kink" in result.message and result.cause.variables
    assert result.stats["iterations"] <= 250
    assert result.f == pytest.approx(least, abs=0.1)


def test_a_row_in_joules_is_met_at_the_rounding_of_its_terms():
    sequence = solver(ca.sumsqr(x), [3e9 * ca.exp(a + b) - p], lbg=0, ubg=0)
    for duty in np.linspace(4e9, 9e9, 25):
        result = sequence.solve(duty)
        assert_solved(result, np.log(duty / 3e9) / 2)
        assert result.stats["iterations"] <= 10


@pytest.mark.parametrize("limit", [3, 1e3])
def test_the_edge_of_an_idle_rows_domain_is_no_kkt_point(limit):
    nlp, bounds = {"x": a, "f": (a + 1) ** 2, "g": ca.sqrt(a)}, dict(lbx=-1e3, ubx=1e3, lbg=-limit, ubg=limit)
    assert ps.Solver(ps.from_casadi(nlp, **bounds), tol=1e-10).solve(x0=1e-4).status == "stalled"
    drop_in = ps.nlpsol("solver", "ipopt", nlp)
    drop_in(x0=1e-4, **bounds)
    assert not drop_in.stats()["success"]
