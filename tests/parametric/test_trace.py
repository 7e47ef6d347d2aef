"""Paths against closed forms, and against solves along them."""

import pickle

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq

import psqp_fast as ps
from benchmarks.paths import compare_path
from benchmarks.peers import COLD_IPOPT
from benchmarks.workloads.control import vehicle
from benchmarks.workloads.fields import contact, heat
from benchmarks.workloads.power_flow import opf
from benchmarks.workloads.variants import doubled

X, Y, P = ca.SX.sym("x"), ca.SX.sym("y"), ca.SX.sym("p")
XY, INF = ca.vertcat(X, Y), np.inf


def solved(f, g=(), *, x=XY, p=P, at, x0=None, options=None, **bounds):
    """Rows are g >= 0 unless bounds say otherwise."""
    nlp = {"x": x, "p": p, "f": f, "g": ca.vertcat(ca.SX(0, 1), *g)}
    solver = ps.Solver(ps.from_casadi(nlp, **{"lbg": 0} | bounds), **options or {})
    assert solver.solve(at, x0=x0).success
    return solver


def assert_events(path, *expected, atol=1e-8):
    names = [event.kind if event.kind == "jump" else f"{event.of}{event.index} {event.kind}" for event in path.events]
    assert names == [name for _, name in expected]
    np.testing.assert_allclose([event.t for event in path.events], [t for t, _ in expected], rtol=0, atol=atol)


def problem_7_1(**options):
    p = ca.SX.sym("p", 2)
    return solved(p[0] * X**3 + Y**2, [Y - ca.exp(-X), X - p[1]], p=p, at=[1, -4], x0=[0.5, 0.6], options=options)


def exact_7_1(t):
    x = max(brentq(lambda x: 3 * (1 + 7 * t) * x**2 - 2 * np.exp(-2 * x), 0, 1, xtol=1e-15), -4 + 5 * t)
    return [x, np.exp(-x)]


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
def test_problem_7_1_has_one_event_and_meets_the_tolerance(tol):
    path = problem_7_1().trace([8, 1], tol)
    when = brentq(lambda t: 3 * (1 + 7 * t) * (5 * t - 4) ** 2 - 2 * np.exp(8 - 10 * t), 0.8, 1, xtol=1e-15)
    assert path.success and path.t[0] == 0 and path.t[-1] == 1 and (np.diff(path.t) > 0).all()
    assert_events(path, (when, "g1 enters"))
    t = np.linspace(0, 1, 301)
    x, y = np.array([exact_7_1(time) for time in t]).T
    for of, exact in (("x", np.c_[x, y]), ("f", (1 + 7 * t) * x**3 + y**2),
                      ("lam_g", np.c_[-2 * y, 2 * y**2 - 3 * (1 + 7 * t) * x**2])):
        assert (tol * np.maximum(1, np.abs(exact).reshape(301, -1).max(axis=1)) >= np.abs(path(t, of) - exact).T).all()


def test_callbacks_without_any_derivative():
    problem = ps.Problem(n=2, m=2, objective=lambda x, p: p[0] * x[0] ** 3 + x[1] ** 2, lbg=0,
                         constraints=lambda x, p: [x[1] - np.exp(-x[0]), x[0] - p[1]])
    solver = ps.Solver(problem)
    solver.solve([1, -4], x0=[0.5, 0.6])
    path = solver.trace([8, 1])
    assert path.success
    assert_events(path, (problem_7_1().trace([8, 1]).events[0].t, "g1 enters"))
    np.testing.assert_allclose(path(0.37), exact_7_1(0.37), atol=1e-6)


def test_success_moves_the_solver_and_the_way_back_mirrors_the_path():
    solver = problem_7_1()
    there = solver.trace([8, 1])
    end = solver.solve()
    assert end.stats["iterations"] == 0
    np.testing.assert_array_equal([end.x, [8, 1]], [there.x[-1], there.p[-1]])
    assert_events(solver.trace([1, -4]), (1 - there.events[0].t, "g1 leaves"))


@pytest.mark.parametrize("tol", [1e-1, 1e-6])
@pytest.mark.parametrize("size", [1, 1e-4, 1e3])
def test_fold_ends_the_path_where_solve_jumps(tol, size):
    z = X / size
    solver = solved(z**4 / 4 - z**2 / 2 - P * z, x=X, at=-1, x0=-size)
    path = solver.trace(1, tol)
    assert not path.success and path.status == "fold" and "fold" in path.message and not path.events
    assert path.p[-1, 0] == pytest.approx(2 / 27**0.5, abs=1e-8)
    assert path.x.max() < -0.577 * size
    assert solver.solve().x[0] == pytest.approx(-1.324718 * size)
    assert solver.solve([1]).x[0] == pytest.approx(1.324718 * size)
    with pytest.raises(ValueError, match="where the path ends"):
        path(0.9)


def test_narrow_hysteresis_is_not_stepped_over():
    path = solved(X**4 / 4 - 1e-3 * X**2 / 2 - P * X, x=X, at=-1, x0=-1).trace(1.1)
    assert path.status == "fold"
    assert path.p[-1, 0] == pytest.approx(2 * (1e-3 / 3) ** 1.5, abs=1e-8)


U, V = 0.6 * X + 0.8 * Y - ca.sin(P), 0.8 * X - 0.6 * Y - P**2
ENDINGS = {  # each from p = -1 toward 1, with the end at p = 0.3
    "pitchfork": ("bifurcation", dict(f=X**4 / 4 - (P - 0.3) * X**2 / 2 + Y**2)),
    "oblique pitchfork": ("bifurcation", dict(f=U**4 / 4 - (P - 0.3) * U**2 / 2 + V**2)),
    "pitchfork on a bound": ("bifurcation", dict(f=X**4 / 4 - (P - 0.3) * X**2 / 2 + (Y - P) ** 2, lbx=[0, -INF])),
    "corner": ("fold", dict(f=-X**2 - (P - 0.3) * X + Y**2, lbx=[0, -1], ubx=[1, 1], x0=0)),
    "linear program": ("bifurcation", dict(f=(0.3 - P) * X + Y, lbx=0, ubx=1)),
    "rows meet": ("infeasible", dict(f=X**2 + Y**2, g=[X + Y - P, 0.3 - X - Y])),
    "row meets bounds": ("infeasible", dict(f=X**2 + 2 * Y**2, g=[X + Y - P], ubx=0.15)),
    "disc shrinks": ("infeasible", dict(f=X + Y, g=[0.3 - P - X**2 - Y**2])),
    "circle leaves a line": ("infeasible", dict(f=X, g=[1 - X**2 - Y**2, Y - P - 0.7], ubg=0, x0=[-1, 0])),
    "pinch": ("stalled", dict(f=X + Y**2, g=[(0.3 - P) ** 2 - X**2])),
    "pole": ("unbounded", dict(f=(0.3 - P) * X**2 / 2 - X + Y**2)),
    "domain": ("evaluation_error", dict(f=(X - P) ** 2 + Y**2 + (0.3 - P) ** 2.5)),
    "step in the model": ("stalled", dict(f=(X - 0.01 * (P > 0.3)) ** 2 + Y**2)),
}


@pytest.mark.parametrize("name", ENDINGS)
def test_endings_are_located_and_named(name):
    status, problem = ENDINGS[name]
    path = solved(**problem, at=-1).trace(1, 1e-3)
    assert not path.success and path.status == status, path.message
    assert path.t[-1] == pytest.approx(0.65, abs=1e-7 if status == "bifurcation" else 1e-8)


def test_exchange_of_minimum_and_saddle_never_follows_the_saddle():
    path = solved(X**3 / 3 - (P - 0.3) * X**2 / 2 + (Y - P) ** 2, at=-1).trace(1)
    t = np.linspace(0, path.t[-1], 200)
    assert path.t[-1] > 0.65 - 1e-8
    np.testing.assert_allclose(path(t)[:, 0], np.maximum(2 * t - 1.3, 0), atol=1e-6)


def test_bounds_that_block_negative_curvature_are_no_bifurcation():
    z = ca.SX.sym("z")
    path = solved(X**2 + Y**2 + P * X * Y + (z - P) ** 2, x=ca.vertcat(XY, z), at=0, lbx=[0, 0, -INF]).trace(5)
    assert path.success and not path.events
    np.testing.assert_allclose(path(0.9), [0, 0, 4.5], atol=1e-9)


def test_multipliers_jump_in_problem_5_1():
    path = solved(Y + X**2, [Y - X, Y + X, Y - P], at=-1).trace(1)
    assert path.success
    assert_events(path, (0.5, "g2 enters"), (0.5, "jump"), (0.5, "g0 leaves"), (0.5, "g1 leaves"))
    np.testing.assert_allclose(path([0.5 - 1e-7, 0.5 + 1e-7], "lam_g"), [[-0.5, -0.5, 0], [0, 0, -1]], atol=1e-9)


def test_jump_that_second_order_decides():
    solver = solved(Y + X**2, [Y - X, Y + X, Y - P**2], at=0)
    solver.solve(0, x0=0, lam_g0=[-0.5, -0.5, 0])
    path = solver.trace(1)
    assert_events(path, (0, "jump"), (0, "g0 leaves"), (0, "g1 leaves"))
    np.testing.assert_allclose(path(0.5), [0, 0.25], atol=1e-9)


def test_jump_backward_and_from_the_degenerate_point():
    solver = solved(Y + X**2, [Y - X, Y + X, Y - P], at=1)
    assert_events(solver.trace(-2), (1 / 3, "g0 enters"), (1 / 3, "g1 enters"), (1 / 3, "jump"), (1 / 3, "g2 leaves"))
    for end in (1, -1):
        solver.solve(0)
        path = solver.trace(end)
        assert path.success
        np.testing.assert_allclose(path(0.5), [0, max(end / 2, 0)], atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1], ids=["7.2", "7.3"])
def test_rows_dependent_all_the_way(sign):
    rows = [P**2 - (X - 2) ** 2 - Y**2, sign * ((P + 2) ** 2 - (X - 4) ** 2 - Y**2)]
    path = solved(X, rows, at=2, x0=[0.1, 0]).trace(3)
    assert path.success and not path.events and len(path.t) < 100
    t = np.linspace(0, 1, 50)
    np.testing.assert_allclose(path(t), np.c_[-t, 0 * t], atol=1e-6)
    lam = path(t, "lam_g")
    np.testing.assert_allclose(2 * (2 + t) * lam[:, 0] + sign * 2 * (4 + t) * lam[:, 1], -1, atol=1e-5)


def test_simultaneous_close_and_repeated_rows():
    x = ca.SX.sym("x", 4)
    path = solved(ca.sumsqr(x - P), [0.3 - x[0], 3 * (0.3 - x[0])], x=x, at=0, ubx=[0.3, 0.3, 0.3 + 5e-8, 1]).trace(1)
    assert_events(path, *((0.3, f"{name} enters") for name in ("x0", "x1", "g0", "g1")), (0.3 + 5e-8, "x2 enters"),
                  (1, "x3 enters"))


@pytest.mark.parametrize("depth", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_brief_contact_within_one_step(depth, tol):
    path = solved((X - ca.cos(3 * (P - 0.41))) ** 2, x=X, at=0, ubx=1 - depth).trace(1, tol)
    half = np.arccos(1 - depth) / 3
    assert_events(path, (0.41 - half, "x0 enters"), (0.41 + half, "x0 leaves"))
    assert {event.bound for event in path.events} == {"upper"}


@pytest.mark.parametrize("power", [2, 3, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_start_where_only_higher_orders_decide(power, sign):
    path = solved((X - sign * P**power) ** 2 + (Y - P) ** 2, at=0, lbx=[0, -INF]).trace(1)
    assert path.success
    assert_events(path, *[(0, "x0 leaves")] * (sign > 0))
    np.testing.assert_allclose(path(0.5), [max(sign, 0) * 0.5**power, 0.5], atol=1e-6)


def test_model_that_is_undefined_beyond_a_bound():
    path = solved((X - P) ** 2 + X**3.5, x=X, at=1, x0=1, lbx=0).trace(-2)
    assert path.success
    assert_events(path, (1 / 3, "x0 enters"))


@pytest.mark.parametrize("seed", range(3))
def test_random_problems_with_more_rows_than_variables(seed):
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 3)
    rows = 1 + rng.uniform(-0.9, 0.9, 12) * P - rng.standard_normal((12, 3)) @ x - 0.05 * ca.sumsqr(x)
    f = ca.sumsqr(x - 4 * ca.sin(3 * P + rng.uniform(0, 6, 3))) + 0.1 * ca.sum1(x**4)
    solver, other = (solved(f, [rows], x=x, at=-1, lbx=-1.5, ubx=1.5, options={"tol": 1e-11}) for _ in range(2))
    path = solver.trace(1)
    assert path.success and len(path.events) > 3
    for t in rng.random(20):
        np.testing.assert_allclose(path(t), other.solve(2 * t - 1).x, atol=1e-6)


@pytest.mark.parametrize("build", [vehicle, lambda: heat(8, 30), lambda: contact(20), lambda: opf("case14_ieee"),
                                   lambda: doubled(opf("case14_ieee"))],
                         ids=["vehicle", "heat", "contact", "opf", "opf doubled"])
def test_workloads_agree_with_solves(build):
    work = build()
    path, found = compare_path(work, 1 if work.ocp else len(work.params) // 3)
    assert path.success
    assert found.error <= 1e-6 and found.wrong_events == 0


def test_load_grows_until_the_grid_cannot_carry_it():
    work = opf("case14_ieee")
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    solver.solve(work.params[0], x0=work.x0)
    path = solver.trace(3 * work.params[0], 1e-4)
    assert path.status is ps.Status.INFEASIBLE

    scale = ca.SX.sym("scale")
    rows = ca.substitute(work.nlp["g"], work.nlp["p"], scale * work.params[0])
    ipopt = ca.nlpsol("most", "ipopt", {"x": ca.vertcat(scale, work.nlp["x"]), "f": -scale, "g": rows},
                      COLD_IPOPT | {"ipopt.tol": 1e-11})
    bounds = work.bounds | {"lbx": np.r_[1, work.bounds["lbx"]], "ubx": np.r_[3, work.bounds["ubx"]]}
    assert 1 + 2 * path.t[-1] == pytest.approx(-float(ipopt(x0=np.r_[1, work.x0], **bounds)["f"]), abs=2e-8)


def test_no_move_and_no_parameter():
    assert problem_7_1().trace([1, -4])(0.5) == pytest.approx(exact_7_1(0))
    assert solved((X - 1) ** 2, x=X, p=ca.SX(0, 1), at=None).trace([]).success


def test_limits_end_the_path_and_keep_the_solution():
    armed = []
    solver = problem_7_1(callback=lambda now: armed and now.t > 0.3)
    armed.append(True)
    path = solver.trace([8, 1])
    assert path.status is ps.Status.STOPPED and 0.3 < path.t[-1] < 0.5
    armed.clear()
    assert solver.solve().x == pytest.approx(exact_7_1(0))
    solver._monitor.time_limit = 1e-9
    assert solver.trace([8, 1]).status is ps.Status.TIME_LIMIT
    assert problem_7_1(max_iter=30).trace([8, 1], 1e-10).status is ps.Status.ITERATION_LIMIT


def test_exception_and_reentry_keep_the_solution():
    armed = []
    solver = problem_7_1(callback=lambda _: armed and armed.pop()())
    for call in (solver.sensitivity, lambda: solver.trace([1, 0])):
        armed.append(call)
        with pytest.raises(RuntimeError, match="already solving"):
            solver.trace([8, 1])
    assert solver.trace([8, 1])(0) == pytest.approx(exact_7_1(0))


def test_only_a_solution_can_be_traced():
    solver = problem_7_1()
    solver.feedback([2, -4])
    for call in (solver.sensitivity, lambda: solver.trace([8, 1])):
        with pytest.raises(RuntimeError, match="only an iterate"):
            call()
    assert solver.solve().success
    assert not solver.solve(ubx=[-5, INF]).success
    with pytest.raises(RuntimeError, match="bounds have changed"):
        solver.trace([8, 1])


def test_bad_arguments():
    solver = problem_7_1()
    path = solver.trace([2, -4])
    for call, words in ((lambda: solver.trace([1]), "p_end must have 2"), (lambda: solver.trace([1, INF]), "infinite"),
                        (lambda: solver.trace([1, 1], 0), "tol must lie"), (lambda: path(np.nan), "t must lie"),
                        (lambda: path(0.5, "y"), "of must be"), (lambda: path.plot(x=[2]), "x must hold indices")):
        with pytest.raises(ValueError, match=words):
            call()


def test_path_pickles_and_owns_its_values():
    path = problem_7_1().trace([8, 1])
    copy = pickle.loads(pickle.dumps(path))
    path.x[:] = path(0)[:] = 0
    assert copy.events == path.events
    np.testing.assert_array_equal(copy([0, 0.37]), path([0, 0.37]))


def test_plot_draws_curves_and_events():
    path = solved(Y + X**2, [Y - X, Y + X, Y - P], at=-1).trace(1)
    variables, multipliers = path.plot().axes[:2]
    plt.close("all")
    assert [line.get_label() for line in multipliers.lines] == ["lam_g[0]", "lam_g[1]", "lam_g[2]"]
    t, y = variables.lines[1].get_data()
    np.testing.assert_allclose(y, np.maximum(2 * t - 1, 0), atol=1e-9)
    assert {marks.get_label() for marks in variables.collections} == {"enters", "leaves", "jump"}
