"""The factor in twice the precision, against a dense solver that pivots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psqp_fast._core.qdldl import SymmetricPattern, exported_library
from psqp_fast._ext.doubled import DoubledFactor

N, M = 40, 25


def factors(seed, linear_solver):
    """A KKT matrix that is well conditioned but has tiny pivots, in the order of elimination, and both factors."""
    rng = np.random.default_rng(seed)
    J = rng.standard_normal((M, N)) * (rng.random((M, N)) < 0.1) + 3 * np.eye(M, N)
    K = np.block([[np.diag(np.where(np.arange(N) < M - 5, 1e-11, 1)), J.T], [J, -1e-11 * np.eye(M)]])
    rows, columns = np.triu(K, 1).nonzero()
    pattern = SymmetricPattern(N + M, rows, columns, exported_library(), linear_solver)
    plain, position = pattern.factor, np.argsort(pattern.order)
    plain.values[pattern.slots], plain.values[pattern.diagonal_slots] = K[rows, columns], K.diagonal()
    doubled = DoubledFactor(plain, np.append(position[rows], position), np.append(position[columns], position),
                            np.append(pattern.slots, pattern.diagonal_slots))
    return K[np.ix_(pattern.order, pattern.order)], plain, doubled, rng


@pytest.mark.parametrize("linear_solver", ["qdldl", "supernodal"])
@pytest.mark.parametrize("seed", range(4))
def test_it_keeps_the_digits_that_tiny_pivots_cost(seed, linear_solver):
    K, plain, doubled, rng = factors(seed, linear_solver)
    rhs = rng.standard_normal(N + M)
    exact = np.linalg.solve(K, rhs)
    assert doubled.factorize() and doubled.positive == N
    assert_allclose(doubled.solve(rhs), exact, atol=1e-11)
    assert not plain.factorize() or np.abs(plain.solve(rhs) - exact).max() > 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_rows_go_out_and_come_back(seed):
    K, _, doubled, rng = factors(seed, "qdldl")
    assert doubled.factorize()
    inside = np.ones(N + M, bool)
    for k in rng.choice(np.flatnonzero(np.abs(K.diagonal()) > 0.5)[:8], 30):
        inside[k] = not inside[k]
        assert doubled.put_in(k, K[k] * inside) if inside[k] else doubled.take_out(k, 1)
        rhs, now = rng.standard_normal(N + M) * inside, K[np.ix_(inside, inside)]
        assert_allclose(doubled.solve(rhs)[inside], np.linalg.solve(now, rhs[inside]), atol=1e-10)
        assert doubled.positive == N
