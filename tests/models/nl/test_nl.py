"""`from_nl`, against closed forms and Pyomo's own evaluation."""

import math
import pickle
import random
import re
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import DISC, as_binary, built_library, with_objective
from pyomo.repn.plugins.nl_writer import NLWriter

import psqp_fast as ps


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        return ps.from_nl(tmp_path / "model.nl")
    return read


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return built_library(tmp_path_factory.mktemp("library"))


def evaluate(problem, x):
    return problem._functions.new_model().evaluate(x, [], np.ones(problem.m))


FORMS = {
    "text": DISC, "binary": as_binary(DISC), "big-endian": as_binary(DISC, ">"),
    "short and long constants": as_binary(DISC.replace("n2", "s2").replace("n0", "l0")),
    "CRLF": DISC.replace("\n", "\r\n"), "CR": DISC.replace("\n", "\r"), "BOM": "\ufeff" + DISC,
    "UTF-16": DISC.encode("utf-16"), "comments": "# model\n" + DISC.replace("\n", "\t# größe\n# more\n"),
    "blank lines": "\n" + DISC.replace("\n", " \n\n  "), "no last line end": DISC.rstrip()}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_problem(form, read):
    problem = pickle.loads(pickle.dumps(read(FORMS[form])))
    result = ps.Solver(problem).solve(x0=problem.x0)
    assert isinstance(problem, ps.Problem) and problem.maximize and problem.x0.tolist() == [0.5, 1.5]
    assert [*result.x, -result.f, *result.g] == pytest.approx([1, 3**0.5, 1 + 3**0.5, 4, 1 - 3**0.5])
    assert problem._functions.contents.suffixes == {("variable", "colour"): {1: 7}}


A, B = 2.6, -0.7


@pytest.mark.parametrize(("expression", "value"), [
    ("o1;v0;v1", A - B), ("o4;v0;v1", math.fmod(A, B)), ("o6;v0;v1", A - B), ("o6;v1;v0", 0), ("o11;3;v0;v1;n1", B),
    ("o12;3;v0;v1;n1", A), ("o48;v0;v1", math.atan2(A, B)), ("o55;v0;v1", -3), ("o57;o2;v0;v1;n1", -1.8),
    ("o57;v1;n0", -1), ("o58;v1;n0", 0), ("o76;v0;n1.5", A**1.5), ("o77;v1", B * B), ("o78;n2;v1", 2**B),
    ("o35;o29;v0;v1;v0;o43;v1", A), ("o35;o20;o28;v1;v0;o34;o30;v0;v1;n1;n2", 2), ("o59;2;o22;v1;v0;o23;v0;v0", 2),
    ("o64;3;n-1;n-0.5;n2;n1;n5;v0", 2 + 5 * (A - 1)), ("o64;3;n-1;n-0.5;n2;n1;n5;v1", -1 + 0.2)])
def test_operators_that_pyomo_does_not_write(expression, value, read):
    assert evaluate(read(with_objective(expression)), [A, B])[0] == pytest.approx(value)


def test_what_pyomo_writes_has_its_values_and_their_differences(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.4), pyo.Var(initialize=1.7)
    m.e = pyo.Expression(expr=m.x * m.y + 0.1 * m.x)
    names = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"
    bodies = [getattr(pyo, name)(m.e) * m.y + 2 * m.x for name in names.split()]
    bodies += [pyo.acosh(m.y), abs(m.x - m.y), m.y**m.x, m.e**-3, -m.x / m.y, pyo.Expr_if(m.x <= m.y, m.e**2, m.y)]
    m.c = pyo.Constraint(range(len(bodies)), rule=lambda m, i: bodies[i] <= 1)
    with open(tmp_path / "model.nl", "w") as file:
        info = NLWriter().write(m, file, linear_presolve=False)
    problem = ps.from_nl(tmp_path / "model.nl")

    def rows(point):
        for variable, number in zip(info.variables, point, strict=True):
            variable.value = number
        return np.array([pyo.value(row.body) for row in info.constraints])

    _, g, _, jacobian, _ = evaluate(problem, problem.x0)
    np.testing.assert_allclose(g, rows(problem.x0), rtol=1e-13)
    differences = [(rows(problem.x0 + h) - rows(problem.x0 - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jacobian.toarray().T, differences, rtol=1e-6)


def test_expressions_may_nest_deeper_than_any_stack(read):
    problem = read(with_objective("o0;n1;" * 50_000 + "o77;v0", 1))
    assert evaluate(problem, [3.0])[0] == 50_009


def test_integers_are_relaxed_with_a_warning(read):
    with pytest.warns(UserWarning, match="treats 1 as continuous"):
        problem = read(DISC.replace(" 0 0 0 0 0\n", " 0 0 0 1 0\n"))
    assert ps.Solver(problem).solve().x[1] == pytest.approx(3**0.5)


@pytest.mark.parametrize(("old", "new", "text"), [
    ("g3", "minimize", "line 1: this is not the start"), (" 2 2 1 0 0", " 2 2 1 0 0 1", "line 2: .* logical"),
    ("\n 1 0\n", "\n 1 0 1 0\n", "line 3: .* complementarity"), (" 4 2", " 4 -2", "line 8: a count is negative"),
    ("o54\n3", "o54\n999", "line 15: .* not hold 999 operands"), ("o5\n", "o99\n", "line 16: .* operator 99"),
    ("v0", "v2", "line 17: .* used before its definition"), ("v0", "v3", "line 17: there is no variable 3"),
    ("n2", "n2,0", "line 18: '2,0' is not a number"), ("n2", "n2 3", "line 18: '3' is one value too many"),
    ("n2", "h2:ab", "line 18: an expression cannot have 'h'"), ("C1", "C0", "line 25: .* a second time"),
    ("0 0.5", "0 inf", "line 32: a finite number"), ("2 -5", "2 nan", "line 36: a bound is NaN"),
    ("0 0 1\n1 3", "0 2 1\n1 3", r"lbx\[0\] = 2.0 exceeds"), ("k1", "Q1", "line 40: no segment starts with 'Q'")])
def test_damage_is_reported_with_its_line(old, new, text, read):
    with pytest.raises(ValueError, match=r"model\.nl.* " + text):
        read(DISC.replace(old, new, 1))


@pytest.mark.parametrize("content", [DISC.encode(), as_binary(DISC)], ids=["text", "binary"])
def test_a_file_that_is_cut_short_anywhere_is_refused(content, read):
    for size in range(len(content.rstrip(b"\n"))):
        with pytest.raises(ValueError, match=r"(line|byte) \d+"):
            read(content[:size])


@pytest.mark.parametrize("line", [1, 5, 7, 9])
def test_a_header_that_claims_too_much_allocates_nothing(line, read):
    lines = DISC.split("\n")
    lines[line] = "2000000000 2000000000 1 0 0"
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"claims [24]00000000[01]"):
        read("\n".join(lines))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def mutated(content, rng):
    pieces = re.findall(rb"(?s)\d+|.", content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at:at + rng.choice([0, 1, 1, 3])] = [rng.choice([
            rng.choice(pieces), rng.randbytes(1), b"%d" % rng.randint(-2, 83), b"1e999", b"9" * 12, b"\n", b""])]
    return b"".join(pieces)


@pytest.mark.filterwarnings("ignore:.*as continuous")
def test_fuzzed_files_are_read_or_refused(read):
    rng, outcomes = random.Random(0), {"read": 0, "refused": 0}
    for content in [DISC.encode(), as_binary(DISC)] * 600:
        try:
            problem = read(mutated(content, rng))
        except ValueError as error:
            assert "model.nl" in str(error)
            outcomes["refused"] += 1
        else:
            assert evaluate(problem, problem.x0)[1].shape == (problem.m,)
            outcomes["read"] += 1
    assert min(outcomes.values()) > 50


DECLARED = "F0 1 -1 blend\n"


def test_external_functions_have_their_derivatives(library, read, monkeypatch):
    """f = blend(blend(a, "square #1", b), b) + blend(2, a) = 9 a b² log b + 6 log a."""
    monkeypatch.setenv("AMPLFUNC", f'\n"{library}"\n')
    problem = read(with_objective("o0;f0 2;f0 3;v0;h9:square #1;v1;v1;f0 2;n2;v0", functions=DECLARED))
    a, b = 1.3, 2.1
    f, _, gradient, _, hessian = evaluate(pickle.loads(pickle.dumps(problem)), [a, b])
    by_b = 9 * b * (2 * math.log(b) + 1)
    assert [f, *gradient] == pytest.approx([9 * a * b * b * math.log(b) + 6 * math.log(a),
                                            9 * b * b * math.log(b) + 6 / a, a * by_b])
    np.testing.assert_allclose(hessian.toarray(), [[-6 / a**2, by_b], [0, 9 * a * (2 * math.log(b) + 3)]])
    assert math.isnan(evaluate(problem, [-1.0, b])[0])


def test_a_library_is_loaded_only_from_amplfunc(library, read, monkeypatch):
    monkeypatch.delenv("AMPLFUNC", raising=False)
    with pytest.raises(ValueError, match=r"line 11: .* needs its library's path in the variable AMPLFUNC"):
        read(with_objective("f0 2;v0;v1", functions=f"F0 1 -1 {library}\n"))
    monkeypatch.setenv("AMPLFUNC", library)
    with pytest.raises(ValueError, match=r"line 14: .* takes at least 2 arguments, but is given 1"):
        read(with_objective("f0 1;v0", functions=DECLARED))
    monkeypatch.setenv("AMPLFUNC", __file__)
    with pytest.raises(ValueError, match="cannot be loaded as a library"):
        read(with_objective("f0 2;v0;v1", functions=DECLARED))
