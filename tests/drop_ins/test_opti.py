"""`ps.from_opti` against `Opti.solve` with Ipopt."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from versions import since_3_7

import psqp_fast as ps
from benchmarks import drop_ins
from benchmarks.workloads.control import cartpole


def new_opti():
    opti = ca.Opti()
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0})
    return opti


@pytest.fixture
def mpc():
    opti = new_opti()
    spare, x, u = opti.variable(), opti.variable(2, 6), opti.variable(1, 5)
    unused, state, limit = opti.parameter(), opti.parameter(2), opti.parameter()
    opti.minimize(ca.sumsqr(x) + 0.01 * ca.sumsqr(u))
    rows = [x[:, 0] == state, opti.bounded(-limit, u, limit), 1 - 2 * u[1] <= 1.5 * limit + 0.5, u[0] <= 3,
            x[:, 1:] == x[:, :-1] + 0.2 * ca.vertcat(x[1, :-1], ca.sin(x[0, :-1]) + u),
            limit * u[2] >= -0.6, u[3] ** 2 <= 0.2, x[1, 5] <= x[0, 5] - 0.5]
    for row in rows:
        opti.subject_to(row)
    opti.set_value(state, [1, -1])
    opti.set_value(limit, 1)
    return SimpleNamespace(**locals())


def assert_same(got, expected):
    assert type(got) is type(expected) and np.shape(got) == np.shape(expected)
    assert_allclose(got, expected, atol=1e-6)


def test_values_and_duals_match_ipopt_as_parameters_change(mpc):
    opti, solver = mpc.opti, ps.from_opti(mpc.opti)
    for limit, state in [(1, [1, -1]), (1.1, [1.05, -1]), (0.9, [1, -1.2])]:
        opti.set_value(mpc.limit, limit)
        opti.set_value(mpc.state, state)
        ours, ipopt = solver.solve(), opti.solve()
        for expression in [mpc.x, mpc.u, mpc.x[0, 1] * mpc.limit, opti.f, opti.g, opti.lam_g, 2.0,
                           *map(opti.dual, mpc.rows)]:
            assert_same(ours.value(expression), ipopt.value(expression))
        assert_same(ours.dual(mpc.rows[1]), ipopt.value(opti.dual(mpc.rows[1])))
        assert ours.stats()["return_status"] == solver.stats()["return_status"] == "Solve_Succeeded"
    jacobian = ca.jacobian(opti.g, opti.x)
    assert_same(ours.value(jacobian).toarray(), ipopt.value(jacobian).toarray())
    assert_same(ours.value(opti.g, opti.initial()), ipopt.value(opti.g, opti.initial()))
    assert_same(ours.value(mpc.limit * mpc.u, [mpc.limit == 2]), 2 * ours.value(mpc.u))
    assert ours._numeric.port.solver._problem.m == 10 + 3  # the dynamics and the last three rows: others became bounds


def test_a_solution_keeps_its_parameters_and_knows_what_it_lacks(mpc):
    solution = ps.from_opti(mpc.opti).solve()
    mpc.opti.set_value(mpc.limit, 2)
    assert solution.value(mpc.limit) == 1
    for symbol in (mpc.spare, mpc.unused):
        with pytest.raises(RuntimeError, match=r"do not appear|unset value"):
            solution.value(symbol)


def test_solves_are_warm_and_a_given_start_is_used(mpc):
    solver = ps.from_opti(mpc.opti)
    solution = solver.solve()
    assert solver.solve().stats()["iter_count"] == 0 < solution.stats()["iter_count"]
    mpc.opti.set_initial(solution.value_variables())
    mpc.opti.set_initial(mpc.opti.lam_g, solution.value(mpc.opti.lam_g))
    assert ps.from_opti(mpc.opti).solve().stats()["iter_count"] <= 1


def test_set_initial_chooses_the_minimum():
    opti = new_opti()
    x = opti.variable()
    opti.minimize((x**2 - 1) ** 2)
    solver = ps.from_opti(opti)
    for guess in (1.2, -1.2, 1.3):
        opti.set_initial(x, guess)
        assert solver.solve().value(x) == pytest.approx(np.sign(guess))


def test_a_changed_problem_is_set_up_again():
    opti = new_opti()
    x = opti.variable()
    opti.minimize(x**2)
    solver = ps.from_opti(opti)
    assert solver.solve().value(x) == pytest.approx(0)
    y = opti.variable()
    opti.subject_to([x >= 1, y == x + 1])
    assert solver.solve().value(y) == pytest.approx(2)
    opti.minimize((x - 3) ** 2)
    assert solver.solve().value(y) == pytest.approx(4)
    opti.subject_to()
    assert solver.solve().value(x) == pytest.approx(3)
    same = y == x
    for limit in (2, 1):
        opti.subject_to()
        opti.subject_to([x <= limit, same])
        assert solver.solve().value(y) == pytest.approx(limit)


@since_3_7
def test_symmetric_variables_scales_and_models_that_do_not_expand():
    opti = new_opti()
    matrix, z, weights = opti.variable(2, 2, "symmetric"), opti.variable(), opti.parameter(2, 2)
    spline = ca.interpolant("spline", "bspline", [np.linspace(-3, 3, 9)], np.exp(np.linspace(-3, 3, 9)))
    opti.minimize(ca.sumsqr(matrix - weights) + (z - 2) ** 2)
    opti.subject_to(ca.vertcat(spline(z), matrix[1, 1]) <= 2, 10)
    opti.set_linear_scale(z, 5, 1)
    opti.set_value(weights, np.array([[1, 2], [4, 8]]))
    ours, ipopt = ps.from_opti(opti).solve(), opti.solve()
    for expression in (matrix, z, weights, opti.lam_g):
        assert_same(ours.value(expression), ipopt.value(expression))


def test_failures_raise_and_leave_the_solver_usable():
    opti = new_opti()
    x, y, p, r = opti.variable(), opti.variable(), opti.parameter(), opti.parameter()
    opti.minimize(y)
    opti.subject_to([x == p, x <= 1, x**2 + y**2 <= r])
    solver = ps.from_opti(opti)
    opti.set_value(r, 2)
    with pytest.raises(RuntimeError, match="set_value"):
        solver.solve()
    opti.set_value(p, 2)
    with pytest.raises(RuntimeError, match=r"Infeasible.*at least 2 and at most 1"):
        solver.solve()
    opti.set_value(p, 1 + 1e-12)
    opti.set_value(r, 0.5)
    with pytest.raises(RuntimeError, match="Infeasible"):
        solver.solve()
    assert solver.debug.value(x) == pytest.approx(1) and not solver.stats()["success"]
    opti.set_value(r, 2)
    assert solver.solve().value(y) == pytest.approx(-1)


def test_the_opti_holds_the_solution_and_old_solutions_stay(mpc):
    opti, solver = mpc.opti, ps.from_opti(mpc.opti)
    first = solver.solve()
    u, debug = first.value(mpc.u), opti.debug
    for holder in (opti, debug, opti.copy(), first.opti, first.opti.debug):
        assert_same(holder.value(mpc.u), u)
        assert holder.return_status() == "Solve_Succeeded" and holder.stats()["iter_count"] > 0
    assert isinstance(first, ca.OptiSol) and debug.casadi_solver.nnz_in("x0") == opti.nx
    opti.set_value(mpc.limit, 0.9)
    opti.subject_to(mpc.spare == 1)
    second = solver.solve()
    assert_same(first.value(mpc.u * mpc.limit), u)
    assert abs(second.value(mpc.u) - u).max() > 0.01 and first.opti.ng == opti.ng - 1
    assert debug.stats()["t_wall_total"] == first.stats()["t_wall_total"] != opti.stats()["t_wall_total"]
    opti.solve()
    assert "stage" not in opti.stats()  # Ipopt's again


@since_3_7
def test_sparse_parameters_and_symbols_that_come_after_a_solve():
    opti = new_opti()
    x, p = opti.variable(2), opti.parameter(ca.Sparsity.lower(2))
    opti.minimize(ca.sumsqr(p @ x - 1))
    opti.set_value(p, ca.DM(p.sparsity(), [2, 1, 4]))
    solver = ps.from_opti(opti)
    solver.solve()
    late, _ = opti.parameter(), [opti.variable() for _ in range(200)]
    opti.set_value(late, 8)
    solution = solver.solve()
    opti.set_value(late, 0)
    opti.set_value(p, ca.DM(p.sparsity(), 1))
    assert_allclose(solver.solve().value(x), [1, 0], atol=1e-7)
    assert_allclose(solution.value(ca.vertcat(late * x, p[0, 0])), [4, 1, 2])


def test_options_of_opti_solver_are_read_at_each_solve(mpc):
    opti, solver = mpc.opti, ps.from_opti(mpc.opti)
    for options in [({}, {"max_iter": 1}), ({"ipopt.max_iter": 2},), ({"psqp.max_iter": 1},)]:
        opti.solver("ipopt", *options)
        with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
            solver.solve()
        assert solver.solve_limited().stats()["iter_count"] in (1, 2)
    assert ps.from_opti(opti, max_iter=99).solve().stats()["success"]
    opti.solver("sqpmethod", {"max_iter": 1})
    assert solver.solve().stats()["success"]


def test_the_callback_sees_each_iterate(mpc):
    opti, seen = mpc.opti, []
    opti.callback(lambda i: seen.append((i, opti.debug.value(opti.f), opti.stats()["iterations"]["obj"][-1])))
    solver = ps.from_opti(opti)
    history = solver.solve().stats()["iterations"]["obj"]
    assert_allclose(seen, [(i, f, f) for i, f in enumerate(history)], atol=1e-12)
    opti.callback(lambda i: 1 / 0)
    with pytest.raises(RuntimeError, match="User_Requested_Stop"):
        solver.solve()
    opti.callback()
    assert solver.solve().stats()["n_call_callback_fun"] == 0


@pytest.mark.parametrize("row", [lambda x: ca.sumsqr(x) <= 1, lambda x: x <= 1])
def test_infeasibilities_are_shown_with_their_lines(row, capsys):
    opti = new_opti()
    x = opti.variable(2)
    opti.subject_to(row(x))
    opti.subject_to(x[0] >= 3)
    solver = ps.from_opti(opti)
    with pytest.raises(RuntimeError, match="return_status is 'Infeasible_Problem_Detected'"):
        solver.solve_limited()
    for debug in (opti.debug, solver.debug):
        debug.show_infeasibilities(0.1)
        assert "opti.subject_to(" in capsys.readouterr().out


@since_3_7
def test_linear_scales_change_no_answer_and_initial_duals_are_scaled():
    def scaled(by):
        opti = new_opti()
        x, p = opti.variable(2), opti.parameter()
        opti.set_linear_scale(x, [by, 1 / by], [by - 1, 0])
        opti.minimize(ca.sumsqr(x - 2), by**2)
        opti.subject_to(ca.sumsqr(x) <= 1, 3 * by)
        opti.subject_to(x[0] <= p, by)
        opti.set_value(p, 0.6)
        return opti, p

    for by in (1, 50):
        opti, p = scaled(by)
        solution = ps.from_opti(opti).solve()
        assert_allclose(solution.value(ca.vertcat(opti.x, opti.lam_g)), [0.6, 0.8, 1.5, 1], atol=1e-6)
        law = ps.from_opti(opti).to_function("law", [p], [opti.x, opti.lam_g])
        assert_allclose(ca.vertcat(*law(0.6)).elements(), [0.6, 0.8, 1.5, 1], atol=1e-6)
        opti.set_initial(solution.value_variables())
        opti.set_initial(opti.lam_g, [1.5, 1])
        assert ps.from_opti(opti).solve().stats()["iter_count"] <= 1


def test_to_function_matches_ipopts_and_has_derivatives(mpc):
    opti, solver = mpc.opti, ps.from_opti(mpc.opti)
    ours, ipopt = (maker.to_function("law", [mpc.state, mpc.u], [mpc.u, opti.f, opti.lam_g], ["state", "guess"],
                                     ["u", "f", "lam"]) for maker in (solver, opti))
    named = solver.to_function("law", {"state": mpc.state, "u": mpc.u}, ["state"], ["u"])
    for state in ([1, -1], [1.05, -1.1]):
        for got, expected in zip((*ours(state, 0), named(state)), (*ipopt(state, 0), ipopt(state, 0)[0]), strict=True):
            assert_allclose(got, expected, atol=1e-6)
    assert ours.stats()["return_status"] == "Solve_Succeeded"
    slope = (ipopt([1.05, -1.1 + 1e-4], 0)[0] - ipopt([1.05, -1.1 - 1e-4], 0)[0]) / 2e-4
    assert_allclose(named.jacobian()([1.05, -1.1], 0)[:, 1], slope.T, atol=1e-4)


def test_what_is_not_supported_is_refused():
    opti = new_opti()
    x = opti.variable()
    opti.minimize(x**2)
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer"):
        ps.from_opti(opti)
    with pytest.raises(TypeError, match=r"casadi\.Opti"):
        ps.from_opti({})


def test_the_benchmarks_ways_solve_one_problem_with_the_same_work():
    work = cartpole()
    x0 = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)).solve(work.params[0], work.x0).x
    result, answer, *solutions = (way(work, x0)(work.params[1])() for way in drop_ins.WAYS.values())
    assert float(answer["f"]) == pytest.approx(result.f)
    for solution in solutions:
        assert solution.value(solution.opti.f) == pytest.approx(result.f)
        assert solution.stats()["iter_count"] <= result.stats["iterations"] + 2
