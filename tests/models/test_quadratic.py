"""from_qp, against planted solutions and closed forms."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import psqp_fast as ps

P2 = np.array([[2.0, 1], [1, 3]])


def matrices(seed, n=24, m=8):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((n, n)) * (rng.random((n, n)) < (0.1, 1)[seed % 2])
    return root @ root.T + np.eye(n), rng.standard_normal((m, n)), rng


def plant(P, A, rng):
    """x, its multipliers, and the p and bounds for which they solve the problem."""
    m, n = A.shape
    x = rng.standard_normal(n)
    side = rng.choice([-1, 0, 0, 0, 1], n + m)
    lam = side * rng.uniform(0.5, 2, n + m)
    value = np.append(x, A @ x)
    lower, upper = value - (side >= 0), value + (side <= 0)
    bounds = {"lbx": lower[:n], "ubx": upper[:n], "lbg": lower[n:], "ubg": upper[n:]}
    return x, lam, -(P @ x + lam[:n] + A.T @ lam[n:]), bounds


FORMS = [np.array, np.triu, np.tril, np.ndarray.tolist, sp.csr_matrix, sp.lil_array, sp.triu, sp.tril]


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_a_sequence_has_its_planted_solutions(seed, form):
    P, A, rng = matrices(seed)
    solver = ps.Solver(ps.from_qp(form(P), sp.coo_array(A) if seed % 2 else A))
    for _ in range(5):
        x, lam, p, bounds = plant(P, A, rng)
        result = solver.solve(p, **bounds)
        assert result.success
        assert result.x == pytest.approx(x, abs=1e-6)
        assert np.append(result.lam_x, result.lam_g) == pytest.approx(lam, abs=1e-5)
        assert result.f == pytest.approx(x @ P @ x / 2 + p @ x, abs=1e-5)
        assert result.g == pytest.approx(A @ x, abs=1e-6)


def test_a_linear_program_with_a_vector_for_its_row():
    problem = ps.from_qp(sp.csc_array((3, 3)), [1, 1, 1], lbx=0, lbg=1, ubg=1)
    assert ps.Solver(problem).solve([3, 1, 2]).x == pytest.approx([0, 1, 0], abs=1e-8)


def test_a_saddle_is_left():
    result = ps.Solver(ps.from_qp([[0, 1], [1, 0]], lbx=-1, ubx=1)).solve([0, 0])
    assert result.success
    assert result.f == pytest.approx(-1)


def test_problems_without_a_solution():
    assert ps.Solver(ps.from_qp(P2, [1, 1], ubx=0, lbg=1)).solve([0, 0]).status is ps.Status.INFEASIBLE
    assert ps.Solver(ps.from_qp(np.diag([1, 0]))).solve([0, 1]).status is ps.Status.UNBOUNDED


def test_repeated_entries_add_up_and_the_input_is_neither_changed_nor_kept():
    P = sp.csc_array(([1.0, 1, 3, 1, 0], [0, 0, 1, 0, 0], [0, 2, 5]))
    problem = ps.from_qp(P)
    assert P.nnz == 5
    P.data[:] = np.nan
    assert ps.Solver(problem).solve([1, 2]).x == pytest.approx(np.linalg.solve(P2, [-1, -2]))


def test_rounding_is_no_asymmetry():
    P = np.array([[1, 1e-17, 0.5], [-1e-17, 1, 0], [0.5 + 1e-16, 0, 1]])
    assert ps.Solver(ps.from_qp(P)).solve([1, 2, 3]).x == pytest.approx(np.linalg.solve(P, [-1, -2, -3]))


def test_sensitivities_pickling_and_batches():
    problem = ps.from_qp(P2, [[1, 2]], lbg=1, ubg=1)
    inverse = np.linalg.inv([[2, 1, 1], [1, 3, 2], [1, 2, 0]])
    solver = ps.Solver(problem)
    x = solver.solve([1, -1]).x
    sensitivity = solver.sensitivity()
    assert sensitivity.jacobian() == pytest.approx(-inverse[:2, :2])
    assert sensitivity.jacobian("f") == pytest.approx(x)
    assert sensitivity.adjoint([1, 3]) == pytest.approx(-inverse[:2, :2] @ [1, 3])
    expected = inverse[:2] @ [-2, 0, 1]
    assert pickle.loads(pickle.dumps(solver)).solve([2, 0]).x == pytest.approx(expected)
    assert ps.solve_many(pickle.loads(pickle.dumps(problem)), [[1, -1], [2, 0]])[1].x == pytest.approx(expected)


@pytest.mark.parametrize(("given", "error", "message"), [
    ({"P": [[1, 2], [3, 4]]}, ValueError, r"P\[0, 1\] = 2.0 and P\[1, 0\] = 3.0"),
    ({"P": [[1, 1, 0], [0, 1, 0], [0, 1, 1]]}, ValueError, "symmetric, or one triangle"),
    ({"P": [1, 2]}, ValueError, "P must be square"),
    ({"P": np.zeros((0, 0))}, ValueError, "not empty"),
    ({"P": np.ones((2, 2, 2))}, ValueError, "P must be a matrix"),
    ({"P": [[1, 0], [np.nan, 1]]}, ValueError, r"P\[1, 0\] is NaN"),
    ({"P": None}, TypeError, "P must hold real numbers"),
    ({"P": sp.csc_array(1j * P2)}, TypeError, "P must hold real numbers"),
    ({"P": sp.csr_array(([1.0], [7], [0, 1, 1]), shape=(2, 2))}, ValueError, "P is a damaged"),
    ({"A": sp.csr_array([[0, np.inf]])}, ValueError, r"A\[0, 1\] is infinite"),
    ({"A": np.ones((2, 3))}, ValueError, "as many columns as P"),
    ({"A": [1, 1], "ubg": [1, 2]}, ValueError, "ubg must have 1 entry"),
    ({"lbg": 0}, ValueError, "there is no A"),
    ({"lbx": 1, "ubx": 0}, ValueError, "exceeds"),
])
def test_bad_input(given, error, message):
    with pytest.raises(error, match=message):
        ps.from_qp(**{"P": P2} | given)


def test_the_cost_must_have_an_entry_for_each_variable():
    with pytest.raises(ValueError, match="p must have 2 entries"):
        ps.Solver(ps.from_qp(P2)).solve([1, 2, 3])
