"""Numba callbacks, on the point of a disc that is nearest to p in a skewed norm."""

import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest
from numba import jit, njit
from numpy.testing import assert_allclose
from scipy import sparse

import psqp_fast as ps


@njit
def objective(x, p):
    a, b = x[0] - p[0], x[1] - p[1]
    x[0] = np.nan  # a callback owns its arguments
    return a * a + a * b + b * b


@njit
def gradient(x, p, out):
    if p[0] == 13:
        raise LookupError("unlucky")
    a, b = x[0] - p[0], x[1] - p[1]
    out[0], out[1] = 2 * a + b, a + 2 * b


@njit
def constraints(x, p, out):
    for j in range(2):
        out[0] += x[j] ** 2


@njit
def jacobian(x, p, out):
    out[0], out[1] = 2 * x[0], 2 * x[1]


@njit
def hessian(x, p, lam_g, out):
    out[0] = out[-1] = 2 + (2 * lam_g[0] if lam_g.size else 0)
    out[1] = out[-2] = 1
    if p[0] == 17:
        out[1] = 0


def disc(**changes):
    return ps.Problem(**{"n": 2, "m": 1, "objective": objective, "gradient": gradient, "constraints": constraints,
                         "jacobian": jacobian, "hessian": hessian, "jac_sparsity": np.ones((1, 2)),
                         "hess_sparsity": sparse.csc_array(np.ones((2, 2))), "ubg": 2, **changes})


@pytest.fixture(scope="module")
def problem():
    return disc()


def test_a_sequence_is_solved_without_calling_python(problem):
    solver, called = ps.Solver(problem), set()
    previous = sys.getprofile()
    sys.setprofile(lambda frame, event, argument: called.add(frame.f_code.co_filename))
    try:
        results = [solver.solve([p, p]) for p in (0.5, 2, 3)]
    finally:
        sys.setprofile(previous)
    assert_allclose([result.x for result in results], [[0.5, 0.5], [1, 1], [1, 1]], atol=1e-8)
    assert_allclose([result.lam_g[0] for result in results], [0, 1.5, 3], atol=1e-7)
    assert called and not any("_callbacks" in name for name in called)


@pytest.mark.parametrize("changes",
                         [{}, {"hess_sparsity": np.tri(2)}, {"hessian": hessian.py_func}, {"jacobian": None}],
                         ids=["full", "triangle", "not all jitted", "missing"])
def test_hessians_for_any_weight(problem, changes):
    model = (disc(**changes) if changes else problem)._functions.new_model()
    for weight in (1, 0, 0.25):
        got = model.evaluate([1, 2], [0, 0], [3], weight)[4].toarray()
        assert_allclose(got, [[2 * weight + 6, weight], [0, 2 * weight + 6]])


def test_object_mode_is_called_through_python():
    @jit(forceobj=True)
    def in_object_mode(x, p, out):
        out[0] = float(Fraction(x[0]) ** 2 + Fraction(x[1]) ** 2)

    assert_allclose(ps.Solver(disc(constraints=in_object_mode)).solve([2, 2]).x, [1, 1], atol=1e-8)


def test_no_constraints_and_pickling():
    free = disc(m=0, constraints=None, jacobian=None, jac_sparsity=None, ubg=None)
    assert_allclose(ps.Solver(pickle.loads(pickle.dumps(free))).solve([2, 3]).x, [2, 3], atol=1e-8)


def test_an_exception_is_raised_intact_and_the_solver_goes_on(problem):
    solver = ps.Solver(problem)
    with pytest.raises(LookupError, match="unlucky"):
        solver.solve([13, 0])
    with pytest.raises(ValueError, match=r"`hessian`.*one triangle"):
        solver.solve([17, 0])
    assert_allclose(solver.solve([2, 2]).x, [1, 1], atol=1e-8)


def test_derivatives_can_be_checked(problem):
    assert problem.check_derivatives([0.3, 0.4], [1, 2])


def test_a_pattern_in_another_order_is_refused():
    with pytest.raises(ValueError, match="hess_sparsity must be CSC"):
        disc(hess_sparsity=sparse.csr_array(np.tri(2)))
