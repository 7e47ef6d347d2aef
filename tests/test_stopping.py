"""However a solve ends, it says why, and the solver keeps its last good solution."""

import _thread
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import psqp_fast as ps
from benchmarks.workloads import STANDARD


class Ring:
    """The point of the unit circle that is nearest to p. `faults` maps a callback's name to what it does instead."""

    def __init__(self, **options):
        self.faults = {}
        self.exact = exact = {"objective": lambda x, p: (x - p) @ (x - p), "gradient": lambda x, p: 2 * (x - p),
                              "constraints": lambda x, p: [x @ x], "jacobian": lambda x, p: [2 * x],
                              "hessian": lambda x, p, lam: 2 * (1 + lam[0]) * np.eye(2)}
        callbacks = {name: lambda *args, name=name: self.faults.get(name, exact[name])(*args) for name in exact}
        self.solver = ps.Solver(ps.Problem(n=2, m=1, lbg=1, ubg=1, **callbacks), **options)
        assert self.solver.solve([2, 0], x0=[1, 0], lam_g0=1).success

    def assert_intact(self):
        self.faults.clear()
        held = self.solver.solve([2, 0])
        assert held.success and held.stats["iterations"] == 0
        assert_allclose(held.x, [1, 0])


@pytest.mark.parametrize("fallback", [True, False])
@pytest.mark.parametrize(("name", "value", "named"), [
    ("objective", np.nan, "objective is nan"), ("gradient", [0, np.nan], "entry 1 of the gradient"),
    ("constraints", [np.inf], "entry 0 of the constraints"), ("jacobian", [[1, np.nan]], "(0, 1) of the jacobian"),
    ("hessian", [[1, 0], [0, np.nan]], "(1, 1) of the hessian")])
def test_an_evaluation_error_names_function_and_entry(name, value, named, fallback):
    ring = Ring(fallback=fallback)
    ring.faults[name] = lambda *_: value
    result = ring.solver.solve([3, 4])
    assert result.status == ps.Status.EVALUATION_ERROR and not result.success
    assert named in result.message
    ring.assert_intact()


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("error", [LookupError("mine"), StopIteration("mine"), KeyboardInterrupt()])
@pytest.mark.parametrize("cold", [False, True])
def test_an_exception_reaches_the_user(name, error, cold):
    ring, calls = Ring(), iter(range(2))

    def fail(*args):
        if next(calls, None) is None:
            raise error
        return ring.exact[name](*args)

    ring.faults[name] = fail
    if cold:
        ring.solver.reset()
    with pytest.raises(type(error)) as caught:
        ring.solver.solve([3, 4], x0=[1, 1])
    assert caught.value is error
    if not cold:
        ring.assert_intact()


@pytest.mark.parametrize(("options", "status"), [({"max_iter": 1}, "iteration_limit"),
                                                 ({"time_limit": 1e-9}, "time_limit"),
                                                 ({"callback": lambda iterate: iterate.iteration == 2}, "stopped")])
def test_limits(options, status):
    ring = Ring(**options)
    result = ring.solver.solve([3, 4])
    assert result.status == status and result.eta > 1e-8
    assert result.f == pytest.approx(((result.x - [3, 4]) ** 2).sum())
    ring.assert_intact()


def test_the_table_and_the_callback_see_each_iteration(capsys):
    seen = []
    ring = Ring(verbose=True, callback=seen.append)
    capsys.readouterr()
    result = ring.solver.solve([3, 4])
    header, *rows, message = capsys.readouterr().out.splitlines()
    assert "objective" in header and message == result.message
    assert len(rows) == len(seen) == result.stats["iterations"] > 1
    assert_array_equal(seen[-1].x, result.x)
    assert not np.array_equal(seen[0].x, result.x)


def test_ctrl_c_stops_a_long_solve(request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore the signal
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    work = STANDARD["vehicle"]()
    solver, timer = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), threading.Timer(0.02, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        for _ in range(1000):
            solver.reset()
            solver.solve(work.params[0], x0=work.x0)
    assert solver.solve(work.params[0], x0=work.x0).success


@pytest.mark.parametrize(("arguments", "error", "words"), [
    ({"p": [np.nan, 0]}, ValueError, r"p\[0\] is NaN"), ({"x0": [1, 2, 3]}, ValueError, "x0 must have 2"),
    ({"x0": np.array([1, np.inf])}, ValueError, r"x0\[1\] is infinite"), ({"lam_g0": "a"}, TypeError, "lam_g0"),
    ({"lbx": [0, np.nan]}, ValueError, r"lbx\[1\] is NaN"), ({"lbg": 2}, ValueError, r"lbg\[0\] = 2.0 exceeds"),
    ({"lbx": 5, "x0": np.eye(2)}, ValueError, "x0 must be a vector")])
def test_bad_arguments_change_nothing(arguments, error, words):
    ring = Ring()
    with pytest.raises(error, match=words):
        ring.solver.solve(**{"p": [3, 4]} | arguments)
    ring.assert_intact()


@pytest.mark.parametrize(("options", "words"), [
    ({"tolerance": 1}, "did you mean 'tol'"), ({"tol": -1}, "tol must"), ({"maxiter": 1}, "did you mean 'max_iter'"),
    ({"max_iter": 1.5}, "whole"), ({"method": "stabilised"}, "did you mean 'stabilized'"),
    ({"callback": 1}, "callable"), ({"fallback": "no"}, "True or False")])
def test_bad_options(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Ring(**options)


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("form", [list, tuple, np.array, np.float32, read_only, lambda v: np.array(v, float)[:, None],
                                  lambda v: np.repeat(np.array(v, float), 2)[::2], lambda v: np.array(v, ">f8"),
                                  lambda v: pytest.importorskip("casadi").DM(v)])
def test_vectors_as_people_give_them(form):
    given = {"p": [3, 4], "x0": [1, 1], "lam_x0": [0, 0], "lam_g0": [4], "lbx": [0, 0]}
    clean = Ring().solver.solve(**{key: np.array(value, float) for key, value in given.items()})
    assert_array_equal(Ring().solver.solve(**{key: form(value) for key, value in given.items()}).x, clean.x)
    assert_allclose(clean.x, [0.6, 0.8])


def test_results_and_inputs_are_not_shared():
    ring, p = Ring(), np.array([3.0, 4.0])
    result = ring.solver.solve(p)
    p[:], result.x[:], result.lam_g[:] = 0, 0, 0
    again = ring.solver.solve()
    assert again.stats["iterations"] == 0 and not result.x.any()
    assert_allclose(again.x, [0.6, 0.8])


def test_a_solver_entered_twice_raises():
    ring = Ring()
    ring.faults["gradient"] = lambda x, p: ring.solver.solve(p)
    with pytest.raises(RuntimeError, match="already solving"):
        ring.solver.solve([3, 4])
    ring.assert_intact()


@pytest.fixture(scope="module")
def cartpole():
    work = STANDARD["cartpole"]()
    solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    assert solver.solve(work.params[0], x0=work.x0).success
    return work, solver


def test_solvers_on_threads_do_not_disturb_each_other(cartpole):
    work, solver = cartpole
    problem, first = ps.from_casadi(work.nlp, **work.bounds), pickle.loads(pickle.dumps(solver)).solve()

    def run(_):
        own = ps.Solver(problem)
        own.solve(work.params[0], first.x, first.lam_x, first.lam_g)
        return [own.solve(p).x for p in work.params[:15]]

    with ThreadPoolExecutor(4) as pool:
        for sequence in pool.map(run, range(4)):
            assert_array_equal(sequence, run(None))


def test_solves_keep_no_memory(cartpole):
    work, solver = cartpole
    tracemalloc.start()
    held = []
    for _ in range(2):
        for k in range(200):
            solver.solve(work.params[0] + 1e-3 * (k % 2))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 200 * 8
