"""Section 2's methods on systems whose roots are known."""

import numpy as np
import pytest
from scipy import sparse

import psqp_fast as ps

both = pytest.mark.parametrize("follow", [ps.newton_homotopy, ps.euler_newton])


def planted(size):
    """An unsymmetric sparse system whose root is t times a wave."""
    wave = 3 * np.sin(np.arange(size))
    matrix = sparse.diags_array([-1.5, 2.5, -0.5], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    return (lambda x, t: matrix @ (x - t * wave) + np.sinh(x) - np.sinh(t * wave),
            lambda x, t: matrix + sparse.diags_array(np.cosh(x)), wave)


@both
def test_large_sparse_system(follow):
    function, jacobian, wave = planted(20_000)
    result = follow(function, jacobian, np.zeros(wave.size))
    assert result.success and result.t == 1 and result.residual <= 1e-8
    np.testing.assert_allclose(result.x, wave, atol=1e-8)


@both
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_finds_a_root_from_which_newton_diverges_in_any_units(follow, unit):
    result = follow(lambda x, t: unit * np.arctan(x - 10 * t**2), lambda x, t: unit / (1 + (x - 10 * t**2) ** 2), 0,
                    tol=1e-8 * unit)
    assert result.x[0] == pytest.approx(10) and 0 < result.stats["rejected"] < result.stats["iterations"] < 80


def test_the_tangent_has_the_right_sign_and_saves_steps():
    system = (lambda x, t: np.arctan(x - 10 * t), lambda x, t: 1 / (1 + (x - 10 * t) ** 2), 0)
    exact = ps.euler_newton(*system, derivative_t=lambda x, t: -10 / (1 + (x - 10 * t) ** 2))
    assert exact.stats["iterations"] == ps.euler_newton(*system).stats["iterations"] == 1
    assert ps.newton_homotopy(*system).stats["iterations"] > 10


@both
def test_stops_at_a_fold(follow):
    result = follow(lambda x, t: x**2 - 1 + 2 * t, lambda x, t: 2 * x, 1)
    assert result.status == "stalled" and result.t == pytest.approx(0.5, abs=1e-4)
    assert "beyond t = 0.5" in result.message


@both
def test_reaches_a_double_root_at_the_end(follow):
    result = follow(lambda x, t: x**2 - 1 + t, lambda x, t: 2 * x, 1)
    assert result.success and abs(result.x[0]) <= 1e-4


@both
def test_corrects_a_rough_start_and_avoids_where_the_system_is_undefined(follow):
    assert follow(lambda x, t: np.log(x) + 8 * t, lambda x, t: 1 / x, 1.7).x[0] == pytest.approx(np.exp(-8))


@both
def test_statuses(follow):
    function, jacobian, _ = planted(5)
    assert follow(function, jacobian, np.zeros(5), max_iter=0).status == "iteration_limit"
    assert follow(lambda x, t: x * np.nan, jacobian, np.zeros(5)).status == "evaluation_error"
    assert follow(function, lambda x, t: np.zeros((5, 5)), np.zeros(5)).t < 1e-6
    assert follow(function, lambda x, t: np.full((5, 5), np.nan), np.zeros(5), max_iter=50).t < 1e-6


@both
@pytest.mark.parametrize(("change", "error", "words"), [
    ({"function": None}, TypeError, "function must be callable"), ({"x0": []}, ValueError, "size of x0"),
    ({"x0": [0, np.nan]}, ValueError, r"x0\[1\] is NaN"), ({"gamma1": 1}, ValueError, "gamma1 must lie"),
    ({"function": lambda x, t: [0]}, ValueError, "result of function must have 2 entries"),
    ({"jacobian": lambda x, t: np.eye(3)}, ValueError, r"result of jacobian must have shape \(2, 2\)"),
    ({"jacobian": lambda x, t: 1j * sparse.eye_array(2)}, TypeError, "jacobian must hold real numbers")])
def test_bad_input(follow, change, error, words):
    with pytest.raises(error, match=words):
        follow(**{"function": lambda x, t: x - t, "jacobian": lambda x, t: np.eye(2), "x0": [0, 0]} | change)
