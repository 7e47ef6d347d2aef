"""Every verdict is confirmed by a judge that shares no code with the solver, whatever was solved before it."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import plant
from scipy.optimize import nnls

import psqp_fast as ps

X, P = ca.SX.sym("x", 2), ca.SX.sym("p")


def stationarity(planted, x, p):
    """How much of ∇f no multipliers of the nearly active bounds can balance, in the units that were planted."""
    d = planted.offset(x)
    value = np.r_[x * planted.x_unit, planted.A @ d + planted.bend * (d @ d) / 2]
    normals = np.vstack([np.eye(planted.n), planted.A + np.outer(planted.bend, d)])
    size = 1e-5 * max(1, np.abs(d).max())
    assert (value >= planted.lower - size).all() and (value <= planted.upper + size).all()
    pushes = np.vstack([normals[value < planted.lower + size], -normals[value > planted.upper - size], 0 * d])
    gradient = planted.Q @ d + planted.c + p + 0.4 * d**3
    return nnls(pushes.T, gradient)[1] / max(1, np.abs(gradient).max())


def wild_history(solver, planted, rng):
    """Solves that leave odd units, huge multipliers and a misleading curvature behind."""
    for _ in range(3):
        start = planted.start(rng, 10 ** rng.uniform(-2, 4)) if rng.random() < 0.5 else {}
        solver.solve(10 ** rng.uniform(-3, 12) * rng.standard_normal(planted.n), **start)


@pytest.mark.parametrize("hessian", ["exact", "quasi-newton"])
@pytest.mark.parametrize(("decades", "scaled"), [(0, ""), (9, "f"), (9, "g"), (4, "x"), (3, "xgf")])
def test_a_success_is_a_minimum_after_any_history(decades, scaled, hessian):
    solved = 0
    for seed in range(6):
        planted, rng = plant(seed, seed & 1, seed & 2, decades=decades, scaled=scaled), np.random.default_rng(seed)
        solver = ps.Solver(planted.problem(), hessian=hessian, max_iter=300)
        wild_history(solver, planted, rng)
        p = rng.standard_normal(planted.n)
        result = solver.solve(p)
        assert result.status not in ("infeasible", "unbounded")
        if result.success:
            solved += 1
            assert result.eta <= 1e-8 and stationarity(planted, result.x, p) < 1e-4
    assert solved >= (6 if hessian == "exact" else 3)


@pytest.mark.parametrize(("decades", "scaled"), [(0, ""), (9, "g"), (3, "xgf")])
def test_rows_that_contradict_are_never_solved_after_any_history(decades, scaled):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        broken = plant(seed, decades=decades, scaled=scaled).contradicted(rng)
        solver, stated = ps.Solver(broken.problem()), broken.bounds()[0][broken.n:]
        solver.solve(np.zeros(broken.n), lbg=np.r_[stated[:-2], -np.inf, -np.inf])
        wild_history(solver, broken, rng)
        assert solver.solve(np.zeros(broken.n), lbg=stated).status == "infeasible"


def test_the_units_of_a_huge_problem_do_not_excuse_the_next():
    solver = ps.Solver(ps.from_casadi({"x": X, "p": P, "f": ca.sumsqr(X - 1) + ca.exp(P * X[0])}))
    solver.solve(100, x0=[1.2, 0])
    result = solver.solve(1, x0=[60, 0])
    assert result.success and 2 * (result.x[0] - 1) + np.exp(result.x[0]) == pytest.approx(0, abs=1e-7)


def test_a_start_that_is_a_solution_is_returned_as_it_is():
    problem = ps.from_casadi({"x": X, "f": X[0], "g": X[0] + X[1]}, lbx=[1, 0], ubx=5, lbg=0)
    result = ps.Solver(problem).solve(x0=[1, 0.3])
    assert result.success and result.stats["stages"] == ["keep_start"]
    assert_array_equal(result.x, [1, 0.3])
    assert_allclose(result.lam_x, [-1, 0], atol=1e-8)


def test_a_limit_is_reported_as_that_limit_with_the_best_point_seen():
    seen = []
    problem = ps.from_casadi({"x": X, "f": 100 * (X[1] - X[0] ** 2) ** 2 + (1 - X[0]) ** 2})
    result = ps.Solver(problem, max_iter=7, callback=lambda each: seen.append(each.f)).solve(x0=[-1.2, 1])
    assert result.status == "iteration_limit" and result.f == min(seen)


def test_a_held_solution_outside_the_new_domain_is_no_dead_end():
    solver = ps.Solver(ps.from_casadi({"x": X, "p": P, "f": X[0] - ca.log(X[0] - P) + X[1] ** 2}))
    assert solver.solve(0, x0=[1.5, 1]).success
    result = solver.solve(3)
    assert result.success and result.x[0] == pytest.approx(4)


def test_a_result_has_its_cause_as_data():
    rows = ca.vertcat(X[1], ca.sumsqr(X), X[0])
    result = ps.Solver(ps.from_casadi({"x": X, "f": X[0], "g": rows}, lbg=[-9, -9, 2], ubg=[9, 1, 9])).solve()
    assert result.status == "infeasible" and set(result.cause.rows) <= {1, 2} and result.cause.rows
    assert result.cause.describe() == result.message
    assert "limit" in result.cause.describe(row=lambda i: "limit")

    result = ps.Solver(ps.from_casadi({"x": X, "f": X[0] ** 2 - X[1]})).solve()
    assert (result.status, result.cause.variables, result.cause.function) == ("unbounded", (1,), "objective")


def test_a_trace_amount_counts_in_its_stated_unit():
    trace = 1e-10
    nlp = {"x": X, "f": (X[0] - 1) ** 2, "g": X[1] + 0.1 * trace * X[1] ** 2 - trace * X[0]}
    result = ps.Solver(ps.from_casadi(nlp, lbx=0, lbg=0, ubg=0, x_scale=[1, 1e10], g_scale=1e10)).solve(x0=[0.5, 0])
    assert result.success and result.x[1] == pytest.approx(trace, rel=1e-7, abs=0)


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, [1, 2, 3]])
def test_a_bad_scale_is_named(scale):
    with pytest.raises(ValueError, match="x_scale"):
        ps.from_casadi({"x": X, "f": ca.sumsqr(X)}, x_scale=scale)


def test_multipliers_that_cancel_do_not_make_a_tiny_objective_look_met():
    """Two rows state the same line. Along it the slope of f is below `tol`, but not beside f itself."""
    line = X[0] + X[1] - 1.6
    rows = ca.vertcat(line, line + line**2)
    problem = ps.from_casadi({"x": X, "f": 1e-9 * (X[0] + 1) ** 2, "g": rows}, lbg=0, ubg=0)
    result = ps.Solver(problem).solve(x0=[0.6, 1], lam_g0=[-1e3, 1e3])
    assert result.success and result.x[0] == pytest.approx(-1, abs=0.05)
