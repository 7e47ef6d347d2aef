"""Each of Pyomo's ways to Ipopt, by our names and under `replace_ipopt`, and what programs expect of them."""

import math
import subprocess

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from nl_files import an_ipopt, built_library
from pyomo.common import Executable
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

import psqp_fast as ps
import psqp_fast.pyomo

ROOT3 = 3**0.5


@pytest.fixture
def replaced(monkeypatch):
    """No process can be started, so no Ipopt can do the work."""
    monkeypatch.setattr(subprocess, "run", None)
    with ps.replace_ipopt():
        yield


@pytest.fixture
def with_ipopt(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", an_ipopt(tmp_path))
    yield
    monkeypatch.undo()
    Executable("ipopt").rehash()


def disc():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(initialize=0.5)
    m.size = pyo.Param(initialize=4, mutable=True)
    m.c = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.size)
    m.f = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solve(model, **arguments):
    return pyo.SolverFactory("psqp").solve(model, **arguments)


class Counting(IPOPT):
    """Takes part in the way through files, as WaterTAP's solver does."""

    def _presolve(self, *arguments, **keywords):
        self.files = self.options.pop("count_files", 0) + 1
        super()._presolve(*arguments, **keywords)


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt", "psqp_v2", "subclass", "missing executable"])
def test_each_route_gives_values_and_duals(name, load, replaced):
    makers = {"subclass": Counting, "missing executable": lambda: pyo.SolverFactory("ipopt", executable="/no/ipopt")}
    m, solver = disc(), makers[name]() if name in makers else pyo.SolverFactory(name)
    assert solver.available() and (name == "psqp_v2" or solver.version()[:2] == (3, 14))
    for m.size in (3, 4):
        before = m.y.value
        results = solver.solve(m, load_solutions=load, options={"tol": 1e-9})
        pyo.assert_optimal_termination(results)
        if not load:
            assert m.y.value == before
            m.solutions.load_from(results)
    assert (m.x.value, m.y.value, m.dual[m.c]) == pytest.approx((1, ROOT3, 0.5 / ROOT3))
    assert name != "subclass" or solver.files == 1


def test_the_end_of_the_block_gives_pyomo_its_classes_back():
    before = dict(vars(IPOPT))
    with ps.replace_ipopt(max_iter=1):
        assert pyo.SolverFactory("ipopt").solve(disc()).solver.termination_condition == "maxIterations"
    assert dict(vars(IPOPT)) == before


def test_another_program_under_ipopts_name_is_left_alone(replaced):
    solver = IPOPT(executable="/no/bonmin", validate=False)
    with pytest.raises(TypeError, match="not callable"):  # it has tried to start the process
        solver.solve(disc())


@pytest.mark.parametrize("name", ["ipopt", "psqp"])
def test_the_new_factory(name, replaced):
    m, solver = disc(), NewFactory(name)
    results = solver.solve(m, load_solutions=False)
    assert results.incumbent_objective == pytest.approx(1 + ROOT3) and m.y.value == 0.5
    m.size = -1
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(m)
    failed = solver.solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert failed.termination_condition.name == "locallyInfeasible" and "c = " in failed.extra_info.solver_message
    results.solution_loader.load_vars([m.y])
    assert (m.x.value, m.y.value) == pytest.approx((0.5, ROOT3))
    assert results.solution_loader.get_reduced_costs()[m.x] == pytest.approx(1 - 1 / ROOT3)


def test_appsi_as_a_persistent_solver(replaced):
    m, solver = disc(), appsi.solvers.Ipopt()
    solver.set_instance(m)
    first = solver.solve(m)
    m.cap = pyo.Constraint(expr=m.y <= 1.5)
    solver.add_constraints([m.cap])
    assert solver.solve(m).best_feasible_objective == pytest.approx(2.5)
    assert solver.get_duals()[m.cap] == pytest.approx(1) == solver.get_reduced_costs()[m.x]
    with pytest.raises(RuntimeError, match="no longer valid"):
        first.solution_loader.get_duals()
    m.size = -1
    with pytest.raises(RuntimeError, match="may be infeasible"):
        solver.solve(m)


@pytest.mark.parametrize("name", ["psqp", "ipopt"])
def test_kernel_models_and_solnfile_go_through_files(name, replaced, tmp_path):
    b = pmo.block()
    b.x, b.dual = pmo.variable(value=0), pmo.suffix(direction=pmo.suffix.IMPORT)
    b.f, b.c = pmo.objective((b.x - 3) ** 2), pmo.constraint(b.x <= 1)
    pyo.SolverFactory(name).solve(b, logfile=str(tmp_path / "log"))
    assert (b.x.value, b.dual[b.c]) == pytest.approx((1, -4))
    assert "Optimal Solution Found" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_rescue_gives_a_failure_to_ipopt_and_says_so(name, with_ipopt, capsys):
    m = disc()
    with ps.replace_ipopt(rescue=True, max_iter=1):
        pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m))
    assert m.y.value == pytest.approx(ROOT3) and "goes to Ipopt. Iteration limit of 1" in capsys.readouterr().err


def test_rescue_without_an_ipopt_leaves_our_failure(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with ps.replace_ipopt(rescue=True, max_iter=1):
        assert pyo.SolverFactory("ipopt").solve(disc()).solver.termination_condition == "maxIterations"
    assert "no rescue for the solve of 'unknown'" in capsys.readouterr().err


def test_a_factor_of_zero_drops_its_term_and_what_only_that_term_uses():
    m = pyo.ConcreteModel()
    m.x, m.spare, m.unset, m.flow = pyo.Var(), pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(), pyo.Var()
    m.on = pyo.Param(initialize=0, mutable=True)
    m.flow.fix(0)
    m.f = pyo.Objective(expr=(m.x + 1) ** 2 - m.on * m.spare * pyo.log(m.x + 0.5) + m.flow / m.unset
                        + 0 * pyo.sqrt(m.x))
    m.c = pyo.Constraint(expr=m.on * (m.spare - 3) == 0)
    pyo.assert_optimal_termination(solve(m))
    assert (m.x.value, m.spare.value, m.unset.value, m.spare.stale) == (pytest.approx(-1), 1, None, True)
    session, m.on, m.x = m._psqp_session, 1, 0
    solve(m)
    assert (m.x.value, m.spare.value) == pytest.approx((0.5, 3)) and m._psqp_session is session


def test_an_infinite_param_switches_a_row_off():
    m = disc()
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    m.limit = pyo.Constraint(expr=m.y <= 2 * m.cap + m.x)
    for m.cap, y in ((math.inf, ROOT3), (0.1, 1.2), (math.inf, ROOT3)):
        pyo.assert_optimal_termination(solve(m))
        assert m.y.value == pytest.approx(y)


def test_integers_and_vars_fixed_outside_their_bounds_give_warnings_and_crossed_bounds_a_result():
    m = disc()
    m.y.domain = pyo.Integers
    with pytest.warns(UserWarning, match="treats 'y' and all others with the domain Integers as continuous"):
        solve(m)
    assert m.y.value == pytest.approx(ROOT3)
    m.y.setlb(2), m.y.setub(1)
    results = solve(m)
    assert results.solver.termination_condition == "infeasible" and "No value of 'y'" in results.solver.message
    m.y.fix(0.5), m.y.setub(None)
    with pytest.warns(UserWarning, match=r"'y' is fixed at 0.5, outside its bounds \[2, inf\]"):
        solve(m)


def test_suffixes_are_asked_for_by_pattern_and_stored():
    m = disc()
    results = solve(m, suffixes=["ipopt_.*"])
    m.solutions.store_to(results)
    entry = results.solution.variable["x"]
    assert entry == pytest.approx({"Value": 1, "ipopt_zL_out": 0, "ipopt_zU_out": 1 - 1 / ROOT3})
    assert "Optimal Solution Found" in results.solver.message and solve(m, timelimit=0).solver.id == 0


def test_a_library_function_is_solved_and_differentiated(tmp_path):
    """3 a b² = 24 p and 3 a log b = 6 log 2, so a = b = 2 at p = 1."""
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("psqp")
    m.blend = pyo.ExternalFunction(library=built_library(tmp_path), function="blend")
    m.a, m.b = pyo.Var(initialize=1.8), pyo.Var(initialize=2.3)
    m.p, m.word = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize="square #1", within=pyo.Any, mutable=True)
    m.first = pyo.Constraint(expr=m.blend(m.a, m.word, m.b) - m.blend(8 * m.p, "square #1", 1) == 0)
    m.second = pyo.Constraint(expr=m.blend(m.a, m.b) == 6 * math.log(2))
    m.f = pyo.Objective(expr=m.a**2 + m.b**2)
    solver.solve(m)
    assert (m.a.value, m.b.value) == pytest.approx((2, 2))
    assert solver.sensitivity(m.p)[m.b] == pytest.approx(2 / (2 - 1 / math.log(2)))
    m.word = "log"
    assert solver.solve(m, load_solutions=False).solver.termination_condition != "optimal"
    m.second.set_value(m.blend(m.a) == 1)
    with pytest.raises(ValueError, match=r"'second' cannot be evaluated: .* at least 2 arguments"):
        solver.solve(m)


def cost(x, y):
    return x * math.log(x) - x * y + y**2


CALLBACKS = {"function": cost, "gradient": lambda a, fixed: [math.log(a[0]) + 1 - a[1], 2 * a[1] - a[0]],
             "hessian": lambda a, fixed: [1 / a[0], -1, 2]}


@pytest.mark.parametrize("given", [CALLBACKS, {key: CALLBACKS[key] for key in ("function", "gradient")}, {
    "fgh": lambda a, order, fixed: (cost(*a), CALLBACKS["gradient"](a, fixed), CALLBACKS["hessian"](a, fixed))}])
def test_python_callbacks(given):
    m = pyo.ConcreteModel()
    m.x, m.y, m.cost = pyo.Var(initialize=1.5), pyo.Var(initialize=-2), pyo.ExternalFunction(**given)
    m.erf = pyo.ExternalFunction(math.erf)  # of data alone, so it needs no derivatives
    m.f = pyo.Objective(expr=m.cost(m.x, m.y) + m.erf(0) * m.x)
    pyo.assert_optimal_termination(solve(m))
    assert (math.log(m.x.value) + 1, m.x.value / 2) == pytest.approx((m.y.value, m.y.value), abs=1e-6)
