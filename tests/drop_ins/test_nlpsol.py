"""`ps.nlpsol` against `casadi.nlpsol` with Ipopt."""

import runpy
from importlib.util import find_spec
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from casadi import tools
from numpy.testing import assert_allclose, assert_array_equal

import psqp_fast as ps
from psqp_fast._drop_ins.casadi import dm

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}


def model(kind=ca.SX):
    x, p = kind.sym("x", 3), kind.sym("p", 2)
    return {"x": x, "p": p, "f": ca.sumsqr(x[:2] - p) + ca.cosh(x[2] - 1),
            "g": ca.vertcat(ca.sumsqr(x), x[0] + p[0] * x[2])}


def assert_same(got, expected):
    assert got.keys() == expected.keys()
    for key, value in expected.items():
        assert type(got[key]) is ca.DM and got[key].shape == value.shape, key
        assert_allclose(got[key].full(), value.full(), atol=1e-6, err_msg=key)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_calls_in_any_order_match_ipopt(kind):
    ours, ipopt = (make("solver", "ipopt", model(kind), QUIET) for make in (ps.nlpsol, ca.nlpsol))
    for inputs in [{}, {"p": [1, 2], "ubg": [1, 0.5]}, {"p": 2, "lbx": -1, "ubx": 0.5}, {"p": 2},  # bounds do not stay
                   {"p": ca.DM([[1, 2]]), "ubx": ca.DM([0.2, 9, 9]), "x0": np.ones((3, 1), int)},
                   {"p": ca.DM(2, 1), "lbx": ca.sparsify(ca.DM([0.1, 0.5, 0])), "x0": [], "lbg": -1e20},
                   {"p": (1, 2), "lbg": np.float32([0, 1]), "ubg": [2, 1], "lam_g0": [1, 1], "lam_x0": 0, "x0": 0.5}]:
        assert_same(ours(**inputs), ipopt(**inputs))
        for key in ("success", "return_status", "unified_return_status"):
            assert ours.stats()[key] == ipopt.stats()[key]
    by_position = (0, [1, 2], -5, 5, -5, 1, 0, 0)
    assert_same(dict(enumerate(ours(*by_position))), dict(enumerate(ipopt(*by_position))))
    assert_same(ours.call({"p": 3}), ipopt.call({"p": 3}))


def test_shapes_match_ipopt():
    row, p = ca.SX.sym("x", 1, 3), ca.SX.sym("p", 3, 2)
    target = np.arange(6.0).reshape(3, 2)
    function = ca.Function("nlp", model(), ["x", "p"], ["f", "g"])
    for nlp, inputs in [({"x": row, "f": ca.sumsqr(row - 1)}, {}), (function, {"p": 1}),
                        ({"x": row, "p": p, "f": ca.sumsqr(row.T - p[:, 1]), "g": row}, {"p": target, "ubg": 3.5}),
                        ({"x": row, "p": p, "f": ca.sumsqr(row.T - p[:, 1])}, {"p": ca.DM(target), "lbg": []})]:
        assert_same(*(make("solver", "ipopt", nlp, QUIET)(**inputs) for make in (ps.nlpsol, ca.nlpsol)))


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of CasADi, about its own tools
def test_structures_of_casadi_tools():
    x = tools.struct_symSX(["a", "b"])
    nlp, lbx = {"x": x, "f": ca.sumsqr(x.cat), "g": tools.struct_SX([tools.entry("sum", expr=x["a"] + x["b"])])}, x(0)
    lbx["b"] = 2
    assert_same(*(make("solver", "ipopt", nlp, QUIET)(x0=x(1), lbx=lbx, lbg=3) for make in (ps.nlpsol, ca.nlpsol)))


@pytest.mark.parametrize("form", [np.array, ca.DM])
def test_bounds_changed_in_place_or_after_an_error_are_seen(form):
    solver, ubx = ps.nlpsol("solver", "psqp", model()), form([1.0, 1, 1])
    solver(p=2, ubx=ubx)
    ubx[0] = 0.5
    assert float(solver(p=2, ubx=ubx)["x"][0]) == pytest.approx(0.5)
    for _ in range(2):
        with pytest.raises(ValueError, match="exceeds"):
            solver(p=2, lbx=0.7, ubx=ubx)
    assert float(solver(p=2, ubx=ubx)["x"][0]) == pytest.approx(0.5)


@pytest.mark.parametrize("multipliers", [{}, {"lam_x0": 0, "lam_g0": ca.DM.zeros(2)}])
def test_a_loop_that_passes_only_x0_is_warm(multipliers):
    solver = ps.nlpsol("solver", "psqp", model())
    x = solver(p=[1, 2], ubg=1, **multipliers)["x"]
    cold = solver.stats()["iter_count"]
    solver(p=[1, 2], ubg=1, x0=x, **multipliers)
    assert solver.stats()["iter_count"] == 0
    solver(p=[1, 2.01], ubg=1, x0=x, **multipliers)
    assert solver.stats()["iter_count"] <= 3 < cold
    solver.reset()
    solver(p=[1, 2], ubg=1, **multipliers)
    assert solver.stats()["iter_count"] == cold


def test_failure_is_reported_or_raised():
    for options in ({}, {"error_on_fail": True}):
        solver = ps.nlpsol("solver", "psqp", model(), options)
        if options:
            with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
                solver(ubg=-1)
        else:
            assert solver(ubg=-1)["x"].shape == (3, 1)
        assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, "Infeasible_Problem_Detected")


@pytest.mark.parametrize(("options", "status"), [
    ({"ipopt.max_iter": 1}, "Maximum_Iterations_Exceeded"), ({"ipopt": {"max_iter": 1}}, "Maximum_Iterations_Exceeded"),
    ({"max_iter": 1}, "Maximum_Iterations_Exceeded"), ({"psqp": {"max_iter": 99}, "max_iter": 1}, "Solve_Succeeded"),
    ({"ipopt.max_cpu_time": 1e-9, "ipopt.max_wall_time": 9}, "Maximum_CpuTime_Exceeded"),
    ({"ipopt.tol": 1e3, "ipopt.max_iter": 3}, "Solve_Succeeded"), ({"psqp.callback": bool}, "User_Requested_Stop")])
def test_options_are_translated(options, status):
    solver = ps.nlpsol("solver", "psqp", model(), options)
    solver(p=[1, 2], ubg=1)
    assert solver.stats()["return_status"] == status


def test_printing_and_ignored_options(capsys):
    with pytest.warns(UserWarning, match="ipopt.mu_int is unknown") as caught:
        solver = ps.nlpsol("solver", "psqp", model(), {"ipopt": {"mu_int": 1, "linear_solver": "ma27"}, "jit": True})
    assert [warning.filename for warning in caught] == [__file__]
    solver()
    assert capsys.readouterr().out == ""
    solution = ps.nlpsol("loud", "psqp", model(), {"ipopt.print_level": 5, "print_time": True, "calc_lam_p": False})(
        p=2, ubx=1)
    printed = capsys.readouterr().out
    assert "objective" in printed and "loud: " in printed and solution["lam_p"].is_zero()


@pytest.mark.parametrize(("arguments", "inputs", "error", "text"), [
    (("bonmin", model()), {}, ValueError, "plugin must be"),
    (("psqp", model(), {"discrete": [True, False, False]}), {}, ValueError, "integer variables"),
    (("psqp", model(), {"psqp.metod": "auto"}), {}, TypeError, "did you mean 'method'"),
    (("psqp", model(), {"ipopt.print_level": "0"}), {}, TypeError, "ipopt.print_level must be a number"),
    (("psqp", model()), {"lbh": 0}, TypeError, "unknown input 'lbh'"),
    (("psqp", model()), {"x0": [1, 2]}, ValueError, "x0 must have 3 entries"),
    (("psqp", model()), {"p": ca.DM([1, np.nan])}, ValueError, r"p\[1\] is NaN"),
    (("psqp", model()), {"p": ca.MX.sym("p", 2)}, TypeError, "p is symbolic"),
])
def test_bad_input_names_its_cause(arguments, inputs, error, text):
    with pytest.raises(error, match=text):
        ps.nlpsol("solver", *arguments)(**inputs)


@pytest.mark.parametrize("storage", [dm.STORAGE, None], ids=["direct", "by CasADi"])
@pytest.mark.parametrize("shape", [(0, 0), (0, 1), (1, 1), (5, 1), (1, 5), (3, 4)])
def test_both_conversions_of_dm(monkeypatch, storage, shape):
    monkeypatch.setattr(dm, "STORAGE", storage)
    array = np.arange(shape[0] * shape[1], dtype=float).reshape(shape)
    matrix = dm.to_dm(array.ravel("F"), shape)
    assert matrix.is_dense()
    for copy in (matrix.full(), dm.from_dm(matrix), dm.from_dm(ca.sparsify(matrix))):
        assert_array_equal(copy, array, strict=True)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of CasADi, about do-mpc's use of it
@pytest.mark.skipif(not find_spec("do_mpc"), reason="needs do-mpc")
def test_do_mpc_follows_the_same_closed_loop_as_on_ipopt():
    on_ipopt, on_psqp = runpy.run_path(Path(__file__).parents[2] / "examples" / "do_mpc_pendulum.py")["main"]()
    assert_allclose(on_psqp, on_ipopt, atol=1e-4)
    assert on_psqp[:, 2].min() == pytest.approx(-8) and abs(on_psqp[-1, 0]) < 0.02
