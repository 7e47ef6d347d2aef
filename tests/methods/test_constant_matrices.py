"""Where H and J never change, the factor lives on. Where they may, nothing is taken for granted."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps

N = 12
X, P = ca.SX.sym("x", N), ca.SX.sym("p", N)
SPRINGS = 2.1 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
BOX = {"lbx": -1, "ubx": 1, "lbg": 0, "ubg": 0}
FRONT_ENDS = {
    "matrices": lambda H: ps.from_qp(H, np.ones(N), **BOX),
    "casadi": lambda H: ps.from_casadi({"x": X, "p": P, "f": ca.bilin(H, X, X) / 2 + ca.dot(P, X), "g": ca.sum1(X)},
                                       **BOX),
    "numpy": lambda H: ps.from_numpy(lambda x, p: x @ H @ x / 2 + p @ x, lambda x, p: x.sum(), n=N, n_p=N, **BOX),
}


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_a_convex_qp_needs_no_new_hessian_or_factor(front_end):
    solver = ps.Solver(FRONT_ENDS[front_end](SPRINGS))
    for step in range(12):
        x = np.tile((1.3 * np.sin(0.2 * step + np.arange(N // 2))).clip(-1, 1), 2) * np.repeat([1, -1], N // 2)
        result = solver.solve(-SPRINGS @ x - np.trunc(x))
        assert result.success
        assert result.x == pytest.approx(x, abs=1e-6)
        if step > 1:
            assert result.stats["hessians"] == result.stats["factorizations"] == 0


@pytest.mark.parametrize(("f", "g", "constant"), [
    (ca.sumsqr(X - P), P[0] * X[0], True),
    (P[0] * ca.sumsqr(X), X[0], False),
    (ca.sumsqr(X) + ca.fmax(X[0] - 1e6, 0) ** 2, X[0], False),
    (ca.sumsqr(X), X[0] * X[1], False),
])
def test_only_the_expression_shows_a_hessian_to_be_constant(f, g, constant):
    problem = ps.from_casadi({"x": X, "p": P, "f": f, "g": g})
    assert problem._functions.new_model().has_constant_hessian == constant


def test_a_jacobian_that_moves_with_p_is_followed():
    solver = ps.Solver(ps.from_casadi({"x": X, "p": P, "f": ca.sumsqr(X), "g": ca.dot(P, X)}, lbg=1, ubg=1))
    for row in np.random.default_rng(0).standard_normal((4, N)).repeat(2, axis=0):
        assert solver.solve(row).x == pytest.approx(row / (row @ row), abs=1e-7)


@pytest.mark.parametrize("corner", [[[1, 0], [0, -1]], [[0, 1], [1, 0]],
                                    [[1, 1.001], [1.001, 1]], [[1, 1e-2], [1e-2, 0]]])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_saddle_that_bounds_had_hidden_is_left(corner, unit):
    solver = ps.Solver(ps.from_qp(unit * np.array(corner)))
    for _ in range(3):
        assert solver.solve([0, 0], lbx=0, ubx=0).success
    result = solver.solve([0, 0], lbx=-1, ubx=1)
    assert result.success
    assert result.f < -1e-5 * unit


def test_the_units_follow_the_cost():
    solver = ps.Solver(ps.from_qp(SPRINGS))
    for size in (1, 1, 1e9, 1e9, 1e-3, 1):
        p = size * np.cos(np.arange(N))
        assert solver.solve(p).x == pytest.approx(np.linalg.solve(SPRINGS, -p), abs=1e-6 * size)


def test_a_long_step_of_a_qp_is_not_cut_short():
    size = 80
    H = 2.1 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    solver = ps.Solver(ps.from_qp(H, lbx=0))
    p = np.full(size, 1e-3)
    assert solver.solve(p).success
    p[0] = -1e6  # each variable that leaves its bound pulls the next one off
    result = solver.solve(p)
    assert (result.x > 0).sum() > 30
    assert np.minimum(result.x, H @ result.x + p) == pytest.approx(0, abs=1e-4)
    assert result.stats["iterations"] <= 2
