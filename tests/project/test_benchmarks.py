"""The judge must be right, and the benchmarks must keep up with the package."""

import json
import sys

import numpy as np
import pytest

import psqp_fast as ps
from benchmarks import compare, grids, hock_schittkowski, kernels, layers, suites
from benchmarks.judge import kkt_error
from benchmarks.workloads import contact
from benchmarks.workloads.learning import Task

# min x + 2y with x >= 0 and g = x + y >= 1, y >= 0: the solution is (1, 0).
BOUNDS = {"lbx": [0, 0], "ubx": [np.inf, np.inf], "lbg": [1], "ubg": [np.inf]}


@pytest.mark.parametrize(("x", "lam_x", "lam_g", "error"), [
    ([1, 0], [0, -1], -1, 0),
    ([0.75, 0], [0, -1], -1, 0.25),  # infeasible
    ([1.5, 0], [0, -1], -1, 0.25),  # a multiplier on a slack row
    ([0, 1], [1, 0], -2, 0.5),  # stationary, but with a multiplier of the wrong sign
    ([1, 0], [0, 0], -1, 0.5),  # not stationary
    ([1, 0], [0, np.nan], -1, np.inf),
])
def test_judge(x, lam_x, lam_g, error):
    point, gradient = {"x": np.array(x), "lam_x": np.array(lam_x), "lam_g": np.array([lam_g])}, np.array([1, 2])
    assert kkt_error(point, BOUNDS, np.array([sum(x)]), gradient, gradient + lam_g) == error


def test_there_are_107_constrained_hock_schittkowski_problems():
    assert len(hock_schittkowski.names()) == 107


@pytest.mark.parametrize("name", ["HS6", "HS71", "HS100", "HS114", "STREGNE"])
def test_dense_evaluation_equals_s2mpj(name):
    case, rng = hock_schittkowski.Case(name), np.random.default_rng(0)
    x, lam, model = case.x0 + 0.1 * rng.random(case.n), rng.random(case.m), case.functions
    value, gradient, hessian = case.source.LgHxy(x, lam)
    assert model.objective(x) + lam @ model.constraints(x) == pytest.approx(value)
    np.testing.assert_allclose(model.gradient(x) + lam @ model.jacobian(x), np.ravel(gradient))
    np.testing.assert_allclose(model.hessian(x, None, lam), hessian.toarray(), atol=1e-12)


def test_small_grids_match_the_published_objectives(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["grids", "--max-buses", "14"])
    assert grids.main() == 0
    assert "9 of 9 match" in capsys.readouterr().out


def test_compare_judges_every_solver(monkeypatch, tmp_path):
    monkeypatch.setitem(compare.WORKLOADS, "tiny", lambda: contact(10, 3))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["compare", "tiny", "--rounds=1", "--at-least=0", "--json=t.json", "--plot=t.png"])
    assert compare.main() == 0
    rows = json.loads((tmp_path / "t.json").read_text())["tiny"]["solvers"]
    assert rows[compare.OURS]["judged"] == rows[compare.DROP_IN]["judged"] == 2
    assert (tmp_path / "t.png").exists()


def test_the_layers_agree_with_the_plain_loop(monkeypatch):
    pytest.importorskip("torch")
    pytest.importorskip("jax")
    monkeypatch.setattr(layers, "WARM_UP", 1)
    monkeypatch.setattr(layers, "PEERS", {"stand-in": layers.LAYERS["torch"]})
    assert min(layers.compare(Task("cartpole"), 1).values()) > 0


def test_kernels_are_what_they_are_named():
    work = contact(10)
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    solver.solve(work.params[0], x0=work.x0)
    calls, ws = kernels.kernels(solver), solver._ws
    for name, count in [("solve", lambda: ws.kkt.solves), ("derivatives", lambda: ws.evaluations),
                        ("hessian", lambda: ws.kkt.hessians), ("factorization", lambda: ws.kkt.factorizations)]:
        before = count()
        calls[name]()
        assert count() == before + 1


def test_a_published_set_runs_beside_ipopt(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["suites", "cops", "steering_50"])
    assert suites.main() == 0
    assert "solved cold: 1 of 1; Ipopt 1" in capsys.readouterr().out
