"""Tables, integrators, rootfinders, nodes left to CasADi, and what the user has said about derivatives."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import BSpline, RegularGridInterpolator
from test_evaluator import compare, lanes_of, program_of
from versions import kinds_with_calls, since_3_7

import psqp_fast as ps
from psqp_fast._ext.buffered_model import values_into
from psqp_fast._models.casadi.adaptive import Adaptive
from psqp_fast._models.casadi.in_p import CasadiDerivatives, CasadiGradient
from psqp_fast._models.casadi.nlp import as_function
from psqp_fast._models.casadi.opaque import OpaqueEvaluator
from psqp_fast._models.casadi.reader import read
from psqp_fast._models.casadi.whole import WholeModel
from psqp_fast._models.compiler import derivatives
from psqp_fast._models.compiler.implicit import Implicit
from psqp_fast._models.compiler.staged import StagedModel

both_kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX])
TIGHT = {"abstol": 1e-11, "reltol": 1e-11}


def model_of(nlp):
    return ps.from_casadi(nlp)._functions.new_model()


def dense(results):
    return [part.toarray() if hasattr(part, "toarray") else part for part in results]


def nodes_of(nlp):
    return [(type(call.node), len(call.results)) for call in read(as_function(nlp)).formula.calls]


def agree(nlp, rtol=1e-8):
    """The staged model against CasADi's derivatives of the whole."""
    model, whole, rng = model_of(nlp), WholeModel(as_function(nlp)).new_model(), np.random.default_rng(0)
    assert isinstance(model, StagedModel)
    for _ in range(2):
        arguments = rng.uniform(0.2, 0.9, model.n), rng.uniform(0.5, 1, model.n_p), rng.normal(size=model.m), 0.7
        for found, wanted in zip(dense(model.evaluate(*arguments)), dense(whole.evaluate(*arguments)), strict=True):
            assert np.isfinite(wanted).all()
            np.testing.assert_allclose(found, wanted, rtol=rtol, atol=rtol * np.abs(wanted).max(initial=0))
    if model.n_p:
        functions = ps.from_casadi(nlp)._functions
        found = [functions.parameter_gradient(*arguments[:3]), *functions.parameter_derivatives(*arguments[:3])]
        wanted = [CasadiGradient(as_function(nlp))(*arguments[:3]),
                  *CasadiDerivatives(as_function(nlp))(*arguments[:3])]
        for ours, theirs in zip(dense(found), dense(wanted), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol)


def table(kind, sizes, count=1, **options):
    rng = np.random.default_rng(0)
    grids = [np.cumsum(rng.uniform(0.5, 1.5, size)) / size * 2.2 - 1.2 for size in sizes]
    return ca.interpolant("table", kind, grids, rng.normal(size=count * math.prod(sizes)), options), grids


@kinds_with_calls
@pytest.mark.parametrize(("sizes", "count", "options"), [
    ([9], 1, {}), ([12], 2, {"degree": [5]}), ([6, 7], 2, {}), ([5, 4, 6], 1, {"degree": [3, 1, 3]}),
    ([6], 1, {"algorithm": "smooth_linear"})])
def test_splines_run_in_the_loops(kind, sizes, count, options):
    spline, x = table("bspline", sizes, count, **options)[0], kind.sym("x", len(sizes), 11)
    nlp = {"x": x, "g": ca.vcat([ca.sin(spline(1.3 * x[:, k])) for k in range(11)])}  # some points lie outside
    if 1 in options.get("degree", ()):  # CasADi cannot differentiate this twice
        point = np.random.default_rng(1).uniform(-1, 1, x.shape)
        found = program_of(as_function(nlp)).new_model().evaluate(point.ravel("F"), [], np.zeros(11))[1]
        np.testing.assert_allclose(found, ca.Function("g", [x], [nlp["g"]])(point).full().ravel(), atol=1e-12)
    else:
        assert lanes_of(compare(nlp, rtol=1e-8)) == [11]


@pytest.mark.parametrize("knots", [[0, 0, 0, 0, 1, 2, 2, 3, 3, 3, 3], [-3, -2, -1, 0, 1, 1.5, 2, 3, 4, 5, 6]])
def test_a_spline_node_on_and_between_its_knots(knots):
    coefficients, points = np.cos(np.arange(7.0)), np.linspace(0, 3, 13)
    x, exact = ca.MX.sym("x", 13), BSpline(knots, coefficients, 3)
    g = ca.vcat([ca.bspline(x[k], ca.DM(coefficients), [knots], [3], 1, {}) for k in range(13)])
    _, values, _, jacobian, _ = program_of(as_function({"x": x, "g": g})).new_model().evaluate(points, [], np.ones(13))
    np.testing.assert_allclose([values, jacobian.diagonal()], [exact(points), exact(points, 1)], atol=1e-13)


@kinds_with_calls
@pytest.mark.parametrize("sizes", [[2], [30], [4, 5], [3, 2, 4]])
def test_linear_tables_extrapolate_and_have_casadis_slopes_on_the_grid(kind, sizes):
    linear, grids = table("linear", sizes, 2)
    x, rng = kind.sym("x", len(sizes)), np.random.default_rng(1)
    model = program_of(as_function({"x": x, "g": linear(x)})).new_model()
    slopes = ca.Function("slopes", [x], [ca.jacobian(linear(x), x)])
    corners = np.stack(np.meshgrid(*grids, indexing="ij"), -1).reshape(-1, len(sizes))
    exact = RegularGridInterpolator(grids, linear(corners.T).full().T.reshape(*sizes, 2), "linear", False, None)
    for point in [*rng.uniform(-2, 2, (10, len(sizes))), *corners[:10], corners[-1]]:
        _, values, _, jacobian, _ = model.evaluate(point, [], [1, 1])
        np.testing.assert_allclose(values, exact(point)[0], atol=1e-11)
        np.testing.assert_allclose(jacobian.toarray(), slopes(point), atol=1e-11)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_a_table_at_wild_points_constants_and_parameters(kind):
    lookup, x, p = table(kind, [8])[0], ca.MX.sym("x", 5), ca.MX.sym("p")
    model = model_of({"x": x, "g": lookup(x.T)})
    values = model.evaluate([np.nan, np.inf, -np.inf, 1e300, 0], [], np.ones(5))[1]
    assert np.isnan(values[0]) and values[4] == pytest.approx(float(lookup(0)))
    compare({"x": x, "p": p, "g": x**2 * lookup(p)})
    at_zero = ca.Function("at_zero", [x, p], [x**2 * lookup(p)])
    compare({"x": x, "g": at_zero(x, 0.3)})


@pytest.mark.parametrize("size", [5, 40])
def test_tables_whose_numbers_are_parameters(size):
    grids = [np.linspace(-1, 1, size) ** 3, np.linspace(-1, 1, size + 1)]
    x, p = ca.MX.sym("x", 2, 4), ca.MX.sym("p", size * (size + 1))
    linear = ca.interpolant("table", "linear", grids)
    knots = [np.r_[-1, -1, np.linspace(-1, 1, count - 1), 1, 1].tolist() for count in (size, size + 1)]
    nlp = {"x": x, "p": p, "g": ca.vcat([ca.bspline(x[:, k], p, knots, [2, 2], 1, {}) + ca.sin(linear(x[:, k], p))
                                         for k in range(4)])}
    assert bool(nodes_of(nlp)) == (size == 40)
    point, values = np.random.default_rng(0).uniform(-1, 1, 8), np.cos(np.arange(p.numel()))
    found, wanted = (model.evaluate(point, values, np.ones(4))
                     for model in (model_of(nlp), WholeModel(as_function(nlp)).new_model()))
    for ours, theirs in zip(dense(found[:4]), dense(wanted[:4]), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def integrator(plugin, times=0.3, algebraic=False, **options):
    x, z, p, u, t = ca.SX.sym("x", 2), ca.SX.sym("z", int(algebraic)), ca.SX.sym("p"), ca.SX.sym("u"), ca.SX.sym("t")
    dae = {"x": x, "z": z, "p": p, "u": u, "t": t, "alg": z + z**3 - x[0] * u, "quad": ca.sumsqr(x) * p,
           "ode": ca.vertcat(x[1] * p + ca.sum1(z), u * ca.cos(t) - ca.sin(x[0]))}
    return ca.integrator("flow", plugin, dae, 0.1, times, options)


def stepped(flow, lanes=3):
    count = flow.size2_in("u")
    x, u, p = ca.MX.sym("x", 2, lanes), ca.MX.sym("u", lanes, count), ca.MX.sym("p")
    ends = [flow(x0=x[:, k], u=u[k, :], p=p * x[0, 0]) for k in range(lanes)]
    return {"x": ca.veccat(x, u), "p": p, "f": sum(ca.sumsqr(end["qf"]) for end in ends),
            "g": ca.veccat(*(ca.sin(end[name]) for end in ends for name in ("xf", "zf")))}


def differences(nlp, point, p, lam_g):
    """The values, and central differences of the model's own values and first derivatives."""
    model, values = model_of(nlp), as_function(nlp)(point, p)
    f, g, gradient, jacobian, hessian = dense(model.evaluate(point, p, lam_g))
    np.testing.assert_allclose(np.append(f, g), ca.vertcat(*values).full().ravel(), atol=1e-10)
    for j, step in enumerate(1e-5 * np.eye(len(point))):
        ahead, behind = (dense(model.evaluate(point + sign * step, p, lam_g)) for sign in (1, -1))
        df, dg, dgradient, djacobian, _ = ((a - b) / 2e-5 for a, b in zip(ahead, behind, strict=True))
        np.testing.assert_allclose(np.append(gradient[j], jacobian[:, j]), np.append(df, dg), atol=1e-7)
        np.testing.assert_allclose(hessian[:j + 1, j], (dgradient + lam_g @ djacobian)[:j + 1], atol=1e-6)


@pytest.mark.parametrize("times", [0.6, [0.1, 0.25, 0.6]])
@pytest.mark.parametrize(("plugin", "algebraic", "options"), [
    ("rk", False, {}), ("collocation", False, {}), ("collocation", True, {"collocation_scheme": "legendre"}),
    ("collocation", True, {"rootfinder": "fast_newton", "interpolation_order": 2})])
def test_fixed_step_integrators(times, plugin, algebraic, options):
    nlp = stepped(integrator(plugin, times, algebraic, number_of_finite_elements=3, **options))
    assert {node for node, _ in nodes_of(nlp)} == (set() if plugin == "rk" else {Implicit})
    rng = np.random.default_rng(0)
    differences(nlp, rng.uniform(0.2, 0.9, nlp["x"].numel()), [0.8], rng.normal(size=nlp["g"].numel()))


@pytest.mark.parametrize("plugin", ["cvodes", "idas"])
def test_only_the_adaptive_integrator_is_left_to_casadi(plugin):
    nlp = stepped(integrator(plugin, 0.3, plugin == "idas", abstol=1e-10, reltol=1e-9, quad_err_con=True), 2)
    assert nodes_of(nlp) == [(Adaptive, 2)]
    fine = stepped(integrator("collocation", 0.3, plugin == "idas", number_of_finite_elements=8), 2)
    arguments = np.linspace(0.2, 0.9, nlp["x"].numel()), [0.8], np.cos(np.arange(nlp["g"].numel()))
    for found, wanted in zip(*(dense(model_of(each).evaluate(*arguments)) for each in (nlp, fine)), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_casadis_hessian_of_an_integrator_is_used_only_where_collocation_is_too_coarse(monkeypatch, capfd):
    z, rate, x, lanes = ca.SX.sym("z", 2), ca.SX.sym("rate"), ca.MX.sym("x", 1, 4), []
    flow = ca.integrator("flow", "cvodes", {"x": z, "p": rate, "ode": rate * ca.vertcat(z[1], -z[0])}, 0, 1, TIGHT)
    own = OpaqueEvaluator.hessian
    monkeypatch.setattr(OpaqueEvaluator, "hessian", lambda self, a, *rest: lanes.append(len(a)) or own(self, a, *rest))
    model = model_of({"x": x, "g": flow.map(4)(x0=[1, 0], p=x)["xf"][0, :]})
    for rates in ([0.5, 1, 1.5, 40], [5, 6, 7, 8]):
        hessian = model.evaluate(rates, [], np.ones(4))[4]
        np.testing.assert_allclose(hessian.diagonal(), -np.cos(rates), atol=1e-5)
    assert lanes == [1, 0] and capfd.readouterr() == ("", "")
    model = model_of({"x": x, "g": flow.map(4)(x0=[1, 0], p=x)["xf"][0, :]})
    monkeypatch.setattr(derivatives, "MAX_PRODUCTS", 0)  # no twin can be compiled
    np.testing.assert_allclose(model.evaluate(np.ones(4), [], np.ones(4))[4].diagonal(), -np.cos(1), atol=1e-5)


def test_calls_that_feed_each_other():
    flow, u, x, f = integrator("cvodes", **TIGHT), ca.MX.sym("u", 3), ca.MX([1, 0]), 0
    for k in range(3):
        x = ca.tanh(flow(x0=x, u=u[k], p=1)["xf"])
        f += ca.sumsqr(x) * u[0]
    agree({"x": u, "f": f, "g": x}, 1e-6)


def test_a_rootfinder_takes_casadis_root_where_full_steps_overshoot():
    z, a = ca.SX.sym("z"), ca.SX.sym("a")
    root = ca.rootfinder("root", "newton", ca.Function("g", [a, z], [a * z, ca.atan(z - a**2)]),
                         {"implicit_input": 1, "implicit_output": 1})
    x = ca.MX.sym("x", 2)
    product, square = root.map(2)(x.T, 0)
    _, g, _, jacobian, hessian = dense(model_of({"x": x, "g": product + square}).evaluate([0.5, 2], [], [1, 1]))
    np.testing.assert_allclose([g, np.diag(jacobian), np.diag(hessian)], [[0.375, 12], [1.75, 16], [5, 14]])


def test_a_missing_root_gives_nan():
    z, a, x = ca.SX.sym("z"), ca.SX.sym("a"), ca.MX.sym("x")
    root = ca.rootfinder("root", "newton", ca.Function("g", [z, a], [z**2 - a]), {"max_iter": 20})
    model = model_of({"x": x, "f": root(1, x)})
    assert np.isnan(model.evaluate([-1], [], [])[0])
    assert model.evaluate([4], [], [])[0] == pytest.approx(2)


def test_a_large_solve_and_an_index_that_is_a_parameter():
    x, p = ca.MX.sym("x", 20), ca.MX.sym("p")
    matrix = ca.diag(3 + x) + ca.DM(np.random.default_rng(0).normal(size=(20, 20))) / 9
    agree({"x": x, "p": p, "f": ca.sumsqr(ca.solve(matrix, x, "qr")), "g": ca.sin(x).nz[ca.floor(9 * p)]})


class Watched(ca.Callback):
    """scale x², with a Jacobian and no more."""

    def __init__(self, name="watched", slope=False, **options):
        super().__init__()
        self.seen, self.scale, self.slope = [], 1, slope
        self.exact = not options
        self.construct(name, options)

    def eval(self, arguments):
        self.seen.append(float(arguments[0]))
        return [self.scale * (2 * arguments[0] if self.slope else arguments[0] ** 2)]

    def has_jacobian(self):
        return self.exact and not self.slope

    def get_jacobian(self, name, inputs, outputs, options):
        self.inner, a = Watched("slope", True), ca.MX.sym("a")
        return ca.Function(name, [a, ca.MX.sym("b")], [self.inner(a)], inputs, outputs)


def test_a_callback_is_called_only_where_the_user_leads_and_is_never_remembered():
    square, x = Watched(), ca.MX.sym("x")
    model, f = model_of({"x": x, "f": square(square(x.attachAssert(x > 1)) + 1)}), np.zeros(1)
    for point, scale, expected in [(2.0, 1, 25), (2.0, 2, 162), (0.5, 1, np.nan)]:
        square.scale = scale
        values_into(model, np.array([point]), np.zeros(0), f)
        np.testing.assert_equal(f[0], expected)
    assert square.seen == [2, 5, 2, 9]


def test_a_callback_inside_an_integrator_is_not_remembered_either(capfd):
    square, x, f = Watched(enable_fd=True), ca.MX.sym("x"), np.zeros(1)
    flow = ca.integrator("flow", "cvodes", {"x": x, "ode": -square(x)}, 0, 1, TIGHT)
    model = model_of({"x": x, "f": flow(x0=x)["xf"]})
    for square.scale in (1, 3):
        values_into(model, np.ones(1), np.zeros(0), f)
        assert f[0] == pytest.approx(1 / (1 + square.scale))
    assert capfd.readouterr() == ("", "")


def test_a_model_without_second_derivatives_says_so():
    square, x, p = Watched(), ca.MX.sym("x", 2), ca.MX.sym("p")
    functions = ps.from_casadi({"x": x, "p": p, "f": square(x[0] * p) + x[1] ** 2})._functions
    model, arguments = functions.new_model(), (np.array([2.0, 1]), np.array([3.0]), np.zeros(0))
    assert model.hessian_cost == math.inf and model.hess_indices.tolist() == [0, 1]
    assert functions.parameter_gradient(*arguments) == 24
    for call in (model.evaluate, functions.parameter_derivatives):
        with pytest.raises(ValueError, match="no second derivatives"):
            call(*arguments)


def rounded():
    a, out = ca.MX.sym("a"), ca.MX.sym("out")
    slope = ca.Function("jac_rounded", [a, out], [2 * a], ["a", "out_r"], ["jac_r_a"])
    return ca.Function("rounded", [a], [ca.floor(a**2 * 1e12) / 1e12], ["a"], ["r"],
                       {"custom_jacobian": slope, "jac_penalty": 0, "never_inline": True})


@pytest.mark.parametrize("call", [
    lambda f, x: f(x[0]) + f(x[1]), lambda f, x: ca.sum2(f.map(2)(x.T)),
    pytest.param(lambda f, x: f.map(2, [False], [True])(x.T), marks=since_3_7)])  # 3.6 hides what it sums
def test_a_custom_jacobian_counts_also_in_p(call):
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p")
    functions = ps.from_casadi({"x": x, "p": p, "f": call(rounded(), x * p)})._functions
    arguments = np.array([1.0, 2]), np.array([3.0]), np.zeros(0)
    _, _, gradient, _, hessian = dense(functions.new_model().evaluate(*arguments))
    np.testing.assert_allclose([gradient, np.diag(hessian)], [[18, 36], [18, 18]])
    np.testing.assert_allclose(functions.parameter_gradient(*arguments), [30])
    np.testing.assert_allclose(functions.parameter_derivatives(*arguments).lagrangian_gradient.toarray(), [[12], [24]])


def test_derivatives_that_casadi_has_cached_are_not_taken_for_the_users():
    a, x = ca.MX.sym("a"), ca.MX.sym("x")
    cube = ca.Function("cube", [a], [a**3])
    kept = cube.jacobian(), cube.forward(1)
    assert len(cube.cache()) == len(kept) and not nodes_of({"x": x, "f": cube(x)})


@both_kinds
@pytest.mark.parametrize(("options", "slope", "by_p"), [
    ({"is_diff_in": [True, False]}, [6 + 1, 0], 2), ({"is_diff_out": [False, True]}, [1, 3], 2),
    ({"is_diff_in": [False, True], "is_diff_out": [True, False]}, [0, 3], 2)])
def test_inputs_and_outputs_that_are_not_differentiable(kind, options, slope, by_p):
    a, b, x, p = kind.sym("a"), kind.sym("b"), ca.MX.sym("x", 2), ca.MX.sym("p")
    pair = ca.Function("pair", [a, b], [a * b, a + b], options)
    functions = ps.from_casadi({"x": x, "p": p, "f": sum(pair(x[0], x[1] * p))})._functions
    arguments = np.array([1.0, 2]), np.array([3.0]), np.zeros(0)
    f, _, gradient, _, _ = functions.new_model().evaluate(*arguments)
    assert (f, gradient.tolist()) == (13, slope)
    assert functions.parameter_gradient(*arguments) == (by_p if slope[1] else 0)


@pytest.mark.parametrize(("order", "slope", "curvature"), [(1, 0, 0), (2, 12, 0)])
def test_stop_diff(order, slope, curvature):
    x = ca.MX.sym("x")
    f, _, gradient, _, hessian = dense(model_of({"x": x, "f": ca.stop_diff(x**3, order) + x**2}).evaluate([2], [], []))
    assert (f, gradient[0], hessian[0, 0]) == (12, slope + 4, curvature + 2)


def test_a_failed_assertion_gives_its_text():
    x, p = ca.MX.sym("x", 2, 2), ca.MX.sym("p")
    functions = ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x.attachAssert(x[1, 0] > p, "too\nsmall"))})._functions
    assert [functions.failed_assertion(np.arange(4.0), np.array([p])) for p in (0.5, 1.5)] == [None, "too\nsmall"]


def test_a_failed_assertion_cannot_be_hidden_or_solved_past(capfd):
    a, x = ca.MX.sym("a"), ca.MX.sym("x", 3)
    checked = ca.Function("checked", [a], [ca.fmin(a.attachAssert(a > 1, "too small"), 9)])
    nlp = {"x": x, "f": ca.sumsqr(x - 2), "g": checked.map(3)(x.T)}
    model = program_of(as_function(nlp)).new_model()
    assert model.evaluate([2, 3, 2], [], np.zeros(3))[0] == 1
    assert np.isnan(model.evaluate([2, 0, 2], [], np.zeros(3))[0])
    np.testing.assert_allclose(ps.Solver(ps.from_casadi(nlp)).solve(x0=5).x, 2)
    assert not ps.Solver(ps.from_casadi(nlp | {"f": ca.sumsqr(x)})).solve(x0=5).success
    assert capfd.readouterr() == ("", "")
    assert "an assertion of the model fails: 'too small'" in ps.Solver(ps.from_casadi(nlp)).solve(x0=0).message
