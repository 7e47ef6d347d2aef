"""Derivatives against closed forms and finite differences."""

import gc
import pickle

import casadi as ca
import numpy as np
import pytest
from test_trace import INF, XY, P, X, Y, problem_7_1, solved

import psqp_fast as ps
from benchmarks.sensitivity import PARTS, compare_derivatives
from benchmarks.workloads.control import cartpole
from benchmarks.workloads.fields import contact, heat
from benchmarks.workloads.power_flow import opf
from benchmarks.workloads.variants import doubled


def exactly(value, tol=1e-12):
    return pytest.approx(np.array(value), rel=tol, abs=tol)


def kink(copies=1, **options):
    return solved((X**2 + Y**2) / 2, [X + Y - P, *(k * (2 * Y - X - 0.5) for k in range(1, copies + 1))], at=1,
                  ubg=[0] + [INF] * copies, options=options)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_weakly_active_row_has_one_sided_derivatives(copies, tol):
    d = kink(copies, tol=tol).sensitivity()
    assert not d.differentiable
    for size in (1, 1e-12, 1e9):
        assert d.directional([size]) / size == exactly([1 / 2, 1 / 2])
        assert d.directional([-size]) / size == exactly([-2 / 3, -1 / 3])
    assert d.directional(0) == exactly([0, 0])
    assert (d.directional(1, "f"), d.directional(-1, "f")) == exactly([0.5, -0.5])
    for refused in (d.jacobian, lambda: d.adjoint([1, 0])):
        with pytest.raises(ValueError, match=r"g\[1\].* weakly active. Use directional"):
            refused()


def test_multipliers_and_f_at_a_kink():
    d = kink().sensitivity()
    assert d.directional(1, "lam_g") == exactly([-1 / 2, 0])
    assert d.directional(-1, "lam_g") == exactly([5 / 9, -1 / 9])
    assert d.jacobian("f") == exactly([0.5])


def test_equality_without_a_multiplier_is_no_kink():
    d = solved((X - P) ** 2, [Y - X], at=0, ubg=0).sensitivity()
    assert d.differentiable and d.jacobian() == exactly([[1], [1]])


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8])
def test_nearly_dependent_rows_are_exact_or_refused(gap):
    solver = solved(X**2 + Y**2, [X + Y, X + (1 + gap) * Y - P], at=0, ubg=0)
    try:
        jacobian = solver.sensitivity().jacobian()
    except ValueError:
        assert gap < 1e-4
    else:
        assert jacobian == exactly([[-1 / gap], [1 / gap]], 1e-7)


def test_slight_curvature_is_not_drowned_by_regularization():
    d = solved((X + Y) ** 2 + 1e-8 * (X - Y - P) ** 2, at=0).sensitivity()
    assert d.jacobian() == exactly([[0.5], [-0.5]], 1e-7)


def test_dependent_rows():
    d = solved(X**2 + 2 * Y**2, [X + Y - P, 3 * (X + Y - P), 0.1 * (X + Y - P)], at=1, ubg=[0, 0, INF]).sensitivity()
    assert d.differentiable and d.jacobian() == exactly([[2 / 3], [1 / 3]])
    assert d.adjoint([1, 0]) == exactly([2 / 3])
    assert [1, 3, 0.1] @ d.jacobian("lam_g") == exactly([-4 / 3])
    assert d.adjoint([1, 3, 0.1], "lam_g") == exactly([-4 / 3])
    with pytest.raises(ValueError, match="not unique"):
        d.adjoint([1, 0, 0], "lam_g")


@pytest.mark.parametrize("lam", [[0.5, 0.5, 0], [0.25, 0.25, 0.5], [0, 0, 1]])
def test_problem_5_1_from_any_of_its_multipliers(lam):
    solver = solved(Y + X**2, [Y - X, Y + X, Y - P], at=0)
    solver.solve(0, x0=0, lam_g0=-np.array(lam))
    d = solver.sensitivity()
    assert not d.differentiable
    for _ in range(2):
        assert (d.directional(1), d.directional(-1)) == (exactly([0, 1]), exactly([0, 0]))
        assert (d.directional(1, "f"), d.directional(-1, "f")) == exactly([1, 0])
    with pytest.raises(ValueError, match="not differentiable"):
        d.jacobian("f")
    with pytest.raises(ValueError, match="they jump"):
        d.directional(1 if lam[0] else -1, "lam_g")


def test_jump_changes_the_hessian():
    """Both rows touch at p = 0. Beyond it only one holds x, and its curvature alone counts."""
    solver = solved(Y - P * X, [Y - X**2 - P, Y - 2 * X**2 + P], at=0)
    solver.solve(0, x0=0, lam_g0=-0.5)
    d = solver.sensitivity()
    assert (d.directional(1), d.directional(-1)) == (exactly([1 / 2, 1]), exactly([-1 / 4, 1]))


@pytest.mark.parametrize(("words", "problem"), [
    ("not isolated", dict(f=(X + Y - P) ** 2)),
    ("not isolated", dict(f=(X - P) ** 4 + Y**2)),
    ("singular", dict(f=X**4 - P * X + Y**2, x0=1)),
    ("NaN or infinite", dict(f=(X - ca.sqrt(P)) ** 2 + Y**2)),
    ("cannot all hold", dict(f=(X - 1) ** 2 + Y**2, g=[X - P, -X])),
    ("curve differently", dict(f=Y - P * X, g=[Y - X**2, Y - 2 * X**2]))])
def test_what_has_no_accurate_derivative_raises(words, problem):
    solver = solved(**problem, at=0)
    with pytest.raises(ValueError, match=words):
        solver.sensitivity().directional(1)
    with pytest.raises(ValueError):
        solver.sensitivity().jacobian()
    assert solver.solve().success


def test_f_has_a_gradient_where_x_is_not_unique():
    assert solved((X + Y) ** 2, [X + Y - P], at=1).sensitivity().jacobian("f") == exactly([2])


def general():
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p", 3)
    f = ca.sumsqr(x - p[0]) + p[1] * x[0] * x[1] + ca.exp(x[3] * p[2]) + x[1] * x[2]
    rows = [x[0] * x[3] + x[2] - p[1], p[2] - ca.sumsqr(x), 9 + p[0] * x[1] + x[2]]
    return solved(f, rows, x=x, p=p, at=[1, 0.3, 1.2], ubg=[0, INF, INF], ubx=[INF, INF, 0.1, INF],
                  options={"tol": 1e-12})


@pytest.mark.parametrize("of", PARTS)
def test_jacobian_directional_and_adjoint_agree_with_differences(of):
    solver, rng = general(), np.random.default_rng(0)
    d = solver.sensitivity()
    differences = np.transpose([(getattr(solver.solve(d.p + h), of) - getattr(solver.solve(d.p - h), of)) / 2e-5
                                for h in 1e-5 * np.eye(3)])
    assert np.abs(differences).max() > 0.01
    assert d.jacobian(of) == exactly(differences, 1e-6)
    dp, w = rng.standard_normal(3), rng.standard_normal(differences.shape[:-1])
    assert d.directional(dp, of) == exactly(d.jacobian(of) @ dp)
    assert d.adjoint(w, of) == exactly(np.dot(w, d.jacobian(of)))


def test_derivatives_need_no_further_factorization():
    d = general().sensitivity()
    before = d._system.ws.counts()
    assert d.jacobian().shape == (4, 3) and d.adjoint(np.ones(4)).shape == (3,)
    assert d._system.ws.counts() == before


def test_a_regular_solution_takes_one_factorization_and_no_matrix_in_p(monkeypatch):
    solver = general()
    monkeypatch.setattr(solver._problem._functions, "parameter_derivatives", None)
    d = solver.sensitivity()
    assert d.differentiable and d.adjoint(np.ones(4)).any() and d.jacobian("f").any()
    assert d._system.ws.kkt.factorizations == 1


TABLE = ca.interpolant("table", "bspline", [np.linspace(-3, 3, 12)], np.sin(np.linspace(-3, 3, 12)))


@pytest.mark.parametrize("term", [
    lambda x, p: TABLE(x[0] * p[0]) * p[1],
    lambda x, p: ca.if_else(p[0] > 5, ca.sqrt(-p[1] * x[0] ** 2 - 1), p[0] * x[0] * x[1] / 5),
    lambda x, p: (2 + x[0] ** 2) ** p[0] / p[1],
    lambda x, p: ca.fmax(p[0], p[1]) * x[0] + ca.fabs(p[0] - 3) * x[1],
    lambda x, p: x[0],
    lambda x, p: p[0] ** 2], ids=["table", "NaN in a branch not taken", "power", "kinks in p", "no p", "no x"])
def test_the_reverse_sweep_agrees_with_the_matrices_in_p(term):
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2)
    solver = ps.Solver(ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - 1) + term(x, p)}))
    solver.solve([0.7, 1.3])
    d = solver.sensitivity()
    adjoint, gradient = d.adjoint([1, -2]), d.jacobian("f")
    assert "_by_p" not in vars(d)
    assert adjoint == exactly([1, -2] @ d.jacobian()) and gradient == exactly(d._by_p.f)


def test_object_and_solver_do_not_disturb_each_other():
    solver = problem_7_1()
    first = solver.sensitivity()
    jacobian, copy = first.jacobian(), pickle.loads(pickle.dumps(first))
    for _ in range(2):
        assert solver.trace([8, 1]).success
        assert solver.sensitivity().jacobian() == exactly([[0, 1], [0, -np.exp(-1)]])
        gc.collect()
    solver.feedback([7, 2])
    first.p[:] = 0
    assert first.jacobian() == exactly(jacobian) and copy.jacobian() == exactly(jacobian)
    assert len(solver._systems) == 1
    assert pickle.loads(pickle.dumps(solver)).solve([8, 1]).success


@pytest.mark.parametrize("given", [{}, {"gradient": lambda x, p: np.exp(x) - p**2}], ids=["values", "gradient"])
def test_callbacks_with_differences_in_p(given):
    solver = ps.Solver(ps.Problem(n=2, objective=lambda x, p: np.sum(np.exp(x) - p**2 * x), **given))
    solver.solve([2, 3])
    assert solver.sensitivity().jacobian() == exactly(np.diag([1, 2 / 3]), 1e-6)


@pytest.mark.parametrize(("build", "unique"), [
    (cartpole, True), (lambda: heat(8), True), (lambda: opf("case14_ieee"), True),
    (lambda: doubled(opf("case14_ieee")), False), (lambda: contact(20), False)],
    ids=["cartpole", "heat", "opf", "opf doubled", "contact"])
def test_workloads_agree_with_differences(build, unique):
    errors = compare_derivatives(build())
    assert max(errors[of] for of in (PARTS if unique else ("x", "g", "f"))) < 1e-4  # the differences' own error
    assert errors["adjoint"] < 1e-9


def test_bad_arguments_and_no_parameters():
    d = problem_7_1().sensitivity()
    for call, words in ((lambda: d.directional([1]), "dp must have 2"), (lambda: d.adjoint([1, np.nan]), r"w\[1\]"),
                        (lambda: d.jacobian("p"), "of must be one of")):
        with pytest.raises(ValueError, match=words):
            call()
    assert solved(ca.sumsqr(XY), p=ca.SX(0, 1), at=None).sensitivity().jacobian().shape == (2, 0)
    with pytest.raises(RuntimeError, match="holds none"):
        ps.Solver(ps.Problem(n=1, objective=lambda x, p: x @ x)).sensitivity()


def nearly_parallel_rows(slope):
    v, q = ca.SX.sym("v", 2), ca.SX.sym("q")
    nlp = {"x": v, "p": q, "f": ca.sumsqr(v) / 2, "g": ca.vertcat(v[0] - q, v[0] + slope * v[1] - 1)}
    solver = ps.Solver(ps.from_casadi(nlp, lbg=0, ubg=0))
    assert solver.solve(1).success
    return solver.sensitivity()


@pytest.mark.parametrize("slope", [1e-3, 1e-7, 1e-9, 1e-12])
def test_nearly_parallel_rows_have_their_derivative(slope):
    assert nearly_parallel_rows(slope).jacobian().ravel() == exactly([1, -1 / slope], 1e-6)


def test_rows_that_are_parallel_to_rounding_are_named_as_the_cause():
    with pytest.raises(ValueError, match="dependent, as far as double precision can tell"):
        nearly_parallel_rows(1e-16).jacobian()
