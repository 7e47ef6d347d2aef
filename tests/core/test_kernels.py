"""The compiled kernels against dense NumPy."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize

import psqp_fast as ps
from psqp_fast._core import qdldl, workspace
from psqp_fast._ext.point import Instance
from psqp_fast._ext.qp import Outcome


class Quadratic:
    """A random QP, loaded into a workspace at a random point."""

    def __init__(self, seed, n=40, m=25, lowest=0.5, band=0):
        rng = self.rng = np.random.default_rng(seed)
        root = sp.random(n, n, 0.1, random_state=rng).toarray()
        self.H, self.c = root @ root.T + lowest * np.eye(n), 3 * rng.standard_normal(n)
        self.J = sp.random(m, n, 0.1, random_state=rng).toarray() + np.eye(m, n)
        self.J += np.triu(np.tril(np.cos(np.outer(np.arange(m), np.arange(n))), band), 1)  # gives runs of rows
        self.K = np.block([[self.H, self.J.T], [self.J, np.zeros((m, m))]])
        x = ca.SX.sym("x", n)
        self.problem = ps.from_casadi({"x": x, "f": ca.bilin(ca.sparsify(ca.DM(self.H)), x, x) / 2 + ca.dot(self.c, x),
                                       "g": ca.sparsify(ca.DM(self.J)) @ x}, lbx=-1, ubx=1, lbg=-0.5, ubg=0.3)
        solver = ps.Solver(self.problem)
        ws = self.ws = solver._ws
        point = self.point = ws.new_point()
        solver._monitor.start(point, "test")
        point.instance = Instance(np.zeros(0), self.problem._lower, self.problem._upper)
        point.x[:], point.lam[:] = rng.uniform(-1, 1, n), rng.standard_normal(n + m) * (rng.random(n + m) < 0.3)
        ws.evaluate(point)
        assert ws.linearize(point)
        self.n, self.size = n, n + m

    def inside(self, side):
        return (side == 0) == (np.arange(self.size) < self.n)

    def regularized(self, side, rho, delta):
        ratio, inside = self.ws.scaling.primal / self.ws.scaling.dual, self.inside(side)
        return (self.K + np.diag(np.r_[rho * ratio[:self.n], -delta / ratio[self.n:]]))[np.ix_(inside, inside)]

    def random_side(self):
        return (self.rng.random(self.size) < 0.25).astype(np.int8)


@pytest.fixture(params=["exported symbols", "public class", "supernodal"])
def binding(request, monkeypatch):
    def analyse(*pattern, library, **_):
        return qdldl.SymmetricPattern(*pattern, library, "supernodal" if request.param == "supernodal" else "qdldl")

    monkeypatch.setattr(workspace, "SymmetricPattern", analyse)
    if request.param == "public class":
        monkeypatch.setattr(workspace, "exported_library", lambda: None)
    elif request.param == "exported symbols" and qdldl.exported_library() is None:
        pytest.skip("this build of qdldl exports no symbols")


@pytest.mark.usefixtures("binding")
@pytest.mark.parametrize("seed", range(3))
def test_solves_stay_right_through_updates(seed):
    qp = Quadratic(seed, band=7 * seed)
    kkt, side = qp.ws.kkt, qp.random_side()
    assert kkt.factorize(side, 1e-4, 1e-4)
    for i in qp.rng.integers(qp.size, size=40):
        side[i] = 1 - side[i]
        assert kkt.update(side)
        rhs, inside = qp.rng.standard_normal(qp.size), qp.inside(side)
        z, _ = kkt.solve(rhs, 1.0)  # so loose that nothing is refined
        assert_allclose(qp.regularized(side, 1e-4, 1e-4) @ z[inside], rhs[inside], atol=1e-6)
        assert not z[~inside].any()
    assert kkt.updates >= 30 and kkt.factorizations <= 10


@pytest.mark.usefixtures("binding")
@pytest.mark.parametrize("seed", range(3))
def test_the_inertia_is_that_of_the_matrix(seed):
    qp = Quadratic(seed, lowest=-0.3)
    for _ in range(10):
        side = qp.random_side()
        convex = qp.ws.kkt.factorize(side, 1e-6, 1e-6)
        positive = (np.linalg.eigvalsh(qp.regularized(side, 1e-6, 1e-6)) > 0).sum() + side[:qp.n].sum()
        assert qp.ws.kkt.factor.positive == positive and convex == (positive == qp.n)


@pytest.mark.usefixtures("binding")
@pytest.mark.parametrize("seed", range(3))
def test_masked_nodes_leave_nothing_behind_in_the_next_factor(seed):
    qp = Quadratic(seed, band=7 * seed)
    kkt = qp.ws.kkt
    for _ in range(10):
        side = (qp.rng.random(qp.size) < qp.rng.random()).astype(np.int8)
        assert kkt.factorize(side, 1e-4, 1e-4)
        side[qp.rng.integers(qp.size, size=2)] ^= 1
        assert kkt.update(side)
        rhs, inside = qp.rng.standard_normal(qp.size), qp.inside(side)
        assert_allclose(qp.regularized(side, 1e-4, 1e-4) @ kkt.solve(rhs, 1.0)[0][inside], rhs[inside], atol=1e-6)


@pytest.mark.skipif(qdldl.exported_library() is None, reason="the public class orders for itself")
def test_of_many_dense_nodes_the_least_dense_go_first():
    n, m = 260, 400
    rows, columns = np.divmod(np.arange(m * n), n)
    pattern = qdldl.SymmetricPattern(n + m, n + rows, columns, qdldl.exported_library())
    assert pattern.factor.entries == m * n + n * (n - 1) // 2


def test_the_drift_is_small_only_near_the_factor():
    qp = Quadratic(0)
    ws, point = qp.ws, qp.point
    assert not ws.factor_is_near(point, 1)
    ws.kkt.factorize(qp.random_side(), 1e-9, 1e-9)
    assert ws.factor_is_near(point, 0) and ws.factor_stands_for(point, 0)
    point.jacobian[-1] += 0.5
    assert not ws.factor_is_near(point, 1e-2) and ws.factor_is_near(point, 10)


@pytest.mark.parametrize("band", [0, 15])
def test_refinement_reaches_the_accuracy_asked_for(band):
    qp = Quadratic(0, band=band)
    side, rhs = np.r_[np.zeros(qp.n), np.ones(qp.size - qp.n)].astype(np.int8), qp.rng.standard_normal(qp.size)
    qp.ws.kkt.factorize(side, 1e-11, 1e-11)
    z, error = qp.ws.kkt.solve(rhs, 1e-13)
    assert error <= 1e-13
    assert_allclose(z, np.linalg.solve(qp.regularized(side, 1e-11, 1e-11), rhs), atol=1e-10)
    assert_allclose(qp.ws.kkt.multiply(z), qp.K @ z, atol=1e-12)


def test_a_zero_pivot_is_reported():
    pattern = qdldl.SymmetricPattern(2, np.array([0]), np.array([1]), qdldl.exported_library())
    pattern.factor.values[:] = 1
    assert not pattern.factor.factorize()


@pytest.mark.usefixtures("binding")
@pytest.mark.parametrize("seed", range(4))
def test_one_qp_solves_a_quadratic_program_from_any_working_set(seed):
    qp = Quadratic(seed)
    qp.point.side[:], trial = qp.rng.integers(-1, 2, qp.size) * (qp.rng.random(qp.size) < 0.4), qp.ws.new_point()
    assert qp.ws.qp.solve(qp.point, trial, 0) == Outcome.SOLVED
    rows = LinearConstraint(qp.J, -0.5, 0.3)
    expected = minimize(lambda x: (x @ qp.H @ x / 2 + qp.c @ x, qp.H @ x + qp.c), np.zeros(qp.n), jac=True, tol=1e-12,
                        bounds=[(-1, 1)] * qp.n, constraints=rows, method="SLSQP")
    assert_allclose(trial.x, expected.x, atol=1e-5)


@pytest.mark.parametrize("band", [0, 15])
def test_the_scaling_equilibrates(band):
    qp = Quadratic(0, band=band)
    scaling = qp.ws.scaling
    weights = np.r_[1 / scaling.primal[:qp.n], scaling.primal[qp.n:] / scaling.cost] * np.sqrt(scaling.cost)
    largest = np.abs(qp.K * np.outer(weights, weights)).max(axis=0)
    assert largest.max() < 1.1 and largest[qp.n:].min() > 0.9
    assert_allclose(scaling.primal * scaling.dual, scaling.cost)


@pytest.mark.parametrize("band", [0, 15])
def test_eta_and_the_estimates(band):
    qp = Quadratic(1, band=band)
    result, point, scaling = ps.Solver(qp.problem).solve(), qp.point, qp.ws.scaling
    exact = np.sign(np.r_[result.lam_x, result.lam_g])
    point.x[:], point.lam[:] = result.x, np.r_[result.lam_x, result.lam_g] + 1e-9 * qp.rng.standard_normal(qp.size)
    point.x[:] += 1e-9 * qp.rng.standard_normal(qp.n)
    qp.ws.evaluate(point)

    value, lower, upper = np.r_[point.x, qp.J @ point.x], point.instance.lower, point.instance.upper
    stationarity = (qp.H @ point.x + qp.c + qp.J.T @ point.lam_g + point.lam_x) * scaling.dual[:qp.n]
    slack = np.where(point.lam > 0, upper - value, value - lower) * scaling.primal
    outside = np.maximum(lower - value, value - upper) * scaling.primal
    expected = np.r_[np.abs(stationarity), np.minimum(slack, np.abs(point.lam) * scaling.dual), outside].max()
    assert point.eta == pytest.approx(expected, rel=1e-4)
    assert_array_equal(point.active(0.6), exact)
    assert_array_equal(point.strongly_active(0.6), exact)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("array", ["value", "lam", "gradient", "jacobian"])
@pytest.mark.parametrize("place", [0, 7, -1])
def test_nothing_that_is_not_finite_vanishes_in_a_norm(array, place, bad):
    point = Quadratic(0, n=8, m=4).point
    getattr(point, array)[min(place, len(getattr(point, array)) - 1)] = bad
    point.measure()
    assert point.eta == point.error == np.inf


def test_a_nan_in_a_solve_is_reported():
    qp = Quadratic(0)
    qp.ws.kkt.factorize(np.zeros(qp.size, np.int8), 1e-9, 1e-9)
    assert qp.ws.kkt.solve(np.r_[np.nan, np.ones(qp.size - 1)])[1] == np.inf


@pytest.mark.skipif(qdldl.exported_library() is None, reason="only the exported ordering tells the size beforehand")
@pytest.mark.parametrize(("limit", "words"), [("MAX_ENTRIES", "32-bit"), ("_memory", "GB")])
def test_a_factor_too_large_is_refused_before_it_is_allocated(limit, words, monkeypatch):
    monkeypatch.setattr(qdldl, limit, 100_000 if limit == "MAX_ENTRIES" else lambda: 2e6)
    monkeypatch.setattr(qdldl, "elimination_tree", None)
    graph = sp.triu(sp.random(2000, 2000, 0.01, random_state=0), 1)
    with pytest.raises(MemoryError, match=words):
        qdldl.SymmetricPattern(2000, graph.row, graph.col, qdldl.exported_library())
