"""`psqp_fast.cyipopt` against cyipopt itself."""

import inspect

import cyipopt
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse import coo_array

import psqp_fast.cyipopt as ours
from benchmarks import cyipopt_sequences
from benchmarks.workloads import opf
from psqp_fast._drop_ins.cyipopt.triplets import Triplets

X0 = [0.5, 0.5, 0.5, 0.5]
KEYS = ("x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U")


class Dense:
    """At the solution an equality, an inequality, a lower and an upper bound are active."""

    def __init__(self, sign=1.0):
        self.target, self.sign, self.gradients = np.array([3.0, -1.0, 2.0, 1.0]), sign, 0

    def objective(self, x):
        return self.sign * (np.sum((x - self.target) ** 2) + 0.1 * x[0] * x[2])

    def gradient(self, x):
        self.gradients += 1
        return self.sign * (2 * (x - self.target) + 0.1 * np.array([x[2], 0, x[0], 0]))

    def constraints(self, x):
        return [x[2] ** 2 + x[3] ** 2, x[0] * x[3] + x[1]]

    def jacobian(self, x):
        return np.array([[0, 0, 2 * x[2], 2 * x[3]], [x[3], 1, 0, x[0]]])

    def full_hessian(self, lagrange, obj_factor):
        lower = np.diag(2 * self.sign * obj_factor + 2 * lagrange[0] * np.array([0, 0, 1, 1]))
        lower[2, 0], lower[3, 0] = 0.1 * self.sign * obj_factor, lagrange[1]
        return lower

    def hessian(self, x, lagrange, obj_factor):
        return self.full_hessian(lagrange, obj_factor)[np.tril_indices(4)]


class Sparse(Dense):
    """Out of order, and with one place of each matrix given twice."""

    def jacobianstructure(self):
        return [1, 0, 1, 0, 1, 1], [3, 2, 0, 3, 1, 3]

    def jacobian(self, x):
        return super().jacobian(x)[self.jacobianstructure()] * [0.25, 1, 1, 1, 1, 0.75]

    def hessianstructure(self):
        return [3, 0, 1, 2, 2, 3, 3], [0, 0, 1, 0, 2, 3, 0]

    def hessian(self, x, lagrange, obj_factor):
        return self.full_hessian(lagrange, obj_factor)[self.hessianstructure()] * [2, 1, 1, 1, 1, 1, -1]


class GradientsOnly(Sparse):
    hessian = hessianstructure = None


def problem_of(library, model, **options):
    problem = library.Problem(4, 2, model, [-2e19, 0, -5, -5], [1.5, 2e19, 5, 5], [-2e19, 0.45], [1, 0.45])
    for name, value in ({"print_level": 0, "sb": "yes"} | options).items():
        problem.add_option(name, value)
    return problem


def assert_same(found, expected):
    assert found.keys() == {*expected, "message"} and found["status"] == expected["status"] == 0
    for key in KEYS:
        np.testing.assert_allclose(found[key], expected[key], atol=2e-6, err_msg=key)


@pytest.mark.parametrize(("model", "options"), [
    (Dense(), {}), (Sparse(), {}), (GradientsOnly(), {}), (Sparse(), {"hessian_approximation": "limited-memory"}),
    (Dense(-1), {"obj_scaling_factor": -2.0}), (GradientsOnly(-1), {"obj_scaling_factor": -1.0}),
    (Dense(), {"nlp_upper_bound_inf": 1.2}), (Dense(), {"jacobian_approximation": "finite-difference-values"})])
def test_info_is_cyipopts(model, options):
    x, info = problem_of(ours, model, **options).solve(X0)
    assert_same(info, problem_of(cyipopt, model, **options).solve(X0)[1])
    assert x is info["x"] and isinstance(info["status_msg"], bytes) and np.abs(info["mult_g"]).min() > 0.01


def test_signatures_are_cyipopts():
    assert [*inspect.signature(ours.minimize_ipopt).parameters] == [
        *inspect.signature(cyipopt.minimize_ipopt).parameters]
    assert {name for name in dir(cyipopt.Problem) if name[0] != "_"} <= set(dir(ours.Problem))


def test_user_scaling_can_maximize():
    infos = []
    for library in (ours, cyipopt):
        problem = problem_of(library, Dense(-1), nlp_scaling_method="user-scaling")
        problem.set_problem_scaling(-1.0, x_scaling=[1, 2, 1, 1])
        infos.append(problem.solve(X0)[1])
    np.testing.assert_allclose(infos[0]["x"], infos[1]["x"], atol=1e-6)


@pytest.mark.parametrize("kind", [Sparse, GradientsOnly])
@pytest.mark.parametrize("start", ["same guess", "last x", "last multipliers"])
def test_a_repeated_solve_is_warm_and_sees_new_data(kind, start):
    model = kind()
    problem = problem_of(ours, model)
    if start == "same guess":
        problem.add_option("psqp.start", "held")
    x, info = problem.solve(X0)
    cold = model.gradients
    for _ in range(3):
        model.target, model.gradients = model.target + np.array([0, 0, 0.02, -0.01]), 0
        x, info = problem.solve(*{"same guess": [X0], "last x": [x],
                                  "last multipliers": [x, info["mult_g"], info["mult_x_L"], info["mult_x_U"]]}[start])
        assert model.gradients < cold
        assert_same(info, problem_of(cyipopt, model).solve(X0)[1])


def test_new_data_can_turn_the_solution_into_a_saddle_and_a_new_guess_counts():
    class Well(ours.Problem):
        depth = -1.0

        def objective(self, x):
            return x[0] ** 4 / 4 - self.depth * x[0] ** 2 / 2

        def gradient(self, x):
            return x**3 - self.depth * x

        def hessian(self, x, lagrange, obj_factor):
            return obj_factor * (3 * x**2 - self.depth)

    well = Well(1, 0)
    assert well.solve([0])[0] == 0
    well.depth = 1.0
    assert abs(well.solve([0])[0]) == pytest.approx(1)
    assert [well.solve([guess])[0][0] for guess in (0.9, -0.9)] == pytest.approx([1, -1])


def test_a_structure_may_change_between_solves():
    model, order = Sparse(), np.arange(6)
    rows, columns = map(np.array, model.jacobianstructure())
    model.jacobianstructure = lambda: (rows[order], columns[order])
    model.jacobian = lambda x: Sparse().jacobian(x)[order]
    problem = problem_of(ours, model)
    first = problem.solve(X0)[1]
    order[:] = order[::-1].copy()
    assert_same(problem.solve(X0)[1], first)


def test_intermediate_sees_each_iterate_and_can_stop():
    model, seen, last = Dense(), [], np.inf

    def intermediate(*arguments):
        seen.append((arguments, problem.get_current_iterate(), problem.get_current_violations()))
        return arguments[1] < last

    model.intermediate = intermediate
    problem = problem_of(ours, model)
    x, info = problem.solve(X0)
    assert [arguments[1] for arguments, _, _ in seen] == list(range(len(seen)))
    for arguments, iterate, violations in seen:
        assert len(arguments) == 11 and arguments[2] == pytest.approx(model.objective(iterate["x"]))
        assert arguments[3] == pytest.approx(violations["g_violation"].max())
    assert np.array_equal(seen[-1][1]["x"], x) and np.array_equal(seen[-1][1]["mult_g"], info["mult_g"])
    assert max(np.abs(term).max() for term in seen[-1][2].values()) < 1e-7 < np.abs(seen[0][2]["grad_lag_x"]).max()
    last, seen[:] = 2, []
    problem.close()
    assert problem.solve(X0)[1]["status"] == 5 and len(seen) == 3
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


@pytest.mark.parametrize("error", [ours.CyIpoptEvaluationError, cyipopt.CyIpoptEvaluationError])
def test_a_simulation_that_fails_shortens_the_step(error):
    class Simulation(ours.Problem):
        failures = 0

        def check(self, x):
            if x[0] <= 0:
                self.failures += 1
                raise error

        def objective(self, x):
            return self.check(x) or x[0] - np.log(x[0])

        def gradient(self, x):
            return self.check(x) or 1 - 1 / x

        def hessian(self, x, lagrange, obj_factor):
            return self.check(x) or obj_factor / x**2

    problem = Simulation(1, 0)
    for guess in (5.0, 7.0):  # cold, and warm
        problem.failures = 0
        x, info = problem.solve([guess])
        assert (x[0], info["status"]) == (pytest.approx(1), 0) and problem.failures
    assert Simulation(1, 0).solve([-1.0])[1]["status"] == -13


def undefined(*_):
    raise cyipopt.CyIpoptEvaluationError


@pytest.mark.parametrize(("name", "callback", "status", "text"), [
    ("gradient", undefined, -13, "`gradient` is not"), ("hessian", undefined, -13, "`hessian` is not defined"),
    ("jacobian", lambda x: np.ones(5), -13, "returned 5 values, but `jacobianstructure` has 6"),
    ("hessian", lambda *_: np.ones(16), -13, "returned 16 values"),
    ("jacobianstructure", lambda: ([2] * 6, [0] * 6), -100, "outside the 2 by 4 matrix"),
    ("hessianstructure", lambda: ([0] * 7, [1] * 7), -12, "above the diagonal")])
def test_faulty_callbacks_give_cyipopts_status_and_the_cause(name, callback, status, text, caplog):
    model = Sparse()
    setattr(model, name, callback)
    info = problem_of(ours, model).solve(X0)[1]
    assert text in info["message"] and text in caplog.text
    assert info["status"] == status
    if status != -100:  # Ipopt before 3.14.13 crashes on that
        assert problem_of(cyipopt, model).solve(X0)[1]["status"] == status


@pytest.mark.parametrize(("options", "bounds"), [
    ({"max_iter": 1}, {}), ({"max_wall_time": 1e-9}, {}), ({"max_cpu_time": 1e-9}, {}), ({}, {"cu": [-1, 9]}),
    ({}, {"lb": [1] * 4, "ub": [0] * 4})])
def test_statuses_are_cyipopts(options, bounds):
    statuses = []
    for library in (ours, cyipopt):
        problem = library.Problem(4, 2, Dense(), **{"cu": [1, 9]} | bounds)
        for name, value in ({b"print_level": 0, b"sb": b"yes"} | options).items():
            problem.add_option(name, value)
        statuses.append(problem.solve(X0)[1]["status"])
    assert statuses[0] == statuses[1] != 0


def test_an_exception_reaches_the_caller_and_the_problem_stays_usable():
    model = Dense()
    problem = problem_of(ours, model)
    first, model.target = problem.solve(X0)[1], None
    with pytest.raises(TypeError, match="NoneType"):
        problem.solve(X0)
    model.target = Dense().target
    assert_same(problem.solve(X0)[1], first)


@pytest.mark.parametrize(("action", "error", "text"), [
    (lambda p: p.add_option("max_iters", 3), TypeError, "did you mean 'max_iter'"),
    (lambda p: p.add_option("tol", -1.0), TypeError, "tol must be positive"),
    (lambda p: p.add_option("mu_init", None), TypeError, "Invalid option type"),
    (lambda p: p.solve([1, 2]), ValueError, "x must have 4"), (lambda p: p.solve(X0, zl=[1]), ValueError, "zl must"),
    (lambda p: ours.Problem(0, 0), TypeError, "n must be"), (lambda p: ours.Problem(1, 0), ValueError, "`objective`"),
    (lambda p: ours.Problem(4, 2, Dense()), ValueError, "cl or cu"),
    (lambda p: ours.Problem(4, 0, Dense(), lb=[0]), ValueError, "lb must have 4"),
    (lambda p: ours.minimize_ipopt(rosen, [1, 2], jac="2-point"), ValueError, "`jac` must be callable"),
    (lambda p: ours.minimize_ipopt(rosen, [1, 2], tol=0), ValueError, "`tol` must be a positive"),
    (lambda p: ours.minimize_ipopt(rosen, [1, 2], bounds=[(0, 1)] * 3), ValueError, "bounds must have a pair")])
def test_bad_input_names_its_cause(action, error, text):
    with pytest.raises(error, match=text):
        action(problem_of(ours, Dense()))


def disc(x, radius, centre):
    return radius**2 - (x - centre) @ (x - centre), coo_array((-2 * (x - centre), ([0] * 3, range(3))))


MINIMIZATIONS = {
    "lower triangles": {
        "fun": rosen, "jac": rosen_der, "hess": lambda x: np.tril(rosen_hess(x)), "bounds": [(None, 0.6)],
        "constraints": {"type": "eq", "fun": lambda x: x[0] * x[1] - 0.1, "jac": lambda x: [x[1], x[0], 0],
                        "hess": lambda x, v: v[0] * np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0]])}},
    "arguments and pairs": {
        "fun": lambda x, a, *, b: a * np.sum((x - b) ** 2), "jac": lambda x, a, *, b: 2 * a * (x - b),
        "args": (2.0,), "kwargs": {"b": 3}, "options": {"maxiter": 99, "disp": 0, b"mu_init": 1.0},
        "constraints": [{"type": "ineq", "fun": disc, "jac": True, "args": (1, 0.1)}]},
    "constraint objects": {
        "fun": rosen, "jac": rosen_der, "tol": 1e-9,
        "constraints": [NonlinearConstraint(lambda x: [x @ x, x[2]], [0.1, 0.2], [0.5, np.inf],
                                            lambda x: np.array([2 * x, [0, 0, 1]])),
                        LinearConstraint([[1, -2, 0]], 0, 0)]},
    "no derivatives": {"fun": lambda x: np.sum((x - [1, 2, 3]) ** 2), "bounds": (0, 2.5), "tol": 1e-7},
    "maximum": {"fun": lambda x: (-rosen(x), -rosen_der(x)), "jac": True, "hess": lambda x: -rosen_hess(x),
                "bounds": [(0, 0.6)] * 3, "options": {"obj_scaling_factor": -1.0}}}


@pytest.mark.parametrize("name", MINIMIZATIONS)
def test_minimize_ipopt_is_cyipopts(name):
    arguments = MINIMIZATIONS[name]
    found, expected = (library.minimize_ipopt(x0=X0[:3], **arguments | {"options": dict(arguments.get("options", {}))})
                       for library in (ours, cyipopt))
    assert found.keys() == expected.keys() and found.success and found.nit and found.nfev
    assert_same(found.info, expected.info)


def test_minimize_ipopt_hands_a_method_to_scipy_and_calls_back():
    result = ours.minimize_ipopt(lambda x, *, b: (x[0] - b) ** 2, 0, kwargs={"b": 2}, bounds=[(0, 1)], method="SLSQP")
    assert result.x == pytest.approx([1]) and "info" not in result
    seen = []
    result = ours.minimize_ipopt(rosen, [0, 0], jac=rosen_der, hess=rosen_hess, callback=seen.append)
    assert seen[-1] == pytest.approx([1, 1]) and result.success


def test_a_sequence_agrees_with_cyipopt_in_fewer_gradients():
    found, *peers = cyipopt_sequences.compare(opf("case14_ieee"), "exact", 3).values()
    for rows in peers:
        np.testing.assert_allclose(found[:, 3:], rows[:, 3:], rtol=1e-6)
        assert found[:, 2].sum() < rows[:, 2].sum()


@pytest.mark.parametrize("structure", [None, lambda: ([0, 1], [1, 0])])
def test_a_callback_may_reuse_its_array(structure):
    values = np.arange(1.0, 3 if structure else 5)
    entries = Triplets("jacobian", structure, (2, 2)).entries(values)
    assert entries.values.tolist() == values.tolist() and not np.shares_memory(entries.values, values)
