"""Small programs of the kinds on which solvers go wrong, each with its known answer."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psqp_fast as ps
from benchmarks.workloads.power_flow import opf

x, y, p = (ca.SX.sym(name) for name in "xyp")
XY = ca.vertcat(x, y)
inf = np.inf


def solver(f, g=(), options=None, **bounds):
    nlp = {"x": XY, "f": f, "g": ca.vertcat(*g)}
    if ca.depends_on(ca.vertcat(f, *g, x), p):
        nlp["p"] = p
    return ps.Solver(ps.from_casadi(nlp, **bounds), **(options or {}))


def hs71():
    v = ca.SX.sym("v", 4)
    nlp = {"x": v, "f": v[0] * v[3] * ca.sum1(v[:3]) + v[2], "g": ca.vertcat(v[0] * v[1] * v[2] * v[3], ca.sumsqr(v))}
    return ps.from_casadi(nlp, lbx=1, ubx=5, lbg=[25, 40], ubg=[inf, 40])


def assert_solved(result, at=None, f=None):
    assert result.success, result.message
    if at is not None:
        assert_allclose(result.x, at, atol=1e-7)
    if f is not None:
        assert result.f == pytest.approx(f, abs=1e-7)


@pytest.fixture(params=["cold", "warm"])
def start(request):
    """Zero multipliers make a start warm."""
    return {} if request.param == "cold" else {"lam_x0": 0}


def test_an_equality_stated_three_times(start):
    result = solver((x - 1) ** 2 + (y - 2) ** 2, [k * (x + y - 2) for k in (1, 3, 4)], lbg=0, ubg=0).solve(**start)
    assert_solved(result, [0.5, 1.5])
    assert result.lam_g @ [1, 3, 4] == pytest.approx(1)


def test_a_nonlinear_equality_stated_in_two_ways(start):
    circle = x**2 + y**2
    result = solver(x + y, [circle - 2, ca.exp(circle - 2) - 1], lbg=0, ubg=0).solve(x0=[-2, -0.5], **start)
    assert_solved(result, [-1, -1])


def test_a_fixed_variable_has_its_multiplier(start):
    result = solver(x * (3 + y**2), lbx=[1, -10], ubx=[1, 10]).solve(**start)
    assert_solved(result, [1, 0])
    assert_allclose(result.lam_x, [-3, 0], atol=1e-8)


def test_a_maximum_on_a_row_is_left(start):
    assert_solved(solver(-x**2 - y**2, [x + y], ubg=10, lbx=0, ubx=100).solve(x0=[2, 2], **start), f=-100)


def test_a_saddle_at_the_start_is_left(start):
    assert_solved(solver((x**2 + y**2) / 2 + 5 * x * y, lbx=-1, ubx=1).solve(**start), f=-4)


def test_a_maximum_at_a_weakly_active_bound_is_left():
    assert_solved(solver(-x**2 + y**2, lbx=[0, -1], ubx=1).solve(x0=0, lam_x0=[-1e-12, 0]), [1, 0])


def test_negative_curvature_that_bounds_forbid_is_no_saddle():
    assert_solved(solver(x * y, lbx=0, ubx=1).solve(x0=0, lam_x0=0), [0, 0])


def test_huge_multipliers_do_not_pass_off_a_corner_as_a_minimum():
    result = solver((x - 1) ** 2 + (y - 1) ** 2, [x * y], ubg=0, lbx=0).solve(x0=1e-9, lam_g0=2e9)
    assert_solved(result, f=1)


def test_a_saddle_that_appears_during_the_step_is_left():
    sequence = solver((y - p) ** 2 + (1 - y) * x**2 + x**4)
    assert_solved(sequence.solve(0), [0, 0])
    result = sequence.solve(2)
    assert_solved(result, f=-1 / 3)


def test_buckling_is_seen_although_the_matrix_hardly_changes():
    side = 30
    u = ca.SX.sym("u", side, side)
    padded = ca.blockcat([[ca.DM(1, 1), ca.DM(1, side), ca.DM(1, 1)], [ca.DM(side, 1), u, ca.DM(side, 1)],
                          [ca.DM(1, 1), ca.DM(1, side), ca.DM(1, 1)]])
    energy = ca.sumsqr(ca.diff(padded, 1, 0)) + ca.sumsqr(ca.diff(padded, 1, 1)) - p * ca.sumsqr(u) + ca.sumsqr(u**2)
    critical = 8 * np.sin(np.pi / (2 * side + 2)) ** 2
    plate = ps.Solver(ps.from_casadi({"x": ca.vec(u), "p": p, "f": energy}))
    assert_solved(plate.solve(0.995 * critical), 0)
    buckled = plate.solve(1.005 * critical)
    assert buckled.success and buckled.f < -1e-7


def test_a_saddle_is_reported_where_no_method_may_leave_it():
    result = solver(y**2 - x**2, lbx=-1, ubx=1, options={"method": "psqp", "fallback": False}).solve(x0=0, lam_x0=0)
    assert result.status == "not_a_minimum" and "x[0]" in result.message


@pytest.mark.parametrize(("f", "g", "best"), [(x + y, [x + y], 1), ((x - y) ** 2, [x + y], 0), (0 * x, [x + y], 0),
                                              ((x - 1) ** 4 + (y - 1) ** 6, [x + y], 0)])
def test_flat_minima_succeed(f, g, best, start):
    assert_solved(solver(f, g, lbg=1, lbx=-5, ubx=5).solve(x0=[3, 0.5], **start), f=best)


def test_infeasible_between_two_solved():
    sequence = solver(x**2 + y**2, [x + y - 1, x - p], lbg=0, ubg=[0, inf], lbx=0)
    assert_solved(sequence.solve(0.2), [0.5, 0.5])
    failed = sequence.solve(2)
    assert failed.status == "infeasible" and "g[0]" in failed.message and "g[1]" in failed.message
    result = sequence.solve(0.8)
    assert_solved(result, [0.8, 0.2])
    assert result.stats["stage"] == "auto"


def test_nonlinear_infeasibility_is_found():
    result = solver(100 * (y - x**2) ** 2 + (1 - x) ** 2, [x**2 + y**2], ubg=-1).solve(x0=[0.5, 0])
    assert result.status == "infeasible"
    assert_allclose(result.x, 0, atol=1e-2)


@pytest.mark.parametrize("row", [x**2 + y**2 - 2, x**3 + y**3 - 2, x * y - 1])
def test_a_start_where_the_jacobian_vanishes_is_not_infeasible(row):
    assert_solved(solver((x - y) ** 2, [row], lbg=0, ubg=0).solve(), f=0)


@pytest.mark.parametrize(("f", "g", "bounds"), [(-x + y**2, [], {}), (-x - y, [x - y], {"lbg": 0, "ubg": 0, "lbx": 0}),
                                                (-(x**2) + y**2, [], {}), (-ca.exp(x) + y**2, [], {}),
                                                (x**3 + y, [y], {"lbg": 0, "ubx": [-1, inf]})])
def test_unbounded(f, g, bounds, start):
    assert solver(f, g, **bounds).solve(**start).status == "unbounded"


def test_a_distant_minimum_is_not_unbounded():
    assert_solved(solver(-x + y**2, ubx=[1e12, inf]).solve(), [1e12, 0])
    result = solver(-x + y**2, [ca.log(x)], ubg=25, lbx=[1, -inf]).solve()
    assert result.success and result.x[0] == pytest.approx(np.exp(25))


def test_a_valley_of_minima_is_no_saddle():
    ring = solver((x**2 + y**2 - p) ** 2)
    assert_solved(ring.solve(1, x0=[1, 2]), f=0)
    for size in np.linspace(1.1, 2, 10):
        result = ring.solve(size)
        assert result.success and result.stats["stage"] == "auto" and result.x @ result.x == pytest.approx(size)


def test_a_minimum_without_multipliers_is_found_within_the_tolerance():
    result = solver(y, [x**2 + y**2], ubg=1, lbx=[1, -inf]).solve(x0=[2, 1])
    assert result.success
    assert_allclose(result.x, [1, 0], atol=2e-4)


def test_an_overloaded_grid_is_infeasible():
    work = opf("case89_pegase")
    grid = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    assert grid.solve(1.02 * np.ones(89), x0=work.x0).status == "infeasible"


@pytest.mark.parametrize("size", [1e-300, 1e30, 1e150, 1e308])
def test_extreme_numbers_end_with_a_status(size, start):
    sequence = solver((x - p) ** 2 + y**2, [x * y - p], lbg=0)
    for arguments in ({"p": size}, {"p": 1, "x0": size}, {"p": -size, "lam_g0": size}):
        result = sequence.solve(**start | arguments)
        assert result.success == (result.status == "solved") and (result.eta <= 1e-8 or not result.success)
    sequence.reset()
    assert_solved(sequence.solve(-1), [-1, 0])


def test_no_constraints(start):
    assert_solved(solver(100 * (y - x**2) ** 2 + (1 - x) ** 2).solve(x0=[-1.2, 1], **start), [1, 1])


def test_every_variable_fixed(start):
    result = solver(x * y, [x + y], lbx=[2, 3], ubx=[2, 3], ubg=9).solve(**start)
    assert_solved(result, [2, 3])
    assert_allclose(result.lam_x, [-3, -2])
    assert solver(x * y, [x + y], lbx=[2, 3], ubx=[2, 3], ubg=4).solve(**start).status == "infeasible"


def test_an_objective_of_zero(start):
    assert_solved(solver(0, [x**2 + y**2 - 2, x - y], lbg=0, ubg=0).solve(x0=[2, 1], **start), [1, 1])


def test_a_restart_at_the_solution_takes_at_most_one_iteration():
    first = ps.Solver(hs71()).solve(x0=[1, 5, 5, 1])
    assert_solved(first, f=17.0140172892)
    again = ps.Solver(hs71()).solve(x0=first.x, lam_x0=first.lam_x, lam_g0=first.lam_g)
    assert again.success and again.stats["iterations"] <= 1


def test_bounds_that_change():
    sequence = solver((x - 1) ** 2 + (y - 2) ** 2, [x + y])
    for change, at in [({}, [1, 2]), ({"ubx": [0.5, inf]}, [0.5, 2]), ({"lbx": [3, -inf], "ubx": [3, inf]}, [3, 2]),
                       ({"ubg": 4}, [3, 1]), ({"lbx": -inf, "ubx": inf}, [1, 2]), ({"lbg": 4}, [1.5, 2.5]),
                       ({"lbg": -inf, "ubg": 1}, [0, 1]), ({}, [0, 1]), ({"ubg": 1e20}, [1, 2])]:
        result = sequence.solve(**change)
        assert_solved(result, at)
        assert result.stats["stage"] == "auto" or not change


def test_a_steep_variable_does_not_hide_the_others(start):
    assert_solved(solver(1e12 * x + ca.cosh(y - 3), lbx=[0, -inf]).solve(**start), [0, 3])


def test_a_given_start_chooses_the_basin():
    wells = solver((x**2 - 1) ** 2 + y**2)
    for x0 in (2, -2.5, 0.3, -0.3):
        assert_solved(wells.solve(x0=[x0, 0]), [np.sign(x0), 0])


def test_a_step_into_nan_is_shortened(start):
    assert_solved(solver(x - 2 * ca.sqrt(x) + y - ca.log(y)).solve(x0=[30, 50], **start), [1, 1])
