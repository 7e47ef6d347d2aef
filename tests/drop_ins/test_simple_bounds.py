"""A row becomes a bound only if its graph proves it linear."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps
from psqp_fast._drop_ins.casadi.simple_bounds import find_simple_bounds

BOUNDS = [lambda y, p: y, lambda y, p: 3 - y / 4, lambda y, p: -2 * (y + ca.sin(p)), lambda y, p: y + y + ca.floor(p)]
ROWS = [lambda y, p: y * p, lambda y, p: y / p, lambda y, p: 1 / y, lambda y, p: y + ca.floor(y / 1e6),
        lambda y, p: y + ca.if_else(y > 1e3, 300, 0), lambda y, p: y + (y > p), lambda y, p: ca.fmin(y, 1e9),
        lambda y, p: ca.if_else(p > 5, 2 * y, y), lambda y, p: y + ca.sign(y - 1e4), lambda y, p: ca.fmod(y, 1e6),
        lambda y, p: y * y]


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_only_proven_rows_are_folded(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    rows = [row(x[0], p) for row in ROWS] + [x[0] + x[1]]
    g = ca.vertcat(*rows[:3], *(row(x[1], p) for row in BOUNDS), *rows[3:])
    bounds, kept = find_simple_bounds(x, p, g)
    values = ca.Function("values", [x, p], [kept, ca.vertcat(*rows), g])
    assert_allclose(*values([2, 3], 1.5)[:2])
    at_one, free = values([2, 1], 1.5)[2].full().ravel(), np.full(2, np.inf)
    folded = bounds.fold({"p": np.array([1.5]), "lbx": -free, "ubx": free, "lbg": at_one, "ubg": at_one})
    assert_allclose([folded["lbx"], folded["ubx"]], [[-np.inf, 1], [np.inf, 1]])


def test_matrix_products_and_matrix_rows():
    x, p = ca.MX.sym("x", 2, 2), ca.MX.sym("p", 2, 2)
    g = ca.veccat(ca.sparsify(ca.DM([[2, 0], [1, 1]])) @ x, ca.diag(ca.diag(p)) @ x, x.T - p @ p)
    assert find_simple_bounds(x, p, g)[1].numel() == 2 + 4


def test_a_step_far_from_the_start_is_seen():
    opti = ca.Opti()
    y = opti.variable()
    opti.minimize((y - 1500) ** 2)
    opti.subject_to(y + ca.if_else(y > 1000, 300, 0) <= 1600)
    opti.set_initial(y, 1100)
    assert ps.from_opti(opti).solve().value(y) == pytest.approx(1300)


def test_the_model_is_evaluated_only_where_the_user_leads():
    seen = []

    class Logged(ca.Callback):
        def __init__(self):
            super().__init__()
            self.construct("logged", {"enable_fd": True})

        def eval(self, arguments):
            seen.append(float(arguments[0]))
            return [2 * arguments[0]]

    opti, logged = ca.Opti(), Logged()
    y, p = opti.variable(), opti.parameter()
    opti.minimize((y - 9) ** 2)
    opti.subject_to([logged(y) <= 14, opti.bounded(5, y, 8), y - logged(p) <= 0])
    opti.set_initial(y, 6)
    opti.set_value(p, 6)
    assert ps.from_opti(opti).solve().value(y) == pytest.approx(7)
    assert min(seen) > 4.9 and max(seen) < 8.1


def test_a_failure_names_rows_by_their_place_in_the_opti():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.subject_to([opti.bounded(1, x, 2), ca.sumsqr(x) <= 1])
    with pytest.raises(RuntimeError, match=r"g\[2] = 2 is outside"):
        ps.from_opti(opti).solve()


def test_a_later_domain_is_seen():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize((x - 0.4) ** 2)
    solver = ps.from_opti(opti)
    solver.solve()
    opti.set_domain(x, "integer")
    for _ in range(2):
        with pytest.raises(ValueError, match="integer"):
            solver.solve()
    opti.set_domain(x, "real")
    assert solver.solve().value(x) == pytest.approx(0.4)
