"""`SolverFactory("psqp")` against closed forms, Pyomo's own evaluation, and pounce, which has Ipopt's conventions."""

import gc
import math
import pickle
import tomllib
import weakref
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from pyomo import dae, gdp
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.opt import TerminationCondition

import psqp_fast.pyomo
from benchmarks import pyomo_sequences
from psqp_fast._drop_ins.pyomo.session import Session

SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


def solve(model, **arguments):
    return pyo.SolverFactory("psqp").solve(model, **arguments)


def values(model):
    return [variable.value for variable in model.component_data_objects(pyo.Var)]


def example(sense=pyo.minimize):
    """With active lower and upper bounds on variables and on rows, written on either side."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(4), initialize=[3, 0.4, 1.5, 0.25], mutable=True)
    m.x, m.w = pyo.Var(range(7), bounds=(-4, 4), initialize=0.5), pyo.Var(initialize=2)
    m.w.fix()
    m.x[0].setub(m.p[2])
    m.x[1].domain = pyo.NonNegativeReals
    m.b = pyo.Block(range(2))
    m.b[0].e = pyo.Expression(expr=m.x[2] ** 2 + m.w * m.x[3] ** 2)
    m.b[0].c = pyo.Constraint(expr=m.b[0].e <= 2 * m.p[1])
    m.b[1].c = pyo.Constraint(expr=m.x[4] >= m.x[0] * m.x[2] + 1)
    m.range = pyo.Constraint(expr=(m.p[3] ** 2, m.x[5] + 0.1 * m.x[0], 3))
    m.equal = pyo.Constraint(expr=m.p[0] == pyo.exp(m.x[6]) + m.x[3])
    m.f = pyo.Objective(expr=sense * sum((m.x[i] - t) ** 2 for i, t in enumerate([m.p[0], -1, 1, m.w, 0, -2, 0])),
                        sense=sense)
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("load", [True, False])
def test_values_and_suffixes_are_those_of_pounce(sense, load):
    ours, theirs = example(sense), example(sense)
    results = solve(ours, load_solutions=load)
    pyo.assert_optimal_termination(results)
    if not load:
        assert ours.x[0].value == 0.5 and not ours.dual
        ours.solutions.load_from(results)
    pyo.SolverFactory("pounce").solve(theirs)
    np.testing.assert_allclose(values(ours), values(theirs), atol=1e-6)
    for name in SUFFIXES:
        found, expected = ({key.name: rate for key, rate in m.component(name).items()} for m in (ours, theirs))
        assert found == pytest.approx(expected, abs=1e-6) and max(map(abs, found.values())) > 0.1


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_are_the_rates_of_the_objective(sense):
    m = example(sense)
    solve(m)
    f, by_row, by_bound = m.f(), m.dual[m.b[0].c], m.ipopt_zU_out[m.x[0]]
    m.p[1], m.p[2] = 0.4 + 1e-5, 1.5 + 3e-5
    solve(m)
    assert (m.f() - f) / 1e-5 == pytest.approx(2 * by_row + 3 * by_bound, rel=1e-3)


def test_every_function_has_pyomos_value_and_its_differences():
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(initialize=0.4), pyo.Var(initialize=1.7), pyo.Param(initialize=2.5, mutable=True)
    x, y, p = m.x, m.y, m.p
    names = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"
    bodies = [getattr(pyo, name)(x * y) * y + getattr(pyo, name)(p / 3) for name in names.split()]
    bodies += [(x - y) ** k for k in (2, 3, 5, 6, -1, -4, 2.0, 65)] + [(x + y) ** k for k in (0.5, -0.3, p, x)]
    bodies += [pyo.acosh(y), abs(x - y) * x, 2**x, -x / y, p * x - y / p, np.float64(3) * x * y, x + 0 * y,
               MaxExpression([x * y, x, 0]), MinExpression([x * y, y, p]), pyo.Expr_if(x <= y, x**3, pyo.log(y)),
               pyo.Expr_if(x > p, pyo.sqrt(x), x * y), pyo.Expr_if(pyo.inequality(0, x, 1), y**2, x),
               pyo.Expr_if(p == 2.5, x * x, y), pyo.Expr_if(pyo.inequality(1.7, p - 0.8, 3, strict=True), x, y * y)]
    m.c = pyo.Constraint(range(len(bodies)), rule=lambda m, i: bodies[i] <= 1)
    session = Session(m, 1.0)
    model, data, at = session.functions.new_model(), session.bounds.numbers().p, np.array([0.4, 1.7])
    assert [leaf.name for leaf in session.structure.variables] == ["x", "y"]

    def pyomo_values(point):
        x.value, y.value = point
        return np.array([pyo.value(body) for body in bodies])

    _, g, _, jacobian, _ = model.evaluate(at, data, np.zeros(len(bodies)))
    np.testing.assert_allclose(g, pyomo_values(at), rtol=1e-13)
    differences = [(pyomo_values(at + h) - pyomo_values(at - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jacobian.toarray().T, differences, rtol=1e-6, atol=1e-8)


VALUE_EDITS = {
    "Param": lambda m: m.p.store_values({0: 2.5, 1: 0.5}), "Param in bounds": lambda m: m.p.store_values({2: 1, 3: 1}),
    "infinite Param": lambda m: m.p[2].set_value(math.inf), "fixed value": lambda m: m.w.fix(1.5),
    "bound": lambda m: m.x[4].setlb(2.5), "no bound": lambda m: m.x[0].setub(None),
    "domain": lambda m: setattr(m.x[1], "domain", pyo.Reals), "guess": lambda m: m.x[3].set_value(-1),
    "bounds of a row": lambda m: m.range.set_value((1, m.range.body, 2)),
    "unused Var": lambda m: m.add_component("z", pyo.Var(initialize=1))}
OTHER_EDITS = {
    "row added": lambda m: m.b[1].add_component("d", pyo.Constraint(expr=m.x[2] <= -0.3)),
    "row removed": lambda m: m.del_component("range"), "row deactivated": lambda m: m.equal.deactivate(),
    "block deactivated": lambda m: m.b[1].deactivate(), "block removed": lambda m: m.b.__delitem__(0),
    "new row expression": lambda m: m.equal.set_value(m.x[6] ** 3 == 1), "fixed": lambda m: m.x[2].fix(0.1),
    "freed": lambda m: m.w.unfix(), "named expression": lambda m: m.b[0].e.set_value(m.x[2] ** 2),
    "named expression grown": lambda m: setattr(m.b[0].e, "expr", m.b[0].e.expr + m.x[2]),
    "objective grown": lambda m: setattr(m.f, "expr", m.f.expr + m.x[3]),
    "other objective": lambda m: (m.f.deactivate(), m.add_component("h", pyo.Objective(expr=m.f.expr + m.x[2]))),
    "row replaced": lambda m: (m.del_component("range"), m.add_component("range", pyo.Constraint(expr=m.x[5] >= 1)))}


@pytest.mark.parametrize("name", VALUE_EDITS | OTHER_EDITS)
def test_an_edited_model_is_solved_as_a_new_one_and_set_up_only_if_needed(name):
    m, fresh = example(), example()
    solve(m)
    session, before = m._psqp_session, m.f()
    for model in (m, fresh):
        (VALUE_EDITS | OTHER_EDITS)[name](model)
        pyo.assert_optimal_termination(solve(model))
    np.testing.assert_allclose(values(m), values(fresh), atol=1e-6)
    assert (m._psqp_session is session) == (name in VALUE_EDITS)
    assert (m.f() == pytest.approx(before)) == (name in ("guess", "unused Var"))


def test_a_change_of_sense_is_noticed_and_a_negative_scaling_factor_reverses_it():
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.f, m.c = pyo.Objective(expr=3 * m.x), pyo.Constraint(expr=(-1, m.x, 2))
    for sense, factor, x in (pyo.minimize, 1, -1), (pyo.maximize, 1, 2), (pyo.maximize, -1, -1), (pyo.minimize, -2, 2):
        m.f.sense = sense
        solve(m, options={"obj_scaling_factor": factor})
        assert (m.x.value, m.dual[m.c]) == pytest.approx((x, 3))


def test_a_second_solve_is_warm_even_with_other_options_or_from_the_solution_before_a_failure():
    m = example()
    assert solve(m).solver.iterations > 3
    assert solve(m).solver.iterations == 0 and solve(m, options={"tol": "1e-6"}).solver.iterations == 0
    m.p[1] = -1
    assert solve(m, load_solutions=False).solver.termination_condition == TerminationCondition.infeasible
    m.p[1] = 0.4
    assert solve(m).solver.iterations == 0


def test_new_values_of_the_vars_are_the_start():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.Objective(expr=(m.x**2 - 1) ** 2)
    for guess in (0.8, -0.8, 1.3):
        m.x = guess
        solve(m)
        assert m.x.value == pytest.approx(math.copysign(1, guess))


def test_ipopts_suffixes_give_a_warm_start():
    solved, m = example(pyo.maximize), example(pyo.maximize)
    solve(solved)
    m.x.set_values(solved.x.get_values())
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.ipopt_zL_in, m.ipopt_zU_in = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for source, target in zip(SUFFIXES, (m.dual, m.ipopt_zL_in, m.ipopt_zU_in), strict=True):
        target.update((m.find_component(key.name), rate) for key, rate in solved.component(source).items())
    assert solve(m, options={"warm_start_init_point": "yes"}).solver.iterations == 0


def test_a_solved_model_clones_pickles_and_is_freed():
    m, solver = example(), pyo.SolverFactory("psqp")
    solver.solve(m)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.p[2] = 1
        pickle.loads(pickle.dumps(solver)).solve(copy)
        assert (copy.x[0].value, m.x[0].value) == pytest.approx((1, 1.5))
    gone = weakref.ref(m)
    del m, solver
    gc.collect()
    assert gone() is None


def test_conditions_are_ipopts_and_messages_name_components(caplog):
    assert solve(example(), options_string="max_iter=1").solver.termination_condition == "maxIterations"
    assert solve(example(), options={"OF_max_cpu_time": 1e-9}).solver.id == 401
    assert solve(example(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    m = example()
    m.p[1] = -1
    results = solve(m)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "infeasible")
    assert "b[0].c = " in results.solver.message and "b[0].c = " in caplog.text
    m = pyo.ConcreteModel()
    m.level = pyo.Var(initialize=-1)
    m.f = pyo.Objective(expr=-m.level**2)
    results = solve(m)
    assert results.solver.termination_condition == "unbounded" and "level went" in results.solver.message
    m.outflow = pyo.Constraint(expr=pyo.log(m.level) <= 1)
    assert solve(m, load_solutions=False).solver.termination_condition == "internalSolverError"
    with pytest.raises(ValueError, match=r"bad status.*outflow"):
        solve(m)
    assert m.level.value == -1


def test_only_tee_prints_and_a_misspelt_option_is_reported(capsys):
    solver = pyo.SolverFactory("psqp", options={"linear_solver": "ma27"})
    solver.solve(example(), keepfiles=False, symbolic_solver_labels=True, options={"print_level": 5})
    solver.solve(example(), tee=True, options={"print_level": 0})
    assert capsys.readouterr().out == ""
    solver.options["psqp.method"], solver.options["toll"] = "auto", 1
    with pytest.warns(UserWarning, match="did you mean 'tol'") as caught:
        solver.solve(example(), tee=True)
    assert "objective" in capsys.readouterr().out and caught[0].filename == __file__


def test_stale_flags_and_stored_results():
    m = example()
    m.unused = pyo.Var(initialize=1)
    results = solve(m)
    assert m.unused.stale and not m.x[0].stale
    m.solutions.store_to(results)
    assert results.solution.variable["x[0]"]["Value"] == m.x[0].value
    assert results.solution.constraint["equal"]["Dual"] == m.dual[m.equal]


def test_a_block_a_square_system_and_a_model_without_free_vars():
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(), pyo.Block()
    m.wrong, m.b.c = pyo.Constraint(expr=m.x == 7), pyo.Constraint(expr=pyo.exp(m.x) == 2)
    m.b.again = pyo.Reference(m.b.c)
    assert solve(m.b).problem.number_of_constraints == 1 and m.x.value == pytest.approx(math.log(2))
    m.x.fix()
    assert pyo.check_optimal_termination(solve(m.b))
    assert solve(m).solver.termination_condition == "infeasible"
    assert pyo.check_optimal_termination(solve(pyo.ConcreteModel()))


def test_expressions_may_nest_deeper_than_pythons_stack():
    m = pyo.ConcreteModel()
    m.u = state = pyo.Var()
    for _ in range(1100):
        state = pyo.sin(state)
    m.c = pyo.Constraint(expr=state == 0.01)
    solve(m)
    assert pyo.value(state) == pytest.approx(0.01)


def test_a_long_sum_under_a_square_stays_sparse_and_has_sensitivities():
    m, solver, n = pyo.ConcreteModel(), pyo.SolverFactory("psqp"), 600
    m.x, m.total = pyo.Var(range(n)), pyo.Param(initialize=2, mutable=True)
    m.x[0].setlb(m.total)
    m.f = pyo.Objective(expr=sum(x**2 for x in m.x.values()) + (sum(m.x.values()) - 3 * m.total) ** 2)
    solver.solve(m)
    assert (m.x[1].value, solver.sensitivity(m.total)[m.x[1]]) == pytest.approx((4 / n, 2 / n))
    assert m._psqp_session.functions.new_model().hess_nnz <= n


def test_a_unit_that_is_fixed_at_zero_has_no_infinite_derivative():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("psqp")
    m.size, m.x, m.p = pyo.Var(initialize=0), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.size.fix()
    m.f = pyo.Objective(expr=m.size**0.6 * m.x + (m.x - m.p) ** 2)
    solver.solve(m)
    assert (m.x.value, solver.sensitivity(m.p)[m.x]) == pytest.approx((2, 1))


def test_the_branch_that_is_not_taken_may_be_undefined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1)
    m.f = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, pyo.sqrt(m.x) + 4, (m.x + 2) ** 2))
    solve(m)
    assert m.x.value == pytest.approx(-2)


def with_derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t)
    m.dy = dae.DerivativeVar(m.y)
    m.ode = pyo.Constraint(expr=m.dy[0] == 1)


def with_external(m):
    m.table = pyo.ExternalFunction(math.erf)
    m.equal.set_value(m.table(m.x[0]) == 0)


@pytest.mark.parametrize(("edit", "text"), [
    (with_external, "'table' is called with variables, so it needs a gradient"),
    (with_derivative, "discretize the model first"),
    (lambda m: m.w.set_value(None), "'w' has no value"), (lambda m: m.p[0].set_value(math.nan), r"'p\[0\]' has the"),
    (lambda m: m.w.fix(math.inf), "'w' has the value inf"),
    (lambda m: m.p[3].set_value("a"), "bound of 'range'"),
    (lambda m: m.x[1].set_value(math.inf), r"'x\[1\]' has the value inf"),
    (lambda m: m.b[0].e.set_value(None), "Expression with no value"),
    (lambda m: m.b[0].e.set_value(m.b[0].e + 1), "contains itself"),
    (lambda m: m.add_component("h", pyo.Objective(expr=m.x[0])), "'f' and 'h' are both active"),
    (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "'s' is an active SOSConstraint"),
    (lambda m: m.add_component("d", gdp.Disjunct()), "'d' is an active Disjunct")])
def test_what_cannot_be_solved_is_refused_by_name(edit, text):
    m = example()
    solve(m)
    edit(m)
    with pytest.raises(ValueError, match=text):
        solve(m)


def test_bad_arguments_are_refused():
    for arguments, error, text in [({"max_iter": 3}, TypeError, "no argument 'max_iter'"),
                                   ({"timelimit": -1}, ValueError, "timelimit must be positive"),
                                   ({"options": {"tol": "tight"}}, TypeError, "tol must be a number")]:
        with pytest.raises(error, match=text):
            solve(example(), **arguments)
    with pytest.raises(RuntimeError, match="create_instance"):
        solve(pyo.AbstractModel())
    with pytest.raises(TypeError, match="must be a ConcreteModel"):
        solve("model.nl")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_sensitivities_equal_differences_of_solves(sense):
    m, solver = example(sense), pyo.SolverFactory("psqp", options={"tol": 1e-12})
    parts = *m.x.values(), m.f
    for parameter in [*m.p.values(), m.w]:  # in the objective, in bodies, and in the bounds of rows and of variables
        ends, centre = [], parameter.value
        for step in (1e-5, -1e-5, 0):
            parameter.set_value(centre + step)
            solver.solve(m)
            ends.append(np.array([pyo.value(part) for part in parts]))
        rates = solver.sensitivity(parameter)
        np.testing.assert_allclose([rates[part] for part in parts], (ends[0] - ends[1]) / 2e-5, atol=1e-6)
    with pytest.raises(TypeError, match="one entry of a mutable Param"):
        solver.sensitivity(m.p)
    m.p[0] = 2
    with pytest.raises(RuntimeError, match="has changed"):
        solver.sensitivity(m.p[0])


@pytest.mark.parametrize(("name", "size"), [("reactor", 8), ("power_flow", "case14_ieee")])
def test_sequences_agree_with_pounce(name, size):
    _, gaps, _ = pyomo_sequences.compare(lambda: pyomo_sequences.MODELS[name](size), 2)
    assert gaps[0] <= pyomo_sequences.SAME_OBJECTIVE and gaps[1] <= pyomo_sequences.SAME_X


def test_the_entry_points_lead_to_the_plugin():
    groups = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["entry-points"]
    assert groups["pyomo.solvers"] == groups["pyomo.command"] == {"psqp": psqp_fast.pyomo.__name__}
    assert pyo.SolverFactory("psqp").available()
