"""The translation of Ipopt's options and statuses, which all drop-ins share."""

import re

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from psqp_fast._drop_ins.ipopt import outcome, translate, translate_options
from psqp_fast._drop_ins.ipopt.statuses import OUTCOMES
from psqp_fast._drop_ins.ipopt.values import DEFAULTS, NUMBERS, is_known

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
X = ca.SX.sym("x", 2)
DISC = {"x": X, "f": 3 * X[0] + 4 * X[1], "g": ca.sumsqr(X)}


def dotted(options):
    return {f"ipopt.{name}": value for name, value in options.items()}


def test_every_option_of_ipopt_is_known_with_its_default(capfd):
    ca.nlpsol("s", "ipopt", DISC, {"ipopt.print_options_documentation": "yes", "ipopt.print_advanced_options": "yes"})
    listed = dict(re.findall(r"^([a-z]\w+)\s+(?:\S+ <=? +)?\(\s*(.*?)\)", capfd.readouterr().out, re.MULTILINE))
    assert len(listed) > 200 and all(map(is_known, listed))
    for name in NUMBERS.keys() - {"print_level"}:
        assert float(listed[name]) == pytest.approx(min(DEFAULTS[name], 1e20), rel=1e-5, abs=0), name


def test_tuning_passes_in_silence_and_changes_nothing():
    tuned = {"ipopt": {"mu_oracle": "loqo", "linear_solver": "ma57", "resto": {"tol": 1}, "mu_target": 0}, "jit": True,
             "ipopt.hessian_approximation": "limited-memory", "sb": "yes", "regularity_check": False}
    assert translate_options(tuned).settings.solver == translate_options({}).settings.solver


@pytest.mark.parametrize(("options", "text"), [
    ({"ipopt.max_iters": 1}, r"ipopt.max_iters is unknown \(did you mean 'max_iter'"),
    ({"ipopt.ma57_pivtoll": 1}, "did you mean 'ma57_pivtol'"), ({"print_tim": 1}, "did you mean 'print_time'"),
    ({"ipopt.mu_target": 0.1}, "central path"), ({"ipopt.obj_scaling_factor": 0}, "f is minimized"),
    ({"ipopt.acceptable_tol": "loose"}, "acceptable_tol must be a number"), ({"min_lam": 1e-3}, "min_lam is not"),
    ({"ipopt.constr_viol_tol": np.nan}, "must be positive"), ({"ipopt.honor_original_bounds": True}, "one of 'no'")])
def test_what_is_not_honoured_is_reported_once_at_the_users_line(options, text):
    with pytest.warns(UserWarning, match=text) as caught:
        solver = ps.nlpsol("s", "ipopt", DISC, options)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(solver(ubg=1)["x"].full().ravel(), [-0.6, -0.8], atol=1e-7)


def test_the_option_file_wins_over_the_program_and_own_options_over_both(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text('# by hand\ntol 1d-3  # loose\nmax_iter\n7\nlinear_solver "ma27"\ntol 1\n')
    assert [translate({"tol": 1e-5}).solver[name] for name in ("tol", "max_iter")] == [1e-3, 7]
    assert translate({}, {"tol": 1e-4}).solver["tol"] == 1e-4
    assert translate({"option_file_name": ""}).solver["tol"] == 1e-8
    for content, text in (("tol", "'tol' has no value"), ("tol x", "ipopt.opt: tol must be a"), ('a "', "cannot be")):
        (tmp_path / "ipopt.opt").write_text(content)
        with pytest.warns(UserWarning, match=text):
            assert translate({"tol": 1e-5}).solver["tol"] == 1e-5


@pytest.mark.parametrize("options", [
    {"obj_scaling_factor": -3.0}, {"nlp_lower_bound_inf": -0.5}, {"obj_scaling_factor": -1, "nlp_upper_bound_inf": 2},
    {"bound_relax_factor": 1e-2}, {"bound_relax_factor": 1e-2, "constr_viol_tol": 0.03},
    {"bound_relax_factor": 1e-2, "constr_viol_tol": 1, "honor_original_bounds": "yes"}])
def test_settings_give_ipopts_answer(options):
    bounds = {"lbx": np.array([-0.5, -9]), "ubx": np.array([9, 1.5]), "lbg": np.array([-9.0]), "ubg": np.array([4.0])}
    if "nlp_upper_bound_inf" in options:
        bounds["ubx"][0], bounds["ubg"][0] = 1, 9
    expected = ca.nlpsol("s", "ipopt", DISC, QUIET | dotted(options))(**bounds)
    settings = translate(options)
    lbx, ubx = settings.bounds(bounds["lbx"], bounds["ubx"], of_variables=True)
    lbg, ubg = settings.bounds(bounds["lbg"], bounds["ubg"], of_variables=False)
    solver = ps.Solver(ps.from_casadi(DISC | {"f": settings.sense * DISC["f"]}), **settings.solver)
    result = settings.restore(solver.solve(lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg), bounds["lbx"], bounds["ubx"])
    for name in ("x", "lam_x", "lam_g"):
        np.testing.assert_allclose(getattr(result, name), expected[name].full().ravel(), atol=1e-6, err_msg=name)


def test_a_bound_that_cannot_stay_finite_is_reported():
    settings = translate({"nlp_upper_bound_inf": 1e30})
    with pytest.warns(UserWarning, match="cannot keep a bound"):
        settings.bounds(np.zeros(1), np.array([1e25]), of_variables=True)


@pytest.mark.parametrize(("limits", "name"), [
    ({"max_wall_time": 1e-9}, "Maximum_WallTime_Exceeded"),
    ({"max_cpu_time": 1e-9, "max_wall_time": 9}, "Maximum_CpuTime_Exceeded")])
def test_the_limit_that_was_reached_names_the_status(limits, name):
    settings = translate(limits)
    assert outcome(ps.Solver(ps.from_casadi(DISC), **settings.solver).solve(ubg=1), settings).name == name


def test_every_end_of_a_solve_has_a_name():
    assert OUTCOMES.keys() == set(ps.Status) - {ps.Status.ONE_STEP}


def both(nlp, options):
    return [library.nlpsol("s", "ipopt", nlp, QUIET | dotted(options)) for library in (ps, ca)]


@pytest.mark.parametrize("name", ["constr_viol_tol", "dual_inf_tol", "compl_inf_tol"])
def test_each_demand_holds_however_loose_tol_is(name):
    p = ca.SX.sym("p")
    nlp = {"x": X, "p": p, "f": ca.cosh(X[0] - p) + (X[1] - 2) ** 4, "g": ca.sumsqr(X)}
    residual = ca.Function("residual", [X, p, lam := ca.SX.sym("lam")], [ca.gradient(nlp["f"] + lam * nlp["g"], X)])
    loose = {"tol": 0.5, "constr_viol_tol": 1.0, "dual_inf_tol": 1e3, "compl_inf_tol": 1.0}
    solver = both(nlp, loose | {name: 1e-9})[0]
    for target in np.linspace(0, 2, 6):
        found = solver(p=target, ubg=1)
        assert solver.stats()["return_status"] == "Solve_Succeeded"
        assert {"constr_viol_tol": found["g"] - 1, "compl_inf_tol": found["lam_g"] * (1 - found["g"]),
                "dual_inf_tol": ca.norm_inf(residual(found["x"], target, found["lam_g"]))}[name] <= 1e-9


@pytest.mark.parametrize(("options", "name"), [
    ({"tol": 1e-30}, "Solved_To_Acceptable_Level"), ({"dual_inf_tol": 1e-30}, "Solved_To_Acceptable_Level"),
    ({"tol": 1e-30, "acceptable_tol": 1e-29, "max_iter": 60}, None)])
def test_a_tolerance_out_of_reach_ends_at_the_acceptable_level_if_that_is_in_reach(options, name):
    x = ca.SX.sym("x", 9)
    nlp = {"x": x, "f": ca.sum1(ca.exp(x * np.linspace(1, 2, 9)) - 3.3 * x) + ca.sumsqr(ca.diff(x)) / 7}
    solver, ipopt = both(nlp, options)
    np.testing.assert_allclose(solver()["x"], ipopt()["x"], atol=1e-6)
    assert solver.stats()["success"] == (name is not None) and name in (None, solver.stats()["return_status"])


def test_acceptable_iterations_end_a_slow_solve_early():
    nlp, counts = {"x": X, "f": ca.sumsqr((X - 1) ** 4)}, []
    for options in ({}, {"acceptable_iter": 6}, {"acceptable_obj_change_tol": 1e-9}, {"acceptable_dual_inf_tol": 1e-7}):
        solver = both(nlp, {"tol": 1e-14, "acceptable_tol": 1e-1, "acceptable_iter": 2} | options)[0]
        solver()
        assert solver.stats()["return_status"] == "Solved_To_Acceptable_Level"
        counts.append(solver.stats()["iter_count"])
    assert counts[1] == counts[0] + 4 and min(counts[2:]) > counts[0]


@pytest.mark.parametrize(("excess", "options"), [
    (2e-7, {}), (2e-7, {"bound_relax_factor": 0.0}), (1e-3, {}), (5e-5, {"bound_relax_factor": 1e-5}),
    (2e-7, {"honor_original_bounds": "yes"})])
def test_a_measured_state_may_be_over_its_limit_by_the_relaxation(excess, options):
    solver = both({"x": X, "f": ca.sumsqr(X - 40), "g": X[0]}, options | {"acceptable_tol": 1e-10, "tol": 1e-10})[0]
    found = solver(ubx=30, lbg=30 + excess, ubg=30 + excess)
    assert solver.stats()["success"] == (excess <= 30 * options.get("bound_relax_factor", 1e-8))
    if "honor_original_bounds" in options:
        assert ca.mmax(found["x"]) == 30


@pytest.mark.parametrize("x0", [[1, 1], [3, -2]])
def test_no_iterations_judge_the_start(x0):
    solver, ipopt = both({"x": X, "f": ca.sumsqr(X - 1), "g": X[0] * X[1]}, {"max_iter": 0})
    found, expected = solver(x0=x0), ipopt(x0=x0)
    for key in "xfg":
        np.testing.assert_allclose(found[key], expected[key])
    assert [solver.stats()[key] for key in ("return_status", "iter_count")] == [ipopt.stats()["return_status"], 0]
