"""Problems on which a solver can be right and still far too slow: each has its answer and a bound on the work."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps
from benchmarks.judge import point_of
from benchmarks.sequence import start_from
from benchmarks.workloads import cops
from benchmarks.workloads.hard import wander

inf = np.inf


def ipopt(nlp, **arguments):
    return ca.nlpsol("S", "ipopt", nlp, {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False})(**arguments)


def assert_solved(result, iterations):
    assert result.success, result.message
    assert result.stats["iterations"] <= iterations


@pytest.mark.parametrize("n", [50, 80, 130])
def test_rounding_in_the_factor_is_not_taken_for_curvature(n):
    """A rocket in kilograms and newtons."""
    xs, u = ca.SX.sym("x", 3, n), ca.SX.sym("u", 1, n - 1)
    h, v, m = ca.vertsplit(xs[:, :-1])
    g = ca.veccat(xs[:, 1:] - ca.vertcat(h + v, v + u / m - 9.81, m - u / 2800), xs[:, 0] - ca.DM([0, 0, 5e5]),
                  xs[0, -1] - 7e4)
    nlp = {"x": ca.veccat(xs, u), "f": xs[2, 0] - xs[2, -1], "g": g}
    given = {"x0": [0, 0, 1e5] * n + [0] * (n - 1), "lbx": [-inf] * (3 * n) + [0] * (n - 1), "lbg": 0, "ubg": 0}
    result = ps.Solver(ps.from_casadi(nlp)).solve(**given)
    assert_solved(result, 200)  # Ipopt takes 110 to 200
    assert result.f == pytest.approx(float(ipopt(nlp, **given)["f"]), rel=1e-6)


def test_a_tolerance_below_rounding_ends_at_the_best_point_and_says_so():
    nlp, x0, bounds, p = cops.chain(30)
    usual = ps.Solver(ps.from_casadi(nlp, **bounds)).solve(p, x0=x0)
    result = ps.Solver(ps.from_casadi(nlp, **bounds), tol=1e-19).solve(p, x0=x0)
    assert result.status == "stalled" and "rounding" in result.message and result.eta < 1e-12
    assert result.stats["iterations"] <= usual.stats["iterations"] + 10
    assert_allclose(result.x, usual.x, atol=1e-7)


def test_a_barely_infeasible_step_is_cheap_and_the_sequence_goes_on():
    n, p = 30, ca.SX.sym("p", 2)
    xs, us = ca.SX.sym("x", 2, n + 1), ca.SX.sym("u", 2, n)
    g = ca.veccat(xs[:, 0] - p, xs[:, 1:] - xs[:, :-1] - 0.2 * us, ca.sqrt(ca.sum1(xs**2)))
    nlp = {"x": ca.veccat(xs, us), "p": p, "f": ca.sumsqr(xs - ca.DM([2, 1])) + ca.sumsqr(us), "g": g}
    solver = ps.Solver(ps.from_casadi(nlp, lbg=[0] * (2 * n + 2) + [1] * (n + 1),
                                      ubg=[0] * (2 * n + 2) + [inf] * (n + 1)))
    assert solver.solve([0, 1.01], x0=1).success
    inside = solver.solve([0, 0.999])
    assert inside.status == "infeasible" and inside.stats["iterations"] <= 200
    assert_solved(solver.solve([0, 1.02]), 5)


@pytest.mark.parametrize("seed", range(3))
def test_minima_that_end_in_folds_are_left_soon(seed):
    x, p, rng = ca.SX.sym("x", 8), ca.SX.sym("p", 8), np.random.default_rng(seed)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p) - 8 * ca.sum1(ca.cos(6 * (x - p))), "g": ca.sum1(x)}
    solver, way = ps.Solver(ps.from_casadi(nlp, lbx=-5, ubx=5, lbg=0, ubg=0)), rng.uniform(-0.3, 0.3, 8)
    assert solver.solve(0 * way, x0=rng.uniform(-3, 3, 8)).success
    for k in range(1, 20):
        assert_solved(solver.solve(k * way), 80)


def test_a_minimum_that_is_not_isolated_is_followed():
    work = wander()
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    results = [solver.solve(p, x0=None if k else work.x0) for k, p in enumerate(work.params)]
    assert all(result.success for result in results)
    assert np.mean([result.stats["iterations"] for result in results]) <= 30


def test_a_flat_valley_is_certified_to_the_tolerance_and_in_few_factorizations():
    """Rounding spoils the inertia of its faces, and the units move when the check takes a new Hessian."""
    work, rng, results = wander(), np.random.default_rng(0), []
    problem = ps.from_casadi(work.nlp, **work.bounds)
    first = ps.Solver(problem).solve(work.params[0], x0=work.x0)
    for _ in range(40):
        solver, result = ps.Solver(problem), first
        for p in work.params[1:]:
            result = solver.solve(p + 7e-4 * rng.normal(size=4), **start_from(point_of(result), work.shift))
            results.append(result)
    assert all(result.success and result.eta <= 1e-8 for result in results)
    assert np.mean([result.stats["factorizations"] for result in results]) <= 35


@pytest.mark.parametrize("start", [{}, {"lam_x0": 0}])
def test_an_overflow_at_a_trial_point_shortens_the_step(start):
    x = ca.SX.sym("x")
    result = ps.Solver(ps.from_casadi({"x": x, "f": ca.exp(ca.exp(x)) - np.e * x})).solve(x0=-8, **start)
    assert_solved(result, 40)
    assert_allclose(result.x, 0, atol=1e-7)


def planted_program(seed, n=40, m=25, rank=0):
    """A linear or convex quadratic program in x >= 0, and its least value."""
    rng = np.random.default_rng(seed)
    A, root = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.3), rng.standard_normal((rank, n))
    at = rng.uniform(1, 100, n) * (np.arange(n) < m - 3)
    c = A.T @ rng.standard_normal(m) + rng.random(n) * (at == 0) - root.T @ root @ at
    x = ca.SX.sym("x", n)
    nlp = {"x": x, "f": ca.dot(c, x) + ca.sumsqr(ca.DM(root) @ x) / 2, "g": ca.sparsify(ca.DM(A)) @ x}
    return ps.from_casadi(nlp, lbx=0, lbg=A @ at, ubg=A @ at), c @ at + np.sum((root @ at) ** 2) / 2


@pytest.mark.parametrize("rank", [0, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_convex_program_starts_cold_in_few_iterations(seed, rank):
    problem, least = planted_program(seed, rank=rank)
    result = ps.Solver(problem).solve()
    assert_solved(result, 25)
    assert result.f == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("curved", [0, 1])
@pytest.mark.parametrize("warm", [False, True])
def test_a_ray_among_many_bounded_directions_is_unbounded(curved, warm):
    rng = np.random.default_rng(0)
    A, ray = rng.standard_normal((30, 20)), rng.random(20) * (np.arange(20) < 10)
    A *= -np.sign(A @ ray)[:, None]
    x, p = ca.SX.sym("x", 20), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": p * ca.sum1(x[:10]) + ca.sum1(x[10:]) + curved * ca.sumsqr(x[10:]), "g": ca.DM(A) @ x}
    solver = ps.Solver(ps.from_casadi(nlp, lbx=0, ubg=1))
    assert not warm or solver.solve(1).success
    result = solver.solve(-1)
    assert result.status == "unbounded" and result.stats["iterations"] <= 40


@pytest.mark.parametrize("intervals", [60, 200])
def test_an_ill_conditioned_square_system_converges_as_newtons_method_does(intervals):
    nlp, x0, bounds, p = cops.channel(intervals)
    solver = ps.Solver(ps.from_casadi(nlp, **bounds))
    assert_solved(solver.solve(p, x0=x0), 10)
    assert_solved(solver.solve(1.01 * p), 6)


def test_small_residuals_do_not_add_up_to_an_error_in_f():
    """Each of n bounds could be missed by the tolerance."""
    n = 2000
    x = ca.MX.sym("x", n)
    solver = ps.Solver(ps.from_casadi({"x": x, "f": ca.sum1(x), "g": x - x**2 / 4}, lbg=0, ubx=1), tol=1e-5)
    result = solver.solve(x0=0.5)
    assert result.success and abs(result.f) <= 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_crosses_wide_boxes_in_few_steps(seed):
    """Stocks that grow from period to period, up to limits far from the start."""
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 10, 8)
    growth, limits = np.eye(10) + 0.3 * rng.random((10, 10)) * (rng.random((10, 10)) < 0.3), 10 ** rng.uniform(4, 7, 80)
    nlp = {"x": ca.vec(x), "f": -ca.dot(rng.random(80), ca.vec(x)), "g": ca.vec(x[:, 1:] - growth @ x[:, :-1])}
    result = ps.Solver(ps.from_casadi(nlp, lbx=0, ubx=limits, ubg=0)).solve()
    assert_solved(result, 35)
    assert result.f == pytest.approx(float(ipopt(nlp, lbx=0, ubx=limits, ubg=0)["f"]), rel=1e-7)


def test_the_huge_multipliers_of_an_ill_conditioned_system_are_kept():
    """The convex function nearest to a concave one is the line of least squares."""
    t, x, p = np.linspace(0, 1, 1500), ca.MX.sym("x", 1500), ca.MX.sym("p")
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p * np.sin(3 * t)), "g": ca.diff(x, 2)},
                                      lbg=0, ubg=inf))
    assert solver.solve(1).lam_g.min() < -1e4
    result = solver.solve(1.01)
    assert_solved(result, 10)
    assert_allclose(result.x, np.polyval(np.polyfit(t, 1.01 * np.sin(3 * t), 1), t), atol=1e-6)


@pytest.mark.parametrize("angle", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("handed_back", [(), ("x",), ("x", "lam_g")])
def test_huge_multipliers_that_balance_the_objective_are_followed(angle, handed_back):
    """The tip of a thin, winding wedge, at (p, 0)."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    wave = ca.sin(x[0] - p) - x[1]
    nlp = {"x": x, "p": p, "f": (1 + p) * x[0], "g": ca.vertcat(-wave, wave + angle * (x[0] - p))}
    solver = ps.Solver(ps.from_casadi(nlp, lbg=0))
    result = solver.solve(0, x0=0, lam_g0=-1 / angle)
    for tip in (1e-3, 2e-3, 1e-2):
        result = solver.solve(tip, **{name + "0": getattr(result, name) for name in handed_back})
        assert_solved(result, 20)
        assert_allclose(result.x, [tip, 0], atol=1e-5)


@pytest.mark.parametrize("handed_back", [(), ("x", "lam_x", "lam_g")])
def test_huge_multipliers_that_only_push_against_bounds_do_not_outlast_the_solution_that_brought_them(handed_back):
    """With b at its bound, any multiplier of a·b <= 0 is right, and a start that is solved is held as it is."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": (x[0] - p) ** 2 + (x[1] + 1) ** 2, "g": x[0] * x[1]}
    solver = ps.Solver(ps.from_casadi(nlp, lbx=0, ubg=0))
    result = solver.solve(1, x0=[1, 0], lam_x0=[0, -2 - 1e7], lam_g0=1e7)
    assert_solved(result, 0)
    result = solver.solve(1.1, **{name + "0": getattr(result, name) for name in handed_back})
    assert_solved(result, 2)
    assert_allclose(result.x, [1.1, 0], atol=1e-8)
    assert result.lam_g[0] < 10


def test_a_singular_arc_whose_active_set_stays_unclear_is_followed_by_the_barrier():
    nlp, x0, bounds, p = cops.catmix(100)
    solver = ps.Solver(ps.from_casadi(nlp, **bounds))
    assert_solved(solver.solve(p, x0=x0), 40)
    assert_solved(result := solver.solve(1.01 * p), 50)
    assert result.f == pytest.approx(float(ipopt(nlp, p=1.01 * p, x0=x0, **bounds)["f"]), abs=1e-6)
