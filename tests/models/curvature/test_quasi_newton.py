"""The option `hessian`: answers against closed forms and exact Hessians, and the calls that they take."""

import pickle
import tracemalloc
from collections import Counter

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import plant
from scipy import optimize, sparse

import psqp_fast as ps
from benchmarks.quasi_newton import as_callbacks, counted, smoothing
from benchmarks.workloads.workload import Workload
from psqp_fast._methods.interior.method import FilterMethod
from psqp_fast._models.curvature.definite import DefiniteMemory

OF_F = "objective", "gradient"


def pendulum(stages=20):
    """Multiple shooting from the state p, with a saturating torque."""
    states, torque, p = ca.SX.sym("x", 2, stages + 1), ca.SX.sym("u", 1, stages), ca.SX.sym("p", 2)
    angle, rate = states[0, :-1], states[1, :-1]
    ahead = ca.vertcat(angle + 0.15 * rate, rate + 0.15 * (ca.sin(angle) + torque * ca.cos(angle / 2)))
    nlp = {"x": ca.veccat(states, torque), "p": p, "f": ca.sumsqr(states) + 0.1 * ca.sumsqr(torque),
           "g": ca.veccat(states[:, 0] - p, states[:, 1:] - ahead)}
    limit = np.append(np.full(2 * stages + 2, np.inf), np.full(stages, 1.5))
    return Workload(nlp, {"lbx": -limit, "ubx": limit, "lbg": 0, "ubg": 0}, np.zeros(limit.size),
                    np.linspace([0.9, 0], [0.7, -0.2], 10))


def test_a_sequence_gets_cheaper_as_curvature_is_carried():
    work, calls = pendulum(), Counter()
    exact, solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)), ps.Solver(as_callbacks(work, calls))
    for p in work.params:
        calls.clear()
        result, right = solver.solve(p), exact.solve(p)
        assert result.success and result.stats["curvature_check"] == "differences"
        assert right.stats["curvature_check"] == "inertia"
        assert_allclose(result.x, right.x, atol=1e-6)
    carried, fresh = calls.pop("gradient"), ps.Solver(as_callbacks(work, calls))
    before = exact.solve(work.params[-2])
    assert fresh.solve(p, before.x, before.lam_x, before.lam_g).success
    assert carried <= 8 and carried < calls["gradient"]


@pytest.mark.parametrize("hessian", ["exact", "differences", "quasi-newton"])
@pytest.mark.parametrize("callbacks", [False, True])
def test_every_choice_gives_the_same_answers_and_exact_sensitivities(hessian, callbacks):
    work = pendulum(6)
    problem = ps.from_casadi(work.nlp, **work.bounds)
    exact = ps.Solver(problem)
    if callbacks:
        problem = as_callbacks(work, Counter())
        if hessian == "exact":
            with pytest.raises(ValueError, match="hessian='exact' needs second derivatives"):
                ps.Solver(problem, hessian=hessian)
            return
    solver = ps.Solver(problem, hessian=hessian)
    for p in work.params[:2]:
        result = solver.solve(p)
        assert_allclose(result.x, exact.solve(p).x, atol=1e-6)
    assert result.stats["curvature_check"] == ("differences" if hessian == "quasi-newton" else "inertia")
    assert_allclose(solver.sensitivity().jacobian(), exact.sensitivity().jacobian(), atol=1e-6)


def test_a_given_hessian_is_called_only_if_wanted():
    for hessian, used in (("auto", True), ("exact", True), ("differences", False), ("quasi-newton", False)):
        calls = Counter()
        problem = ps.Problem(n=3, objective=lambda x, p: optimize.rosen(x), gradient=lambda x, p: optimize.rosen_der(x),
                             hessian=counted(lambda x, p, lam: optimize.rosen_hess(x), calls, "hessian"))
        assert_allclose(ps.Solver(problem, hessian=hessian).solve().x, 1, atol=1e-7)
        assert bool(calls) == used
    with pytest.raises(ValueError, match="unknown hessian 'quasi_newton'; did you mean 'quasi-newton'"):
        ps.Solver(problem, hessian="quasi_newton")


def double_well(n, with_gradient):
    """From a start with x[-1] = 0 no gradient ever leads off that plane, where the least f is a saddle at 1."""
    weights = np.linspace(1, 4, n - 1)
    return ps.Problem(
        n=n, objective=lambda x, p: weights @ (x[:-1] - 1) ** 2 + (x[-1] ** 2 - 1) ** 2,
        gradient=(lambda x, p: np.append(2 * weights * (x[:-1] - 1), 4 * x[-1] * (x[-1] ** 2 - 1)))
        if with_gradient else None)


@pytest.mark.parametrize(("n", "with_gradient"), [(2, True), (20, True), (3000, True), (3, False), (20, False)])
@pytest.mark.parametrize("start", [0, 1])
def test_a_saddle_is_no_success(n, with_gradient, start):
    x0 = np.append(np.full(n - 1, start), 0)
    result = ps.Solver(double_well(n, with_gradient), hessian="quasi-newton").solve(x0=x0)
    assert result.success and result.f < 1e-12


def test_only_curvature_along_the_constraints_counts():
    def on_circle(sign):  # x = (1, 0) is stationary, and the objective's own curvature says the wrong thing
        return ps.Solver(ps.Problem(
            n=2, m=1, lbg=1, ubg=1, objective=lambda x, p: sign * (4 * x[0] + x[1] ** 2),
            gradient=lambda x, p: sign * np.array([4, 2 * x[1]]), constraints=lambda x, p: x @ x,
            jacobian=lambda x, p: 2 * x)).solve(x0=[1, 0], lam_g0=-2 * sign)

    assert_allclose([on_circle(1).x, on_circle(-1).x], [[-1, 0], [1, 0]], atol=1e-6)


def test_a_check_that_runs_out_of_directions_says_so():
    n = 300
    matrix = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    problem = ps.Problem(n=n, objective=lambda x, p: x @ (matrix @ x) / 2, gradient=lambda x, p: matrix @ x)
    result = ps.Solver(problem, hessian="quasi-newton").solve(lam_x0=0)
    assert result.success and result.stats["curvature_check"] == "sampled"


def test_auto_turns_to_differences_where_those_are_cheaper():
    n, calls = 150, Counter()
    matrix = sparse.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(n, n)).tocsr()
    best = np.sin(np.arange(n) / 30)
    functions = {"n": n, "objective": lambda x, p: (x - best) @ (matrix @ (x - best)) / 2,
                 "gradient": counted(lambda x, p: matrix @ (x - best), calls, "gradient")}
    for pattern, most in ((matrix, 80), (None, 12 * n)):  # at once with a pattern, else when patience runs out
        calls.clear()
        result = ps.Solver(ps.Problem(**functions, hess_sparsity=pattern)).solve()
        assert result.success and result.stats["curvature_check"] == "inertia" and calls["gradient"] <= most
        assert_allclose(result.x, best, atol=1e-5)


def test_memory_is_linear_and_iterations_do_not_grow():
    def run(n):
        problem, best = smoothing(n)
        tracemalloc.start()
        result = ps.Solver(problem, hessian="quasi-newton").solve([0], x0=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success and result.stats["iterations"] <= 40
        assert_allclose(result.x, best, atol=1e-6)
        return peak

    assert run(16_000) < 2.3 * run(8_000)


def test_feedback_and_the_papers_methods_keep_true_second_derivatives():
    work = pendulum(6)
    for method in ("auto", "psqp"):
        steps = []
        for problem in (ps.from_casadi(work.nlp, **work.bounds), as_callbacks(work, Counter())):
            solver = ps.Solver(problem, method)
            assert solver.solve(work.params[0]).success
            steps.append(solver.feedback(work.params[3]).x)
            assert solver.solve(work.params[4]).success
        assert_allclose(*steps, atol=1e-5)


def test_reset_and_pickling_give_a_fresh_solver():
    solver = ps.Solver(ps.from_casadi(pendulum(6).nlp, lbg=0, ubg=0), hessian="quasi-newton")
    first = solver.solve([0.5, 0])
    assert pickle.loads(pickle.dumps(solver)).solve([0.6, 0]).stats["curvature_check"] == "differences"
    solver.reset()
    again = solver.solve([0.5, 0])
    assert again.stats["iterations"] == first.stats["iterations"]
    assert_allclose(again.x, first.x, atol=1e-9)


def test_a_cold_start_stays_off_the_bounds_that_it_does_not_end_on():
    seen = []

    def objective(x, p):
        seen.append(x.min())
        return x @ np.log(x) + x @ [0, 2, 5]

    result = ps.Solver(ps.Problem(n=3, m=1, objective=objective, constraints=lambda x, p: x.sum(), lbx=0, lbg=1, ubg=1)
                       ).solve()
    assert_allclose(result.x, np.exp([0, -2, -5]) / np.exp([0, -2, -5]).sum(), rtol=1e-6)
    assert min(seen) > 0


def test_without_derivatives_a_gradient_takes_about_n_calls():
    n, calls = 40, Counter()
    weights = np.linspace(1, 5, n)
    problem = ps.Problem(n=n, m=1, lbg=n, constraints=lambda x, p: x.sum(), lbx=0,
                         objective=counted(lambda x, p: weights @ np.exp(x), calls, "objective"))
    result = ps.Solver(problem).solve(x0=1)
    assert_allclose(result.x, 1 + np.log(weights).mean() - np.log(weights), atol=1e-7)
    assert result.success and calls["objective"] <= 30 * n


@pytest.mark.parametrize("derivatives", [("gradient", "jacobian"), ()])
@pytest.mark.parametrize("scaled", ["", "f", "g"])
def test_planted_minima_cold_and_warm(derivatives, scaled):
    for seed in range(4):
        planted = plant(seed, dependent=seed % 2, weak=seed > 1, decades=6, scaled=scaled)
        (lower, upper), n = planted.bounds(), planted.n
        names = [name for name in ("objective", "constraints", *derivatives) if lower.size > n or name in OF_F]
        problem = ps.Problem(n=n, m=lower.size - n, lbx=lower[:n], ubx=upper[:n], lbg=lower[n:], ubg=upper[n:],
                             **{name: getattr(planted, name) for name in names})
        for start in ({}, planted.start(np.random.default_rng(seed), 1e-3)):
            result = ps.Solver(problem).solve(np.zeros(n), **start)
            assert result.success and result.stats["iterations"] <= 50
            assert_allclose(planted.offset(result.x), 0, atol=1e-5)


def test_a_step_that_curves_down_while_it_mends_a_row_is_taken():
    problem = ps.Problem(n=2, m=1, lbg=4, ubg=4, objective=lambda x, p: np.log(1 + x[0] ** 2) - x[1],
                         constraints=lambda x, p: (1 + x[0] ** 2) ** 2 + x[1] ** 2)
    result = ps.Solver(problem).solve(x0=2)
    assert result.success and result.stats["stage"] == "auto" and result.stats["iterations"] <= 15
    assert_allclose(result.x, [0, np.sqrt(3)], atol=1e-7)


def least_time(nodes, hill=0):
    """A block goes from rest to rest over 10 m by backward Euler, with a free step. Rows hold it on its bounds."""
    q, v, u, h = ca.SX.sym("q", nodes), ca.SX.sym("v", nodes), ca.SX.sym("u", nodes), ca.SX.sym("h")
    force = u[1:] - hill * ca.sin(q[1:])
    rows = ca.vertcat(ca.diff(q) / h - v[1:], ca.diff(v) / h - force, q[0], v[0], q[-1] - 10, v[-1])
    bounds = {"lbx": np.append(np.repeat([0, 0, -10], nodes), 1e-5),
              "ubx": np.append(np.repeat([10, 100, 10], nodes), 1), "lbg": 0, "ubg": 0}
    nlp = {"x": ca.vertcat(q, v, u, h), "p": ca.SX.sym("p"), "f": h, "g": rows}
    return Workload(nlp, bounds, np.append(np.full(3 * nodes, 0.01), 0.02), np.zeros((1, 1)))


def test_a_free_time_step_is_found_without_a_hessian_and_within_the_bounds():
    work, calls = least_time(150), Counter()
    result = ps.Solver(as_callbacks(work, calls), max_iter=300).solve(0, x0=work.x0)
    assert result.success and calls["gradient"] <= 300
    assert_allclose(149 * result.f, 2, rtol=1e-3)


def test_a_row_that_holds_x_on_its_bound_leads_no_callback_outside():
    def gradient(x, p):
        seen.append(x.min())
        return 4 * (x - 1) ** 3 + 2 * x.sum() / x.size

    seen, n = [], 120
    problem = ps.Problem(n=n, m=1, objective=lambda x, p: np.sum((x - 1) ** 4) + x.sum() ** 2 / n, gradient=gradient,
                         constraints=lambda x, p: x[:1], jacobian=lambda x, p: np.eye(1, n), lbx=0, lbg=0, ubg=0)
    assert ps.Solver(problem).solve([], x0=np.ones(n)).success
    assert min(seen) >= 0


def test_the_restoration_phase_needs_no_shift(monkeypatch):
    def step(method):
        moved = real(method)
        if not method.barrier.weight_of_f and method.barrier.ws.approximate:
            shifts.append(method.newton.delta_w)
        return moved

    real, shifts, work = FilterMethod.step, [], least_time(60, hill=9)
    monkeypatch.setattr(FilterMethod, "step", step)
    ps.Solver(as_callbacks(work, Counter()), hessian="quasi-newton", max_iter=150).solve(0, x0=work.x0)
    assert shifts and not any(shifts)


def test_the_definite_matrix_is_that_of_bfgs_until_two_updates_are_skipped():
    rng, memory = np.random.default_rng(0), DefiniteMemory()
    steps, curvatures = rng.normal(size=(8, 10)), np.arange(1.0, 11)
    for step in steps:
        memory.learn(step, curvatures * step)
    memory.learn(steps[0], -steps[0])
    sigma, vectors, signs = memory.hessian(10)
    right = optimize.BFGS(init_scale=steps[-1] @ (curvatures * steps[-1]) / (steps[-1] @ steps[-1]))
    right.initialize(10, "hess")
    for step in steps[2:]:
        right.update(step, curvatures * step)
    assert_allclose(sigma * np.eye(10) + vectors.T * signs @ vectors, right.get_matrix(), atol=1e-10)
    memory.learn(steps[1], -steps[1])
    assert not memory.hessian(10)[1].any()


def test_auto_is_more_patient_where_one_differenced_hessian_is_costly():
    def gradient(x, p):
        calls["gradient"] += 1
        return optimize.rosen_der(x)

    calls, used = Counter(), []
    problem = ps.Problem(n=300, objective=lambda x, p: optimize.rosen(x), gradient=gradient)
    solver = ps.Solver(problem, max_iter=260, callback=lambda each: used.append(calls["gradient"]))
    solver.solve([], x0=np.tile([-1.2, 1], 150))
    assert len(used) > 250 and used[250] <= 300
