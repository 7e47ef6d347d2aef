"""One rule says where every drop-in starts. The double well (x² - 1)² + p x has a minimum near each of ±1."""

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps


@pytest.fixture(autouse=True)
def replaced():
    with ps.replace_ipopt():
        yield


def well(x, p):
    return (x * x - 1) ** 2 + p * x


def by_nlpsol(options):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = ps.nlpsol("solver", "ipopt", {"x": x, "p": p, "f": well(x, p)}, options)
    return lambda p, x0=None: float(solver(p=p, **{} if x0 is None else {"x0": x0})["x"])


def by_opti(options):
    opti = ca.Opti()
    x, parameter = opti.variable(), opti.parameter()
    opti.minimize(well(x, parameter))
    opti.solver("ipopt", options)

    def solve(p, x0=None):
        opti.set_value(parameter, p)
        if x0 is not None:
            opti.set_initial(x, x0)
        return float(opti.solve().value(x))

    return solve


def by_pyomo(options):
    pyo = pytest.importorskip("pyomo.environ")
    import psqp_fast.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(), pyo.Param(mutable=True, initialize=0)
    model.f = pyo.Objective(expr=well(model.x, model.p))

    def solve(p, x0=None):
        model.p = p
        if x0 is not None:
            model.x = x0
        pyo.SolverFactory("psqp").solve(model, options=options)
        return model.x.value

    return solve


def by_cyipopt(options):
    from psqp_fast import cyipopt

    class Well:
        def objective(self, x):
            return well(x[0], self.p)

        def gradient(self, x):
            return 4 * x * (x * x - 1) + self.p

    model = Well()
    problem = cyipopt.Problem(n=1, m=0, problem_obj=model)
    for name, value in options.items():
        problem.add_option(name, value)

    def solve(p, x0):
        model.p = p
        return problem.solve(np.array([x0]))[0][0]

    return solve


ALL = [by_nlpsol, by_opti, by_pyomo, by_cyipopt]


@pytest.mark.parametrize("build", ALL)
def test_a_stated_start_is_the_start_also_when_it_equals_the_last(build):
    solve = build({})
    assert solve(3, 0.8) < 0  # only the left minimum exists
    assert solve(0, 0.8) == pytest.approx(1)


@pytest.mark.parametrize("build", ALL)
def test_the_option_held_lets_the_solution_stand_in_for_a_repeated_start(build):
    solve = build({"psqp.start": "held"})
    assert solve(3, 0.8) < 0
    assert solve(0, 0.8) == pytest.approx(-1)


@pytest.mark.parametrize(("choice", "side"), [("auto", -1), ("stated", 1)])
def test_where_the_program_states_no_start(choice, side):
    """Ipopt would begin at Opti's initial value again."""
    solve = by_opti({"psqp.start": choice})
    assert solve(3, 0.8) < 0
    assert solve(0) == pytest.approx(side)


def test_an_unknown_choice_is_refused():
    with pytest.raises(ValueError, match="start"):
        by_nlpsol({"psqp.start": "last"})
