import itertools
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from psqp_fast._batch import many

TARGETS = np.random.default_rng(0).uniform(-2, 2, (40, 2))
NEAREST = TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True).clip(1)


@pytest.fixture(scope="module")
def disc():
    """The point of the unit disc nearest to p."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    return ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x)}, ubg=1)


def scalar(objective, gradient, hessian, **bounds):
    return ps.Problem(n=1, m=0, objective=lambda x, p: objective(x[0], p[0]),
                      gradient=lambda x, p: [gradient(x[0], p[0])],
                      hessian=lambda x, p, _: [[hessian(x[0], p[0])]], **bounds)


def watched(watch):
    """min (x - p)^2, calling watch(x, p) for a term to add to the objective."""
    return scalar(lambda x, p: (x - p) ** 2 + (watch(x, p) or 0), lambda x, p: 2 * (x - p), lambda x, p: 2)


def assert_nearest(results):
    assert all(result.success for result in results)
    np.testing.assert_allclose([result.x for result in results], NEAREST[:len(results)], atol=1e-7)


@pytest.mark.parametrize("workers", [None, 2, 3, 100])
@pytest.mark.parametrize("count", [0, 1, 2, 40])
def test_results_come_in_input_order(disc, workers, count):
    results = ps.solve_many(disc, TARGETS[:count], workers=workers)
    assert len(results) == count
    if count:
        assert_nearest(results)


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_only_one_point_starts_cold(disc, workers):
    cold = ps.Solver(disc).solve(TARGETS[0]).stats["stage"]
    assert [result.stats["stage"] for result in ps.solve_many(disc, TARGETS, workers=workers)].count(cold) <= 1


def test_shuffled_points_are_solved_next_to_their_neighbours():
    seen = []
    ps.solve_many(watched(lambda x, p: seen.append(p)), np.random.default_rng(0).permutation(101))
    order = list(dict.fromkeys(seen))
    assert order[0] == 50
    assert np.abs(np.diff(order)).sum() == 150  # out to one end, back to the middle, and out to the other


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_warm_start_belongs_to_the_first_row_and_picks_the_branch(workers, side):
    wells = scalar(lambda x, p: ((x - p) ** 2 - 1) ** 2, lambda x, p: 4 * (x - p) * ((x - p) ** 2 - 1),
                   lambda x, p: 12 * (x - p) ** 2 - 4)
    params = np.linspace(0, 0.5, 30)
    results = ps.solve_many(wells, params, x0=[side], lam_x0=[0], workers=workers)
    assert results[0].stats["iterations"] <= 1
    np.testing.assert_allclose([result.x[0] for result in results], params + side, atol=1e-7)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("params", [[0.2, 2, 0.8, 3, 0.6, 0.1, 0.9], [4, 0.7, 2, 3, 0.3]], ids=["ends", "centre"])
def test_infeasible_points_spoil_no_other(workers, params):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    problem = ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x), "g": ca.vertcat(ca.sum1(x) - 1, x[0] - p)},
                             lbx=0, lbg=0, ubg=[0, np.inf])
    for value, result in zip(params, ps.solve_many(problem, params, workers=workers), strict=True):
        assert result.status == (ps.Status.INFEASIBLE if value > 1 else ps.Status.SOLVED)
        assert value > 1 or result.x[0] == pytest.approx(max(value, 0.5), abs=1e-7)


def test_undefined_points_inside_a_chain_spoil_no_other():
    results = ps.solve_many(watched(lambda x, p: np.nan if p in (2, 7) else 0), range(11))
    assert [k for k, result in enumerate(results) if not result.success] == [2, 7]
    assert all(result.x[0] == pytest.approx(k, abs=1e-7) for k, result in enumerate(results) if result.success)


def test_a_point_that_its_neighbour_misleads_is_solved_from_x0():
    # At p = 1 the model is undefined around the neighbour's solution x = 5, but not around x0 = 0.
    def target(p):
        return 0.5 if p == 1 else 5

    problem = scalar(lambda x, p: np.nan if p == 1 and x > 1 else (x - target(p)) ** 2,
                     lambda x, p: 2 * (x - target(p)), lambda x, p: 2)
    results = ps.solve_many(problem, range(7), x0=[0])
    assert [result.x[0] for result in results] == pytest.approx([5, 0.5, 5, 5, 5, 5, 5])


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_in_a_callback_arrives_intact_and_leaves_no_thread(workers):
    error = KeyError("no data")

    def watch(x, p):
        if p == 1:
            raise error

    with pytest.raises(KeyError) as caught:
        ps.solve_many(watched(watch), range(9), workers=workers)
    assert caught.value is error
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("psqp_fast")]


def test_workers_run_at_the_same_time():
    meeting, met = threading.Barrier(2, timeout=60), set()

    def watch(x, p):
        if p in (0, 8) and p not in met:
            meeting.wait()
            met.add(p)

    ps.solve_many(watched(watch), range(9), workers=2)
    assert met == {0, 8}


def test_options_reach_every_chain(disc):
    results = ps.solve_many(disc, TARGETS[:6], workers=2, callback=lambda iterate: True)
    assert {result.status for result in results} == {ps.Status.STOPPED}


def test_the_bar_shows_on_long_runs_only(disc, capsys, monkeypatch):
    for delay, progress in itertools.product([1e9, 0], [True, False]):
        monkeypatch.setattr(many, "PROGRESS_DELAY", delay)
        ps.solve_many(disc, TARGETS, progress=progress)
        assert ("/40" in capsys.readouterr().err) == (progress and not delay)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, ca.DM, np.asfortranarray, lambda rows: rows[:, :, None],
                                     lambda rows: [ca.DM(row) for row in rows], lambda rows: (row for row in rows)])
def test_params_as_people_give_them(disc, convert):
    assert_nearest(ps.solve_many(disc, convert(TARGETS[:5])))


@pytest.mark.parametrize(("arguments", "error", "message"), [
    ({"params": [1, 2]}, ValueError, r"params must have one row of 2 entries .* shape \(2,\)"),
    ({"params": np.ones((2, 5))}, ValueError, "params must have one row of 2 entries"),
    ({"params": 3}, ValueError, "params must have one row"),
    ({"params": [[1, 2], [3]]}, TypeError, "params must hold real numbers"),
    ({"params": [[1, 2], [3, np.nan]]}, ValueError, r"params\[1, 1\] is NaN"),
    ({"x0": [1, 2, 3]}, ValueError, "x0 must have 2 entries"),
    ({"workers": 0}, ValueError, "workers must be at least 1"),
    ({"workers": 1.5}, TypeError, "workers must be an integer"),
    ({"executor": "dask"}, TypeError, "executor must be a concurrent.futures.Executor"),
    ({"tolerance": 1e-6}, (TypeError, ValueError), "tolerance"),
])
def test_bad_input_is_named(disc, arguments, error, message):
    with pytest.raises(error, match=message):
        ps.solve_many(disc, **{"params": TARGETS} | arguments)


def test_thread_pool(disc):
    with ThreadPoolExecutor(2) as executor:
        assert_nearest(ps.solve_many(disc, TARGETS, executor=executor, workers=5))


def test_process_pool(disc):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_nearest(ps.solve_many(disc, TARGETS, executor=executor))


def test_dask_cluster(disc):
    from distributed import Client, LocalCluster

    # Even without a dashboard the scheduler serves its health routes, by default on a fixed port that may be taken.
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None,
             "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        assert_nearest(ps.solve_many(disc, TARGETS, executor=client.get_executor(), workers=4))
        closures = ps.solve_many(watched(lambda x, p: 0), range(5), executor=client.get_executor())
        assert [result.x[0] for result in closures] == pytest.approx(range(5), abs=1e-8)
        with pytest.raises(TypeError, match="get_executor"):
            ps.solve_many(disc, TARGETS, executor=client)
