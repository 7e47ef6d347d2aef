"""The vector-loop evaluator against CasADi's own evaluation of the whole model."""

import itertools

import casadi as ca
import numpy as np
import pytest

from psqp_fast._ext.graph import Op
from psqp_fast._ext.loop_model import LoopModel, instruction_sets
from psqp_fast._models.casadi import functions, tape
from psqp_fast._models.casadi.in_p import CasadiGradient
from psqp_fast._models.casadi.nlp import as_function
from psqp_fast._models.casadi.reader import read
from psqp_fast._models.casadi.whole import WholeModel
from psqp_fast._models.compiler import derivatives, program
from psqp_fast._models.compiler.rules import derivative_rules

UNARY = ["NEG", "EXP", "LOG", "SQRT", "SQ", "TWICE", "SIN", "COS", "TAN", "ASIN", "ACOS", "ATAN", "NOT", "FLOOR",
         "CEIL", "FABS", "SIGN", "ERF", "INV", "SINH", "COSH", "TANH", "ASINH", "ACOSH", "ATANH", "ERFINV", "LOG1P",
         "EXPM1"]
BINARY = ["ADD", "SUB", "MUL", "DIV", "POW", "CONSTPOW", "LT", "LE", "EQ", "NE", "AND", "OR", "FMOD", "COPYSIGN",
          "IF_ELSE_ZERO", "FMIN", "FMAX", "ATAN2", "HYPOT", "REMAINDER"]
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -0.9, 2.5, -7.0, 1e-200, 800.0, -800.0, 3e9, np.inf, -np.inf, np.nan]
CASADI_ERROR = {"ERFINV": 1e-5}  # its erfinv is a short approximation; ours is tested against SciPy

# Finite, with moderate derivatives, on all the reals.
TAME = [
    lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: -a, lambda a, b: a * a,
    lambda a, b: a + a, lambda a, b: 0.3 * a - b / 7, lambda a, b: a / (2 + b**2), lambda a, b: ca.sin(a - b),
    lambda a, b: ca.cos(a) * ca.sin(a), lambda a, b: ca.exp(-a**2), lambda a, b: ca.log(1 + a**2),
    lambda a, b: ca.hypot(a, 1 + b**2), lambda a, b: ca.tanh(a), lambda a, b: ca.tan(ca.sin(a)),
    lambda a, b: ca.fmax(a, 0.37 * b + 0.011), lambda a, b: ca.fabs(a + 0.013), lambda a, b: ca.atan2(a, 1 + b**2),
    lambda a, b: (1 + a**2) ** ca.sin(b), lambda a, b: ca.if_else(a > 0.123, ca.sqrt(a), b),
    lambda a, b: ca.floor(a + 0.317) * b,
]


def apply(name, a, b):
    code = getattr(ca, f"OP_{name}")
    return ca.SX.binary(code, a, b) if name in BINARY else ca.SX.unary(code, a)


def program_of(function):
    formula = read(function).formula
    assert not formula.calls
    return program.Program(formula, function.numel_in(0), function.numel_in(1), derivative_rules())


def compare(nlp, x=None, seed=0, rtol=1e-10, reference=None):
    """Checks every output at two values of p on each instruction set, and returns the program."""
    function, rng = as_function(nlp), np.random.default_rng(seed)
    compiled, reference = program_of(function), WholeModel(reference or function).new_model()
    models = [LoopModel(compiled, level) for level in instruction_sets()]
    for _ in range(2):
        point = rng.uniform(-1, 1, compiled.n) if x is None else x
        arguments = point, rng.uniform(0.5, 1.5, compiled.n_p), rng.normal(size=compiled.m), rng.uniform()
        expected = reference.evaluate(*arguments)
        for model in models:
            for found, wanted in zip(model.evaluate(*arguments), expected, strict=True):
                if hasattr(found, "toarray"):
                    assert found.has_canonical_format
                    assert set(zip(*found.tocoo().coords, strict=True)) <= set(zip(*wanted.tocoo().coords, strict=True))
                    found, wanted = found.toarray(), wanted.toarray()
                assert np.isfinite(wanted).all()
                np.testing.assert_allclose(found, wanted, rtol=rtol, atol=1e-11 * np.abs(wanted).max(initial=1))
    return compiled


def lanes_of(compiled):
    return [loop.lanes for loop in compiled.loops.derivatives]


def instructions_of(compiled):
    return sum(len(loop.code) for loop in compiled.loops.derivatives + compiled.loops.hessian)


def values_at(g, x, point, level):
    model = LoopModel(program_of(as_function({"x": x, "g": g})), level)
    return model.evaluate(point, [], np.zeros(g.numel()))[1]


def random_expressions(rng, leaves, size, count):
    nodes = list(leaves)
    for _ in range(size):
        a, b = (nodes[-1 - int(rng.integers(min(len(nodes), reach)))] for reach in (4, 1000))
        nodes.append(TAME[rng.integers(len(TAME))](a, b))
    return [nodes[i] for i in rng.integers(len(nodes) // 2, len(nodes), count)]


@pytest.mark.parametrize("name", UNARY + BINARY)
def test_each_operation_has_casadis_values_at_special_points(name):
    points = np.array(list(itertools.product(SPECIAL, SPECIAL if name in BINARY else [0.0])))
    x = ca.SX.sym("x", 2, len(points))
    g = ca.vertcat(*(apply(name, x[0, k], x[1, k]) for k in range(len(points))))
    expected = ca.Function("g", [x], [g])(points.T).full().ravel()
    for level in instruction_sets():
        np.testing.assert_allclose(values_at(g, x, points.ravel(), level), expected, rtol=CASADI_ERROR.get(name, 1e-14))


@pytest.mark.parametrize("lanes", [1, 11])
@pytest.mark.parametrize("name", UNARY + BINARY)
def test_each_operation_has_casadis_derivatives(name, lanes):
    x, p = ca.SX.sym("x", 2, lanes), ca.SX.sym("p")
    operands = [(x[0, k], other) for k in range(lanes) for other in (x[1, k], p, ca.SX(1.7), x[0, k])]
    g = ca.vertcat(*(ca.sin(apply(name, a, b)) for a, b in operands), apply(name, p / 2 + (name == "ACOSH"), x[1]))
    point = np.random.default_rng(1).uniform(0.1, 0.9, 2 * lanes) + (name == "ACOSH")
    compare({"x": x, "p": p, "g": g}, point, rtol=CASADI_ERROR.get(name, 1e-10))


@pytest.mark.parametrize(("name", "reach"), [*itertools.product(["sin", "cos"], [1, 1e6]), ("exp", 1), ("exp", 700)])
def test_polynomials_are_within_two_ulp(name, reach):
    points = np.random.default_rng(0).uniform(-reach, reach, 4000)
    if reach == 1e6:
        points[::2] = np.trunc(points[::2] / (np.pi / 2)) * (np.pi / 2)  # beside the zeros
    x, expected = ca.SX.sym("x", len(points)), getattr(np, name)(points)
    for level in instruction_sets():
        error = values_at(getattr(ca, name)(x), x, points, level) - expected
        assert (np.abs(error) <= 2 * np.spacing(np.abs(expected))).all()


def test_inverse_erf_is_accurate_from_zero_to_the_tail():
    from scipy.special import erfinv

    points = np.concatenate([np.logspace(-300, -1, 300), np.linspace(-0.99, 0.99, 100), 1 - np.logspace(-16, -1, 60)])
    x = ca.SX.sym("x", len(points))
    np.testing.assert_allclose(values_at(ca.erfinv(x), x, points, 0), erfinv(points), rtol=2e-15)


@pytest.mark.parametrize("seed", range(30))
def test_irregular_graphs(seed):
    rng = np.random.default_rng(seed)
    x, p = ca.SX.sym("x", rng.integers(1, 12)), ca.SX.sym("p", 3)
    f, *g = random_expressions(rng, [*p.nonzeros(), *x.nonzeros()], rng.integers(5, 150), 9)
    compare({"x": x, "p": p, "f": f, "g": ca.vertcat(*g)}, seed=seed)


@pytest.mark.parametrize("seed", range(30))
def test_repeated_graphs(seed):
    rng = np.random.default_rng(seed)
    inputs = ca.SX.sym("inputs", 7)
    stage = ca.Function("stage", [inputs], [ca.vertcat(*random_expressions(rng, inputs.nonzeros(), 25, 4))])
    count = rng.choice([3, 8, 9, 23, 40, 65, 130])
    x, p = ca.SX.sym("x", count + 5), ca.SX.sym("p", count)
    shared = ca.exp(x[-1]) / 3 if seed % 2 else ca.sqrt(p[0])
    rows = [stage(ca.vertcat(shared, p[k] ** 2, rng.normal(), x[k], x[k + 1], x[rng.choice(count, 2).tolist()]))
            for k in range(count)]
    mixed = ca.DM(rng.normal(size=(3, count))) @ ca.vertcat(*(row[3] for row in rows))
    compare({"x": x, "p": p, "f": p[1] * sum(row[0] for row in rows),
             "g": ca.vertcat(*(row[1:3] for row in rows), mixed / p[2])}, seed=seed)


def test_a_branch_not_taken_hides_its_nan_from_the_derivatives():
    x = ca.SX.sym("x", 2)
    r = ca.norm_2(x)
    g = ca.vertcat(ca.if_else(r > 0.1, x[0] / r, x[1]),
                   ca.if_else(x[0] > 1, ca.if_else(x[1] < 1, ca.log(r), r), x[0] ** 2))
    model = program_of(as_function({"x": x, "g": g})).new_model()
    _, values, _, jacobian, hessian = model.evaluate([0, 0], [], [1, 1])
    assert values.tolist() == [0, 0]
    assert jacobian.toarray().tolist() == [[0, 1], [0, 0]]
    assert hessian.toarray().tolist() == [[2, 0], [0, 0]]


def test_a_branch_taken_shows_its_nan():
    x = ca.SX.sym("x", 2)
    model = program_of(as_function({"x": x, "f": ca.if_else(x[0] < 1, ca.norm_2(x), 0)})).new_model()
    assert np.isnan(model.evaluate([0, 0], [], [])[2]).all()


def pendulum(x, u, dt):
    half = x + dt / 2 * ca.vertcat(x[1], u - ca.sin(x[0]))
    return x + dt * ca.vertcat(half[1], u - ca.sin(half[0]) * half[1])


def shooting(horizon, free_time=False):
    x, u, time = ca.SX.sym("x", 2, horizon + 1), ca.SX.sym("u", horizon), ca.SX.sym("time")
    dt = time / horizon if free_time else 0.1
    g = ca.vertcat(*(x[:, k + 1] - pendulum(x[:, k], u[k], dt) for k in range(horizon)))
    return {"x": ca.veccat(x, u, time), "f": time + ca.sumsqr(u), "g": g}


@pytest.mark.parametrize("free_time", [False, True])
def test_code_does_not_grow_with_the_horizon(free_time):
    short, long = compare(shooting(10, free_time)), compare(shooting(100, free_time))
    assert min(lanes_of(long)) >= 99
    assert instructions_of(long) == instructions_of(short)


def test_single_shooting_takes_fewer_instructions_than_casadis():
    u, x, f = ca.SX.sym("u", 40), ca.SX([1, 0]), 0
    for k in range(40):
        x = pendulum(x, u[k], 0.1)
        f += ca.sumsqr(x)
    nlp = {"x": u, "f": f, "g": x}
    theirs = sum(function.n_instructions() for function in WholeModel(as_function(nlp))._functions[1:])
    assert instructions_of(compare(nlp)) < theirs / 3


def test_the_square_of_a_long_sum_costs_no_more_than_its_hessian():
    x = ca.SX.sym("x", 120)
    compiled = compare({"x": x, "f": ca.dot(np.linspace(1, 2, 120), ca.sin(x)) ** 2})
    assert instructions_of(compiled) < 3 * 120 * 121 / 2


def test_a_linear_model_with_coefficients_in_p_has_no_loops_in_x():
    x, p = ca.SX.sym("x", 6), ca.SX.sym("p", 6)
    compiled = compare({"x": x, "p": p, "f": ca.exp(p[0]) * ca.sum1(x * p) + p[1], "g": ca.cumsum(x / p - p**2)})
    assert not compiled.loops.derivatives and not compiled.loops.hessian


@pytest.mark.parametrize("weighted", [False, True])
def test_the_hessian_of_least_squares_is_computed_only_when_it_can_change(weighted):
    x, p = ca.SX.sym("x", 5), ca.SX.sym("p", 30)
    residual = ca.DM(np.random.default_rng(0).normal(size=(30, 5))) @ x - p
    compiled = compare({"x": x, "p": p, "f": ca.sumsqr(p * residual if weighted else residual)})
    assert not compiled.loops.hessian
    assert compiled.quadratic_depends_on_p == weighted


def test_a_deep_chain_of_scalings():
    x = ca.SX.sym("x")
    scale = ca.Function("scale", [x], [-1.00001 * x]).fold(1000).expand().fold(100).expand()
    gradient = program_of(as_function({"x": x, "f": scale(x) ** 2})).new_model().evaluate([1], [], [])[2]
    np.testing.assert_allclose(gradient, 2 * 1.00001**200_000)


def test_a_zero_from_p_keeps_its_sign():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    model = program_of(as_function({"x": x, "p": p, "f": ca.copysign(x, -p)})).new_model()
    assert model.evaluate([2], [0], [])[0] == -2


def test_the_tape_in_memory_is_the_documented_one(monkeypatch):
    function = as_function(shooting(5))
    assert tape._tape_offset() is not None
    assert tape._tape(function).tolist() == [tape._instruction(function, k) for k in range(function.n_instructions())]
    monkeypatch.setattr(tape, "_tape_offset", lambda: None)
    compare(shooting(5))


@pytest.mark.parametrize("seed", range(10))
def test_the_gradient_in_p(seed):
    rng, x, p = np.random.default_rng(seed), ca.SX.sym("x", 5), ca.SX.sym("p", 4)
    f, *g = random_expressions(rng, [*x.nonzeros(), *p.nonzeros()], 100, 9)
    function = as_function({"x": x, "p": p, "f": f, "g": ca.vertcat(*g, p[0], x[0])})
    arguments = rng.uniform(-1, 1, 5), rng.uniform(-1, 1, 4), rng.normal(size=10)
    np.testing.assert_allclose(functions.CasadiFunctions(function).parameter_gradient(*arguments),
                               CasadiGradient(function)(*arguments), rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(("module", "limits"), [(derivatives, ["MAX_PRODUCTS"]),
                                                (program, ["FLATTEN_VISITS", "FLATTEN_VISITS_PER_NODE"])])
def test_a_model_over_budget_is_left_to_casadi(monkeypatch, module, limits):
    for limit in limits:
        monkeypatch.setattr(module, limit, 0)
    assert isinstance(functions.CasadiFunctions(as_function(shooting(5)))._program, WholeModel)


def test_formulas_on_the_same_variables_share_one_loop():
    x = ca.SX.sym("x", 2, 9)
    a, b = x[0, :], x[1, :]
    assert lanes_of(compare({"x": x, "g": ca.sin(a * b) + ca.exp(b - a)})) == [9]


@pytest.mark.parametrize("samples", [64, 150, 151])
def test_a_fit_to_data_takes_one_instruction_for_each_entry_of_the_hessian(samples):
    x, data = ca.SX.sym("x", 40), ca.DM(np.random.default_rng(0).normal(size=(samples, 40)))
    compiled = compare({"x": x, "f": ca.sum1(ca.log(1 + ca.exp(data @ x)))})
    assert len(compiled.loops.hessian[0].code) < 1.4 * 40 * 41 / 2


@pytest.mark.parametrize(("lanes", "width"), [(1, 12), (11, 12), (70, 8), (3, 300)])
def test_a_layer_with_few_rows_takes_one_instruction_for_each_of_its_sums(lanes, width):
    rng, x = np.random.default_rng(0), ca.SX.sym("x", 2, lanes)
    first, second = ca.DM(rng.normal(size=(width, 2))), ca.DM(rng.normal(size=(2, width)) / width)
    compiled = compare({"x": x, "g": ca.sin(second @ ca.tanh(first @ x) - 1)})
    code = np.vstack([loop.code for loop in compiled.loops.values])
    assert (code[:, 0] == Op.COMBINE).sum() == 2 * (1 + width // 128)


def matrices_of(loops):
    """The shape of each matrix product, without the column of biases, and the number of other instructions."""
    shapes, others = [], 0
    for loop in loops:
        k = 0
        while k < len(loop.code):
            op, _, columns, rows, length, _ = loop.code[k]
            if op == Op.COMBINE and rows:
                shapes.append((rows, columns - 1))
                k += length
            else:
                others += 1
            k += 1
    return shapes, others


@pytest.mark.parametrize("lanes", [1, 5, 20, 33, 70])
def test_a_network_and_its_derivatives_stay_matrix_products(lanes):
    rng, x, width = np.random.default_rng(0), ca.MX.sym("x", 3, lanes), 41
    first, second, last = (ca.DM(rng.normal(size=shape) / 4) for shape in ((width, 3), (width, width), (4, width)))
    hidden = ca.tanh(first @ x + ca.repmat(ca.DM(rng.normal(size=width)), 1, lanes))
    loops = compare({"x": x, "g": last @ ca.tanh(ca.sin(hidden) + second @ hidden)}).loops
    if lanes > 1:
        assert sorted(matrices_of(loops.values)[0]) == [(4, width), (width, 3), (width, width)]
    for part in (loops.derivatives, loops.hessian):
        shapes, others = matrices_of(part)
        assert sum(rows * columns for rows, columns in shapes) > 4 * width**2 and others < 2 * width**2


def test_a_nan_reaches_only_the_rows_of_a_matrix_that_have_it():
    x, matrix = ca.SX.sym("x", 12), np.random.default_rng(0).normal(size=(16, 12))
    matrix[:8, 0] = 0
    model = program_of(as_function({"x": x, "g": ca.sin(ca.DM(matrix) @ ca.log(x))})).new_model()
    assert np.isnan(model.evaluate(np.arange(12) - 0.5, [], np.zeros(16))[1]).tolist() == [False] * 8 + [True] * 8


def test_tanh_is_accurate_to_a_few_ulp():
    points = np.geomspace(1e-300, 340, 4000) * np.resize([1, -1], 4000)
    points = np.append(points, np.linspace(-3, 3, 4001))
    x = ca.SX.sym("x", len(points))
    compiled = program_of(as_function({"x": x, "g": ca.tanh(x)}))
    for level in instruction_sets():
        found = LoopModel(compiled, level).evaluate(points, [], np.zeros(len(points)))[1]
        np.testing.assert_array_max_ulp(found, np.tanh(points.astype(np.longdouble)).astype(float), 4)
