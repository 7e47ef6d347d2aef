"""The solver as a node of CasADi's graphs. Derivatives are checked against differences of solves, or closed forms."""

import gc
import pickle
import weakref

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps


def projection(options=None):
    """Of p on the unit disc."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    return ps.nlpsol("solver", "psqp", {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x) - 1}, options)


def differences(function, at, step=1e-5):
    return np.column_stack([(function(at + step * unit) - function(at - step * unit)).full().ravel("F") / (2 * step)
                            for unit in np.eye(len(at))])


@pytest.mark.parametrize(("kind", "options"), [(ca.SX, {}), (ca.MX, {"detect_simple_bounds": True}),
                                               (ca.SX, {"ipopt.obj_scaling_factor": -1})])
def test_all_outputs_have_derivatives_in_p_and_the_bounds(kind, options):
    x, p = kind.sym("x", 6), kind.sym("p", 2)
    f = ca.sumsqr(x - ca.vertcat(p, 2, -2, 1, 1)) + 0.2 * p[0] * x[0] * x[2] + ca.cosh(x[1] - x[3] + x[5]) / 5
    g = ca.vertcat(x[0] ** 2 + p[1] * x[1] ** 2 + x[2], x[0] - x[1] * x[4] + ca.sin(x[3]), ca.sum1(x), p[0] - 2 * x[5])
    nlp = {"x": x, "p": p, "f": options.get("ipopt.obj_scaling_factor", 1) * f, "g": g}
    solver, v = ps.nlpsol("solver", "psqp", nlp, options | {"ipopt.tol": 1e-12}), ca.MX.sym("v", 9)
    found = solver(p=v[:2], lbx=ca.vertcat(-9, -9, -9, v[2], v[3], -9), ubx=ca.vertcat(9, 9, v[4], 9, v[3], 9),
                   lbg=ca.vertcat(-9, v[5], -9, v[8]), ubg=ca.vertcat(v[6], v[5], v[7], 9))
    outputs, at = ca.vertcat(*found.values()), np.array([1.5, 1, -1, 0.7, 0.5, -0.4, 1.5, 8, 1.4])
    function = ca.Function("all", [v], [outputs])
    expected = differences(function, at)
    assert (np.abs(expected).max(axis=0) > 0.1).tolist() == [True] * 7 + [False, True]
    forward, reverse = function.forward(9)(at, 0, np.eye(9)), function.reverse(1)(at, 0, np.arange(outputs.numel()))
    assert_allclose(forward, expected, atol=2e-5)
    assert_allclose(reverse.full().ravel(), np.arange(outputs.numel()) @ forward.full(), atol=1e-8)


@pytest.mark.parametrize("weight", [0, 1], ids=["forward", "reverse"])
def test_second_derivatives_match_the_closed_form(weight):
    p = ca.MX.sym("p", 2)
    hessians = []
    for x in (projection()(p=p, ubg=0)["x"], p / ca.norm_2(p)):
        function = ca.Function("x", [p], [x], {"ad_weight": weight, "der_options": {"ad_weight": weight}})
        hessians.append(function.jacobian().jacobian()([3, 4], 0, 0)[0])
    assert_allclose(*hessians, atol=1e-7)


@pytest.mark.parametrize("outer", [ps.nlpsol, ca.nlpsol])
def test_a_bilevel_problem(outer):
    p = ca.MX.sym("p", 2)
    miss = ca.sumsqr(projection()(p=p, ubg=0)["x"] - ca.DM([0.6, 0.8])) + (ca.norm_2(p) - 5) ** 2
    solver = outer("outer", "ipopt", {"x": p, "f": miss}, {"ipopt.print_level": 0, "print_time": False})
    assert_allclose(solver(x0=[3, 2])["x"].elements(), [3, 4], atol=1e-5)
    assert solver.stats()["iter_count"] < 15


def test_maps_and_columns_keep_the_default_bounds():
    solver, targets = projection(), np.array([[3, 0.1, 0], [4, 0.2, -2]])
    right = [[0.6, 0.1, 0], [0.8, 0.2, -1]]
    for function in (solver, solver.map(3), pickle.loads(pickle.dumps(solver.map(3, "thread")))):
        assert_allclose(function(p=targets, ubg=0)["x"], right, atol=1e-7)
        assert_allclose(function(p=targets)["x"], targets, atol=1e-7)


def test_a_graph_keeps_its_solver_alive_and_no_longer():
    solver, p = projection(), ca.MX.sym("p", 2)
    law, numeric = ca.Function("law", [p], [solver(p=p, ubg=0)["x"]]), weakref.ref(solver._numeric)
    del solver
    slope = law.jacobian()
    del law
    projection()
    gc.collect()
    assert_allclose(slope([2, 0], 0), [[0, 0], [0, 0.5]], atol=1e-8)
    del slope
    projection()
    gc.collect()
    assert numeric() is None


def test_a_kink_has_the_derivative_of_one_side_and_a_failure_has_none():
    p, radius = ca.MX.sym("p", 2), ca.MX.sym("radius")
    slope = ca.Function("slope", [p, radius], [ca.jacobian(projection()(p=p, ubg=radius)["x"], p)])
    assert any(np.allclose(slope([1, 0], 0).full(), np.diag([side, 1]), atol=1e-3) for side in (0, 1))
    with pytest.raises(RuntimeError, match="no derivatives at this point"):
        slope([1, 0], -2)
    assert_allclose(slope([0.5, 0], 0), np.eye(2), atol=1e-8)


def test_what_only_casadis_own_solvers_can_do_is_a_clear_error():
    with pytest.raises(RuntimeError, match="use pickle"):
        projection().serialize()
    with pytest.raises(RuntimeError, match="C code"):
        projection().generate("solver.c")
