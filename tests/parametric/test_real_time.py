"""shift, prepare and feedback."""

import pickle

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from benchmarks.judge import Judge, point_of
from benchmarks.workloads import WORKLOADS

HORIZON = 12


def integrator(**options):
    """Linear MPC with a bounded input, in stages (x_k, u_k): a QP, which one step must solve."""
    p, w = ca.SX.sym("p"), ca.SX.sym("w", 2 * HORIZON + 1)
    x, u = w[::2], w[1::2]
    nlp = {"x": w, "p": p, "f": ca.sumsqr(x) + 0.5 * ca.sumsqr(u), "g": ca.vertcat(x[0] - p, x[1:] - x[:-1] - u)}
    bound = np.resize([np.inf, 1], w.numel())
    solver = ps.Solver(ps.from_casadi(nlp, lbx=-bound, ubx=bound, lbg=0, ubg=0), **options)
    return solver, solver.solve([5.0])


def test_feedback_solves_a_qp_with_active_set_changes_on_the_prepared_factor():
    solver, _ = integrator()
    solver.prepare()
    step = solver.feedback([3.2])
    np.testing.assert_allclose(step.x, integrator()[0].solve([3.2]).x, atol=1e-6)
    assert step.stats["active_set_changes"] == 2
    assert step.stats["hessians"] == step.stats["factorizations"] == 0
    assert step.eta < 1e-6 and step.status is ps.Status.ONE_STEP and not step.success


def test_shift_moves_the_working_set():
    solver, first = integrator()
    solver.shift(2, 1)
    solver.prepare()
    step = solver.feedback(first.x[2])
    assert step.stats["active_set_changes"] == 0
    np.testing.assert_allclose(step.x[:-2], first.x[2:], atol=1e-3)


def test_prepare_foresees_the_active_set_once_it_has_seen_where_p_acts():
    work, changes = WORKLOADS["vehicle"](), {}
    for prepared in (False, True):
        solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
        solver.solve(work.params[0], x0=work.x0)
        steps = []
        for p in work.params[1:40]:
            solver.shift(*work.shift)
            if prepared:
                solver.prepare()
            steps.append(solver.feedback(p))
        changes[prepared] = sum(step.stats["active_set_changes"] for step in steps), steps[-1].x
    assert changes[True][0] < changes[False][0] / 3
    np.testing.assert_allclose(changes[True][1], changes[False][1], atol=1e-5)


def test_shift_by_stage_lengths_or_index_arrays():
    starts = []  # a solve that may not iterate returns its start
    for by in ((2, 1), (np.r_[2:25, 23, 24], [*range(1, 13), 12])):
        solver, first = integrator()
        solver.shift(*by)
        solver._monitor.max_iter = 0
        starts.append(solver.solve())
    for start in starts:
        np.testing.assert_array_equal(start.x, np.r_[first.x[2:], first.x[-2:]])
        np.testing.assert_array_equal(start.lam_g, np.r_[first.lam_g[1:], first.lam_g[-1]])


@pytest.mark.parametrize(("by", "error", "words"), [
    ((2,), ValueError, "by_g is missing"), ((2.0, 1), TypeError, "by_x must be an integer"),
    ((True, 1), TypeError, "by_x must be an integer"), ((-1, 1), ValueError, "by_x, the length"),
    ((2, 14), ValueError, "by_g, the length"), ((2, [0, 1]), ValueError, "by_g must have 13"),
    ((np.arange(1, 26), 1), ValueError, "by_x must hold indices"), (("a", 1), TypeError, "by_x")])
def test_bad_shift_changes_nothing(by, error, words):
    solver, _ = integrator()
    with pytest.raises(error, match=words):
        solver.shift(*by)
    assert solver.solve().stats["iterations"] == 0


def test_methods_need_a_held_point():
    solver, _ = integrator()
    solver.reset()
    for call in (solver.prepare, lambda: solver.shift(2, 1), lambda: solver.feedback([1.0])):
        with pytest.raises(RuntimeError, match="call solve first"):
            call()
    assert solver.solve([1.0]).success


def test_methods_respect_the_lock():
    calls = []
    solver, _ = integrator(callback=lambda _: calls and calls.pop()())
    for p, call in enumerate((solver.prepare, solver.reset, lambda: solver.shift(2, 1), lambda: solver.feedback(1.0))):
        calls.append(call)
        with pytest.raises(RuntimeError, match="already solving"):
            solver.feedback(p)
    assert solver.solve().x[0] == pytest.approx(5)


def exponential():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": ca.exp(x) - ca.sqrt(p) * x}))
    assert solver.solve(1.0).success
    return solver


def test_repeated_feedback_is_newtons_method():
    solver, x = exponential(), 0.0
    for _ in range(4):
        x -= 1 - 2 * np.exp(-x)
        step = solver.feedback(4.0)
        assert step.x[0] == pytest.approx(x, abs=1e-7)
        assert step.stats["factorizations"] == 1
    assert solver.solve().x[0] == pytest.approx(np.log(2))


def test_work_after_prepare_outdates_its_factor():
    solver = exponential()
    solver.prepare()
    solver.solve(100.0)
    assert solver.feedback(121.0).x[0] == pytest.approx(np.log(10) + 0.1)


@pytest.mark.parametrize("p", [-1.0, 1e12], ids=["at the start", "after the step"])
def test_failed_feedback_keeps_the_held_solution(p):
    solver = exponential()
    solver.prepare()
    assert solver.feedback(p).status is ps.Status.EVALUATION_ERROR
    assert solver.solve().stats["iterations"] == 0


def test_inconsistent_qp_does_not_ruin_the_multipliers():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 1), "g": ca.vertcat(x[0] - p, x[1] - x[0] ** 2)}
    solver = ps.Solver(ps.from_casadi(nlp, ubx=[1, np.inf], lbg=0, ubg=0))
    solver.solve(0.9)
    step = solver.feedback(1.1)
    assert "cannot all hold" in step.message and step.x[0] == 1 and step.eta >= 0.1 - 1e-12
    assert np.abs(step.lam_g).max() < 10
    assert solver.feedback(0.99).eta < 1e-2


def test_time_limit_stops_feedback_and_keeps_the_solution():
    solver = exponential()
    solver._monitor.time_limit = 1e-9
    solver.prepare()
    assert solver.feedback(4.0).status is ps.Status.TIME_LIMIT
    solver._monitor.time_limit = None
    assert solver.solve().x[0] == pytest.approx(0, abs=1e-8)


def test_iterate_survives_pickling():
    solver = exponential()
    solver.feedback(4.0)
    solver.prepare()
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.feedback(4.0).x == pytest.approx(solver.feedback(4.0).x)


@pytest.mark.parametrize(("name", "steps", "goal"), [("cartpole", 120, {0: 0, 1: 0}), ("vehicle", 150, {1: 0, 3: 9.5})])
def test_closed_loop_stabilizes(name, steps, goal):
    work = WORKLOADS[name]()
    solver, judge, state = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), Judge(work), work.params[0]
    plant, rng = work.ocp["step"], np.random.default_rng(0)
    step = solver.solve(state, x0=work.x0)
    for _ in range(steps):
        solver.shift(*work.shift)
        solver.prepare()
        state = plant(state, step.x[len(state):len(state) + plant.numel_in(1)]).full().ravel()
        state[3] += 0.002 * rng.standard_normal()
        step = solver.feedback(state)
        assert step.status is ps.Status.ONE_STEP
        assert judge(point_of(step), state)[1] <= step.eta + 1e-12
    np.testing.assert_allclose(state[list(goal)], list(goal.values()), atol=0.05)
