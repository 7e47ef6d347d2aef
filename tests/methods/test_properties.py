"""Planted solutions are found, whatever the degeneracy, the units, the order or the start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import plant

import psqp_fast as ps


def problems(count=32, indefinite=False, **units):
    """Planted problems with their generators, of every kind of degeneracy in turn."""
    for seed in range(count):
        yield plant(seed, seed & 1, seed & 2, indefinite and seed & 4, **units), np.random.default_rng(seed)


def assert_found(planted, result):
    assert result.success, result.message
    assert_allclose(planted.offset(result.x), 0, atol=1e-6 * max(1, np.abs(planted.u).max()))


UNITS = [(0, ""), (12, "f"), (12, "g"), (6, "x")]


@pytest.mark.parametrize(("decades", "scaled"), [*UNITS, (3, "xgf")])
def test_a_warm_start_finds_the_planted_minimum(decades, scaled):
    for planted, rng in problems(indefinite=True, decades=decades, scaled=scaled):
        solver = ps.Solver(planted.problem(), fallback=False)
        assert_found(planted, solver.solve(np.zeros(planted.n), **planted.start(rng, 1e-3)))


@pytest.mark.parametrize(("decades", "scaled"), UNITS)
def test_a_cold_start_and_a_sequence_find_the_planted_minimum(decades, scaled):
    for planted, rng in problems(decades=decades, scaled=scaled):
        solver = ps.Solver(planted.problem())
        assert_found(planted, solver.solve(np.zeros(planted.n)))
        assert solver.solve(0.3 * rng.standard_normal(planted.n)).success
        assert_found(planted, solver.solve(np.zeros(planted.n)))


@pytest.mark.parametrize(("name", "unit"), [("x_unit", 1e-6), ("x_unit", 1e6), ("g_unit", 1e-12), ("g_unit", 1e12)])
def test_one_odd_unit_for_all_changes_nothing(name, unit):
    for planted, _ in problems(16):
        getattr(planted, name)[:] = unit
        assert_found(planted, ps.Solver(planted.problem()).solve(np.zeros(planted.n)))


@pytest.mark.parametrize(("decades", "scaled"), UNITS)
@pytest.mark.parametrize("warm", [False, True])
def test_rows_that_contradict_are_infeasible_in_any_units(decades, scaled, warm):
    for planted, rng in problems(8, decades=decades, scaled=scaled):
        broken = planted.contradicted(rng)
        start = broken.start(rng, 1e-3) if warm else {}
        assert ps.Solver(broken.problem()).solve(np.zeros(broken.n), **start).status == "infeasible"


def test_firm_rows_count_as_firm_where_all_variables_are_tiny():
    planted = plant(1021, dependent=True, indefinite=True, decades=6, scaled="x")
    assert planted.x_unit.min() > 1e5
    start = planted.start(np.random.default_rng(0), 1e-3)
    assert_found(planted, ps.Solver(planted.problem(), fallback=False).solve(np.zeros(planted.n), **start))


def test_a_warm_solve_equals_a_fresh_one():
    for planted, rng in problems():
        problem = planted.problem()
        solver = ps.Solver(problem)
        for p in rng.standard_normal((3, planted.n)):
            warm, fresh = solver.solve(p), ps.Solver(problem).solve(p)
            assert warm.success and fresh.success and planted.kkt_error(warm, p) <= 2e-8
            assert_allclose(warm.x, fresh.x, atol=1e-6)


def test_the_order_of_rows_and_variables_changes_nothing():
    for planted, rng in problems():
        variables, rows, p = rng.permutation(planted.n), rng.permutation(len(planted.A)), rng.standard_normal(planted.n)
        plain = ps.Solver(planted.problem()).solve(p)
        mixed = ps.Solver(planted.permuted(variables, rows).problem()).solve(p[variables])
        assert plain.success and mixed.success
        assert_allclose(mixed.x, plain.x[variables], atol=1e-6)
        assert_allclose(mixed.g, plain.g[rows], atol=1e-6)
