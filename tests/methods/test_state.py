"""What a solver carries from one solve to the next: `reset` drops all of it, and Ctrl-C spoils none."""

import math
import sys

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import plant

import psqp_fast as ps


def compiled(planted):
    x, p = ca.SX.sym("x", planted.n), ca.SX.sym("p", planted.n)
    d = x - planted.u
    lower, upper = planted.bounds()
    nlp = {"x": x, "p": p, "f": ca.bilin(planted.Q, d, d) / 2 + ca.dot(planted.c + p, d) + ca.sum1(d**4) / 10,
           "g": planted.A @ d + planted.bend * ca.sumsqr(d) / 2}
    return ps.from_casadi(nlp, lbx=lower[:planted.n], ubx=upper[:planted.n], lbg=lower[planted.n:],
                          ubg=upper[planted.n:])


@pytest.mark.parametrize(("build", "hessian"), [(compiled, "auto"), (compiled, "quasi-newton"),
                                                (lambda planted: planted.problem(), "differences")])
def test_after_reset_a_solver_equals_a_new_one_to_the_bit(build, hessian):
    for seed in range(3):
        planted, rng = plant(seed, seed & 1, seed & 2), np.random.default_rng(seed)
        used, new = (ps.Solver(build(planted), hessian=hessian, max_iter=200) for _ in range(2))
        for size in 1, 1e9, 1e-3, 1e4:
            used.solve(size * rng.standard_normal(planted.n), x0=size * rng.standard_normal(planted.n))
        used.reset()
        for p in rng.standard_normal((3, planted.n)):
            ours, theirs = used.solve(p), new.solve(p)
            assert_array_equal(np.r_[ours.x, ours.lam_x, ours.lam_g], np.r_[theirs.x, theirs.lam_x, theirs.lam_g])
            assert ours.stats == theirs.stats


def interrupted(call, line):
    """Raises KeyboardInterrupt before this line of the call, and returns whether it has so many."""
    left = iter(range(line, -1, -1))

    def tracer(frame, event, argument):
        if event == "line" and next(left) == 0:
            raise KeyboardInterrupt
        return tracer

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


@pytest.mark.parametrize("job", ["warm", "cold", "reset"])
def test_ctrl_c_at_any_line_leaves_the_solver_usable(job):
    planted = plant(3)
    solver, p = ps.Solver(compiled(planted)), np.zeros(planted.n)
    errors, line = np.geterr(), 0
    while True:
        assert_allclose(solver.solve(p).x, planted.u, atol=1e-6)
        if job == "cold":
            solver.reset()
        if not interrupted(solver.reset if job == "reset" else lambda: solver.solve(p + 0.1), line):
            break
        line += 41 if job == "cold" else 1
    np.seterr(**errors)
    assert line > 20


def test_a_fixed_variable_has_its_true_multiplier_under_differences():
    problem = ps.Problem(n=2, objective=lambda x, p: (x[0] - 1) ** 2 + 3 * x[1], lbx=[-9, 2], ubx=[9, 2])
    assert_allclose(ps.Solver(problem).solve().lam_x, [0, -3], atol=1e-5)


@pytest.mark.parametrize("outside", [lambda: math.nan, lambda: 1 / 0])
def test_a_model_that_fails_beside_a_fixed_variable_is_still_solved(outside):
    problem = ps.Problem(n=2, objective=lambda x, p: (x[0] - 1) ** 2 if x[1] == 2 else outside(), lbx=[-9, 2],
                         ubx=[9, 2])
    result = ps.Solver(problem).solve()
    assert result.success and np.isfinite(result.lam_x).all()
