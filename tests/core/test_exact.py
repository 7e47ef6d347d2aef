"""`Exact` gives the inertia and the solutions of K itself, as dense NumPy does, however ill-conditioned K is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps
from psqp_fast._core.sides import EQUAL
from psqp_fast._ext.exact import Exact


def factorized(H, J):
    n, m = len(H), len(J)
    solver = ps.Solver(ps.Problem(n=n, m=m, objective=lambda x, p: x @ H @ x / 2, gradient=lambda x, p: H @ x,
                                  constraints=lambda x, p: J @ x, jacobian=lambda x, p: J,
                                  hessian=lambda x, p, lam_g: H, lbg=0, ubg=0))
    ws, point = solver._ws, solver._ws.new_point()
    point.instance = solver._bounds
    ws.evaluate(point)
    assert ws.linearize(point)
    exact = Exact(ws.kkt)
    return exact, exact.factorize(np.r_[np.zeros(n), np.full(m, EQUAL)].astype(np.int8))


def planted(least, seed):
    """H has the eigenvalue `least` on the null space of J, and is negative across the rows."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    return basis @ np.diag([-1, -2, 3, 1, 2, least]) @ basis.T, rng.standard_normal((2, 2)) @ basis[:, :2].T


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("least", [1, 1e-6, 1e-11, -1e-11, -1e-6, -1])
def test_the_inertia_is_right_far_below_the_regularization(least, seed):
    H, J = planted(least, seed)
    exact, convex = factorized(H, J)
    assert convex == (least > 0) and not exact.flat and not exact.dependent
    K, z = np.block([[H, J.T], [J, np.zeros((2, 2))]]), np.arange(8.0)
    assert_allclose(K @ exact.solution(K @ z), K @ z, atol=1e-8)


def test_it_tells_which_part_is_singular():
    exact, _ = factorized(np.eye(3), np.array([[1.0, 2, 0], [2, 4, 0]]))
    assert exact.dependent and not exact.flat
    exact, _ = factorized(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]), np.array([[0.0, 0, 1]]))
    assert exact.flat and not exact.dependent
