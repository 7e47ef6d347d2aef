"""`scipy.optimize.minimize(method=ps.minimize)` against SLSQP and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
    shgo,
)
from scipy.sparse.linalg import aslinearoperator

import psqp_fast as ps
from psqp_fast.cyipopt import minimize_ipopt

START = [0.5, 0.0]
DICTS = [{"type": "ineq", "fun": lambda x, r: [r - x @ x, 1 - x[0] - 2 * x[1]], "args": (0.2,),
          "jac": lambda x, r: [-2 * x, [-1, -2]]},
         {"type": "eq", "fun": lambda x: 2 * x[0] + x[1] - 0.99}]


def solve(fun=rosen, x0=START, **arguments):
    return minimize(fun, x0, method=ps.minimize, **arguments)


@pytest.fixture(scope="module")
def slsqp():
    return minimize(rosen, START, jac=rosen_der, method="SLSQP", constraints=DICTS, tol=1e-13)


def disc(**derivatives):
    return [NonlinearConstraint(lambda x: x @ x, -np.inf, 0.2, **derivatives),
            LinearConstraint([[1, 2], [2, 1]], [-np.inf, 0.99], [1, 0.99])]


@pytest.mark.parametrize("constraints", [
    DICTS, disc(), disc(jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * sparse.eye_array(2)),
    disc(jac="3-point", finite_diff_jac_sparsity=[[1, 1]]),
    disc(jac=lambda x: sparse.csr_array([2 * x]), hess=lambda x, v: aslinearoperator(2 * v[0] * np.eye(2))),
    (DICTS[0], LinearConstraint(sparse.csr_array([[2, 1]]), 0.99, 0.99))])
def test_every_form_of_constraint_agrees_with_slsqp(slsqp, constraints):
    result = solve(constraints=constraints)
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert_allclose(result.x, slsqp.x, atol=1e-6)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-8)
    assert result.fun == rosen(result.x) and result.maxcv < 1e-8


def test_multipliers_follow_each_convention():
    result = solve(lambda x: x @ x, [0, 0, 0], bounds=[(None, None), (None, None), (3, None)],
                   constraints=[{"type": "ineq", "fun": lambda x: x[0] - 1}, {"type": "eq", "fun": lambda x: x[1] - 2}])
    assert_allclose(result.multipliers, [4, 2], atol=1e-7)  # SLSQP: equalities first, and L = f - multipliers . c
    assert_allclose(result.v, [[-2], [-4]], atol=1e-7)
    assert_allclose(np.append(result.lam_g, result.lam_x), [-2, -4, 0, 0, -6], atol=1e-7)


@pytest.mark.parametrize("derivatives", [
    {}, {"jac": "2-point"}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}, {"hessp": rosen_hess_prod},
    {"jac": rosen_der, "hess": BFGS()}, {"jac": rosen_der, "hess": "3-point"},
    {"hess": lambda x: aslinearoperator(rosen_hess(x))}, {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
    {"jac": rosen_der, "options": {"hess_sparsity": np.ones((2, 2))}}])
def test_every_form_of_derivative(derivatives):
    result = solve(**derivatives)
    assert result.success and result.nfev >= result.nit > 0
    assert (result.nhev > 0) == (callable(derivatives.get("hess")) or "hessp" in derivatives)
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("bounds", [Bounds(-1, [0.5, np.inf]), [(None, 0.5), (-1, None)], np.array([[0, 0.5], [0, 9]]),
                                    [(0.5, 0.5), (0, 1)]])
def test_every_form_of_bounds(bounds):
    assert_allclose(solve(x0=[7, 7], bounds=bounds).x, [0.5, 0.25], atol=1e-8)


def test_args_reach_every_derivative_in_a_direct_call():
    result = ps.minimize(lambda x, c: ((x - c) @ (x - c), 2 * (x - c)), [0, 0], args=3, jac=True,
                         hessp=lambda x, v, c: 2 * v)
    assert_allclose(result.x, 3)


def test_each_signature_of_callback_sees_the_iterations_and_can_stop_them():
    seen = []
    result = solve(callback=lambda xk: seen.append(xk) or True)
    assert result.success and len(seen) == result.nit
    assert_allclose(seen[-1], result.x, atol=1e-6)

    def by_name(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 2:
            raise StopIteration

    for callback in (by_name, lambda xk, state: state.nit == 2):
        result = solve(callback=callback)
        assert (result.success, result.status, result.nit) == (False, 99, 2)


def test_options(capsys):
    result = solve(options={"maxiter": 3, "disp": True})
    assert (result.success, result.status, result.nit) == (False, 1, 3)
    assert "objective" in capsys.readouterr().out
    assert solve(lambda x: x[0] ** 4, [0.7], tol=1e-3).nit < solve(lambda x: x[0] ** 4, [0.7]).nit
    with pytest.warns(OptimizeWarning, match="iprint, maxcor") as caught:
        assert solve(options={"maxcor": 5, "iprint": 1}).success
    assert [warning.filename for warning in caught] == [__file__]


def test_a_result_warm_starts_the_next_call():
    def shifted(x, shift):
        return rosen(x - shift)

    first = solve(shifted, args=(0,), constraints=DICTS, options={"warm_start": None})
    cold, warm = (solve(shifted, first.x, args=(0.01,), constraints=DICTS, options={"warm_start": earlier})
                  for earlier in (None, first))
    assert_allclose(warm.x, cold.x, atol=1e-7)
    assert warm.success and warm.nit <= 4 and warm.nfev < cold.nfev


def test_shgo_hands_over_its_bounds_and_constraints():
    result = shgo(lambda x: (x[0] + 1) ** 2 + (x[1] - 3) ** 2, [(-2, 2), (-2, 2)], n=8, sampling_method="sobol",
                  constraints={"type": "ineq", "fun": lambda x: x[0]}, minimizer_kwargs={"method": ps.minimize})
    assert_allclose(result.x, [0, 2], atol=1e-8)


def test_infeasible_constraints_fail():
    result = solve(constraints=LinearConstraint([1, 1], 3), bounds=Bounds(0, 1))
    assert (result.success, result.status) == (False, 2) and result.maxcv >= 1


@pytest.mark.parametrize(("arguments", "error", "text"), [
    ({"bounds": [(0, 1)] * 3}, ValueError, "each of the 2 variables"),
    ({"bounds": (0, 1)}, ValueError, "pairs"),
    ({"constraints": {"type": "le", "fun": sum}}, ValueError, r"constraints\[0\]\['type'\]"),
    ({"constraints": [DICTS[1], {"type": "eq"}]}, TypeError, r"`fun` of constraints\[1\]"),
    ({"constraints": [sum]}, TypeError, "must be a dict"),
    ({"constraints": LinearConstraint(np.eye(3), 0, 1)}, ValueError, r"constraints\[0\].A must have shape"),
    ({"hess": lambda x: np.tril(rosen_hess(x))}, ValueError, "`hess`.*triangle"),
    ({"options": {"warm_start": START}}, TypeError, "warm_start must be"),
])
def test_bad_input_names_its_cause(arguments, error, text):
    with pytest.raises(error, match=text):
        solve(**arguments)


def test_a_direct_call_with_jac_true_evaluates_each_point_once():
    seen = []

    def both(x, scale):
        seen.append(x.tobytes())
        return scale * rosen(x), scale * rosen_der(x)

    result = ps.minimize(both, [-1.2, 1], args=(2,), jac=True, hess=lambda x, scale: scale * rosen_hess(x))
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.njev > 10 and all(a != b for a, b in pairwise(seen))


@pytest.mark.parametrize("count", [0, 2])
def test_constraints_may_come_in_an_array(count):
    rows = np.array([{"type": "ineq", "fun": lambda x: x[0] - 1}, LinearConstraint([0, 1], 1)][:count], object)
    for result in (ps.minimize(lambda x: x @ x, [3, 3], constraints=rows),
                   minimize_ipopt(lambda x: x @ x, [3, 3], constraints=rows)):
        assert_allclose(result.x, count / 2, atol=1e-6)
