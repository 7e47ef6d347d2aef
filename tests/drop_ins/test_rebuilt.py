"""Loops that state their problem anew at each step: quick reading, and programs that are used again but never stale."""

import pickle

import casadi as ca
import numpy as np
import pytest

import psqp_fast as ps
from psqp_fast._drop_ins.casadi import oracle
from psqp_fast._drop_ins.casadi.affine import linear_rows
from psqp_fast._models.casadi import tape
from psqp_fast._models.casadi.functions import CasadiFunctions
from psqp_fast._models.casadi.small_nodes import expanded_if_quicker
from psqp_fast._models.compiler import reuse


@pytest.fixture
def compiles(monkeypatch):
    """Gives the drop-ins an empty store, and lists the number of data of each program that it compiles."""
    sizes, program = [], reuse.Program
    monkeypatch.setattr(oracle, "RECENT", reuse.Programs())
    monkeypatch.setattr(reuse, "Program", lambda *arguments: sizes.append(arguments[2]) or program(*arguments))
    return sizes


def nearest(target, weight=3.0, kind=ca.SX, n=2):
    x = kind.sym("x", n)
    solver = ps.nlpsol("solver", "psqp", {"x": x, "f": weight * ca.sumsqr(x - target) + ca.sum1(x)})
    assert solver()["x"].full().ravel() == pytest.approx(np.full(n, target - 0.5 / weight))
    return solver


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_loop_compiles_three_times_and_once_more_when_another_number_moves(kind, compiles):
    solvers = [nearest(target, kind=kind) for target in np.linspace(4, 5, 6)]
    assert compiles == [0, 0, 1]
    for weight in (5, 6, 7):
        nearest(weight + 0.5, weight, kind)
    assert compiles == [0, 0, 1, 2]
    for solver, target in zip(solvers, np.linspace(4, 5, 6), strict=True):  # later models have changed none of these
        assert float(solver(x0=9)["x"][0]) == pytest.approx(target - 1 / 6)


def test_an_unchanged_model_compiles_once(compiles):
    for _ in range(3):
        nearest(4.0)
    assert compiles == [0]


def test_a_new_opti_at_each_step_finds_its_own_bounds_and_data(compiles):
    for step in np.linspace(0.1, 0.2, 6):
        opti = ca.Opti()
        x, gain = opti.variable(2), opti.parameter()
        opti.minimize((x[0] - 3.5 - step) ** 2 + (x[1] - gain * (0.3 + step)) ** 2)
        opti.subject_to(x[0] <= 2.25 + step)
        opti.set_value(gain, 1.5)
        assert ps.from_opti(opti).solve().value(x) == pytest.approx([2.25 + step, 1.5 * (0.3 + step)])
    assert len(compiles) == 3


def awkward(numbers):
    """Each number is in another role. With the root, the program has a guard against zero times infinity."""
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p", 2)
    a, b, c, d, e, h = numbers.tolist()
    f = a * ca.sumsqr(x - b) + ca.sum1(x**c) * p[0] + ca.sqrt(x[0] * x[1]) / d + ca.sin(e * p[1])
    return ca.Function("nlp", [x, p], [f, ca.vertcat(h * x[0] + e, ca.fmin(x[2], d) * p[1], a, ca.exp(b * x) - p[0])])


def test_a_reused_program_computes_the_model_that_it_is_given(compiles):
    rng, store, numbers = np.random.default_rng(0), reuse.Programs(), np.linspace(0.3, 1.7, 6)
    for _ in range(40):
        numbers = np.where(rng.random(6) < 0.4, rng.uniform(-3, 3, 6), numbers)
        stated = np.where(rng.random(6) < 0.05, rng.choice([1, 2, -1, 0.5, numbers[0]], 6), numbers)
        point = rng.uniform(0.5, 2, 4), rng.standard_normal(2), rng.standard_normal(7)
        reused, fresh = (CasadiFunctions(awkward(stated), **how).new_model().evaluate(*point)
                         for how in ({"make": store}, {}))
        for found, expected in zip(reused, fresh, strict=True):
            found, expected = (part.toarray() if hasattr(part, "toarray") else part for part in (found, expected))
            np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    assert len(compiles) < 25


def test_the_store_is_bounded_in_number_and_in_size(compiles, monkeypatch):
    monkeypatch.setattr(reuse, "MOST_MODELS", 2)
    for n in (2, 3, 2, 4, 2, 3):
        nearest(4.0, n=n)
    assert len(compiles) == 4
    monkeypatch.setattr(reuse, "MOST_SIZE", 150)
    for n in (10, 11, 20, 200):
        nearest(4.0, n=n)
        assert 0 < sum(entry.size for entry in oracle.RECENT._entries.values()) <= 150


def test_rows_in_one_variable_are_proven_linear_by_the_graph():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    g = ca.vertcat(x[0] + ca.floor(x[0]), (2 - x[1]) / 4, p * x[0], x[0] + x[1], 3 * (x[2] + ca.sin(p)), x[0] ** 2, p)
    linear = linear_rows(ca.Function("nlp", [x, p], [0, g]))
    np.testing.assert_array_equal(np.array(linear), [[1, 4], [1, 2], [-0.25, 3], [0.5, np.nan]])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_model_with_picked_rows_has_its_derivatives_in_p_and_pickles(sign):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": sign * ca.sumsqr(x), "g": ca.vertcat(2 * x[0] - p, x[0] + x[1] - 3 * p)}
    functions, bounds = oracle.Oracle(nlp).form(sign, oracle.Fold(), False)
    assert bounds.kept.tolist() == [1]
    for each in (functions, pickle.loads(pickle.dumps(functions))):
        point = np.array([1.0, 2]), np.ones(1), np.ones(1)
        assert each.new_model().evaluate(*point)[:2] == (5, [0])
        assert each.parameter_gradient(*point) == each.parameter_derivatives(*point).g.toarray() == -3


def test_only_plain_graphs_of_small_nodes_are_expanded():
    x, long = ca.MX.sym("x", 3), ca.MX.sym("long", 300)
    step = ca.Function("step", [x], [ca.sin(x)], {"never_inline": True})
    square = ca.reshape(long[:100], 10, 10)
    stages = sum(ca.sin(long[k]) for k in range(100))

    def is_expanded(output):
        return expanded_if_quicker(ca.Function("nlp", [x, long], [output + stages])).is_a("SXFunction")

    assert is_expanded(ca.DM.ones(3, 3) @ ca.vertsplit(x)[1] ** 2 @ x)
    assert not is_expanded(step(x)) and not is_expanded(x.attachAssert(x[0] > 0, "positive"))
    assert not is_expanded(ca.mpower(square, 255)) and not is_expanded(ca.sumsqr(ca.sin(long @ long.T)))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_instructions_in_memory_are_the_documented_ones(kind):
    x = kind.sym("x", 3)
    function = ca.Function("f", [x], [ca.sin(x[:2]) * 2.5 + x[2], x[1]])
    assert tape._mx_offset() is not None
    for k, (code, operands, results) in enumerate(tape.instructions(function)):
        assert (code, results) == (function.instruction_id(k), function.instruction_output(k))
        assert operands in (function.instruction_input(k), function.instruction_input(k) * 2)
    assert k + 1 == function.n_instructions()
