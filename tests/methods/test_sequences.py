"""The benchmark sequences: a cold start, then each step certified by the independent judge, for little work."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from benchmarks.judge import Judge, point_of
from benchmarks.peers import first_solution
from benchmarks.workloads import WORKLOADS


@pytest.mark.parametrize("name", ["cartpole", "vehicle", "chain", "opf118", "opf118_doubled", "heat50", "contact"])
def test_each_step_is_warm_and_right(name):
    work = WORKLOADS[name]()
    solver, judge = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), Judge(work)
    result, stats = solver.solve(work.params[0], x0=work.x0), []
    reference, _ = judge(first_solution(work), work.params[0])
    assert result.success and result.f <= reference + 1e-6 * abs(reference)
    by_x, by_g = work.shift or (slice(None), slice(None))
    for p in work.params[1:]:
        result = solver.solve(p, result.x[by_x], result.lam_x[by_x], result.lam_g[by_g])
        assert result.success and judge(point_of(result), p)[1] <= 1e-8
        stats.append(result.stats)
    assert {step["stage"] for step in stats} == {"auto"}
    assert np.mean([step["iterations"] for step in stats]) <= 5
    assert np.mean([step["factorizations"] for step in stats]) <= 4


def test_the_linear_solver_changes_the_factor_and_not_the_answer():
    work = WORKLOADS["cartpole"]()
    problem, answers = ps.from_casadi(work.nlp, **work.bounds), []
    for name, kind in [("auto", None), ("qdldl", "QdldlFactor"), ("supernodal", "SupernodalFactor")]:
        solver = ps.Solver(problem, linear_solver=name)
        answers.append(solver.solve(work.params[0], x0=work.x0).x)
        assert kind in (None, type(solver._ws.kkt.factor).__name__)  # the choice of "auto" depends on the processor
    assert np.ptp(answers, axis=0).max() < 1e-6
    with pytest.raises(ValueError, match="unknown linear_solver 'mumps'"):
        ps.Solver(problem, linear_solver="mumps")


def test_nearly_dependent_rows_hold_an_indefinite_hessian_in_check():
    """A beam that buckles against a wall: along the contact, its two integrators leave J almost singular."""
    n, load = 300, ca.SX.sym("load")
    angle, height, bend = (ca.SX.sym(name, n + 1) for name in ("angle", "height", "bend"))
    rows = ca.vertcat(ca.diff(height) - (ca.sin(angle[1:]) + ca.sin(angle[:-1])) / (2 * n),
                      ca.diff(angle) - (bend[1:] + bend[:-1]) / (2 * n))
    inner = np.r_[0, np.ones(n - 1), 0]
    limit = np.r_[inner, 0.05 * inner, np.full(n + 1, np.inf)]
    nlp = {"x": ca.vertcat(angle, height, bend), "p": load, "f": ca.sum1(bend**2 + load * ca.cos(angle)) / n, "g": rows}
    solver = ps.Solver(ps.from_casadi(nlp, lbx=-limit, ubx=limit, lbg=0, ubg=0))
    assert solver.solve(350, x0=0.04).success
    for p in np.linspace(345, 300, 8):
        result = solver.solve(p)
        assert result.success and result.stats["stage"] == "auto"


def test_long_steps_linearize_again_instead_of_pivoting():
    work = WORKLOADS["vehicle_10x"]()
    solver, (by_x, by_g) = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), work.shift
    result, changes = solver.solve(work.params[0], x0=work.x0), []
    for p in work.params[1:]:
        result = solver.solve(p, result.x[by_x], result.lam_x[by_x], result.lam_g[by_g])
        assert result.success and result.stats["stage"] == "auto"
        changes.append(result.stats["active_set_changes"])
    assert np.mean(changes) < 60


def test_a_costly_factor_makes_the_next_problems_first_step():
    work = WORKLOADS["chain_unshifted"]()
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds), linear_solver="qdldl")
    assert solver.solve(work.params[0], x0=work.x0).success
    results = [solver.solve(p) for p in work.params[1:9]]
    assert all(result.success for result in results)
    assert np.mean([result.stats["factorizations"] for result in results]) < 1.5


def test_a_costly_factor_of_quite_another_problem_does_no_harm():
    rng, x, p = np.random.default_rng(0), ca.SX.sym("x", 120), ca.SX.sym("p")
    root, target = rng.normal(size=(120, 120)), rng.normal(size=120)
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": p * ca.sumsqr(root @ x) / 2 + ca.sumsqr(x - target) / 2}))
    for weight in (1e-6, 1e3, 1, 1e-9):
        result = solver.solve(weight)
        assert result.success and result.stats["iterations"] <= (4 if result.stats["stage"] == "auto" else 30)
        np.testing.assert_allclose(result.x, np.linalg.solve(weight * root.T @ root + np.eye(120), target), atol=1e-7)


def test_hessians_are_not_spent_on_a_comparison_that_keeps_failing():
    x, p = ca.SX.sym("x", 5), ca.SX.sym("p")
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": p * ca.sumsqr(x) + ca.sum1(x)}))
    stats = [solver.solve(1.1**k).stats for k in range(41)][1:]
    assert sum(step["hessians"] - step["factorizations"] for step in stats) <= 8
