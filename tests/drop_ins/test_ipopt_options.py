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


def test_every_option_of_ipopt_is_known_with_its_default(capfd):
    ca.nlpsol("s", "ipopt", DISC, {"ipopt.print_options_documentation": "yes", "ipopt.print_advanced_options": "yes"})
    listed = dict(re.findall(r"^([a-z]\w+)\s+(?:\S+ <=? +)?\(\s*(.*?)\)", capfd.readouterr().out, re.MULTILINE))
    assert len(listed) > 200 and all(map(is_known, listed))
    for name in NUMBERS.keys() - {"print_level"}:
        assert float(listed[name]) == min(DEFAULTS[name], 1e20), name


def test_tuning_passes_in_silence_and_changes_nothing():
    tuned = {"ipopt": {"mu_init": 1, "linear_solver": "ma57", "resto": {"tol": 1}, "mu_target": 0}, "jit": True,
             "ipopt.hessian_approximation": "limited-memory", "sb": "yes", "regularity_check": False}
    assert translate_options(tuned)[0] == translate_options({})[0]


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
    expected = ca.nlpsol("s", "ipopt", DISC, QUIET | {"ipopt": options})(**bounds)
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
