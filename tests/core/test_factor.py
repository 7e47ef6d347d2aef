"""Both factors against dense NumPy, and against each other."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from benchmarks.kernels import compare_factors
from benchmarks.workloads.fields import heat
from psqp_fast._core import qdldl
from psqp_fast._ext.ldl import QdldlFactor
from psqp_fast._ext.supernodal import Layout, SupernodalFactor


def grid(side):
    line = sp.diags([1.0, 1.0], [-1, 1], (side, side))
    return sp.kronsum(line, line)


def band(size, width):
    return sp.diags([1.0] * width, range(1, width + 1), (size, size))


def saddle(jacobian):
    return sp.bmat([[None, sp.coo_matrix(jacobian).T], [sp.coo_matrix(jacobian), None]])


def scattered(size, density, seed=0):
    return sp.coo_matrix(np.random.default_rng(seed).random((size, size)) < density)


GRAPHS = {
    "one node": lambda: sp.coo_matrix((1, 1)),
    "diagonal": lambda: sp.coo_matrix((7, 7)),
    "path": lambda: band(30, 1),
    "band": lambda: band(150, 13),
    "grid": lambda: grid(14),
    "control of a grid": lambda: saddle(sp.hstack([grid(9) + sp.eye(81), sp.eye(81)])),
    "many dense rows": lambda: saddle(np.ones((90, 11))),
    "many sparse rows": lambda: saddle(np.random.default_rng(0).random((120, 60)) < 0.25),
    "cliques of each size": lambda: block_diag(*(np.ones((size, size)) for size in range(1, 19))),
    "wider than the cache": lambda: block_diag(*[np.ones((205, 205))] * 2) + np.pad(np.ones((70, 70)), 170),
    "wide leaves and a wider root": lambda: block_diag(*(np.ones((k, k)) for k in (65, 70, 131, 401))) + np.pad(
        np.ones((667, 37)), ((0, 0), (630, 0))),
    "scattered": lambda: scattered(200, 0.03),
}


class System:
    """An indefinite matrix on a graph, and its factor. Nodes are masked as `KKT` does it."""

    def __init__(self, graph, linear_solver, seed=0):
        upper, rng = sp.coo_matrix(np.triu(sp.coo_matrix(graph).toarray(), 1)), np.random.default_rng(seed)
        self.rng, self.size, self.rows, self.columns = rng, upper.shape[0], upper.row, upper.col
        self.full = np.zeros(upper.shape)
        self.full[upper.row, upper.col] = self.full[upper.col, upper.row] = rng.standard_normal(upper.nnz)
        self.full += np.diag(rng.choice([-1, 1], self.size) * (1 + abs(self.full).sum(axis=0)))
        self.pattern = qdldl.SymmetricPattern(self.size, upper.row, upper.col, qdldl.exported_library(), linear_solver)
        self.factor, self.order = self.pattern.factor, self.pattern.order
        self.position, self.inside = np.argsort(self.order), np.ones(self.size, bool)
        self.earlier = np.where(self.position[upper.row] < self.position[upper.col], upper.row, upper.col)

    @property
    def matrix(self):
        return self.full * np.outer(self.inside, self.inside) + np.diag(~self.inside)

    def toggle(self, i):
        self.inside[i] ^= True
        for slot in self.pattern.slots[self.earlier == i]:
            self.factor.mask(slot, not self.inside[i])

    def update(self, i):
        self.toggle(i)
        if self.inside[i]:
            return self.factor.put_in(self.position[i], self.matrix[i, self.order])
        return self.factor.take_out(self.position[i], 1)

    def factorize(self):
        matrix, values = self.matrix, self.factor.values
        values[self.pattern.slots] = matrix[self.rows, self.columns]
        values[self.pattern.diagonal_slots] = matrix.diagonal()
        return self.factor.factorize(self.position[~self.inside])

    def check(self):
        matrix, solution = self.matrix, self.rng.standard_normal(self.size) * self.inside
        assert_allclose(self.factor.solve((matrix @ solution)[self.order])[self.position], solution, atol=1e-11)
        assert self.factor.positive == (matrix.diagonal() > 0).sum()  # the diagonal dominates


@pytest.fixture(params=["qdldl", "supernodal 8", "supernodal 4", "supernodal 2"])
def linear_solver(request, monkeypatch):
    """The number is that of the lanes in a vector, as far as this processor has them."""
    name, _, lanes = request.param.partition(" ")
    monkeypatch.setattr(qdldl, "Layout", functools.partial(Layout, lanes=int(lanes or 8)))
    return name


@pytest.mark.parametrize("name", GRAPHS)
def test_solves_and_inertia_stay_right_through_masks_and_updates(name, linear_solver):
    system = System(GRAPHS[name](), linear_solver)
    for share in (0, 0.3, 0.9, 0.1):
        for i in np.flatnonzero(system.inside == (system.rng.random(system.size) < share)):
            system.toggle(i)
        assert system.factorize()
        system.check()
        for i in system.rng.integers(system.size, size=6).repeat([1, 2, 3, 1, 1, 1]):
            assert system.update(i)
            system.check()


@pytest.fixture
def uncached(linear_solver, monkeypatch):
    """Treats every factor as too large for the cache, so that its updates go in blocks."""
    def layout(supernodes, usual=qdldl.Layout):
        result = usual(supernodes)
        result.cached = False
        return result

    monkeypatch.setattr(qdldl, "Layout", layout)
    return linear_solver


@pytest.mark.parametrize("name", GRAPHS)
def test_changes_made_together_give_the_factor_of_one_after_the_other(name, uncached):
    together, singly = (System(GRAPHS[name](), uncached) for _ in range(2))
    assert together.factorize() and singly.factorize()
    for count in (0, 1, 2, 7, 18, 50):
        nodes = singly.rng.integers(singly.size, size=count)  # some go out and come back within a block
        assert together.factor.change_together(lambda nodes=nodes: [together.update(i) for i in nodes])
        assert all(singly.update(i) for i in nodes)
        together.check()
        assert_allclose(together.factor.pivots, singly.factor.pivots, rtol=1e-10)
        assert together.update(0) and singly.update(0)
    if uncached == "supernodal" and name == "wider than the cache":
        assert together.factor.update_work < singly.factor.update_work


def test_a_block_stays_accurate_where_a_pivot_grows_by_many_decades(uncached):
    system = System(np.ones((60, 60)), uncached)
    first, large = system.order[:6], system.order[20]
    system.full[first, first], system.full[first[0], large], system.full[large, first[0]] = 1e3, 1e8, 1e8
    for i in first:
        system.toggle(i)
    assert system.factorize() and system.factor.change_together(lambda: [system.update(i) for i in first])
    pivots = system.factor.pivots.copy()
    assert system.factorize()
    assert_allclose(pivots, system.factor.pivots, rtol=1e-9)


def test_a_failed_block_leaves_nothing_behind(uncached):
    system = System(grid(14), uncached)
    bad, others = system.order[5], system.order[50:60]

    def changes():
        system.toggle(bad)
        done.append(system.factor.put_in(system.position[bad], np.where(system.matrix[bad, system.order], np.nan, 0)))
        done.extend(system.update(i) for i in others)

    done = []
    assert system.factorize() and system.update(bad)
    assert not (system.factor.change_together(changes) and all(done))
    assert system.factorize() and system.factor.change_together(lambda: [system.update(i) for i in others])
    system.check()


@pytest.mark.parametrize("seed", range(20))
def test_every_node_of_a_small_graph_goes_out_and_comes_back(seed, linear_solver):
    system = System(scattered(5 + 2 * seed, [0.05, 0.15, 0.5][seed % 3], seed), linear_solver, seed)
    assert system.factorize()
    for i in np.r_[system.rng.permutation(system.size), system.rng.permutation(system.size)]:
        assert system.update(i)
        system.check()


@pytest.mark.parametrize("name", GRAPHS)
def test_the_supernodal_pivots_are_those_of_qdldl(name):
    systems = [System(GRAPHS[name](), linear_solver) for linear_solver in ("qdldl", "supernodal")]
    for system in systems:
        system.full[np.diag_indices(system.size)] *= 0.3  # the pivots' signs are no longer the diagonal's
        assert system.factorize()
        assert system.factor.positive == (np.linalg.eigvalsh(system.full) > 0).sum()
    reference, blocked = systems
    assert (type(reference.factor), type(blocked.factor)) == (QdldlFactor, SupernodalFactor)
    assert blocked.factor.entries == reference.factor.entries
    assert_allclose(blocked.factor.pivots[blocked.position], reference.factor.pivots[reference.position], rtol=1e-8)


@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
@pytest.mark.parametrize("name", ["path", "grid", "many sparse rows", "cliques of each size"])
def test_a_failed_factorization_leaves_nothing_behind(name, bad, linear_solver):
    system = System(GRAPHS[name](), linear_solver)
    assert system.factorize()
    pivots = system.factor.pivots.copy()
    for i in system.order[[0, system.size // 2, -1]]:
        kept = system.full.copy()
        system.full[i] = system.full[:, i] = bad
        assert not system.factorize()
        system.full = kept
        assert system.factorize()
        assert_array_equal(system.factor.pivots, pivots)
        system.check()


@pytest.mark.parametrize("name", ["grid", "many sparse rows"])
def test_a_failed_update_leaves_nothing_behind(name, linear_solver):
    system = System(GRAPHS[name](), linear_solver)
    for i in system.order[[0, system.size // 2]]:
        assert system.factorize() and system.update(i)
        system.toggle(i)
        assert not system.factor.put_in(system.position[i], np.where(system.matrix[i, system.order], np.nan, 0))
        assert system.factorize() and system.update(system.order[1])
        system.check()


def test_an_update_that_cancels_a_pivot_is_reported(linear_solver):
    system = System(np.ones((2, 2)), linear_solver)
    system.full = np.ones((2, 2))
    system.toggle(system.order[0])
    assert system.factorize() and not system.update(system.order[0])
    system.full[0, 0] = 2
    assert system.factorize()
    assert_allclose(system.factor.solve(np.array([3, 2])[system.order]), 1)


def test_subnormal_numbers_survive_outside_the_kernels():
    system = System(grid(5), "supernodal")
    assert system.factorize() and system.update(3)
    system.check()
    assert float(np.finfo(float).tiny) / 4 > 0


def factor_of(graph, linear_solver="auto"):
    upper = sp.triu(sp.coo_matrix(graph), 1).tocoo()
    return qdldl.SymmetricPattern(graph.shape[0], upper.row, upper.col, qdldl.exported_library(), linear_solver).factor


@pytest.mark.parametrize(("graph", "kind"), [
    (lambda: np.ones((8, 8)), QdldlFactor), (lambda: band(5000, 1), QdldlFactor), (lambda: band(5000, 2), QdldlFactor),
    (lambda: np.ones((80, 80)), SupernodalFactor), (lambda: band(2000, 30), SupernodalFactor),
    (lambda: grid(60), SupernodalFactor), (lambda: saddle(np.ones((900, 25))), SupernodalFactor)])
def test_the_factor_with_less_counted_work_is_chosen(graph, kind):
    chosen, reference = factor_of(graph()), factor_of(graph(), "qdldl")
    assert type(chosen) is kind
    assert chosen.factor_cost <= reference.factor_cost and chosen.solve_cost <= 1.1 * reference.solve_cost


@pytest.mark.parametrize("graph", [lambda: grid(150), lambda: band(5000, 60)])
def test_a_large_supernodal_factor_takes_less_memory_than_qdldl(graph, monkeypatch):
    layouts = []
    monkeypatch.setattr(qdldl, "Layout", lambda supernodes: layouts.append(Layout(supernodes)) or layouts[0])
    entries = factor_of(graph()).entries
    assert layouts[0].stored < 1.5 * entries and layouts[0].bytes < qdldl.QDLDL_BYTES * entries


def test_supernodes_need_only_the_order_from_the_public_class(monkeypatch):
    monkeypatch.setattr(qdldl, "exported_library", lambda: None)
    system = System(grid(14), "supernodal")
    assert system.factorize() and system.update(5)
    system.check()


def test_the_benchmark_times_both_factors():
    entries, chosen, *figures = compare_factors(heat(12, 2), rounds=1)
    assert chosen == "supernodal" and int(entries.replace(",", "")) > 1000
    assert len(figures) == 6 and all(float(figure.rstrip("x")) > 0 for figure in figures)
