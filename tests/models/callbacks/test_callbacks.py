"""Problems with Python callbacks: the forms that results may take, growing patterns, and errors."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import psqp_fast as ps


def objective(x, p):
    return x[0] * x[3] * x[:3].sum() + x[2]


def gradient(x, p):
    return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])


def constraints(x, p):
    return np.array([x.prod(), x @ x])


def jacobian(x, p):
    return np.array([x.prod() / x, 2 * x])


def hessian(x, p, lam_g):
    half = np.zeros((4, 4))
    half[0], half[1:3, 3] = [x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
    return half + half.T + lam_g[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * lam_g[1] * np.eye(4)


def hs71(**changes):
    return ps.Problem(**{"n": 4, "m": 2, "objective": objective, "gradient": gradient, "constraints": constraints,
                         "jacobian": jacobian, "hessian": hessian, "lbx": 1, "ubx": 5, "lbg": [25, 40],
                         "ubg": [np.inf, 40], **changes})


START, SOLUTION = np.array([1.0, 5, 5, 1]), [1, 4.74299964, 3.82114998, 1.37940829]
LAM = np.array([0.5, -2.0])


def evaluate(problem, x=START, p=(), lam_g=LAM, weight=1.0):
    *vectors, jac, hess = problem._functions.new_model().evaluate(x, p, lam_g, weight)
    return *vectors, jac.toarray(), hess.toarray()


def untidy(kind):
    """Each entry twice as a half, in reverse order, with 64-bit indices."""
    def convert(dense):
        tidy = kind(dense)
        order = np.concatenate([np.tile(np.arange(*ends)[::-1], 2)
                                for ends in zip(tidy.indptr[:-1], tidy.indptr[1:], strict=True)])
        return kind((tidy.data[order] / 2, tidy.indices[order].astype(np.int64), 2 * tidy.indptr.astype(np.int64)),
                    dense.shape)
    return convert


MATRIX_FORMS = [np.ndarray.tolist, np.float32, np.asfortranarray, lambda a: a.view(np.matrix), lambda a: a.astype(int),
                sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix, sparse.dok_array,
                sparse.dia_array, sparse.bsr_array, untidy(sparse.csr_array), untidy(sparse.csc_array), ca.DM,
                lambda a: ca.sparsify(ca.DM(a))]


@pytest.mark.parametrize("form", MATRIX_FORMS)
def test_any_form_of_matrix_gives_the_same_model(form):
    changed = hs71(jacobian=lambda x, p: form(jacobian(x, p)), hessian=lambda x, p, y: form(hessian(x, p, y)))
    for got, clean in zip(evaluate(changed, lam_g=[2, 3]), evaluate(hs71(), lam_g=[2, 3]), strict=True):
        assert_array_equal(got, clean)


@pytest.mark.parametrize("form", [list, tuple, np.float32, lambda v: v[:, None], lambda v: v[None], ca.DM,
                                  lambda v: np.repeat(v, 2)[::2], lambda v: sparse.csr_array(v[None])])
def test_any_form_of_vector_gives_the_same_model(form):
    changed = hs71(objective=lambda x, p: form(np.array([objective(x, p)])), gradient=lambda x, p: form(gradient(x, p)),
                   constraints=lambda x, p: form(constraints(x, p)))
    for got, clean in zip(evaluate(changed), evaluate(hs71()), strict=True):
        assert_array_equal(got, clean)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, lambda v: v[:, None]])
def test_a_single_row_may_come_as_a_vector(form):
    problem = hs71(m=1, constraints=lambda x, p: x @ x, jacobian=lambda x, p: form(2 * x), hessian=None, lbg=0, ubg=1)
    assert_array_equal(evaluate(problem, lam_g=[1])[3], [2 * START])


@pytest.mark.parametrize("weight", [1, 0, 1e-3, -2])
def test_the_objective_has_a_weight_in_the_hessian(weight):
    of_f = hessian(START, None, 0 * LAM)
    assert_allclose(evaluate(hs71(), weight=weight)[4], np.triu(hessian(START, None, LAM) + (weight - 1) * of_f))


@pytest.mark.parametrize("missing", [(), ("hessian",), ("gradient",), ("jacobian", "hessian"),
                                     ("gradient", "jacobian", "hessian")])
def test_hs71_is_solved_whichever_derivatives_are_missing(missing):
    result = ps.Solver(hs71(**dict.fromkeys(missing))).solve(x0=START)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-7)
    assert_allclose(gradient(result.x, None) + result.lam_g @ jacobian(result.x, None), -result.lam_x, atol=1e-7)


def chain(n, form):
    """Its Jacobian, and the Hessian's off-diagonal part, are zero at x = 0."""
    def jac(x, p):
        return form(sparse.diags_array([x[1:], x[:-1]], offsets=[0, 1], shape=(n - 1, n)).toarray())

    def hess(x, p, lam_g):
        return form(sparse.diags_array([lam_g, np.full(n, 2.0), lam_g], offsets=[-1, 0, 1]).toarray())

    return ps.Problem(n=n, m=n - 1, objective=lambda x, p: (x - p) @ (x - p), gradient=lambda x, p: 2 * (x - p),
                      constraints=lambda x, p: x[1:] * x[:-1], jacobian=jac, hessian=hess, ubg=1)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_patterns_grow_during_a_sequence(form):
    n = 30
    x, p = ca.SX.sym("x", n), ca.SX.sym("p", n)
    ipopt = ca.nlpsol("ipopt", "ipopt", {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[1:] * x[:-1]},
                      {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-13}, "print_time": False})
    solver = ps.Solver(chain(n, form))
    for reach in (0, 10, 30):
        target = np.linspace(1.2, 1.5, n) * (np.arange(n) < reach)
        result = solver.solve(target)
        assert result.success
        assert_allclose(result.x, ipopt(p=target, ubg=1)["x"].full().ravel(), atol=1e-6)


def test_a_pattern_keeps_its_places_and_nan_does_not_fill_it():
    n = 40
    model = chain(n, np.array)._functions.new_model()
    model.evaluate(np.ones(n), np.ones(n), np.ones(n - 1))
    version = model.pattern_version
    model.evaluate(np.zeros(n), np.ones(n), np.zeros(n - 1))
    assert (model.pattern_version, model.jac_nnz, model.hess_nnz) == (version, 2 * n - 2, 2 * n - 1)

    *_, jac, hess = chain(n, lambda a: a * np.nan)._functions.new_model().evaluate(*np.ones((2, n)), np.ones(n - 1))
    assert jac.nnz < 2 * n
    assert np.isnan(jac.toarray()).any(0).all() and np.isnan(jac.toarray()).any(1).all() and np.isnan(hess.data).any()


def test_explicit_zeros_are_part_of_the_pattern():
    zeros = sparse.csc_array((np.zeros(20), np.arange(20), np.arange(21)))
    problem = ps.Problem(n=20, objective=lambda x, p: 0, hessian=lambda x, p, y: zeros)
    assert problem._functions.new_model().evaluate(np.zeros(20), (), ())[4].nnz == 20


@pytest.mark.parametrize(("changes", "error", "text"), [
    ({"objective": lambda x, p: x}, ValueError, "`objective` must have 1 entry, but has 4"),
    ({"objective": lambda x, p: None}, TypeError, "`objective` must hold real numbers"),
    ({"gradient": lambda x, p: x[:3]}, ValueError, "`gradient` must have 4 entries, but has 3"),
    ({"gradient": lambda x, p: x * 1j}, TypeError, "`gradient` must hold real numbers"),
    ({"gradient": lambda x, p: x.reshape(2, 2)}, ValueError, "`gradient` must be a vector"),
    ({"constraints": lambda x, p: x}, ValueError, "`constraints` must have 2 entries"),
    ({"jacobian": lambda x, p: jacobian(x, p).T}, ValueError, r"`jacobian` must have shape \(2, 4\).*transposed"),
    ({"jacobian": lambda x, p: sparse.eye_array(4)}, ValueError, r"`jacobian` must have shape \(2, 4\)"),
    ({"jacobian": lambda x, p: sparse.csr_array(([1.0], [9], [0, 1, 1]), (2, 4))}, ValueError, "indices outside"),
    ({"hessian": lambda *at: np.triu(hessian(*at))}, ValueError, "`hessian`.*only one triangle"),
    ({"hessian": lambda *at: sparse.tril(hessian(*at))}, ValueError, "`hessian`.*only one triangle"),
    ({"hessian": lambda *at: hessian(*at) + np.eye(4, k=2)}, ValueError, r"`hessian`.*unsymmetric: entry \[0, 2\]"),
    ({"hessian": np.eye(4)}, TypeError, "hessian must be a function"),
    ({"objective": None}, TypeError, "objective must be a function"),
    ({"constraints": None}, ValueError, "`constraints` is missing"),
    ({"m": 0, "lbg": None, "ubg": None}, ValueError, "since m is 0"),
    ({"n": 4.0}, TypeError, "n must be an integer"),
    ({"n": 0}, ValueError, "n must be at least 1"),
    ({"lbx": 6}, ValueError, r"lbx\[0\] = 6.0 exceeds"),
    ({"jac_sparsity": np.ones((4, 4))}, ValueError, "jac_sparsity must have shape"),
    ({"jacobian": lambda x, p, out: None}, ValueError, "jac_sparsity must say where"),
    ({"gradient": lambda x, p, extra: x}, TypeError, "takes a last argument to fill"),
])
def test_bad_input_names_its_cause(changes, error, text):
    with pytest.raises(error, match=text):
        ps.Solver(hs71(**changes)).solve(x0=START)


@pytest.mark.parametrize(("name", "shape"), [("gradient", 4), ("jacobian", (2, 4)), ("hessian", (4, 4))])
def test_nan_is_an_evaluation_error(name, shape):
    result = ps.Solver(hs71(**{name: lambda *at: np.full(shape, np.nan)})).solve(x0=START)
    assert result.status == ps.Status.EVALUATION_ERROR


def test_callbacks_own_their_arguments_and_may_reuse_their_results():
    kept = []

    def careless(function):
        results = {}

        def call(*arguments):
            value = np.asarray(function(*arguments))
            results.setdefault("array", value.copy())[...] = value
            kept.extend(arguments)
            for argument in arguments:
                argument[:] = np.nan
            return results["array"]
        return call

    problem = hs71(**{f.__name__: careless(f) for f in (objective, gradient, constraints, hessian)}, jacobian=None)
    assert_allclose(ps.Solver(problem).solve([1.0], x0=START).x, SOLUTION, atol=1e-7)
    assert all(np.isnan(argument).all() for argument in kept)


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "hessian"])
def test_an_exception_reaches_the_user_intact(name):
    raised = KeyError("from the model")

    def failing(*arguments):
        assert arguments[1].shape == (0,)
        raise raised

    with pytest.raises(KeyError) as caught:
        ps.Solver(hs71(**{name: failing})).solve(x0=START)
    assert caught.value is raised


def test_a_problem_pickles():
    problem = pickle.loads(pickle.dumps(hs71(jacobian=None, jac_sparsity=np.ones((2, 4)))))
    assert_allclose(ps.Solver(problem).solve(x0=START).x, SOLUTION, atol=1e-7)


def test_check_derivatives_passes_a_right_model():
    check = hs71().check_derivatives(START)
    assert check and check.error < 1e-8 and "agree" in str(check)
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    assert ps.check_derivatives(ps.from_casadi({"x": x, "p": p, "f": ca.sin(p * x[0]) * x[1]}), [1, 2], 3)


@pytest.mark.parametrize(("changes", "name", "index"), [
    ({"gradient": lambda x, p: gradient(x, p) + np.array([0, 1e-3, 0.1, 0])}, "gradient", (2,)),
    ({"gradient": lambda x, p: gradient(x, p) * [1, np.nan, 2, 1]}, "gradient", (1,)),
    ({"jacobian": lambda x, p: jacobian(x, p) * [[1, 1, 1, 1], [1, 1, 1, 0]]}, "jacobian", (1, 3)),
    ({"jacobian": None, "jac_sparsity": [[1, 1, 1, 1], [1, 0, 1, 1]]}, "jacobian", (1, 1)),
    ({"hessian": lambda x, p, y: hessian(x, p, y) + np.diag([0, 0, y[1], 0])}, "hessian", (2, 2)),
    ({"jacobian_p": lambda x, p: [0, 1]}, "jacobian_p", (1, 0)),
])
def test_check_derivatives_names_the_worst_entry(changes, name, index):
    check = ps.check_derivatives(hs71(**changes), START, [1.0])
    assert (bool(check), check.name, check.index) == (False, name, index)
    assert f"{name}{list(index)}" in str(check)
