"""A traced problem does all that any other does, and is never silently wrong."""

import math
import pickle
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

import psqp_fast as ps

WEIGHT = 1.0


def distance(x, p):
    return np.sum((x - p) ** 2)


def disc(**options):
    return ps.from_numpy(distance, lambda x, p: x @ x, n=2, n_p=2, ubg=1, **options)


def line_of(function, offset=1):
    return rf"test_from_numpy\.py, line {function.__code__.co_firstlineno + offset}\b"


def test_solves_and_gives_sensitivities_paths_and_real_time_steps():
    solver = ps.Solver(disc())
    np.testing.assert_allclose(solver.solve([3, 4]).x, [0.6, 0.8], atol=1e-8)
    np.testing.assert_allclose(solver.sensitivity().directional([1, 0]), [0.128, -0.096], atol=1e-7)
    path = solver.trace([0.3, 0.4])
    assert path.success and len(path.events) == 1
    solver.prepare()
    np.testing.assert_allclose(solver.feedback([0.2, 0.1]).x, [0.2, 0.1], atol=1e-7)


def test_patterns_are_sparse():
    problem = ps.from_numpy(lambda x, p: scipy.optimize.rosen(x), lambda x, p: np.diff(x**2), n=1000)
    model = problem._functions.new_model()
    assert (model.jac_nnz, model.hess_nnz) == (2 * 999, 1000 + 999)


def test_a_pickle_holds_the_trace_and_needs_no_function():
    problem = ps.from_numpy(lambda x, p: math.lgamma(x[0]) + np.interp(x[1], [0, 1], [0, 1]) + (x[1] - p[0]) ** 2,
                            n=2, n_p=1, lbx=0.1, ubx=[5, 0.9])
    result = ps.Solver(pickle.loads(pickle.dumps(problem))).solve(1, x0=[2, 0.3])
    np.testing.assert_allclose(result.x, [1.4616321449683623, 0.5], atol=1e-7)


def test_threads_share_a_problem():
    targets = np.random.default_rng(0).uniform(1, 2, (8, 2))
    results = ps.solve_many(disc(), targets, workers=2, progress=False)
    np.testing.assert_allclose([each.x for each in results], targets / np.hypot(*targets.T)[:, None], atol=1e-7)


def test_nothing_is_patched_or_written_to():
    seen, log, state, buffer = [], [], SimpleNamespace(last=None), np.zeros(2)
    asked, answered = threading.Event(), threading.Event()

    def look():
        asked.wait(10)
        seen.extend([np.zeros, math.sin, float, type(np), type(np.zeros(1))])
        answered.set()

    def objective(x, p):
        if "traced" in repr(x):
            asked.set()
            answered.wait(10)
        buffer[:] = x
        state.last = math.sin(x[0])
        log.append(state.last)
        return buffer @ buffer

    thread = threading.Thread(target=look)
    thread.start()
    ps.from_numpy(objective, n=2)
    thread.join()
    assert seen == [np.zeros, math.sin, float, type(sys), np.ndarray]
    assert {type(value) for value in [*log, state.last]} == {float} and np.isfinite(buffer).all()


def test_a_function_that_remembers_its_last_argument_keeps_its_derivatives():
    class Remembering:
        last = value = None

        def __call__(self, x, p):
            if self.last is None or not np.allclose(x, self.last):
                self.last, self.value = x.copy(), np.sum((x - 1) ** 2)
            return self.value

    objective = Remembering()
    objective(np.zeros(2), None)
    np.testing.assert_allclose(ps.Solver(ps.from_numpy(objective, n=2)).solve().x, 1)


def test_a_path_that_raises_is_outside_the_domain():
    def objective(x, p):
        if x[0] <= 0:
            raise ValueError("the mass must be positive")
        return x[0] - np.log(abs(x[0]))

    solver = ps.Solver(ps.from_numpy(objective, n=1))
    failed = solver.solve(x0=-1)
    assert failed.status is ps.Status.EVALUATION_ERROR and "the mass must be positive" in failed.message
    assert solver.solve(x0=8).x == pytest.approx(1)


def test_a_nan_passes_through_maximum_as_in_numpy():
    problem = ps.from_numpy(lambda x, p: np.maximum(np.log(x[0]), 0), lambda x, p: np.sqrt(x).max(), n=2)
    f, g, *_ = problem._functions.new_model().evaluate([-1, 1], [], [0])
    assert np.isnan([f, *g]).all()


def until_converged(x, p):
    while abs(x[0]) > 1e-12:
        x = x / 2
    return x[0]


def integrated(x, p):
    return scipy.integrate.quad(lambda t: np.exp(x[0] * t), 0, 1)[0]


def noisy(x, p):
    return x @ x + 1e-13 * np.random.default_rng().normal()


def swallowing(x, p):
    try:
        return [1.0, 2.0][int(x[0] > 0.5)]
    except:  # noqa: E722
        return 1.0


def swallowing_far_away(x, p):
    try:
        return np.linalg.eigvalsh(np.diag(x))[0] if x[0] > 100 else 0.0
    except Exception:
        return 0.0


def rounded(x, p):
    return x.astype(np.float32).sum()


def eigenvalue(x, p):
    return np.linalg.eigvalsh(np.outer(x, x))[-1]


@pytest.mark.parametrize(("function", "offset", "cause"), [
    (until_converged, 1, "256 paths"), (integrated, 1, "plain numbers"), (noisy, 1, "random"), (swallowing, 2, "index"),
    (rounded, 1, "float32"), (eigenvalue, 1, "eigvalsh"), (swallowing_far_away, 2, "eigvalsh")])
def test_a_refusal_names_the_line_and_the_way_out(function, offset, cause):
    with pytest.raises(TypeError, match=line_of(function, offset)) as raised:
        ps.from_numpy(function, n=2)
    assert cause in str(raised.value)
    assert ("pass them in p" if function is noisy else "psqp_fast.opaque") in str(raised.value)


def test_seeded_random_numbers_are_constants():
    problem = ps.from_numpy(lambda x, p: distance(x, np.random.default_rng(3).normal(size=2)), n=2)
    np.testing.assert_allclose(ps.Solver(problem).solve().x, np.random.default_rng(3).normal(size=2))


def test_a_trace_that_differs_from_the_function_is_refused():
    def two_faced(x, p):
        return x @ x * (1 + 1e-7 * ("traced" in repr(x)))

    with pytest.raises(TypeError, match=line_of(two_faced, 0) + ".*is wrong"):
        ps.from_numpy(two_faced, n=2, check=False)


def test_rounding_that_cancellation_magnifies_is_no_difference():
    matrix = np.vander(np.linspace(1, 2, 9))
    problem = ps.from_numpy(lambda x, p: 0, lambda x, p: np.linalg.solve(matrix * x, matrix @ x) - 1, n=9)
    assert problem.m == 9


@pytest.mark.parametrize(("arguments", "options", "error", "text"), [
    ((None,), {}, TypeError, "objective must be a function"),
    ((distance, 3), {}, TypeError, "constraints must be a function"),
    ((lambda x, p: x,), {}, ValueError, "objective must return one number"),
    ((lambda x, p: None,), {}, TypeError, "objective must return numbers"),
    ((lambda x, p: 1j * x[0],), {}, TypeError, "objective must hold real numbers"),
    ((lambda x: 0,), {}, TypeError, "positional argument"),
    ((lambda x, p: p[5],), {}, IndexError, "index 5"),
    ((distance,), {"n": 0}, ValueError, "n must be at least 1"),
    ((distance,), {"lbx": [0, 0, 0]}, ValueError, "lbx must have 2 entries"),
    ((distance, lambda x, p: x), {"ubg": [0, 0, 0]}, ValueError, "ubg must have 2 entries"),
    ((distance,), {"check": "no"}, TypeError, "check must be True or False")])
def test_bad_input(arguments, options, error, text):
    with pytest.raises(error, match=text):
        ps.from_numpy(*arguments, **{"n": 2, "n_p": 2} | options)


def test_the_check_costs_one_call_even_with_a_counter():
    calls = []
    solver = ps.Solver(ps.from_numpy(lambda x, p: calls.append(1) or np.sum(np.exp(x) - p * x), n=3, n_p=3))
    calls.clear()
    assert all(solver.solve([1, 2, k]).success for k in range(1, 5)) and len(calls) == 4


@pytest.mark.parametrize(("check", "wanted"), [(True, 0.25), (False, 0.5)])
def test_a_changed_global_is_traced_again_if_it_is_checked(check, wanted, monkeypatch):
    problem = ps.from_numpy(lambda x, p: WEIGHT * x[0] ** 2 + (x[0] - 1) ** 2, n=1, check=check)
    solver = ps.Solver(problem)
    assert solver.solve().x == pytest.approx(0.5)
    monkeypatch.setitem(globals(), "WEIGHT", 3.0)
    for current in (solver, ps.Solver(problem), ps.Solver(pickle.loads(pickle.dumps(problem)))):
        assert current.solve().x == pytest.approx(wanted)
    assert pickle.loads(pickle.dumps(solver)).solve().x == pytest.approx(wanted)


def test_a_change_that_does_not_show_at_the_solution_is_traced_again():
    costs = np.ones(2)
    solver = ps.Solver(ps.from_numpy(lambda x, p: costs @ x, n=2, lbx=0, ubx=1))
    assert solver.solve().x == pytest.approx([0, 0])
    costs[1] = -1
    assert solver.solve().x == pytest.approx([0, 1])


def test_sensitivities_follow_a_new_trace():
    slope = [1.0]
    solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - slope[0] * p[0]) ** 2, n=1, n_p=1))
    for slope[0] in (1.0, 2.0, 3.0):
        solver.solve(1)
        assert solver.sensitivity().jacobian() == pytest.approx(slope[0])


def test_a_trace_that_is_wrong_only_at_the_solution_is_an_error():
    problem = ps.from_numpy(lambda x, p: (x[0] - 50) ** 2 + ("traced" not in repr(x) and x[0] > 40), n=1)
    with pytest.raises(TypeError, match=r"is wrong: f is 1\.0"):
        ps.Solver(problem).solve()


def test_units_are_passed_on():
    with pytest.raises(ValueError, match=r"x_scale\[1\] must be a positive factor"):
        disc(x_scale=[1, -1])
    problem = ps.from_numpy(lambda x, p: (1e10 * x[0] - 2) ** 4, n=1, x_scale=1e10)
    assert ps.Solver(problem).solve().x == pytest.approx(2e-10, rel=0.01, abs=0)


def decay(rate, end):
    assert type(rate) is np.float64
    return scipy.integrate.quad(lambda t: math.exp(-rate * t), 0, end)[0]


@pytest.mark.parametrize("jacobian", [None, lambda rate, end: ((end * math.exp(-rate * end) - decay(rate, end)) / rate,
                                                               math.exp(-rate * end))])
def test_an_opaque_piece_inside_an_exact_model(jacobian):
    def solver(integral):
        problem = ps.from_numpy(lambda x, p: x @ x, lambda x, p: [integral(x[0] ** 2 + 1, p[0] + x[1]),
                                                                  integral(x[2] + 1, 2.0)],
                                n=3, n_p=1, lbx=0, lbg=[0.8, 0], ubg=[1, 0.5])
        solver = ps.Solver(problem)
        return solver, solver.solve(1, x0=1)

    (exact, wanted), (boxed, found) = solver(lambda r, end: -np.expm1(-r * end) / r), solver(ps.opaque(decay, jacobian))
    assert found.success and found.stats["iterations"] <= wanted.stats["iterations"] + 1
    np.testing.assert_allclose(found.x, wanted.x, atol=1e-7)
    np.testing.assert_allclose(boxed.sensitivity().directional([1]), exact.sensitivity().directional([1]), atol=1e-5)


def test_an_opaque_piece_is_differenced_alone_and_on_its_own_scale():
    calls = []
    piece = ps.opaque(lambda y: calls.append(1) or np.sin(1e6 * y), shape=())
    model = ps.from_numpy(lambda x, p: x @ x + piece(x[0]), n=500)._functions.new_model()
    calls.clear()
    _, _, gradient, _, hessian = model.evaluate(np.full(500, 1e-6), [], [])
    assert len(calls) < 20
    assert gradient[0] == pytest.approx(1e6 * math.cos(1), 1e-8)
    assert hessian[0, 0] == pytest.approx(-1e12 * math.sin(1), 1e-6)


def test_an_opaque_piece_is_called_only_on_its_path_and_within_its_domain():
    def root(y):
        assert y > -0.5
        return math.sqrt(y) ** 2 + y * y

    piece = ps.opaque(root)
    model = ps.from_numpy(lambda x, p: piece(x[0]) if x[0] >= 0 else -x[0], n=1)._functions.new_model()
    assert model.evaluate([-1], [], [])[2] == [-1]
    _, _, gradient, _, hessian = model.evaluate([0], [], [])
    assert (gradient[0], hessian[0, 0]) == pytest.approx((1, 2), 1e-6)


def test_a_jacobian_of_the_wrong_shape_is_an_error():
    piece = ps.opaque(lambda y: y[:2] * y[2], lambda y: np.ones((3, 2)))
    with pytest.raises(ValueError, match="must be 2 by 3"):
        ps.Solver(ps.from_numpy(lambda x, p: piece(x).sum(), n=3)).solve()


def test_an_opaque_piece_may_be_made_inside_the_function_or_be_a_method():
    class Model:
        def __init__(self):
            self.matrix = np.diag([0.0, 9.0])

        @ps.opaque
        def lowest(self, shift):
            return np.linalg.eigvalsh(self.matrix + shift * np.eye(2))[0]

        def objective(self, x, p):
            total = x @ x - self.lowest(x[0]) - ps.opaque(np.linalg.eigvalsh)(self.matrix + np.diag([x[1], 0]))[0]
            for k in (2, 3):
                weights = np.full(1, float(k))
                total -= ps.opaque(lambda y, weights=weights: math.fsum(weights * y) + self.matrix[0, 0])(x[k])
            return total

    np.testing.assert_allclose(ps.Solver(ps.from_numpy(Model().objective, n=4)).solve().x, [0.5, 0.5, 1, 1.5], 1e-7)


def test_an_opaque_piece_must_not_close_over_a_traced_value():
    def objective(x, p):
        return ps.opaque(lambda y: y * x[1])(x[0])

    with pytest.raises(TypeError, match=line_of(objective)):
        ps.from_numpy(objective, n=2)
