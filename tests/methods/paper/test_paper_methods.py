"""Algorithms 3.1 and 5.1: their parts, their options, their threads, and degenerate sequences."""

import pickle
import threading

import casadi as ca
import numpy as np
import pytest
from test_paper_problems import P, X, circles, problem_7_1, solver_for

import psqp_fast as ps
from benchmarks import paper_tables
from benchmarks.judge import GATE, Judge, point_of
from benchmarks.workloads import WORKLOADS
from psqp_fast._methods.paper import linear_programs, predictor
from psqp_fast._methods.paper.multipliers import extreme_multipliers
from psqp_fast._methods.paper.stabilized import extremes_at
from psqp_fast._methods.paper.step_size import StepSize
from psqp_fast._methods.paper.tracking import contracts
from psqp_fast._methods.paper.working_sets import dependent

BOTH = ["psqp", "stabilized"]


def held_point(solver, *, p, x0, lam_g0):
    assert solver.solve(p, x0=x0, lam_g0=lam_g0).success
    return solver._ws, solver._held


@pytest.fixture
def lp_calls(monkeypatch):
    calls, milp = [], linear_programs.milp
    monkeypatch.setattr(linear_programs, "milp", lambda *args, **keywords: calls.append(1) or milp(*args, **keywords))
    return calls


def test_contraction_asks_a_decrease_of_large_residuals_and_nothing_of_tiny_ones():
    assert contracts(5, 10, 0.5) and not contracts(11, 10, 0.5)
    assert contracts(2e-3, 1e-2, 0.5) and not contracts(2e-3, 1e-2, 0.9)
    assert contracts(1e-15, 1e-16, 0.5)
    assert not contracts(np.inf, np.inf, 0.5) and not contracts(np.nan, 1, 0.5)


def test_damping_stops_the_cycle_of_growth_and_rejection():
    steps, lengths, rejected = StepSize(0.5, 2.0), [], 0
    for _ in range(200):
        if steps.dt > 0.01:
            rejected += 1
            steps.shrink(steps.dt)
        else:
            lengths.append(steps.dt)
            steps.grow(steps.dt)
    assert rejected < 55  # fixed factors: 103
    assert np.mean(lengths) > 0.006


def test_fan_has_as_many_steps_above_as_below_and_none_beyond_the_end():
    steps = StepSize(0.5, 2.0, longest=0.125)
    assert steps.fan(0, 5) == [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32]
    assert steps.fan(0.875, 3) == [1, 0.9375, 0.90625]


def test_extreme_multipliers_of_5_1():
    solver = solver_for(X[1] + X[0] ** 2, [X[1] - X[0], X[1] + X[0], X[1] - P], "stabilized")
    found = extreme_multipliers(*held_point(solver, p=0, x0=[0, 0], lam_g0=[-0.25, -0.25, -0.5]), 0.5, 0)
    y = sorted(np.round(-point.lam_g, 6).tolist() for point in found)
    assert y[0] == [0, 0, 1] and y[-1] == [0.5, 0.5, 0]
    assert all(a == b and c == pytest.approx(1 - 2 * a, abs=1e-5) for a, b, c in y)


def test_lps_alone_make_the_jump_of_5_1(monkeypatch, lp_calls):
    monkeypatch.setattr(predictor, "solve_qp", lambda *_: None)
    solver = solver_for(X[1] + X[0] ** 2, [X[1] - X[0], X[1] + X[0], X[1] - P], "stabilized")
    held_point(solver, p=0, x0=[0, 0], lam_g0=[-0.5, -0.5, 0])
    result = solver.solve(0.01)
    assert result.success and lp_calls and result.stats["rejected"] == 0
    np.testing.assert_allclose(-result.lam_g, [0, 0, 1], atol=1e-7)


def test_dependent_names_just_the_entries_that_repeat_each_other():
    x = ca.SX.sym("x", 4)
    nlp = {"x": x, "f": ca.sumsqr(x + 1), "g": ca.vertcat(1e3 * x[0], x[1] + x[2], x[3], 1e-3 * (x[1] + x[2]))}
    solver = ps.Solver(ps.from_casadi(nlp, lbx=[0, -9, -9, -9], lbg=0))
    assert solver.solve().success and solver._ws.linearize(solver._held)
    held = np.array([-1, 0, 0, 0, -1, -1, -1, -1], np.int8)
    assert np.flatnonzero(dependent(solver._ws, held)).tolist() == [0, 4, 5, 7]


def test_unique_multipliers_need_no_lp(lp_calls):
    x = ca.SX.sym("x", 3)
    solver = ps.Solver(ps.from_casadi({"x": x, "p": P, "f": ca.sumsqr(x - P), "g": ca.sumsqr(x)}, ubg=1), "stabilized")
    assert solver.solve(0).success and solver.solve(0.5).success and solver.solve(0.6).success
    assert not lp_calls


def test_many_copies_of_a_row_need_few_lps(lp_calls):
    solver = solver_for(X[0] + X[1] ** 2, [X[0] - P] * 40, "stabilized")
    held_point(solver, p=0, x0=[0, 0], lam_g0=-1 / 40)
    result = solver.solve(1)
    assert result.success and result.x[0] == pytest.approx(1) and 0 < len(lp_calls) <= 4


@pytest.mark.parametrize(("norm", "expected"), [(1, [0.5, 1]), (np.inf, [0.75, 0.75])])
def test_norm_chooses_a_sparse_or_an_even_change_of_the_multipliers(norm, expected):
    solver = solver_for(ca.sumsqr(X + P) / 2, [X[0], X[0]], "stabilized", norm=norm)
    held_point(solver, p=1, x0=[0, -1], lam_g0=[-0.5, -0.5])
    y = np.sort(-solver.solve(1.5).lam_g)
    np.testing.assert_allclose(y, expected, atol=1e-5)


@pytest.mark.parametrize("norm", [1, np.inf])
@pytest.mark.parametrize(("alpha", "dx"), [(1e-2, 1), (1e2, 0)])
def test_alpha_weighs_a_change_of_x_against_one_of_y(alpha, dx, norm):
    """Along x[0] the problem is flat, and only x[0] + y is determined."""
    problem = ps.from_casadi({"x": X, "p": P, "f": (P - X[0]) * X[1], "g": ca.vertcat(X[1], X[1])}, lbg=0, ubg=0)
    solver = ps.Solver(problem, "stabilized", fallback=False, alpha=alpha, norm=norm)
    held_point(solver, p=0, x0=[0, 0], lam_g0=[0, 0])
    result = solver.solve(1)
    assert result.success and result.x[0] == pytest.approx(dx, abs=1e-6)


@pytest.mark.parametrize(("gamma", "sigma"), [(0.5, 0.1), (0.5, 0.4), (0.9, 0.4)])
def test_gamma_and_sigma_set_the_band_of_5_2(gamma, sigma):
    solver = solver_for(X[0] + X[1] ** 2, [X[0] - P] * 2, "stabilized", gamma=gamma, sigma=sigma)
    ws, point = held_point(solver, p=0, x0=[0, 0], lam_g0=[-1, 0])
    point.lam_g[0] -= 1e-5
    point.measure()
    for extreme in extremes_at(ws, point, solver._options):  # the least multiplier lies at the band's edge
        assert extreme.eta == pytest.approx(point.eta ** ((1 + sigma) / (1 + gamma)), rel=1e-2)


def test_gamma_sets_how_long_a_row_stays_strongly_active():
    assert circles("psqp", 1, [0.25, 0], gamma=0.1).stats["rejected"] < circles("psqp", 1, [0.25, 0]).stats["rejected"]


@pytest.mark.parametrize("option", [{"gamma1": 0.2}, {"gamma2": 1.1}], ids=str)
@pytest.mark.parametrize("method", BOTH)
def test_constants_change_the_steps_and_not_the_answer(method, option):
    usual, changed = [], []
    problem_7_1(method, callback=lambda iterate: usual.append(iterate.t))
    result = problem_7_1(method, callback=lambda iterate: changed.append(iterate.t), **option)
    np.testing.assert_allclose(result.x, [1, 1 / np.e], atol=1e-7)
    assert usual != changed


@pytest.mark.parametrize(("method", "option", "words"), [
    ("auto", {"gamma": 0.3}, "gamma has no effect"), ("psqp", {"sigma": 0.1}, "sigma has no effect"),
    ("psqp", {"alpha": 1}, "alpha has no effect"), ("auto", {"norm": np.inf}, "norm has no effect"),
    ("stabilized", {"threads": 2}, "threads has no effect"), ("stabilized", {"gamma": 0.2}, "sigma must be below"),
    ("psqp", {"gamma": 1}, "gamma must lie"), ("stabilized", {"norm": 2}, "norm must be 1 or inf"),
    ("stabilized", {"alpha": np.nan}, "alpha must lie"), ("psqp", {"threads": 0}, "threads must be a whole"),
    ("psqp", {"threads": 1000}, "threads must be at most")])
def test_useless_options_are_refused(method, option, words):
    with pytest.raises(ValueError, match=words):
        solver_for(X[0], [X[0]], method, **option)


def test_threads_need_fewer_iterations_and_keep_the_books():
    seen = []
    alone = circles("psqp", 1, [0.25, 0])
    result = circles("psqp", 1, [0.25, 0], threads=4,
                     callback=lambda iterate: seen.append((threading.get_ident(), iterate.iteration)))
    np.testing.assert_allclose(result.x, [-0.5, 0], atol=1e-7)
    assert result.stats["iterations"] < alone.stats["iterations"]
    assert seen == [(threading.get_ident(), k + 1) for k in range(result.stats["iterations"])]
    assert result.stats == circles("psqp", 1, [0.25, 0], threads=4).stats
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("psqp_fast")]


def exponential(hessian, **options):
    """min exp(x) - p x, at its solution for p = 1."""
    problem = ps.Problem(n=1, objective=lambda x, p: np.exp(x[0]) - p[0] * x[0], gradient=lambda x, p: np.exp(x) - p,
                         hessian=hessian)
    solver = ps.Solver(problem, "psqp", fallback=False, **options)
    assert solver.solve(1, x0=0, lam_x0=0).success
    return solver


def test_threads_count_every_evaluation():
    callers = []
    solver = exponential(lambda x, p, lam: callers.append(threading.get_ident()) or np.exp([x]), threads=3)
    callers.clear()
    result = solver.solve(20)
    assert result.x[0] == pytest.approx(np.log(20))
    assert len(callers) == result.stats["hessians"] and len(set(callers)) > 1


def test_an_error_on_another_thread_reaches_the_caller():
    def hessian(x, p, lam):
        if threading.current_thread() is not threading.main_thread():
            raise KeyError("from a lane")
        return np.exp([x])

    with pytest.raises(KeyError, match="from a lane"):
        exponential(hessian, threads=2).solve(20)


@pytest.mark.parametrize(("method", "option"), [("psqp", {"threads": 2}), ("stabilized", {"norm": np.inf})])
def test_solvers_pickle_with_their_options(method, option):
    solver = solver_for(ca.sumsqr(X), [X[0] - P], method, **option)
    assert solver.solve(1).success and solver.solve(2).success
    twin = pickle.loads(pickle.dumps(solver))
    assert twin._options == solver._options and twin.solve(3).x[0] == pytest.approx(3)


@pytest.mark.parametrize("method", BOTH)
def test_a_lost_path_fails_or_falls_back(method):
    def past_the_last_feasible_p(**options):
        solver = solver_for(ca.sumsqr(X), [X[0] - P, 1 - X[0]], method, **options)
        assert solver.solve(0.5).success
        return solver.solve(2)

    alone, helped = past_the_last_feasible_p(), past_the_last_feasible_p(fallback=True)
    assert alone.status == "stalled" and "beyond t = 0.33" in alone.message
    assert helped.status == "infeasible" and helped.stats["accepted"] + helped.stats["rejected"] <= 61


def test_the_fallback_comes_before_the_iteration_limit():
    assert circles("psqp", 1, [0.25, 0], max_iter=30).status == "iteration_limit"
    result = circles("psqp", 1, [0.25, 0], max_iter=30, fallback=True)
    assert result.success and result.stats["stage"] != "psqp"


@pytest.mark.parametrize("method", BOTH)
def test_limits_and_undefined_models_end_the_solve(method):
    def far(p, **options):
        solver = solver_for(ca.exp(X[0]) - ca.sqrt(P) * X[0] + X[1] ** 2, [X[0] + 9], method, **options)
        held_point(solver, p=1, x0=[0, 0], lam_g0=0)
        return solver.solve(p)

    assert far(1e4).x[0] == pytest.approx(np.log(100))
    assert far(1e4, max_iter=2).status == "iteration_limit"
    assert far(1e4, time_limit=1e-9).status == "time_limit"
    assert far(1e4, callback=lambda iterate: True).status == "stopped"
    assert far(-1).status == "evaluation_error"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("method", "copies"), [("psqp", 1), ("stabilized", 1), ("stabilized", 2)])
def test_random_convex_sequences_agree_with_cold_starts(method, copies, seed):
    rng, x, p = np.random.default_rng(seed), ca.SX.sym("x", 6), ca.SX.sym("p", 6)
    rows = ca.vertcat(rng.normal(size=(5, 6)) @ x, ca.sumsqr(x) / 2)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p) + ca.sum1(x**4) / 10, "g": ca.repmat(rows, copies)}
    problem = ps.from_casadi(nlp, lbx=-0.8, ubx=0.8, ubg=1)
    solver = ps.Solver(problem, method, fallback=False)
    for point in rng.normal(size=(4, 6)):
        result = solver.solve(point)
        assert result.success
        np.testing.assert_allclose(result.x, ps.Solver(problem).solve(point).x, atol=1e-6)


@pytest.mark.parametrize("name", ["opf118_doubled", "contact"])
def test_stabilized_solves_every_step_of_a_degenerate_sequence(name):
    work = WORKLOADS[name]()
    solver, judge = ps.Solver(ps.from_casadi(work.nlp, **work.bounds), "stabilized", fallback=False), Judge(work)
    assert solver.solve(work.params[0], x0=work.x0).success
    for p in work.params[1:]:
        result = solver.solve(p)
        assert result.success and result.stats["stage"] == "stabilized" and result.stats["iterations"] <= 20
        assert judge(point_of(result), p)[1] <= GATE


def test_profile_counts_ratios_to_the_best_solver():
    ratios = paper_tables.profile(np.array([[1, 8, np.inf, np.inf], [0, 2, 5, np.inf]]))
    assert ratios.tolist() == [[0, 2, np.inf, np.inf], [0, 0, 0, np.inf]]


def test_tables_and_figure_come_from_one_command(tmp_path, capsys):
    assert paper_tables.main(["HS21", "HS35", "HS71", "--figure", str(tmp_path / "profile.png")]) == 0
    assert "| stabilized | 100% (3 of 3) | 100% (3 of 3) | 100% (3 of 3) |" in capsys.readouterr().out
    assert (tmp_path / "profile.png").stat().st_size
