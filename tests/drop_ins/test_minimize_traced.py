"""The option `trace` of both forms of `minimize`."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

import psqp_fast as ps
from psqp_fast.cyipopt import minimize_ipopt

ROUTES = {"scipy": lambda *arguments, **options: minimize(*arguments, method=ps.minimize, **options),
          "direct": lambda *arguments, options, **others: ps.minimize(*arguments, **others, **options),
          "ipopt": minimize_ipopt}
TRACE = {"trace": True}


@pytest.fixture(params=ROUTES)
def solve(request):
    return ROUTES[request.param]


def cost(x, weight):
    return weight * x[0] * x[3] * np.sum(np.asarray(x[:3], float)) + x[2]


def test_hock_schittkowski_71_in_every_form_of_constraint(solve):
    rows = [{"type": "ineq", "fun": lambda x, least: np.prod(x) - least, "args": (25,)},
            NonlinearConstraint(lambda x: x @ x, 40, 40), LinearConstraint(np.ones((1, 4)), ub=20),
            LinearConstraint(scipy.sparse.eye_array(4).tocsr(), lb=0)]
    found, wanted = (solve(cost, [1, 5, 5, 1], args=(1,), bounds=[(1, 5)] * 4, constraints=rows, options=options)
                     for options in (TRACE, {}))
    assert found.success and found.nfev <= 9 < wanted.nfev
    assert found.fun == pytest.approx(17.0140173)
    np.testing.assert_allclose(found.x, wanted.x, atol=1e-6)
    np.testing.assert_allclose(*(getattr(each, "info", each).get("mult_g", each.get("lam_g"))
                                 for each in (found, wanted)), atol=1e-5)


def test_a_function_that_returns_its_gradient_too(solve):
    result = solve(lambda x: ((x - 2) @ (x - 2), 2 * (x - 2)), np.zeros(3), jac=True, options=TRACE)
    assert result.x == pytest.approx(2) and not result.njev


def test_what_cannot_be_traced_falls_back_with_a_note(solve):
    def lowest(x):
        return x @ x - np.linalg.eigvalsh(np.diag([x[0], 3]))[0]

    with pytest.warns(OptimizeWarning, match=rf"differences.*line {lowest.__code__.co_firstlineno + 1}: .*eigvalsh"):
        assert solve(lowest, [0.0], options=TRACE).x == pytest.approx(0.5)


def test_a_trace_that_is_wrong_at_the_solution_falls_back_too(solve):
    def two_faced(x):
        return (x[0] - 50) ** 2 + ("traced" not in repr(x)) * max(0, x[0] - 40) ** 3 / 75

    with pytest.warns(OptimizeWarning, match="is wrong"):
        x = solve(two_faced, [0.0], options=TRACE).x[0]
    assert 2 * (x - 50) + (x - 40) ** 2 / 25 == pytest.approx(0, abs=1e-5)


def test_the_option_is_true_or_false(solve):
    with pytest.raises(TypeError, match="trace must be True or False"):
        solve(np.sum, [0.0], options={"trace": "yes"})


def test_minimize_ipopt_passes_keywords_and_can_maximize():
    result = minimize_ipopt(lambda x, top: -np.sum((x - top) ** 2), [0, 0], kwargs={"top": 2},
                            constraints={"type": "ineq", "fun": lambda x, most: most - x[0], "kwargs": {"most": 1}},
                            options=TRACE | {"obj_scaling_factor": -1.0})
    assert result.x == pytest.approx([1, 2]) and result.fun == pytest.approx(-1)
