"""The interior-point method where rows are many, far from met, or leave no interior."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import psqp_fast as ps
from benchmarks.workloads import cops
from benchmarks.workloads.power_flow import opf

inf = np.inf


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_that_violates_many_rows_is_not_blocked_by_their_slacks(seed):
    rng, x, p = np.random.default_rng(seed), ca.SX.sym("x", 30), ca.SX.sym("p")
    rows = rng.normal(size=(600, 30)) @ x + 0.01 * ca.sumsqr(x)
    nlp = {"x": x, "p": p, "f": ca.dot(rng.normal(size=30), x), "g": rows - p * ca.DM(rng.normal(size=600))}
    problem = ps.from_casadi(nlp, ubg=1)
    solver = ps.Solver(problem)
    solver.solve(0)
    solver._memory.budget.allow = lambda eta, promising: 0  # straight to the barrier method
    result = solver.solve(0.1)
    assert result.success and result.stats["stage"] == "interior" and result.stats["iterations"] <= 24
    assert_allclose(result.x, ps.Solver(problem).solve(0.1).x, atol=1e-7)


def test_a_loose_tolerance_does_not_keep_a_sequence_on_the_barrier_method():
    nlp, x0, bounds, p = cops.catmix(20)
    solver = ps.Solver(ps.from_casadi(nlp, **bounds), tol=1e-3)
    solver.solve(p, x0=x0)
    results = [solver.solve(p * (1 + 0.005 * k)) for k in range(1, 5)]
    assert all(result.success and result.stats["stage"] == "auto" for result in results)


@pytest.mark.parametrize(("n", "waves"), [(2000, 2), (4000, 4)])
def test_multipliers_that_grow_over_decades_get_the_time_to(n, waves):
    """The convex curve nearest to a sine. It is the sum of a line and of ramps, whose weights are not negative."""
    x, t = ca.SX.sym("x", n), np.linspace(0, 1, n)
    y = np.sin(waves * np.pi * t) + 0.1 * np.sin(np.arange(n))
    result = ps.Solver(ps.from_casadi({"x": x, "f": ca.sumsqr(x - y) / 2, "g": ca.diff(x, 2)}, lbg=0)).solve()
    assert result.success and result.stats["iterations"] <= 60
    bends = t[1:-1][result.lam_g == 0]
    shapes = np.column_stack([t**0, -t**0, t, -t, np.maximum(t[:, None] - np.union1d(bends, t[::50]), 0)])
    assert result.f == pytest.approx(nnls(shapes, y)[1] ** 2 / 2, rel=1e-6)


@pytest.mark.parametrize("weight", [1, 1e3, 1e5])
@pytest.mark.parametrize("excess", [1e-9, 6e-9, 8e-9, 9.5e-9])
def test_a_measured_state_over_its_limit_by_less_than_the_tolerance_changes_nothing(weight, excess):
    xs, us, p = ca.SX.sym("x", 2, 31), ca.SX.sym("u", 1, 30), ca.SX.sym("p", 2)
    x, now = ca.veccat(xs, us), xs[:, :-1]
    gaps = ca.veccat(xs[:, 0] - p, xs[:, 1:] - now - 0.1 * ca.vertcat(now[1, :], us - ca.sin(now[0, :])))
    nlp = {"x": x, "p": p, "f": weight * (ca.sumsqr(xs[0, :] - 3) + 0.01 * ca.sumsqr(us)), "g": ca.vertcat(gaps, x)}
    limits = np.array([0] * 62 + [inf, 1] * 31 + [3] * 30)
    problem = ps.from_casadi(nlp, lbg=-limits, ubg=limits)
    on, over = (ps.Solver(problem).solve([0, speed]) for speed in (1, 1 + excess))
    assert over.success and over.stats["iterations"] <= 40
    assert_allclose(over.x, on.x, atol=1e-5)


def test_a_row_that_starts_at_its_own_minimum_is_not_taken_for_tiny():
    """The limits on the flows, at a flat start. The objective is PGLib's."""
    work = opf("case2736sp_k")
    result = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)).solve(np.ones(work.params.shape[1]), x0=work.x0)
    assert result.success and result.stats["iterations"] <= 50
    assert result.f == pytest.approx(1.3080e6, rel=1e-4)


@pytest.mark.parametrize(("case", "objective"), [("case2853_sdet__api", 2.4843e6), ("case2868_rte__sad", 2.0213e6)])
def test_the_shift_and_the_multipliers_do_not_drive_each_other_up(case, objective):
    work = opf(case)
    result = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)).solve(np.ones(work.params.shape[1]), x0=work.x0)
    assert result.success and result.stats["iterations"] <= 300
    assert result.f == pytest.approx(objective, rel=1e-4)
