"""The policy for ρ, δ and the shift, on matrices whose curvature is known."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from psqp_fast._ext.point import Instance


def loaded(curvatures, rows=()):
    """The policy, the matrix and the working set of a diagonal H under equalities."""
    x, J = ca.SX.sym("x", len(curvatures)), np.reshape(rows, (-1, len(curvatures)))
    problem = ps.from_casadi({"x": x, "f": ca.dot(ca.DM(curvatures), x**2) / 2, "g": ca.DM(J) @ x}, lbg=0, ubg=0)
    ws = ps.Solver(problem)._ws
    point = ws.new_point()
    point.instance = Instance(np.zeros(0), problem._lower, problem._upper)
    ws.evaluate(point)
    assert ws.linearize(point)
    point.guess_working_set()
    return ws.regularization, ws.kkt, point.side


@pytest.mark.parametrize(("curvatures", "rows"), [
    ([1, 2], []), ([1, 0], []), ([1, -1], [0, 1]), ([1, 1], [[1, 1], [2, 2]]),
    ([-1, -1, 1], [[1, 0, 0], [1, 1e-4, 0]])])
def test_a_matrix_that_is_convex_on_its_rows_is_not_shifted(curvatures, rows):
    policy, kkt, side = loaded(curvatures, rows)
    assert policy.factorize(side) and policy.shift == 0 and kkt.factorizations <= 2


def test_negative_curvature_gets_a_shift_of_its_own_size_and_the_next_search_is_short():
    policy, kkt, side = loaded([1, -1])
    assert policy.factorize(side) and 1 < policy.shift <= 16
    first = kkt.factorizations
    assert policy.factorize(side) and kkt.factorizations - first <= 3


def test_a_limit_on_the_shift_leaves_no_factor():
    policy, kkt, side = loaded([1, -1])
    assert not policy.factorize(side, 0.1) and not kkt.factored


@pytest.mark.parametrize(("length", "swing", "falls"), [(1e9, 0, (True, False)), (0, 1e7, (False, True)),
                                                        (1, 1, (False, False))])
def test_only_the_one_whose_term_keeps_the_residual_up_falls_and_later_returns(length, swing, falls):
    policy, *_ = loaded([1, 1], [1, 1])
    usual = policy.rho, policy.delta
    assert policy.loosen(length, swing, 0.1, 0.1) == any(falls)
    assert (policy.rho < usual[0], policy.delta < usual[1]) == falls
    for _ in range(10):
        policy.relax()
    assert (policy.rho, policy.delta) == usual


def test_a_smaller_delta_is_kept_only_if_its_term_falls():
    policy, *_ = loaded([1, 1], [1, 1])
    usual = policy.delta
    assert policy.try_less(False, True) and not policy.keep_less(1, usual / policy.delta)
    assert policy.delta == usual and not policy.try_less(False, True)
    policy.reset()
    assert policy.try_less(False, True) and policy.keep_less(1, 1) and policy.delta < usual


def test_conflicting_rows_give_way_for_one_step():
    policy, *_ = loaded([1, 1], [1, 1])
    usual = policy.delta
    assert policy.largest_swing(1) < np.inf
    policy.give_way(1e-5)
    assert policy.delta == 1e-5 and policy.largest_swing(1) == np.inf
    policy.hold_firm()
    assert policy.delta == usual


def test_a_shortened_step_damps_the_next_to_its_length():
    policy, *_ = loaded([1, 1])
    policy.damp(2, 0.25)
    assert 2 / (2 + policy.damping) == pytest.approx(0.25)
    policy.damp(0, 1)
    assert policy.damping == 0


def test_a_small_quadratic_program_is_solved_to_rounding_in_one_step():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[0] + x[1]}, lbg=1, ubg=1))
    for value in (2, 3, 3.001):
        result = solver.solve(value)
        assert result.stats["iterations"] == 1 and np.abs(result.x - [0.5, 0.5, value]).max() < 1e-13


def test_a_linear_program_keeps_multipliers_that_are_exact():
    x = ca.SX.sym("x")
    result = ps.Solver(ps.from_casadi({"x": x, "f": x, "g": -x}, lbg=-2, ubg=3)).solve()
    assert np.abs([result.x[0] + 3, result.lam_g[0] - 1]).max() < 1e-13


def test_twice_the_precision_stands_in_where_a_floor_costs_many_solves():
    """The line of least squares, under second differences whose singular values lie far below the floor."""
    t, x = np.linspace(0, 1, 400), ca.SX.sym("x", 400)
    problem = ps.from_casadi({"x": x, "f": ca.sumsqr(x - t**2), "g": ca.diff(x, 2)}, lbg=0, ubg=0)
    ws = ps.Solver(problem)._ws
    point, trial, policy = ws.new_point(), ws.new_point(), ws.regularization
    point.instance = Instance(np.zeros(0), problem._lower, problem._upper)
    ws.evaluate(point)
    assert ws.linearize(point)
    state = list(policy.suspend())
    state[2], state[6] = 1e-16, 1e-4  # δ and its floor
    policy.resume(tuple(state))
    ws.qp.solve(point, trial, 0, None, True)
    coarse = ws.kkt.solves
    assert coarse > 10 and policy.precise > 0
    ws.kkt.discard_factor()
    ws.qp.solve(point, trial, 0, None, True)
    assert ws.kkt.factor_delta == 1e-16 and ws.kkt.solves == coarse + 1
    assert np.abs(trial.x - np.polyval(np.polyfit(t, t**2, 1), t)).max() < 1e-7
