"""`replace_ipopt` for cyipopt, its safety net, and its self-test of CasADi."""

import casadi as ca
import cyipopt
import numpy as np
import pytest
from cyipopt import minimize_ipopt

import psqp_fast as ps
import psqp_fast.cyipopt as ours
from psqp_fast._drop_ins.casadi import opti_choices, opti_hooks


class Valley:
    def objective(self, x):
        return np.cosh(x[0] - 1)

    def gradient(self, x):
        return np.sinh(x - 1)


def test_a_cyipopt_that_is_imported_already_is_replaced_and_restored():
    real = cyipopt.Problem
    with ps.replace_ipopt(max_iter=1):
        assert "Iteration limit of 1" in cyipopt.Problem(1, 0, Valley()).solve([4.0])[1]["message"]
        assert "Iteration limit of 1" in minimize_ipopt(Valley().objective, [4.0]).info["message"]
    assert cyipopt.Problem is real


def test_the_status_texts_are_cyipopts():
    from ipopt_wrapper import STATUS_MESSAGES

    assert STATUS_MESSAGES.items() <= ours.STATUS_MESSAGES.items()
    assert ours.Problem(1, 0, Valley()).solve([4.0])[1]["status_msg"] == STATUS_MESSAGES[0]


@pytest.mark.parametrize("module", [cyipopt, ours], ids=["cyipopt", "ours"])
def test_the_wrapper_of_scipys_form(module):
    """The point of x0 + x1 >= 3 that is nearest to (1, 1)."""
    rows = [{"type": "ineq", "fun": lambda x, c: x.sum() - c, "args": (3,), "hess": lambda x, v, c: np.zeros((2, 2))}]
    wrapper = module.IpoptProblemWrapper(
        lambda x, a: ((x - a) @ (x - a), 2 * (x - a)), 1.0, jac=True, hess=lambda x, a: 2 * np.eye(2), constraints=rows,
        con_dims=module.get_constraint_dimensions(rows, np.zeros(2)), sparse_jacs=[False], jac_nnz_row=[0, 0],
        jac_nnz_col=[0, 1])
    bounds = *module.get_bounds([(0, 5)] * 2), *module.get_constraint_bounds(rows, np.zeros(2))
    x, _ = ours.Problem(2, 1, wrapper, *bounds).solve([0.0, 4.0])
    assert x == pytest.approx([1.5, 1.5]) and wrapper.nit > 0


def valley(plugin="ipopt"):
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize(ca.cosh(x - 1))
    opti.set_initial(x, 4)
    opti.solver(plugin, {} if plugin == "ipopt" else {"qpsol": "qrqp"})
    return opti, x


def test_rescue_gives_each_failure_to_ipopt_and_says_so(capsys):
    opti, x = valley()
    with ps.replace_ipopt(rescue=True, max_iter=1):
        assert opti.solve().value(x) == pytest.approx(1) and opti.stats()["stage"] == "ipopt"
        assert cyipopt.Problem(1, 0, Valley()).solve([4.0])[0] == pytest.approx([1])
        assert minimize_ipopt(Valley().objective, [4.0], jac=Valley().gradient).x == pytest.approx([1])
    assert capsys.readouterr().err.count("goes to Ipopt. Iteration limit of 1") == 3
    with ps.replace_ipopt(max_iter=1), pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        opti.solve()


def test_rescue_lets_a_nested_ipopt_run(capsys):
    x = ca.SX.sym("x")
    options = {"qpsol": "nlpsol", "qpsol_options": {"nlpsol": "ipopt"}}
    with ps.replace_ipopt(rescue=True):
        solver = ca.nlpsol("outer", "sqpmethod", {"x": x, "f": (x - 1) ** 2}, options)
    assert float(solver()["x"]) == pytest.approx(1)
    assert "the Ipopt that 'sqpmethod' would run" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["layout", "hook", "route"])
def test_a_casadi_that_fails_the_self_test_is_named_and_its_other_solvers_work(fault, monkeypatch, request):
    if fault == "layout":
        monkeypatch.setattr(opti_choices, "LAYOUT", None)
    else:
        monkeypatch.delattr(ca.casadi._casadi, "Opti_return_status" if fault == "hook" else "load_nlpsol")
    opti_hooks.fault.cache_clear()
    request.addfinalizer(opti_hooks.fault.cache_clear)
    (other, x), (opti, y) = valley("sqpmethod"), valley()
    with pytest.warns(RuntimeWarning, match=f"CasADi {ca.__version__}") as caught, ps.replace_ipopt():
        assert other.solve().value(x) == pytest.approx(1) == opti.solve().value(y)
        assert float(ca.nlpsol("S", "ipopt", {"x": x, "f": (x - 2) ** 2})()["x"]) == pytest.approx(2)
    assert len(caught) == 1
