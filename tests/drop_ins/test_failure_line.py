"""A failed call of nlpsol says so once, unless the program has asked for silence."""

import casadi as ca
import pytest

import psqp_fast as ps

X = ca.SX.sym("x")
NLP = {"x": X, "f": X, "g": X**2}


@pytest.mark.parametrize("options", [{}, {"print_time": False}, {"ipopt.print_level": 3}])
def test_a_failure_prints_one_line_and_a_success_none(options, capsys):
    solver = ps.nlpsol("plan", "ipopt", NLP, options)
    solver(ubg=1)
    assert capsys.readouterr() == ("", "")
    solver(ubg=-1)
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert err.startswith("plan: Infeasible_Problem_Detected. ") and "g[0]" in err


@pytest.mark.parametrize("options", [{"ipopt.print_level": 0}, {"ipopt": {"print_level": 2}}])
def test_silence_is_kept(options, capsys):
    ps.nlpsol("plan", "ipopt", NLP, options)(ubg=-1)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{"ipopt.print_level": 5}, {"psqp.verbose": True}])
def test_a_log_is_not_repeated(options, capsys):
    ps.nlpsol("plan", "ipopt", NLP, options)(ubg=-1)
    out, err = capsys.readouterr()
    assert "Locally infeasible" in out and err == ""


def test_an_exception_is_not_repeated(capsys):
    with pytest.raises(RuntimeError, match="Locally infeasible"):
        ps.nlpsol("plan", "ipopt", NLP, {"error_on_fail": True})(ubg=-1)
    assert capsys.readouterr() == ("", "")


def test_a_failure_inside_a_graph_is_told(capsys):
    limit = ca.MX.sym("limit")
    ca.Function("outer", [limit], [ps.nlpsol("plan", "ipopt", NLP)(ubg=limit)["x"]])(-1)
    assert capsys.readouterr().err.count("plan: Infeasible_Problem_Detected") == 1
