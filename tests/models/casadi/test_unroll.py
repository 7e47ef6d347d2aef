"""MX models read without CasADi's `expand`, against CasADi's own evaluation."""

import casadi as ca
import numpy as np
import pytest
from test_evaluator import BINARY, TAME, UNARY, compare, instructions_of, lanes_of, pendulum, program_of, shooting
from versions import HAS_3_7

import psqp_fast as ps
from psqp_fast._models.casadi import array_rules, reader
from psqp_fast._models.casadi.nlp import as_function

DENSE = ca.DM(np.random.default_rng(0).normal(size=(4, 6)))
BANDED = ca.sparsify(ca.DM(np.triu(np.tril(np.random.default_rng(1).normal(size=(6, 6)), 2))))


def stage(kind):
    state, gain, unused = kind.sym("state", 2), kind.sym("gain"), kind.sym("unused", 0)
    return ca.Function("stage", [state, unused, gain], [gain * ca.sin(state[::-1]), kind(0, 1), ca.diag(state**2)])


def assigned(x, where, values):
    x = ca.MX(x)
    x[where] = values
    return x


def square(x):
    return ca.reshape(x[:4], 2, 2) + 3 * ca.DM.eye(2)


# Of a vector x of six variables and a vector p of three parameters.
EXPRESSIONS = {
    "dense product": lambda x, p: DENSE @ x,
    "sparse product": lambda x, p: BANDED @ ca.diag(x) @ BANDED.T,
    "product on a pattern": lambda x, p: ca.mac(x @ x.T, BANDED, ca.MX(ca.diag(x))),
    "product with p": lambda x, p: ca.reshape(x, 2, 3) @ p @ p.T,
    "bilinear form": lambda x, p: ca.bilin(BANDED, x, ca.sin(x)) + ca.bilin(x @ p.T, x, p),
    "sums": lambda x, p: ca.vertcat(ca.sum1(x), ca.sum2(ca.reshape(x, 2, 3)), ca.sumsqr(x), ca.dot(x[:3], p)),
    "norms": lambda x, p: ca.vertcat(ca.norm_2(x), ca.norm_1(x), ca.norm_inf(x), ca.mmax(x), ca.mmin(x)),
    "slices": lambda x, p: ca.veccat(x[[4, 0, 4]], x[::-2], ca.reshape(x, 2, 3)[:, ::2], ca.diag(x)[1:4, 2:]),
    "assignments": lambda x, p: ca.veccat(assigned(x, slice(1, 6, 2), p), assigned(ca.MX(5, 1), [3, 1], x[:2])),
    "a gradient": lambda x, p: ca.gradient(ca.sumsqr(x[[1, 1, 3]] * p) + ca.sum1(x[:4:2] ** 3), x),
    "transposes": lambda x, p: ca.veccat(ca.reshape(x, 2, 3).T, (BANDED * x[0]).T),
    "blocks": lambda x, p: ca.blockcat(ca.diag(p), x[:3], x[3:].T, ca.MX(1, 1)) @ ca.diagcat(square(x), square(x)),
    "splits": lambda x, p: ca.veccat(ca.vertsplit(x, [0, 1, 1, 6])[2], ca.horzsplit(BANDED * x[1], 2)[1],
                                     ca.diagsplit(ca.diag(x), 3)[1]),
    "repeats": lambda x, p: ca.veccat(ca.repmat(x, 2, 3), ca.repsum(ca.reshape(x, 2, 3), 1, 3), ca.kron(x, p.T)),
    "patterns that differ": lambda x, p: ca.triu(x @ x.T) + ca.cos(ca.diag(x)) * BANDED,
    "scalars that broadcast": lambda x, p: ca.veccat(x[0] / (2 + x), p[0] ** x, x[2] * ca.diag(x), ca.MX(1, 1) + x),
    "powers": lambda x, p: ca.veccat((2 + x) ** ca.DM([0, 1, -3, 0.5, 7, 1.5]), x**4, (1 + x / 99) ** 101),
    "constants": lambda x, p: ca.vertcat(ca.sin(ca.vertcat(x, 2, 0)) * ca.DM([0, 1, -1, 2, 0, 1, 3, 4]), 5),
    "branches": lambda x, p: ca.if_else(ca.vertcat(x[:4] > 0, 1, 0), x**2, ca.sin(x)),
    "an update of rank one": lambda x, p: ca.rank1(BANDED, p[0], x, x),
    "triangular solves": lambda x, p: ca.veccat(
        ca.solve(ca.triu(square(x)), x[4:]), ca.solve(ca.tril(square(x)), p[:2]),
        ca.solve(ca.MX.eye(6) - ca.triu(x[0] * BANDED, False), x)),
    "cumulative sums": lambda x, p: ca.cumsum(x**2),
    "call of SX": lambda x, p: ca.veccat(*stage(ca.SX)(x[:2], [], p[0]), *stage(ca.SX)(x[2:4], [], 0)),
    "call of MX": lambda x, p: ca.veccat(*stage(ca.MX)(ca.vertcat(x[0], ca.MX(1, 1)), [], x[1])),
    "map": lambda x, p: ca.veccat(*stage(ca.SX).map(3)(ca.reshape(x, 2, 3), [], p.T)),
    "map on threads": lambda x, p: ca.veccat(*stage(ca.MX).map(3, "thread", 2)(ca.reshape(x, 2, 3), [], p[1])),
    "map with sums": lambda x, p: ca.veccat(*stage(ca.SX).map(3, [False, False, True], [True, False, False])(
        ca.reshape(x, 2, 3), [], p[1])),
    "mapaccum": lambda x, p: ca.veccat(*stage(ca.SX).mapaccum(12)(x[:2], [], ca.repmat(x.T, 1, 2))),
}


@pytest.fixture
def no_second_attempt(monkeypatch):
    expanded = reader.expanded

    def only_parts(function):
        assert function.name() != "nlp"
        return expanded(function)

    monkeypatch.setattr(reader, "expanded", only_parts)


@pytest.mark.usefixtures("no_second_attempt")
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_each_matrix_operation(name):
    if name == "norms" and not HAS_3_7:
        pytest.skip("CasADi 3.6 cannot expand them for a reference")
    x, p = ca.MX.sym("x", 6), ca.MX.sym("p", 3)
    g = ca.vec(EXPRESSIONS[name](x, p))
    nlp = {"x": x, "p": p, "f": ca.sumsqr(g), "g": g}
    compare(nlp, reference=as_function(nlp).expand())


@pytest.mark.usefixtures("no_second_attempt")
@pytest.mark.parametrize("name", sorted({*UNARY, *BINARY} - {"CONSTPOW"}))
def test_each_scalar_operation_on_variables_and_constants(name):
    x, code = ca.MX.sym("x", 3), getattr(ca, f"OP_{name}")
    shift = name == "ACOSH"
    a, b = ca.vertcat(x, 0.4 + shift, 0.7 + shift), ca.vertcat(x[1], 1, 3, x[0], 0.2)
    g = ca.MX.binary(code, a, b) if name in BINARY else ca.MX.unary(code, a)
    compare({"x": x, "g": g}, np.array([0.3, 0.8, 0.5]) + shift, rtol=1e-5 if name == "ERFINV" else 1e-10)


@pytest.mark.usefixtures("no_second_attempt")
@pytest.mark.parametrize("seed", range(20))
def test_random_programs(seed):
    rng = np.random.default_rng(seed)
    x, p = ca.MX.sym("x", 6), ca.MX.sym("p", 3)
    vectors = [x, ca.vertcat(p, ca.MX(3, 1))]
    # Left out: ties, a need for symbols, and (I - A)⁻¹b, whose derivative by A has the wrong sign in CasADi's MX.
    names = [name for name in EXPRESSIONS if name not in ("norms", "a gradient", "triangular solves")]
    for _ in range(4):
        a, b = (vectors[i] for i in rng.integers(len(vectors), size=2))
        argument = ca.densify(ca.tanh(TAME[rng.integers(len(TAME))](a, b) + x))
        wide = ca.vec(EXPRESSIONS[rng.choice(names)](argument, p))
        vectors.append(ca.sin(wide[rng.integers(wide.numel(), size=6).tolist(), 0]))
    nlp = {"x": x, "p": p, "f": ca.sum1(vectors[-1]), "g": ca.vertcat(*vectors[2:])}
    compare(nlp, seed=seed)


@pytest.mark.usefixtures("no_second_attempt")
@pytest.mark.parametrize("make", [
    lambda x, p: ca.solve(DENSE.T @ DENSE + ca.diag(2 + x) + p[0] * x @ x.T, ca.horzcat(x, ca.MX(6, 1), x**2)),
    lambda x, p: ca.solve(square(x).T, p[:2]) + ca.inv(square(x)) @ x[4:],
    lambda x, p: ca.solve(ca.diag(3 + x) + BANDED.T, x),
    lambda x, p: ca.solve(ca.blockcat(ca.floor(p[0] / 9), 2 + x[0], p[0], x[1]), x[2:4]),  # the first entry is zero
    lambda x, p: ca.gradient(ca.sumsqr(ca.solve(square(x), p[:2])), x),
    lambda x, p: ca.logsumexp(x * p[0] + 900),
])
def test_nodes_that_casadi_cannot_expand(make):
    x, p = ca.MX.sym("x", 6), ca.MX.sym("p", 3)
    nlp = {"x": x, "p": p, "g": make(x, p)}
    compare(nlp, rtol=1e-8)
    point, weights = np.linspace(0.1, 0.6, 6), np.ones(nlp["g"].numel())
    expected = ca.Function("in_p", [x, p], [ca.gradient(ca.sum1(ca.vec(nlp["g"])), p)])(point, 1).full().ravel()
    np.testing.assert_allclose(ps.from_casadi(nlp)._functions.parameter_gradient(point, np.ones(3), weights), expected)


def test_an_ill_conditioned_solve_keeps_its_accuracy():
    x, hilbert = ca.MX.sym("x", 8), 1 / (1 + np.add.outer(np.arange(8), np.arange(8)))
    model = program_of(as_function({"x": x, "g": ca.solve(hilbert * x[0], hilbert @ x)})).new_model()
    np.testing.assert_allclose(model.evaluate(np.ones(8), [], np.zeros(8))[1], 1, rtol=1e-5)


def test_stored_zeros_and_unused_entries_leave_no_trace():
    x = ca.MX.sym("x", 50)
    sums = ca.DM(np.eye(50) + np.eye(50, k=1)) @ x
    program = program_of(as_function({"x": x, "f": ca.exp(sums)[0], "g": sums}))
    assert [len(indices) for indices in program.patterns[1::2]] == [99, 3]
    assert len(program.linear.columns) == 97


def test_a_squared_norm_is_smooth_at_zero():
    x = ca.MX.sym("x", 2)
    model = program_of(as_function({"x": x, "f": ca.norm_2(x) ** 2})).new_model()
    f, _, gradient, _, hessian = model.evaluate([0, 0], [], [])
    assert (f, gradient.tolist(), hessian.toarray().tolist()) == (0, [0, 0], [[2, 0], [0, 2]])


def test_a_mapped_model_gets_the_code_of_its_scalar_form():
    state, force = ca.SX.sym("state", 2), ca.SX.sym("force")
    step = ca.Function("step", [state, force], [pendulum(state, force, 0.1)])
    x, u, time = ca.MX.sym("x", 2, 41), ca.MX.sym("u", 1, 40), ca.MX.sym("time")
    nlp = {"x": ca.veccat(x, u, time), "f": time + ca.sumsqr(u), "g": x[:, 1:] - step.map(40)(x[:, :-1], u)}
    assert instructions_of(compare(nlp)) == instructions_of(compare(shooting(40)))


@pytest.mark.parametrize("rule", [lambda graph, node, source: source, lambda graph, node, source: node.info()["gone"]])
def test_a_node_that_is_misread_sends_the_model_through_expand(monkeypatch, rule):
    monkeypatch.setitem(array_rules.RULES, ca.OP_TRANSPOSE, rule)
    x = ca.MX.sym("x", 2, 3)
    compare({"x": x, "g": ca.sin(x.T)})


@pytest.mark.usefixtures("no_second_attempt")
def test_a_node_without_a_rule_is_expanded_alone():
    x = ca.MX.sym("x", 4)
    compare({"x": x, "g": ca.einstein(x, ca.sin(x), [2, 2], [2, 2], [2, 2], [-1, -2], [-2, -3], [-1, -3])})


def test_functions_nested_deeper_than_pythons_stack():
    x = ca.MX.sym("x")
    nested = ca.Function("nested", [x], [x])
    for _ in range(400):
        nested = ca.Function("nested", [x], [nested(x) + 1])
    assert program_of(as_function({"x": x, "f": nested(x)})).new_model().evaluate([2], [], [])[0] == 402


def test_a_large_model_is_never_expanded(monkeypatch):
    monkeypatch.setattr(ca.Function, "expand", lambda *_: pytest.fail("expanded"))
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(1000, 40)), rng.normal(size=1000)
    x, p = ca.MX.sym("x", 40), ca.MX.sym("p", 1000)
    found = ps.nlpsol("fit", "psqp", {"x": x, "p": p, "f": ca.sumsqr(matrix @ x - p)})(p=data)
    fit = np.linalg.lstsq(matrix, data)[0]
    np.testing.assert_allclose(found["x"].full().ravel(), fit, atol=1e-8)
    np.testing.assert_allclose(found["lam_p"].full().ravel(), 2 * (matrix @ fit - data), atol=1e-7)


@pytest.mark.usefixtures("no_second_attempt")
def test_a_simplified_runge_kutta_integrator_is_unrolled():
    state, x = ca.SX.sym("state", 2), ca.MX.sym("x", 2, 5)
    flow = ca.integrator("flow", "rk", {"x": state, "ode": ca.vertcat(state[1], -ca.sin(state[0]))}, 0, 0.5,
                         {"number_of_finite_elements": 3, "simplify": True})
    assert lanes_of(compare({"x": x, "g": flow(x0=x)["xf"]})) == [5]
