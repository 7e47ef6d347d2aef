"""Ipopt's log, as the parsers of Pyomo and parmest read it, and its option files."""

import math

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt

import psqp_fast as ps
import psqp_fast.cyipopt as cyipopt
import psqp_fast.pyomo
from psqp_fast._drop_ins.ipopt import translate


def ring(least=1):
    """The objective is concave, so the method has to shift its Hessian."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.3, bounds=(0, 2)), pyo.Var(initialize=0.2, bounds=(0, 1))
    m.f = pyo.Objective(expr=-10 * m.x**2 - m.y**2)
    m.size = pyo.Constraint(expr=(least, m.x**2 + m.y**2, least + 1))
    return m


def test_pyomos_parser_reads_each_iteration_and_the_summary(caplog):
    results = SolverFactory("psqp").solve(ring())
    parsed = Ipopt()._parse_ipopt_output(results.solver_log)
    rows = parsed["iteration_log"]
    assert [row["iter"] for row in rows] == list(range(results.extra_info.iteration_count + 1)) and not caplog.text
    assert rows[-1]["objective"] == pytest.approx(parsed["incumbent_objective"]) == -20
    assert rows[0]["inf_pr"] == 0.87 and rows[1]["lg_mu"] == -1 and any(row["lg_rg"] is not None for row in rows)


def test_parmest_reads_the_output_file_and_tee_and_logfile_show_the_same(tmp_path, capsys):
    results, solved, iterations, seconds, _ = ipopt_solve_with_stats(ring(), pyo.SolverFactory("psqp"))
    assert solved and iterations == results.solver.iterations > 0 and seconds > 0
    capsys.readouterr()
    pyo.SolverFactory("psqp").solve(ring(9), tee=True, logfile=tmp_path / "log", load_solutions=False)
    log = (tmp_path / "log").read_text()
    assert log == capsys.readouterr().out and "EXIT: Converged to a point of local infeasibility" in log
    assert "size = " in log.splitlines()[-1] and any(line[4:5] == "r" for line in log.splitlines() if line[:1] == " ")


def test_the_solves_of_one_solver_share_its_file(tmp_path, capsys):
    x, file = ca.SX.sym("x"), tmp_path / "log"
    for options, solves, tables in (({}, 2, 2), ({"file_append": "yes"}, 4, 4), ({"file_print_level": 3}, 2, 0)):
        solver = ps.nlpsol("S", "ipopt", {"x": x, "f": ca.cosh(x)}, {"ipopt": {"output_file": str(file), **options}})
        solver(x0=1), solver(x0=-3)
        assert (file.read_text().count("EXIT: Optimal"), file.read_text().count("\niter ")) == (solves, tables)
    assert capsys.readouterr().out == ""


def test_cyipopt_shows_its_stated_units_a_positive_mu_and_ends_at_the_solution(tmp_path):
    seen, progress = [], []

    class Disc:
        def objective(self, x):
            return (x - 2) @ (x - 2)

        def gradient(self, x):
            return 2 * (x - 2)

        def constraints(self, x):
            seen.append(x.copy())
            return [x @ x]

        def jacobian(self, x):
            return 2 * x

        def intermediate(self, mode, iteration, f, violation, error, mu, *rest):
            progress.append((violation, math.log10(mu)))

    problem = cyipopt.Problem(2, 1, Disc(), cl=[2], cu=[2])
    problem.set_problem_scaling(0.5, [1, 4], [10])
    for option in (("nlp_scaling_method", "user-scaling"), ("output_file", str(tmp_path / "log")),
                   ("file_print_level", 10)):
        problem.add_option(*option)
    x, _ = problem.solve([0.0, 3.0])
    assert x == pytest.approx([1, 1]) and np.array_equal(seen[-1], x) and progress[0][0] == 70
    for text in ("nlp_scaling_method = user-scaling", "objective scaling factor = 0.5", "x scaling vector[    2]= 4.0"):
        assert text in (tmp_path / "log").read_text()


@pytest.mark.parametrize("content", [
    b"max_iter 7\r\ntol 1d-3\r\n", b"\xef\xbb\xbfmax_iter 7\ntol 1e-3", b"# a\rmax_iter 7 # b\r\rtol\t1e-3\r",
    "max_iter 7\r\ntol 1e-3".encode("utf-16"), b"\n# gr\xf6\xdfe, it's \"odd\n\nMAX_ITER 7\n  tol 1e-3\nmax_iter 9\n"])
def test_an_option_file_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "ipopt.opt").write_bytes(content)
    chosen = translate({"option_file_name": str(tmp_path / "ipopt.opt")}).solver
    assert (chosen["max_iter"], chosen["tol"]) == (7, 1e-3)


def test_a_last_name_without_a_value_leaves_the_others_in_force(tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 3\ntol\n")
    with pytest.warns(UserWarning, match="'tol' has no value"):
        assert translate({"option_file_name": str(tmp_path / "ipopt.opt")}).solver["max_iter"] == 3


def test_values_that_casadi_takes():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    options = {"max_iter": None, "tol": np.array(1e-9), "obj_scaling_factor": np.array(-1.0)}
    solver = ps.nlpsol("S", "ipopt", {"x": x, "p": p, "f": -ca.sumsqr(x - p)}, {"ipopt": options})
    assert solver(p=[1, np.array([2.0])])["x"].elements() == pytest.approx([1, 2])


@pytest.mark.parametrize("scale_model", [True, False])
def test_the_second_interface_states_the_models_units_if_its_writer_would_scale(scale_model):
    m = ring()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.size] = 1e3
    pyo.SolverFactory("psqp_v2").solve(m, writer_config={"scale_model": scale_model})
    assert m._psqp_session.port.units()[1] == [1e3 if scale_model else 1] and m.f() == pytest.approx(-20)
