"""`branches` finds every branch of problems whose branches are known in closed form."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps

X, Y, P = ca.SX.sym("x"), ca.SX.sym("y"), ca.SX.sym("p")


def holding(f, p, x0, x=X, g=None, method="stabilized", options=None, **bounds):
    nlp = {"x": x, "p": P, "f": f} | ({} if g is None else {"g": g})
    solver = ps.Solver(ps.from_casadi(nlp, **bounds), method, **options or {})
    assert solver.solve(p, x0=x0).success
    return solver


def ends(results, status):
    return sorted(np.round(result.x, 6).tolist() for result in results if result.status == status)


@pytest.mark.parametrize("p", [1, 0.49, 4])
@pytest.mark.parametrize("drift", [0, 1, 3])
def test_smooth_pitchfork(drift, p):
    u, middle = X - ca.sin(drift * P), np.sin(drift * p)
    results = ps.branches(holding(u**4 / 4 - P * u**2 / 2, -1, 0), p)
    assert [result.status for result in results] == ["solved", "solved", "not_a_minimum"]
    np.testing.assert_allclose(sorted(r.x[0] for r in results), middle + np.sqrt(p) * np.array([-1, 0, 1]), atol=1e-6)


def corner(**options):
    return holding((X - P) ** 2 + (Y - P) ** 2 + 4 * X * Y, -1, 0, ca.vertcat(X, Y), options=options, lbx=0)


@pytest.mark.parametrize("p", [3, 0.9])
def test_pitchfork_at_a_change_of_the_active_set(p):
    results = ps.branches(corner(), p)
    assert ends(results, "solved") == [[0, p], [p, 0]]
    np.testing.assert_allclose(ends(results, "not_a_minimum"), [[p / 3, p / 3]], atol=1e-6)


def test_solve_follows_one_of_the_branches():
    assert ends([corner(fallback=False).solve(1)], "solved") in ([[0, 1]], [[1, 0]])
    assert abs(holding(X**4 / 4 - P * X**2 / 2, -1, 0).solve(1).x[0]) == pytest.approx(1)


@pytest.mark.parametrize("method", ["auto", "psqp", "stabilized"])
def test_forks_of_forks(method):
    f = (X**4 + Y**4) / 4 - P * X**2 / 2 - (P - 0.75) * Y**2 / 2
    results = ps.branches(holding(f, -1, 0, ca.vertcat(X, Y), method=method), 1)
    assert ends(results, "solved") == [[-1, -0.5], [-1, 0.5], [1, -0.5], [1, 0.5]]
    saddles = ends(results, "not_a_minimum")  # (0, ±0.5) fork off a saddle, and are not promised
    assert [saddle for saddle in saddles if saddle not in ([0, -0.5], [0, 0.5])] == [[-1, 0], [0, 0], [1, 0]]


def test_both_minima_of_7_4():
    solver = holding(Y - 2 * X**2, 0, 0, ca.vertcat(X, Y), ca.vertcat(Y - X**2 - P, -Y), lbg=0)
    results = ps.branches(solver, -1)
    assert ends(results, "solved") == [[-1, 0], [1, 0]] and ends(results, "not_a_minimum") == [[0, -1]]


def test_a_regular_path_has_one_branch_and_the_solver_keeps_its_solution():
    solver = holding((X - P) ** 2, 0, 0, ubx=1)
    assert [result.x[0] for result in ps.branches(solver, 2)] == [1]
    assert solver.solve().x[0] == pytest.approx(0, abs=1e-8)


def test_a_branch_that_folds_is_stalled_at_the_fold():
    (result,) = ps.branches(holding(X**4 / 4 - X**2 / 2 + P * X, 0, 1), 1)
    assert result.status == "stalled" and result.x[0] == pytest.approx(3**-0.5, abs=1e-3) and "0.3849" in result.message


def test_a_limit_shows_in_every_open_branch():
    solver = holding(X**4 / 4 - P * X**2 / 2, -1, 0, options={"max_iter": 80})
    assert {result.status for result in ps.branches(solver, 1)} == {"iteration_limit"}


def test_bad_input():
    with pytest.raises(TypeError, match="solver must be a Solver"):
        ps.branches(None, 1)
    with pytest.raises(RuntimeError, match="call solve first"):
        ps.branches(ps.Solver(ps.from_casadi({"x": X, "p": P, "f": X**2})), 1)
    solver = corner()
    with pytest.raises(ValueError, match="stops must be at least 1"):
        ps.branches(solver, 1, stops=0)
    with pytest.raises(ValueError, match="p must have 1 entry"):
        ps.branches(solver, [1, 2])
    assert solver.solve(-2).success
