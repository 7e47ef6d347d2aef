"""A Hessian of the form sparse + Σ ±u uᵀ, in the KKT system and in check_derivatives, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import psqp_fast as ps
from psqp_fast._core.functions import ParameterDerivatives
from psqp_fast._core.monitor import Monitor
from psqp_fast._core.workspace import Workspace
from psqp_fast._ext.point import Instance
from psqp_fast._ext.python_model import PythonModel


class Quadratic:
    """½ xᵀ H x + p . x subject to rows J x, with H = diag + Σ ±u uᵀ. The model may misstate the signs."""

    def __init__(self, seed, signs, stated=None, n=12, m=4):
        rng = np.random.default_rng(seed)
        self.n, self.m, self.n_p, self.stated = n, m, None, np.array(stated or signs, float)
        self.diagonal = rng.uniform(1, 2, n)
        self.vectors = sparse.csc_array(0.45 * rng.normal(size=(n, len(signs))) * (rng.random((n, len(signs))) < 0.7))
        self.rows = sparse.csc_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6))
        self.dense = np.diag(self.diagonal) + self.vectors.toarray() * signs @ self.vectors.T

    def new_model(self):
        return QuadraticModel(self)

    def parameter_derivatives(self, x, p, lam_g):
        return ParameterDerivatives(x, sparse.csc_array((self.m, self.n)), sparse.eye_array(self.n, format="csc"))


class QuadraticModel(PythonModel):
    def __init__(self, of):
        super().__init__(of.n, of.m)
        self.of = of
        self.set_patterns(of.rows.indptr, of.rows.indices, np.arange(of.n + 1), np.arange(of.n))
        self.set_outer_pattern(of.vectors.indptr, of.vectors.indices)

    def values_at(self, x, p):
        return x @ self.of.dense @ x / 2 + p @ x, self.of.rows @ x

    def derivatives_at(self, x, p):
        return *self.values_at(x, p), self.of.dense @ x + p, self.of.rows.data

    def hessian_at(self, x, p, weight, lam_g):
        self.weight = weight
        return weight * self.of.diagonal

    def outer_at(self):
        return np.sqrt(self.weight) * self.of.vectors.data, self.of.stated


@pytest.mark.parametrize("signs", [[1], [-1], [1, -1, -1, 1]])
def test_products_solves_and_inertia_through_changes_of_the_working_set(signs):
    verdicts = set()
    for seed in range(6):
        functions, rng = Quadratic(seed, signs), np.random.default_rng(seed)
        n, m = functions.n, functions.m
        ws = Workspace(functions, 1e-8, Monitor(1, None, False, None))
        point = ws.new_point()
        point.instance = Instance(np.ones(n), np.full(n + m, -np.inf), np.full(n + m, np.inf))
        ws.evaluate(point)
        assert ws.linearize(point)
        rows, z = functions.rows.toarray(), rng.normal(size=n + m)
        matrix = np.block([[functions.dense, rows.T], [rows, np.zeros((m, m))]])
        assert_allclose(ws.kkt.multiply(z), matrix @ z, atol=1e-12)

        rho, delta, side = 1e-8, 1e-4, np.zeros(n + m, np.int8)
        ratio = ws.scaling.primal / ws.scaling.dual
        matrix += np.diag(np.append(rho * ratio[:n], -delta / ratio[n:]))
        convex = ws.kkt.factorize(side, rho, delta)
        for entry in rng.integers(n + m, size=12):
            inside = (side == 0) == (np.arange(n + m) < n)
            part = matrix[np.ix_(inside, inside)]
            assert convex == ((np.linalg.eigvalsh(part) > 0).sum() == inside[:n].sum())
            assert_allclose(ws.kkt.solve(z)[0][inside], np.linalg.solve(part, z[inside]), rtol=1e-6, atol=1e-8)
            verdicts.add(convex)
            side[entry] ^= 1
            convex = ws.kkt.update(side)
        assert ws.kkt.updates
    assert verdicts == ({True} if signs == [1] else {True, False})


def test_a_planted_minimum_and_its_sensitivity():
    functions, rng = Quadratic(1, [1, 1, -1]), np.random.default_rng(0)
    best, lam_g, lam_x = rng.uniform(1, 2, 12), np.array([1.0, 2, 0, 0]), -1.0 * (np.arange(12) < 5)
    assert np.linalg.eigvalsh(functions.dense).min() > 0
    solver = ps.Solver(ps.Problem._of(functions, best - (lam_x == 0), None, None, functions.rows @ best + (lam_g == 0)))
    p = -(functions.dense @ best + functions.rows.T @ lam_g + lam_x)
    assert_allclose(solver.solve(p).x, best, atol=1e-7)
    slope, step = solver.sensitivity().jacobian(), 1e-3 * rng.normal(size=12)
    warm = solver.solve(p + step)
    assert warm.success and warm.stats["iterations"] <= 2
    assert_allclose(warm.x, best + slope @ step, atol=1e-7)


@pytest.mark.parametrize(("stated", "right"), [([1, -1], True), ([1, 1], False)])
def test_check_derivatives_takes_them_in(stated, right):
    problem = ps.Problem._of(Quadratic(0, [1, -1], stated), None, None, None, None)
    check = problem.check_derivatives(1, np.ones(12))
    assert check.ok == right and (right or check.name == "hessian")
