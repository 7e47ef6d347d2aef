"""Where many entries change sides in one QP, they change in blocks, and pivots take over where blocks fail."""

import re

import casadi as ca
import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import psqp_fast as ps
from benchmarks.workloads.fields import heat
from psqp_fast._core import monitor
from psqp_fast._ext.point import Instance
from psqp_fast._ext.qp import QP, Outcome


def warm(solver, p):
    """The result, and the solves with the factor that it took."""
    before = solver._ws.kkt.solves
    result = solver.solve(p)
    assert result.success and result.stats["stage"] == "auto"
    return result, solver._ws.kkt.solves - before


def test_thousands_of_bounds_change_in_a_few_passes():
    n, rng = 6000, np.random.default_rng(0)
    x, p = ca.SX.sym("x", n), ca.SX.sym("p", n)
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": (ca.sumsqr(x) + ca.sumsqr(ca.diff(x))) / 2 - ca.dot(p, x)},
                                      lbx=0))
    for k in range(3):
        planted = rng.standard_normal(n)
        solution, multipliers = planted.clip(0), planted.clip(None, 0)
        force = solution - np.diff(np.diff(solution), prepend=0, append=0) + multipliers
        if k == 0:
            assert solver.solve(force).success
            continue
        result, solves = warm(solver, force)
        assert_allclose(result.x, solution, atol=1e-7)
        assert result.stats["active_set_changes"] > n / 3 and solves <= 12 and result.stats["factorizations"] <= 5


def test_blocks_go_on_where_one_pass_leaves_more_wrong_signs():
    """As they do at a bound on a state, whose multipliers alternate in sign while it is held too widely."""
    work = heat(72)
    bounds = work.bounds | {"ubx": np.minimum(work.bounds["ubx"], np.repeat([0.6, np.inf], 72**2))}
    solver = ps.Solver(ps.from_casadi(work.nlp, **bounds))
    assert solver.solve(work.params[0]).success
    for p in ([0.43, 0.46, 1.05], [0.46, 0.44, 1.0]):
        result, solves = warm(solver, p)
        assert result.stats["active_set_changes"] > 500 and solves <= 30
    assert_allclose(result.x, ps.Solver(ps.from_casadi(work.nlp, **bounds)).solve(p).x, atol=1e-4)


def isotonic(n):
    x, p = ca.SX.sym("x", n), ca.SX.sym("p", n)
    return ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.diff(x)}, lbg=0, ubg=np.inf)


def test_rows_change_in_blocks_too():
    n, rng = 3000, np.random.default_rng(1)
    solver, data = ps.Solver(isotonic(n)), np.arange(n) / 5 + rng.standard_normal((2, n))
    assert solver.solve(data[0]).success
    result, solves = warm(solver, data[1])
    assert_allclose(result.x, isotonic_regression(data[1]).x, atol=1e-6)
    assert result.stats["active_set_changes"] > 1000 and solves <= 25


def test_blocks_that_keep_failing_waste_a_small_share():
    """A parabola above a curve touches it at a point or two. A block holds many more of those rows, which conflict."""
    t, x, p = np.linspace(0, 1, 400), ca.SX.sym("x", 3), ca.SX.sym("p")
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x),
                                       "g": x[0] + x[1] * t + x[2] * t**2 - ca.exp(-30 * (t - p) ** 2)},
                                      lbg=0, ubg=np.inf))
    assert solver.solve(0.2).success
    runs = [warm(solver, centre) for centre in np.linspace(0.22, 0.8, 30)]
    needed = sum(result.stats["active_set_changes"] + result.stats["iterations"] for result, _ in runs)
    assert sum(solves for _, solves in runs) <= 1.2 * needed


def test_a_long_qp_reports_its_progress():
    work, reports = heat(90), []
    problem = ps.from_casadi(work.nlp, **work.bounds)
    solver = ps.Solver(problem)
    ws, point = solver._ws, solver._ws.new_point()
    point.instance = Instance(work.params[0], problem._lower, problem._upper)
    ws.evaluate(point)
    ws.linearize(point)
    qp = QP(ws.kkt, ws.regularization, 1e-8, lambda: None, lambda *counts: reports.append(counts))
    assert qp.solve(point, ws.new_point(), 0) == Outcome.SOLVED
    changes, wrong = np.transpose(reports)
    assert (np.diff(changes) >= 0).all() and changes[0] < changes[-1] <= qp.changes and 0 < wrong[-1] < wrong.max()


def test_verbose_shows_that_progress(monkeypatch, capsys):
    monkeypatch.setattr(monitor, "LONG_SILENCE", 0)
    work = heat(90)
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds), verbose=True)
    assert solver.solve(work.params[0]).success
    capsys.readouterr()
    assert solver.solve(work.params[5]).success
    assert re.search(r"in the QP: [1-9][\d,]* changes .* [1-9][\d,]* wrong signs", capsys.readouterr().out)
