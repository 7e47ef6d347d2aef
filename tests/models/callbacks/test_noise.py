"""Differences of noisy and rounded functions, and the limits that hold inside differences."""

import math
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

import psqp_fast as ps
from psqp_fast._models.callbacks.differences import Box
from psqp_fast._models.callbacks.noise import measure_noise

BEST = np.array([1.0, 2.0])


def bowl(x):
    return (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2 + 0.3 * (x[0] - 1) * (x[1] - 2)


def scattered(size):
    rng = np.random.default_rng(0)
    return lambda x: bowl(x) + size * rng.normal()


def solve(fun, x0=(3.3, 0.4), **arguments):
    return minimize(fun, x0, method=ps.minimize, **arguments)


@pytest.mark.parametrize(("function", "noise"), [
    (bowl, 0), (lambda x: 1e12 + bowl(x), 0), (lambda x: math.sin(1e7 * x[0]), 0), (lambda x: 5.0, 0),
    (lambda x: max(0, x[0] - 1.6) ** 2, 0),  # flat here, but continuous
    (scattered(1e-6), 1e-6), (lambda x: round(bowl(x), 3), 3e-4), (lambda x: np.float32(bowl(x)), 3e-8)])
def test_noise_is_measured(function, noise):
    x = np.array([1.3, 2.7])
    found = measure_noise(lambda z: np.array([function(z)], float), x, np.array([function(x)], float), Box.unbounded(2))
    assert noise / 4 <= found[0] <= 4 * noise


@pytest.mark.parametrize(("function", "within"), [
    (lambda x: round(bowl(x), 4), 5e-3), (lambda x: round(bowl(x), 8), 1e-5), (scattered(1e-6), 1e-3),
    (lambda x: round((x[0] - 1) ** 2, 4) + (x[1] - 2) ** 2, 5e-3),  # only one variable has plateaus
    (lambda x: float(np.float32(1 + bowl(x.astype(np.float32)))), 1e-4)])
def test_a_noisy_solve_ends_near_the_minimum_soon_and_says_why(function, within):
    result = solve(function)
    assert_allclose(result.x, BEST, atol=within)
    assert not result.success and "noisy or rounded" in result.message and result.nfev < 400
    assert np.abs([2 * (result.x[0] - 1), 4 * (result.x[1] - 2)]).max() <= 2 * result.eta
    assert solve(function, tol=5 * result.eta).success


def test_a_plateau_certifies_nothing():
    assert not solve(lambda x: round(bowl(x) / 20, 1), [1.6, 2.3]).success


def test_a_rounded_row():
    result = solve(lambda x: x[0] + 2 * x[1], [0, 0.1], tol=2e-3,
                   constraints={"type": "ineq", "fun": lambda x: round(1 - x @ x, 5)})
    assert result.success and result.nfev < 300
    assert_allclose(result.x, -BEST / math.sqrt(5), atol=1e-3)


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_the_rounding_of_a_large_value_is_no_failure(offset):
    result = solve(lambda x: offset + bowl(x) + (x[0] - 1) ** 4)
    assert result.success
    assert_allclose(result.x, BEST, atol=max(1e-8, 1e-13 * offset))


def test_a_fit_through_an_adaptive_integrator():
    times = np.linspace(0, 3, 7)

    def misfit(k):
        logistic = solve_ivp(lambda t, y: k[0] * y * (1 - y / k[1]), (0, 3), [0.1], t_eval=times, method="RK23").y[0]
        return np.sum((logistic - 1.5 / (1 + 14 * np.exp(-2 * times))) ** 2)

    result = solve(misfit, [1, 1], bounds=[(0.1, 5)] * 2)
    assert_allclose(result.x, [2, 1.5], atol=0.02)
    assert result.nfev < 400 and (result.success or "noisy" in result.message)


@pytest.mark.parametrize(("options", "step"), [({"eps": 0.01}, [0.01, 0.01]), ({"eps": [0.01, 0.02]}, [0.01, 0.02]),
                                               ({"finite_diff_rel_step": 0.01}, [0.033, 0.004])])
def test_scipys_steps_are_taken(options, step):
    seen = {"fun": [], "row": []}
    row = NonlinearConstraint(lambda x: seen["row"].append(x) or x @ x, 0, 99)
    result = solve(lambda x: seen["fun"].append(x) or round(bowl(x), 4), constraints=row,
                   options=options | {"ftol": 1e-4})
    assert result.success
    assert_allclose(result.x, BEST, atol=0.01)
    for points in seen.values():
        moves = np.array([move for move in np.array(points) - [3.3, 0.4] if np.count_nonzero(move) == 1])
        assert_allclose(np.abs(np.where(moves, moves, np.inf)).min(axis=0), step)


def test_ftol_ends_a_solve_early():
    loose, tight = (solve(lambda x: bowl(x) ** 1.5 + bowl(x) / 100, options=options)
                    for options in ({"ftol": 1e-3}, {}))
    assert loose.success and loose.fun < 1e-4 and loose.nit < tight.nit


@pytest.mark.parametrize(("options", "error", "text"), [
    ({"eps": [1, 2, 3]}, ValueError, "eps must have 2"), ({"eps": np.nan}, ValueError, "eps"),
    ({"finite_diff_rel_step": "big"}, TypeError, "finite_diff_rel_step"), ({"ftol": -1}, ValueError, "ftol")])
def test_bad_steps_are_named(options, error, text):
    with pytest.raises(error, match=text):
        solve(bowl, options=options)


@pytest.mark.parametrize("hessian", ["auto", "differences"])
def test_samples_stay_within_the_bounds_in_force(hessian):
    def objective(x, p):
        assert (lower <= x).all() and (x <= upper).all()
        return rosen(x)

    solver = ps.Solver(ps.Problem(n=3, objective=objective), hessian=hessian)
    for lower, upper, middle in (([0, 0.5, 0], [2, 0.5, 2], 0.5), ([0, 0.3, 0], [2, 0.3 + 1e-9, 2], 0.3),
                                 ([0, 1.2, 0], [2, 2, 2], 1.2), ([0, 0, 0], [2, 2, 2], 1)):
        result = solver.solve(lbx=lower, ubx=upper)
        assert result.success
        assert_allclose(result.x[1:], [middle, middle**2], atol=1e-7)


def test_a_fixed_variable_costs_no_calls():
    def calls(fixed):
        return solve(bowl, [3.3, 0.4] + [0] * fixed, bounds=[(None, None)] * 2 + [(0, 0)] * fixed).nfev

    assert calls(20) == calls(0)


@pytest.mark.parametrize("hessian", ["auto", "differences"])
@pytest.mark.parametrize("with_gradient", [False, True])
@pytest.mark.parametrize("at", [3, 50])
def test_the_clock_and_ctrl_c_stop_differences(monkeypatch, hessian, with_gradient, at):
    calls, interrupt = [0], False

    def count(value):
        calls[0] += 1
        if interrupt and calls[0] == at:
            signal.raise_signal(signal.SIGINT)
        return value

    problem = ps.Problem(n=300, objective=lambda x, p: count(rosen(x)),
                         gradient=(lambda x, p: count(rosen_der(x))) if with_gradient else None)
    monkeypatch.setattr("psqp_fast._core.monitor.perf_counter", lambda: calls[0])
    result = ps.Solver(problem, hessian=hessian, time_limit=at).solve()
    assert result.status == "time_limit" and calls[0] <= at + 5

    calls[0], interrupt, previous = 0, True, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ps.Solver(problem, hessian=hessian).solve()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert calls[0] == at


def test_rounding_that_cancellation_enlarges_is_found_once_it_matters():
    result = solve(lambda x: (3e3 + rosen(x)) - 3e3, [-1.2, 1])
    assert result.success and result.nfev < 600
    assert_allclose(result.x, 1, atol=1e-6)
