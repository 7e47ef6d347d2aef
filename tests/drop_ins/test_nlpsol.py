"""`ps.nlpsol` against `casadi.nlpsol` with Ipopt."""

import copy
import json
import pickle
import runpy
from importlib.util import find_spec
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from casadi import tools
from numpy.testing import assert_allclose, assert_array_equal
from versions import HAS_3_7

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
        for key in ("success", "return_status", "unified_return_status")[:2 + HAS_3_7]:  # 3.6 leaves that unknown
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
    ({"ipopt": {"tol": 1e3, "constr_viol_tol": 1e3, "compl_inf_tol": 1e3, "max_iter": 3}}, "Solve_Succeeded"),
    ({"psqp.callback": bool}, "User_Requested_Stop")])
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
])
def test_bad_input_names_its_cause(arguments, inputs, error, text):
    with pytest.raises(error, match=text):
        ps.nlpsol("solver", *arguments)(**inputs)


def test_stats_have_the_history_and_iterations_stays_a_number():
    ours, ipopt = (make("solver", "ipopt", model(), QUIET | {"record_time": True}) for make in (ps.nlpsol, ca.nlpsol))
    answer, _ = (solver(p=[1, 2], ubg=1, x0=0.5) for solver in (ours, ipopt))
    stats, theirs = ours.stats(), ipopt.stats()
    iterations = stats["iterations"]
    assert stats.keys() >= theirs.keys() and iterations.keys() == theirs["iterations"].keys()
    assert {len(column) for column in iterations.values()} == {stats["iter_count"] + 1}
    assert iterations["obj"][0] == pytest.approx(theirs["iterations"]["obj"][0])
    assert iterations["obj"][-1] == float(answer["f"]) and iterations["inf_pr"][-1] < 1e-9 and not iterations["mu"][-1]
    assert stats["n_call_nlp_f"] > 0 and 0 < stats["t_wall_nlp_f"] + stats["t_wall_nlp_hess_l"] < stats["t_wall_total"]
    assert isinstance(iterations, int) and f"{iterations:d}" == json.dumps(iterations) == str(stats["iter_count"])
    assert pickle.loads(pickle.dumps(iterations))["obj"] == iterations["obj"]


class Watch(ca.Callback):
    def __init__(self, action=lambda seen: 0, sizes=(3, 1, 2, 3, 2, 0)):
        super().__init__()
        self.seen, self.action, self.sizes = [], action, sizes
        self.construct("watch", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, i):
        return ca.Sparsity.dense(self.sizes[i])

    def eval(self, arguments):
        self.seen.append(dict(zip(ca.nlpsol_out(), arguments, strict=True)))
        return [self.action(self.seen)]


@pytest.mark.parametrize("step", [1, 3])
def test_the_iteration_callback_sees_every_iterate(step):
    watch = Watch()
    solver = ps.nlpsol("solver", "psqp", model(), {"iteration_callback": watch, "iteration_callback_step": step})
    solver(p=[1, 2], ubg=1, x0=0.5)
    assert [float(seen["f"]) for seen in watch.seen] == solver.stats()["iterations"]["obj"][::step]
    assert solver.stats()["n_call_callback_fun"] == len(watch.seen) > 1
    for seen in watch.seen:
        assert_allclose(seen["g"], solver.oracle()(seen["x"], [1, 2])[1])


@pytest.mark.parametrize(("action", "options", "calls"), [
    (lambda seen: len(seen) == 2, {}, 2), (lambda seen: 1 / 0, {}, 1),
    (lambda seen: 1 / 0, {"iteration_callback_ignore_errors": True}, None)])
def test_the_iteration_callback_may_stop_the_solve(action, options, calls):
    watch = Watch(action)
    solver = ps.nlpsol("solver", "psqp", model(), {"iteration_callback": watch} | options)
    answer = solver(p=[1, 2], ubg=1)
    assert solver.stats()["return_status"] == ("User_Requested_Stop" if calls else "Solve_Succeeded")
    assert len(watch.seen) == (calls or solver.stats()["iter_count"] + 1)
    assert_array_equal(watch.seen[-1]["x"], answer["x"])
    with pytest.raises(ValueError, match="takes g in shape"):
        ps.nlpsol("solver", "psqp", model(), {"iteration_callback": Watch(sizes=(3, 1, 3, 3, 2, 0))})


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_queries_of_a_function_match_ipopts(kind):
    ours, ipopt = (make("solver", "ipopt", model(kind), QUIET) for make in (ps.nlpsol, ca.nlpsol))
    assert isinstance(ours, ca.Function) and ours.is_a("Nlpsol") and str(ours).startswith("solver:(x0[3],p[2],")
    for query in ("name", "n_in", "n_out", "name_in", "name_out", "nnz_in", "numel_out", "get_function"):
        assert getattr(ours, query)() == getattr(ipopt, query)(), query
    assert all(ours.sparsity_in(i) == ipopt.sparsity_in(i) and ours.default_in(i) == ipopt.default_in(i)
               for i in range(8))
    assert all(ours.sparsity_out(name) == ipopt.sparsity_out(name) for name in ca.nlpsol_out())
    pairs = [(ours.get_function(name), ipopt.get_function(name)) for name in ipopt.get_function()]
    for mine, theirs in [*pairs, (ours.oracle(), ipopt.oracle())]:
        at = dict(zip(theirs.name_in(), ([1, 2, 3], [4, 5], 6, [7, 8]), strict=False))
        assert_same(mine.call(at), theirs.call(at))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("options", [{}, {"detect_simple_bounds": True}, {"ipopt.obj_scaling_factor": -1}])
def test_sparse_parameters_simple_rows_and_maximizing_match_ipopt(kind, options):
    x, p = kind.sym("x", 2), kind.sym("p", ca.Sparsity.lower(2))
    sign = options.get("ipopt.obj_scaling_factor", 1)
    nlp = {"x": x, "p": p, "f": sign * ca.sumsqr(p @ x - 3), "g": ca.vertcat(2 * x[0] - p[0, 0], ca.sumsqr(x), -x[1])}
    ours, ipopt = (make("solver", "ipopt", nlp, QUIET | given) for make, given
                   in ((ps.nlpsol, options), (ca.nlpsol, options | {"detect_simple_bounds": False})))
    for value in (ca.DM(p.sparsity(), [1, 0.5, 2]), np.array([[1.1, 0], [0.4, 2]]), 1):
        inputs = {"p": value, "ubg": [0.5, 1.5, 9], "ubx": [9, 0.99]}
        assert_same(ours(**inputs), ipopt(**inputs))


def test_infinite_parameters_and_no_variables():
    x, p = ca.SX.sym("x"), ca.SX.sym("p", 2)
    solver = ps.nlpsol("solver", "psqp", {"x": x, "p": p, "f": ca.cosh(x - ca.fmin(p[0], 2) - p[1])})
    for value, right in ([np.inf, 0], 2), ([1, 0], 1), ([np.inf, 1], 3), ([np.inf, 9], 11):
        assert float(solver(p=value)["x"]) == pytest.approx(right)
    solver = ps.nlpsol("solver", "psqp", {"x": ca.SX(0, 1), "p": p, "f": ca.sumsqr(p), "g": p[0]})
    answer = solver(p=[3, 1], ubg=4)
    assert solver.stats()["success"] and answer["x"].shape == (0, 1)
    assert_allclose(ca.vertcat(answer["f"], answer["g"], answer["lam_p"]).elements(), [10, 3, -6, -2])
    solver(p=[3, 1], ubg=2)
    assert not solver.stats()["success"]


def test_given_derivatives_are_used():
    """floor hides every derivative from CasADi, so only the given ones lead to (0.6, 0.8)."""
    x, p, lam_f, lam_g = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.SX.sym("lam_f"), ca.SX.sym("lam_g")
    f, g = ca.sumsqr(x - p * ca.DM([3, 4])), ca.sumsqr(x)
    nlp = {"x": x, "p": p, "f": ca.floor(1e14 * f) / 1e14, "g": ca.floor(1e14 * g) / 1e14}
    first = {"grad_f": ca.Function("grad_f", [x, p], [f, ca.gradient(f, x)]),
             "jac_g": ca.Function("jac_g", [x, p], [g, ca.jacobian(g, x)])}
    hessian = ca.Function("hess_lag", [x, p, lam_f, lam_g], [ca.triu(ca.hessian(lam_f * f + lam_g * g, x)[0])])
    for second in ({"hess_lag": hessian}, {"cache": {"nlp_hess_l": hessian}},
                   {"ipopt.hessian_approximation": "limited-memory"}):
        solver = pickle.loads(pickle.dumps(ps.nlpsol("solver", "psqp", nlp, first | second)))
        assert_allclose(solver(p=1, ubg=1)["x"].elements(), [0.6, 0.8], atol=1e-7)
        assert solver.stats()["iter_count"] < 15
    with pytest.raises(ValueError, match="upper triangular"):
        ps.nlpsol("solver", "psqp", nlp, {"hess_lag": ca.Function("h", [x, p, lam_f, lam_g], [x @ x.T])})
    with pytest.raises(ValueError, match=r"jac_g must give a matrix of shape \(1, 2\)"):
        ps.nlpsol("solver", "psqp", nlp, {"jac_g": first["grad_f"]})


@pytest.mark.parametrize(("sense", "more"), [(1, {}), (-1, {"ipopt.obj_scaling_factor": -1}),
                                             (1, {"common_options": {"final_options": {"verbose": False}}})])
@pytest.mark.parametrize("route", ["loops", "whole"])
def test_a_gauss_newton_hessian_that_takes_neither_p_nor_multipliers(sense, more, route, monkeypatch):
    if route == "whole":
        monkeypatch.setattr("psqp_fast._models.compiler.derivatives.MAX_PRODUCTS", 0)
    x, p, weight, none = ca.MX.sym("x", 2), ca.MX.sym("p"), ca.MX.sym("weight"), ca.MX(0, 0)
    residual = ca.exp(x[0] * ca.DM([1, 2, 3])) + x[1] - ca.DM([1, 2.5, 3])
    slopes = ca.jacobian(residual, x)
    hessian = ca.Function("given", [x, none, weight, none], [sense * weight * ca.triu(slopes.T @ slopes)])
    nlp = {"x": x, "p": p, "f": sense * ca.sumsqr(residual) / 2, "g": x[1] - p}
    options = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "hess_lag": hessian} | more
    ours, ipopt = (library.nlpsol("solver", "ipopt", nlp, options) for library in (ps, ca))
    assert_same(ours(p=-0.3, lbg=0, ubg=0, x0=0.1), ipopt(p=-0.3, lbg=0, ubg=0, x0=0.1))
    steps = [solver.stats()["iterations"]["obj"][:3] for solver in (ours, ipopt)]
    assert_allclose(np.abs(steps[0]), np.abs(steps[1]), rtol=1e-5)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))])
def test_a_duplicate_has_the_solution_and_goes_its_own_way(duplicate):
    solver = ps.nlpsol("solver", "psqp", model(ca.MX), {"ipopt.max_iter": 50})
    answer = solver(p=[1, 2], ubg=1)
    other = duplicate(solver)
    assert_same(other(p=[1, 2], ubg=1), answer)
    assert other.stats()["iter_count"] == 0
    other(p=[-2, 1], ubg=1)
    solver(p=[1, 2], ubg=1)
    assert solver.stats()["iter_count"] == 0 < other.stats()["iter_count"]
    assert_same(copy.copy(solver)(p=[1, 2], ubg=1), answer)


@pytest.mark.parametrize("use", [
    lambda answer: answer, dict, lambda answer: {**answer}, lambda answer: {} | answer, copy.copy, copy.deepcopy,
    lambda answer: dict(answer.items()), lambda answer: pickle.loads(pickle.dumps(answer)),
    lambda answer: {"lam_p": answer.get("lam_p")},
    lambda answer: dict(zip(ca.nlpsol_out(), answer.values(), strict=True))])
def test_lam_p_is_there_however_and_whenever_it_is_read(use):
    solver = ps.nlpsol("solver", "psqp", model())
    answer = solver(p=[1, 2], ubx=0)
    solver(p=5)
    assert_allclose(use(answer)["lam_p"].elements(), [-2, -4], atol=1e-7)
    assert list(answer) == ca.nlpsol_out()


def test_an_answer_is_never_overwritten_while_it_is_held():
    solver = ps.nlpsol("solver", "psqp", model())
    kept = []
    for k in range(9):
        x = solver(p=k)["x"]
        if k % 3 == 0:
            kept.append(x)
        else:
            x.resize(5, 2)  # nor is one used again that has changed its shape
    assert_allclose([x.elements() for x in kept], [[k, k, 1] for k in (0, 3, 6)], atol=1e-7)


@pytest.mark.parametrize("storage", [dm.STORAGE, None], ids=["direct", "by CasADi"])
@pytest.mark.parametrize("shape", [(0, 0), (0, 1), (1, 1), (5, 1), (1, 5), (3, 4)])
def test_both_conversions_of_dm(monkeypatch, storage, shape):
    monkeypatch.setattr(dm, "STORAGE", storage)
    array = np.arange(shape[0] * shape[1], dtype=float).reshape(shape)
    matrix = dm.to_dm(array.ravel("F"), shape)
    assert matrix.is_dense()
    for converted in (matrix.full(), dm.from_dm(matrix), dm.from_dm(ca.sparsify(matrix))):
        assert_array_equal(converted, array, strict=True)
    for flat in (dm.Port("x", matrix.sparsity()).read(matrix), dm.stacked([matrix])):
        assert_array_equal(flat, array.ravel("F"), strict=True)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of CasADi, about do-mpc's use of it
@pytest.mark.skipif(not find_spec("do_mpc"), reason="needs do-mpc")
def test_do_mpc_follows_the_same_closed_loop_as_on_ipopt():
    on_ipopt, on_psqp = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "do_mpc_pendulum.py"))["main"]()
    assert_allclose(on_psqp, on_ipopt, atol=1e-4)
    assert on_psqp[:, 2].min() == pytest.approx(-8) and abs(on_psqp[-1, 0]) < 0.02
