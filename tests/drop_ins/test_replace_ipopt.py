"""`ps.replace_ipopt`: programs that do not know of it."""

import pickle

import casadi as ca
import numpy as np
import pytest
from casadi import nlpsol as bound_early
from versions import HAS_3_7

import psqp_fast as ps
from psqp_fast._drop_ins.casadi import opti as opti_module

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
X, P = ca.SX.sym("x"), ca.SX.sym("p")
WELLS = {"x": X, "p": P, "f": (X**2 - 1) ** 2 + P * X}


def is_ours(solved):
    return "stage" in solved.stats()


def called(solver):
    solver(x0=1)
    return solver


class Library(ca.Opti):
    """It chooses its solver anew for each solve."""

    def __init__(self):
        super().__init__()
        self.y, self.limit = self.variable(), self.parameter()
        self.minimize(ca.cosh(self.y - 2))
        self.subject_to(self.y**2 <= self.limit**2)
        self.set_value(self.limit, 1)

    def solve(self, **options):
        self.solver("ipopt", QUIET, options)
        return super().solve()


def test_it_takes_effect_at_once_and_its_exit_undoes_it():
    early = Library()
    early.solver("ipopt", QUIET)
    replacement = ps.replace_ipopt()
    try:
        made_inside = called(bound_early("solver", "ipopt", WELLS, QUIET))
        assert is_ours(made_inside) and is_ours(early.copy().solve()) and is_ours(early.solve())
        with ps.replace_ipopt(max_iter=1):
            assert called(ca.nlpsol("solver", "ipopt", WELLS, {"ipopt.max_iter": 0})).stats()["success"]
            with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
                Library().solve(max_iter=99)
        assert is_ours(Library().solve())
    finally:
        replacement.__exit__(None, None, None)
    assert is_ours(early) and is_ours(called(made_inside))
    assert not is_ours(early.solve()) and not is_ours(called(bound_early("solver", "ipopt", WELLS, QUIET)))
    with pytest.raises(TypeError, match="did you mean 'tol'"):
        ps.replace_ipopt(toll=1)


def test_other_plugins_are_untouched():
    options = {"qpsol": "qrqp", "print_header": False, "print_iteration": False, "print_time": False,
               "qpsol_options": {"print_iter": False, "print_header": False}}
    opti = Library()
    with ps.replace_ipopt():
        assert not is_ours(called(ca.nlpsol("solver", "sqpmethod", WELLS, options)))
        with pytest.raises(RuntimeError, match="must call 'solver'"):
            opti.copy().solve()
        opti.solver("sqpmethod", options)
        opti.set_initial(opti.y, 1)
        assert not is_ours(opti.copy().solve())


def test_set_up_is_reused_by_new_options_and_passing_copies(monkeypatch):
    made, original = [], opti_module.OptiProblem
    monkeypatch.setattr(opti_module, "OptiProblem", lambda opti: made.append(0) or original(opti))
    base = Library()
    base.solver("ipopt", QUIET)
    with ps.replace_ipopt():
        for limit in (1, 1.01, 1.02):
            copy = base.copy()
            copy.set_value(base.limit, limit)
            assert copy.solve().value(base.y) == pytest.approx(limit)
            counts = copy.stats()["iter_count"]
            del copy
        assert counts <= 3 and base.solve(max_iter=50).value(base.y) == pytest.approx(1)
        assert len(made) == 1
        base.subject_to(base.y <= 0.5)
        assert base.solve().value(base.y) == pytest.approx(0.5) and len(made) == 2


def test_an_omitted_start_is_zeros_and_a_repeated_call_repeats():
    with ps.replace_ipopt():
        solver = ca.nlpsol("solver", "ipopt", WELLS)
    assert float(solver(x0=1, p=0.1)["x"]) > 0 > float(solver(p=0.1)["x"])
    first = solver.stats()
    solver(p=0.1)
    assert solver.stats()["iter_count"] == first["iter_count"] > 0 and type(first["iterations"]) is dict
    assert list(solver()) == list(ca.nlpsol("solver", "ipopt", WELLS, QUIET)())


BAD = {"bounds": lambda s: s(lbx=1, ubx=0), "NaN bound": lambda s: s(lbx=np.nan), "shape": lambda s: s(x0=[1, 2]),
       "name": lambda s: s(lbh=0), "text": lambda s: s(p="one"), "count": lambda s: s(1, 2),
       "both": lambda s: s(1, p=2), "no stats": lambda s: s.stats(), "function": lambda s: s.get_function("nlp_h"),
       "free": lambda s: ca.nlpsol("s", "ipopt", {"x": X, "f": P}), "key": lambda s: ca.nlpsol("s", "ipopt", {"y": X}),
       "matrix": lambda s: ca.nlpsol("s", "ipopt", {"x": X, "g": X * ca.DM.ones(2, 2)}),
       "integer": lambda s: ca.nlpsol("s", "ipopt", WELLS, {"discrete": [True]})}


@pytest.mark.parametrize("name", BAD)
def test_errors_have_casadis_types(name):
    if name == "no stats" and not HAS_3_7:
        pytest.skip("CasADi 3.6 returns empty statistics")
    with pytest.raises(Exception) as theirs:
        BAD[name](ca.nlpsol("solver", "ipopt", WELLS, QUIET))
    with ps.replace_ipopt(), pytest.raises(theirs.type):
        BAD[name](ca.nlpsol("solver", "ipopt", WELLS, QUIET))


@pytest.mark.parametrize("name", ["x0", "p"])
def test_nan_input_is_a_failed_solve_as_on_ipopt(name):
    with ps.replace_ipopt():
        solver = ca.nlpsol("solver", "ipopt", WELLS)
    solver(**{name: np.nan})
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert float(solver(x0=2)["x"]) == pytest.approx(1)


def on_both(make, *arguments, **inputs):
    """What a function returns on psqp_fast, after a check against Ipopt."""
    expected = make()(*arguments, **inputs)
    with ps.replace_ipopt():
        function = make()
    found = function(*arguments, **inputs)
    assert is_ours(function) and found.keys() == expected.keys()
    for key in found.keys() - {"lam_p"}:
        np.testing.assert_allclose(found[key], expected[key], atol=1e-6, err_msg=key)
    return function


SHELL = {"nlpsol": "ipopt", "nlpsol_options": QUIET}


def test_a_qp_solver_around_ipopt_runs_on_psqp_fast():
    y = ca.SX.sym("y", 2)
    qp = {"x": y, "p": P, "f": ca.sumsqr(y - P) + y[0] * y[1], "g": ca.sum1(y) + 1}
    solver = on_both(lambda: ca.qpsol("solver", "nlpsol", qp, SHELL), p=3, ubg=2, lbx=[0.7, -5])
    with pytest.raises(RuntimeError, match="Infeasible"):
        solver(lbx=1, ubg=0)
    h, a = ca.DM([[2, 1], [1, 3]]), ca.sparsify(ca.DM([[1, 1], [0, 2]]))
    on_both(lambda: ca.conic("solver", "nlpsol", {"h": h.sparsity(), "a": a.sparsity()}, SHELL),
            h=h, a=a, g=[-5, -4], uba=[1, 9], ubx=[0.5, 9])


def test_a_rootfinder_around_ipopt_runs_on_psqp_fast_and_has_derivatives():
    on_both(lambda: ca.rootfinder("root", "nlpsol", {"x": X, "p": P, "g": X**2 - P}, SHELL), x0=-1, p=4)
    equations = ca.Function("equations", [P, X], [P * X, X**2 - P], ["p", "x"], ["product", "residual"])
    options = SHELL | {"implicit_input": 1, "implicit_output": 1, "constraints": [-1], "nlpsol_options.ipopt.tol": 1e-9}
    with ps.replace_ipopt():
        root = ca.rootfinder("root", "nlpsol", equations, options)
    assert [float(value) for value in root(4, 1)] == pytest.approx([-8, -2]) and is_ours(root)
    p = ca.MX.sym("p")
    assert float(ca.Function("slope", [p], [ca.jacobian(root(p, -1)[1], p)])(4)) == pytest.approx(-0.25)
    with pytest.raises(RuntimeError, match="process failed"):
        root(-1, 1)


def test_an_ipopt_out_of_reach_is_refused():
    options, opti = {"qpsol": "nlpsol", "qpsol_options": SHELL}, Library()
    opti.solver("sqpmethod", options)
    ipopt, p = ca.nlpsol("solver", "ipopt", WELLS, QUIET), ca.MX.sym("p")
    saved, pickled = ca.Function("outer", [p], [ipopt(p=p)["x"]]).serialize(), pickle.dumps(ipopt)
    with ps.replace_ipopt():
        for make in (lambda: ca.nlpsol("solver", "sqpmethod", WELLS, options), opti.copy().solve,
                     lambda: opti.to_function("law", [opti.limit], [opti.y]),
                     lambda: ca.nlpsol("s", "sqpmethod", WELLS, {"qpsol": "nlpsol", "qpsol_options.nlpsol": "ipopt"}),
                     lambda: ca.integrator("step", "collocation", {"x": X, "ode": -X}, 0, 1,
                                           {"rootfinder": "nlpsol", "rootfinder_options": SHELL}),
                     lambda: ca.Function.deserialize(saved), lambda: pickle.loads(pickled)):
            with pytest.raises(RuntimeError, match="cannot reach the Ipopt"):
                make()
        assert pickle.loads(pickle.dumps(ca.Function("twice", [p], [2 * p])))(2) == 4


def test_a_cold_start_takes_ipopts_way_from_an_initial_condition():
    """Its first step moves all variables with the one that is given."""
    opti = ca.Opti()
    a, b = opti.variable(), opti.variable()
    opti.minimize(ca.cos(2 * np.pi * b) * -0.02 + 0.1 * (b - 6 * ca.sin(a) - 0.2) ** 2)
    opti.subject_to(a == np.pi)
    opti.solver("ipopt", QUIET)
    expected = opti.solve()
    with ps.replace_ipopt():
        found = opti.solve()
    assert found.stats()["iterations"]["obj"][:2] == pytest.approx(expected.stats()["iterations"]["obj"][:2], rel=1e-5)
    assert found.value(b) == pytest.approx(expected.value(b), abs=1e-6)


def test_no_iterations_return_an_optis_guess_even_outside_its_limits():
    opti = Library()
    opti.subject_to(opti.y >= 0.5)
    opti.set_initial(opti.y, 0.2)
    opti.solver("ipopt", QUIET | {"ipopt.max_iter": 0})
    expected = opti.solve_limited().value(opti.y)
    with ps.replace_ipopt():
        assert opti.solve_limited().value(opti.y) == expected == 0.2
