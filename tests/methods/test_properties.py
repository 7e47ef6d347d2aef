"""Planted solutions are found, whatever the degeneracy, the units, the order or the start."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import plant

import psqp_fast as ps

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
seeds, flags = st.integers(0, 10**6), st.booleans()


def assert_found(planted, result):
    assert result.success, result.message
    assert planted.kkt_error(result, 0) <= 2e-8
    # The tolerance is in the user's units, so it pins a variable in huge units less tightly.
    assert_allclose(planted.offset(result.x), 0, atol=1e-5 if planted.x_unit.min() == 1 else 1e-3)


@pytest.mark.parametrize(("decades", "scaled"), [(0, ""), (6, "f"), (6, "g"), (6, "x"), (3, "xgf")])
@quick
@given(seed=seeds, dependent=flags, weak=flags, indefinite=flags)
def test_a_warm_start_finds_the_planted_minimum(decades, scaled, seed, dependent, weak, indefinite):
    planted = plant(seed, dependent, weak, indefinite, decades, scaled)
    start = planted.start(np.random.default_rng(seed), 1e-3)
    assert_found(planted, ps.Solver(planted.problem(), fallback=False).solve(np.zeros(planted.n), **start))


@pytest.mark.parametrize(("decades", "scaled"), [(0, ""), (6, "f"), (6, "g"), (6, "x")])
@quick
@given(seed=seeds, dependent=flags, weak=flags)
def test_a_cold_start_finds_the_planted_minimum(decades, scaled, seed, dependent, weak):
    planted = plant(seed, dependent, weak, False, decades, scaled)
    assert_found(planted, ps.Solver(planted.problem()).solve(np.zeros(planted.n)))


def test_firm_rows_count_as_firm_where_all_variables_are_tiny():
    planted = plant(1021, dependent=True, indefinite=True, decades=6, scaled="x")
    assert planted.x_unit.min() > 1e5
    start = planted.start(np.random.default_rng(0), 1e-3)
    assert_found(planted, ps.Solver(planted.problem(), fallback=False).solve(np.zeros(planted.n), **start))


@quick
@given(seed=seeds, dependent=flags, weak=flags)
def test_a_warm_solve_equals_a_fresh_one(seed, dependent, weak):
    planted = plant(seed, dependent, weak)
    problem = planted.problem()
    solver = ps.Solver(problem)
    for p in np.random.default_rng(seed).standard_normal((3, planted.n)):
        warm, fresh = solver.solve(p), ps.Solver(problem).solve(p)
        assert warm.success and fresh.success and planted.kkt_error(warm, p) <= 2e-8
        assert_allclose(warm.x, fresh.x, atol=1e-6)


@quick
@given(seed=seeds, dependent=flags, weak=flags)
def test_the_order_of_rows_and_variables_changes_nothing(seed, dependent, weak):
    planted, rng = plant(seed, dependent, weak), np.random.default_rng(seed)
    variables, rows, p = rng.permutation(planted.n), rng.permutation(len(planted.A)), rng.standard_normal(planted.n)
    plain = ps.Solver(planted.problem()).solve(p)
    mixed = ps.Solver(planted.permuted(variables, rows).problem()).solve(p[variables])
    assert plain.success and mixed.success
    assert_allclose(mixed.x, plain.x[variables], atol=1e-6)
    assert_allclose(mixed.g, plain.g[rows], atol=1e-6)
