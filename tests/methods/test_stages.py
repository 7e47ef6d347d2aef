"""Every stage of the table earns its place: each case holds with it, and fails once it is switched off."""

import casadi as ca
import numpy as np
import pytest
from planted import plant

import psqp_fast as ps
from benchmarks.workloads import cops
from benchmarks.workloads.control import vehicle
from psqp_fast._methods import stages

X, Y, P = ca.SX.sym("x"), ca.SX.sym("y"), ca.SX.sym("p")
XY = ca.vertcat(X, Y)


def solver(f, g=(), x=XY, options=None, **bounds):
    return ps.Solver(ps.from_casadi({"x": x, "p": P, "f": f, "g": ca.vertcat(*g)}, **bounds), **options or {})


def quick(result, iterations):
    return result.success and result.stats["iterations"] <= iterations


def whole_step():
    """A small change of p takes one step."""
    sequence = solver((X - P) ** 2 + (Y - X) ** 2)
    sequence.solve(0)
    return quick(sequence.solve(0.1), 1)


def homotopy():
    """Each jump of p takes the held solution, and the user's start, out of the model's domain."""
    sequence = solver(X - ca.log(X - P) + Y**2)
    sequence.solve(0, x0=[1.5, 1])
    return all(abs(sequence.solve(p).x[0] - p - 1) < 1e-6 for p in (3, 7, 12, 20))


def descend():
    """A start of the user's own may be on no branch that leads to the solution."""
    valley = solver(100 * (Y - X**2) ** 2 + (1 - X) ** 2, options={"fallback": False})
    return valley.solve(0, x0=[-1.2, 3], lam_x0=0).success


def warm_interior():
    """On a singular arc the active set stays unclear, but the point reached is worth keeping."""
    nlp, x0, bounds, p = cops.catmix(100)
    sequence = ps.Solver(ps.from_casadi(nlp, **bounds))
    sequence.solve(p, x0=x0)
    return "interior" not in sequence.solve(1.01 * p).stats["stages"]


def keep_start():
    """One of many minima is returned as it is."""
    return solver(X, lbx=0, ubx=1).solve(0, x0=[0, 0.125]).x[1] == 0.125


def newton():
    """A square system that starts all but solved, and near its bounds."""
    x = ca.SX.sym("x", 8)
    rows = [x[0] - 1e-6, *(ca.log(x[k + 1] / x[k]) - 0.1 for k in range(7))]
    start = 1.001e-6 * np.exp(0.101 * np.arange(8))
    return quick(solver(0, rows, x, lbx=0, lbg=0, ubg=0).solve(0, x0=start), 3)


def mehrotra():
    """An LP whose solution is far from the start."""
    x, rng = ca.SX.sym("x", 30), np.random.default_rng(0)
    rows = rng.random((15, 30))
    return quick(solver(ca.dot(rng.random(30), x), [rows @ x], x, lbx=0, lbg=1e6 * rng.random(15)).solve(0), 15)


def interior():
    """Wood's function has a flat saddle on the way, which Ipopt passes in 40 iterations."""
    x = ca.SX.sym("x", 4)
    f = (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2
         + 10.1 * ((x[1] - 1) ** 2 + (x[3] - 1) ** 2) + 19.8 * (x[1] - 1) * (x[3] - 1))
    ipopt, seen = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": f}, {"ipopt.print_level": 0, "print_time": False}), []
    ipopt(x0=[-3, -1, -3, -1])
    solver(f, x=x, options={"callback": lambda each: seen.append(each.f)}).solve(0, x0=[-3, -1, -3, -1])
    return np.allclose(seen[:10], ipopt.stats()["iterations"]["obj"][1:11])


def natural_units():
    """Wächter and Biegler's example, on which the published method ends at a least violation."""
    x = ca.SX.sym("x", 3)
    rows = [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]
    return solver(x[0], rows, x, lbx=[-np.inf, 0, 0], lbg=0, ubg=0).solve(0, x0=[-0.4, 1, 1]).success


def secant_sqp():
    """Without a Hessian, calls of the model count."""
    planted = plant(1)
    result = ps.Solver(planted.problem(), hessian="quasi-newton").solve(np.zeros(planted.n))
    return result.success and result.stats["evaluations"] <= 20


def widen():
    """A measured state is over its limit by less than Ipopt's relaxation."""
    drop_in = ps.nlpsol("solver", "ipopt", {"x": XY, "f": ca.sumsqr(XY), "g": X})
    drop_in(lbg=1000 + 5e-6, ubg=1000 + 5e-6, ubx=1000)
    return drop_in.stats()["success"]


def follow_ray():
    """An unbounded LP is told at once."""
    result = solver(-X - Y, [X - Y], lbx=0, ubg=1, options={"max_iter": 25}).solve(0)
    return result.status == "unbounded"


def go_on():
    """A saddle that the gate has found is left downhill."""
    return solver(X**4 - X**2 + Y**2, options={"fallback": False}).solve(0, x0=[0, 1], lam_x0=0).success


CASES = [whole_step, homotopy, descend, warm_interior, keep_start, newton, mehrotra, interior, natural_units,
         secant_sqp, widen, follow_ray, go_on]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_the_case_needs_its_stage(case, monkeypatch):
    assert case()
    run = stages._run_stage
    monkeypatch.setattr(stages, "_run_stage", lambda ws, task, stage, budget: (
        None if stage.name == case.__name__ else run(ws, task, stage, budget)))
    assert not case()


def test_every_stage_of_the_default_method_has_a_case():
    table = (*stages.FROM_THE_PATH, *stages.FALLBACK, stages.SECANT, stages.GO_ON)
    assert {stage.name for stage in table} == {case.__name__ for case in CASES}


def test_after_a_large_jump_the_fallback_has_room_before_it_turns_to_an_old_guess():
    work = vehicle()
    sequence = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
    sequence.solve(work.params[0], x0=work.x0)
    assert all(sequence.solve(p).success for p in work.params[::8])
