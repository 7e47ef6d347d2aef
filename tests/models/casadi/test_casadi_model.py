"""`from_casadi`: what it accepts and refuses, and the route through CasADi's buffers."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from versions import kinds_with_calls

import psqp_fast as ps
from psqp_fast._ext.buffered_model import BufferedModel
from psqp_fast._ext.loop_model import LoopModel

both_kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX])


def evaluate(nlp, *arguments):
    results = ps.from_casadi(nlp)._functions.new_model().evaluate(*arguments)
    return [np.asarray(part.toarray() if hasattr(part, "toarray") else part).tolist() for part in results]


def spline_model(kind):
    """x0^3 p0, with the cube as a spline whose values are inputs. It is too large to compile, and stays with CasADi."""
    grid = np.linspace(-300, 300, 601)
    x, p = kind.sym("x", 2), kind.sym("p", 2)
    cube = ca.interpolant("cube", "bspline", [grid], 1, {"linear_solver": "qr"})
    return {"x": x, "p": p, "f": cube(x[0], grid**3) * p[0], "g": x[0] * x[1] * p[1] ** 2}


def scalar_model(kind):
    x, p = kind.sym("x", 2), kind.sym("p", 2)
    return {"x": x, "p": p, "f": x[0] ** 3 * p[0], "g": x[0] * x[1] * p[1] ** 2}


@kinds_with_calls
@pytest.mark.parametrize(("make", "route"), [(scalar_model, LoopModel), (spline_model, BufferedModel)])
def test_derivatives_survive_pickling(kind, make, route):
    functions = pickle.loads(pickle.dumps(ps.from_casadi(make(kind))))._functions
    model, arguments = functions.new_model(), (np.array([2.0, 3]), np.array([5.0, 2]), np.array([10.0]))
    assert isinstance(model, route)
    f, g, gradient, jacobian, hessian = model.evaluate(*arguments, 0.5)
    in_p = functions.parameter_derivatives(*arguments)
    for found, expected in [(f, 40), (g, [24]), (gradient, [60, 0]), (jacobian.toarray(), [[12, 8]]),
                            (hessian.toarray(), [[30, 40], [0, 0]]), (in_p.f, [8, 0]), (in_p.g.toarray(), [[0, 24]]),
                            (in_p.lagrangian_gradient.toarray(), [[12, 120], [0, 80]]),
                            (functions.parameter_gradient(*arguments), [8, 240])]:
        np.testing.assert_allclose(found, expected, atol=1e-10)
    with pytest.raises(ValueError, match="p must have 2 entries"):
        model.evaluate([2, 3], [1], [1])


@both_kinds
@pytest.mark.parametrize("rest", [{}, {"p": [], "f": 0, "g": []}, {"p": None, "f": ca.DM(1, 1), "g": ca.SX()}])
def test_only_x_is_required(kind, rest):
    assert evaluate({"x": kind.sym("x"), **rest}, [1], [], []) == [0, [], [0], [], [[0]]]


@both_kinds
def test_matrices_are_flattened_by_columns_and_structural_zeros_are_rows(kind):
    x, p = kind.sym("x", 2, 2), kind.sym("p", 1, 2)
    nlp = {"x": x, "p": p, "f": x[0, 1], "g": ca.diag(x[:, 0] * p.T)}
    assert evaluate(nlp, [1, 2, 3, 4], [10, 20], np.ones(4))[:3] == [3, [10, 0, 0, 40], [0, 0, 1, 0]]


@both_kinds
def test_a_function_is_read_as_its_dict(kind):
    nlp = scalar_model(kind)
    function = ca.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    assert evaluate(function, [2, 3], [5, 2], [10]) == evaluate(nlp, [2, 3], [5, 2], [10])


@both_kinds
def test_bad_models_are_refused_with_the_cause(kind):
    x, other = kind.sym("x", 2), (ca.MX if kind is ca.SX else ca.SX).sym("other")
    for nlp, error, message in [
        ([x], TypeError, "dict or a casadi.Function"),
        ({"f": 0}, ValueError, "needs the key 'x'"),
        ({"x": x, "h": x}, ValueError, "unknown key 'h'"),
        ({"x": np.zeros(2)}, TypeError, "symbol, not ndarray"),
        ({"x": kind(0, 1)}, ValueError, "is empty"),
        ({"x": 2 * x}, ValueError, r"nlp\['x'\] must consist of symbols"),
        ({"x": x, "p": 3}, ValueError, r"nlp\['p'\] must consist of symbols"),
        ({"x": kind.sym("x", ca.Sparsity.diag(2))}, ValueError, "must be dense"),
        ({"x": x, "p": x}, ValueError, "only once"),
        ({"x": x, "f": x}, ValueError, "must be a scalar"),
        ({"x": x, "f": other}, TypeError, r"nlp\['f'\] must be a casadi"),
        ({"x": x, "g": "x"}, TypeError, r"nlp\['g'\] must be a casadi"),
        ({"x": x, "g": x * kind.sym("stray")}, ValueError, "neither 'x' nor 'p': stray"),
        (ca.Function("f", [x], [x]), ValueError, r"must map \(x, p\) to \(f, g\)"),
    ]:
        with pytest.raises(error, match=message):
            ps.from_casadi(nlp)


def test_a_failed_integration_gives_nan_and_the_next_works():
    z, x = ca.SX.sym("z"), ca.MX.sym("x")
    quiet = {"max_num_steps": 200, "disable_internal_warnings": True, "show_eval_warnings": False, "reltol": 1e-9}
    flow = ca.integrator("flow", "cvodes", {"x": z, "ode": z**2}, 0, 1, quiet)  # x / (1 - x)
    model = ps.from_casadi({"x": x, "f": flow(x0=x)["xf"]})._functions.new_model()
    assert np.isnan(model.evaluate([5], [], [])[0])
    f, _, gradient, _, hessian = model.evaluate([0.5], [], [])
    np.testing.assert_allclose([f, gradient[0], hessian[0, 0]], [1, 4, 16], rtol=1e-4)


class Square(ca.Callback):
    def __init__(self, **options):
        super().__init__()
        self.error = None
        self.construct("square", options)

    def eval(self, arguments):
        if self.error:
            raise self.error
        return [arguments[0] ** 2]


@pytest.mark.parametrize(("error", "seen"),
                         [(OSError("no sensor"), RuntimeError), (KeyboardInterrupt(), KeyboardInterrupt)])
def test_an_exception_in_a_callback_reaches_the_caller(error, seen):
    square, x = Square(enable_fd=True), ca.MX.sym("x")
    model = ps.from_casadi({"x": x, "f": square(x)})._functions.new_model()
    square.error = error
    with pytest.raises(seen, match=str(error) or None):
        model.evaluate([3], [], [])
    square.error = None
    assert model.evaluate([3], [], [])[0] == 9


def test_a_callback_without_derivatives_is_refused():
    square, x = Square(), ca.MX.sym("x")
    with pytest.raises(ValueError, match="enable_fd"):
        ps.from_casadi({"x": x, "f": square(x)})


@pytest.mark.parametrize("make", [scalar_model, spline_model])
def test_threads_share_a_problem(make):
    functions = ps.from_casadi(make(ca.MX))._functions

    def work(weight):
        model, x, p = functions.new_model(), np.array([2.0, 3]), np.array([weight, 1.0])
        return {(round(model.evaluate(x, p, [1])[0]), round(functions.parameter_gradient(x, p, p[:1])[1]))
                for _ in range(100)}

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(4))) == [{(8 * weight, 12 * weight)} for weight in range(4)]
