"""`python -m psqp_fast run` and `compare`."""

import json
import os
import re
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from nl_files import DISC, an_ipopt

import psqp_fast as ps
from psqp_fast._drop_ins.command import main
from psqp_fast._drop_ins.command.record import Entry, Record, Solve
from psqp_fast._drop_ins.command.report import report, table
from psqp_fast._drop_ins.ipopt.switch import Answer

LIBRARY = """
from casadi import *
x, p = SX.sym("x", 2), SX.sym("p")
solver = nlpsol("disc", "ipopt", {"x": x, "p": p, "f": sumsqr(x - p), "g": sumsqr(x)})
opti = Opti()
y, target = opti.variable(), opti.parameter()
opti.minimize(cosh(y - target))
opti.solver("ipopt")
def is_ours():
    solver()
    return "stage" in solver.stats()
"""


PYOMO = """
import pyomo.environ as pyo
m = pyo.ConcreteModel("well")
m.x = pyo.Var(initialize=3)
m.f = pyo.Objective(expr=pyo.cosh(m.x - 1))
"""


def command(folder, program, *arguments, library=LIBRARY, path=None):
    (folder / "library.py").write_text(library)
    (folder / "program.py").write_text(f"import os, signal, sys\nfrom library import *\n{program}")
    return subprocess.run([sys.executable, "-m", "psqp_fast", *arguments], cwd=folder, capture_output=True, text=True,
                          timeout=120, env=os.environ | {"PATH": path or str(folder)})


@pytest.mark.parametrize("program", [["program.py"], ["-m", "program"]])
def test_run_passes_arguments_and_the_exit_code_and_never_loads_ipopt(program, tmp_path):
    done = command(tmp_path, """
opti.set_value(target, 2)
maps = open("/proc/self/maps").read() if has_nlpsol("ipopt") and is_ours() and sys.platform == "linux" else ""
print(__name__, sys.argv[1:], round(opti.solve().value(y), 6), "libipopt" in maps)
sys.exit(3)""", "run", *program, "a", "--plot", "-m")
    assert (done.stdout, done.returncode) == ("__main__ ['a', '--plot', '-m'] 2.0 False\n", 3), done.stderr


def test_run_reaches_spawned_workers(tmp_path):
    done = command(tmp_path, """
import multiprocessing
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(is_ours))""", "run", "program.py")
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_compare_ends_a_loop_that_catches_everything(tmp_path):
    done = command(tmp_path, """
solver(ubg=-1)
for k in range(10**9):
    try:
        solver(p=k, ubg=1)
        opti.set_value(target, k)
        opti.solve()
    except:
        pass""", "compare", "--max-solves", "7", "--plot", "times.svg", "program.py")
    assert done.returncode == 0, done.stderr
    rows = [re.split(r"\s\s+", line.strip()) for line in done.stdout.splitlines() if " ms " in line and line[0] == " "]
    assert "disc at program.py:4: 2 variables, 1 constraint, 4 solves" in done.stdout
    assert "solver at program.py:9: 1 variable, 0 constraints, 3 solves" in done.stdout
    assert [row[-3] for row in rows] == ["1", "1", "0", "0"] and max(float(row[-1]) for row in rows) < 1e-5
    assert "psqp_fast, median" in (tmp_path / "times.svg").read_text()


def test_compare_reports_on_ctrl_c(tmp_path):
    done = command(tmp_path, "solver(p=1)\nsignal.raise_signal(signal.SIGINT)\nprint('survived')",
                   "compare", "program.py")
    assert done.returncode == 130 and "disc at program.py:3" in done.stdout and "survived" not in done.stdout


def test_run_imports_nothing_for_the_program_and_says_when_no_solve_came(tmp_path):
    done = command(tmp_path, "print({'casadi', 'pyomo', 'cyipopt', 'numba'} & set(sys.modules))", "run", "program.py",
                   library="")
    assert done.stdout == "set()\n" and "no solve reached psqp_fast" in done.stderr


def test_run_reaches_pyomo_cyipopt_and_the_executable_without_any_ipopt(tmp_path):
    (tmp_path / "disc.nl").write_text(DISC)
    done = command(tmp_path, """
import cyipopt.scipy_interface, ipopt_wrapper
from cyipopt.exceptions import CyIpoptEvaluationError
assert cyipopt.Problem is ipopt_wrapper.Problem and cyipopt.version.__version__ == cyipopt.__version__
print(cyipopt.scipy_interface.minimize_ipopt(lambda x: (x[0] - 2) ** 2, [0.0]).info["message"])
print(pyo.SolverFactory("ipopt").solve(m).solver.message, flush=True)
os.system("ipopt -e disc print_level=0")
print('casadi' in sys.modules)""", "run", "program.py", library=PYOMO)
    assert done.stderr == "" and done.stdout.count("Solved: a local minimum") == 3 and done.stdout.endswith("False\n")


def test_run_rescues_a_spawned_solve(tmp_path):
    (tmp_path / "disc.nl").write_text(DISC)
    done = command(tmp_path, "os.system('ipopt disc -AMPL psqp.max_iter=1')", "run", "--rescue", "program.py",
                   library="", path=an_ipopt(tmp_path))
    assert "disc.nl goes to Ipopt. Iteration limit" in done.stderr and "no solve reached" not in done.stderr
    assert "objno 0 0" in (tmp_path / "disc.sol").read_text()


def test_compare_names_and_saves_what_is_lost_in_each_library(tmp_path):
    done = command(tmp_path, """
import cyipopt
nlpsol("short", "ipopt", {"x": x, "p": p, "f": sum1(cosh(x - p))}, {"psqp.max_iter": 1})(x0=3, p=2)
pyo.SolverFactory("ipopt").solve(m, options={"psqp.max_iter": 0})
pyo.SolverFactory("ipopt").solve(m)
cyipopt.minimize_ipopt(lambda x: cosh(x[0] - 0.7), [3.0], options={"psqp.max_iter": 1})
cyipopt.minimize_ipopt(lambda x: cosh(x[0] - 0.7), [3.0])""", "compare", "--save", "lost", "program.py",
                   library=LIBRARY + PYOMO, path=an_ipopt(tmp_path))
    assert "\nNot safe to switch: of 5 solves, psqp_fast failed 3 that Ipopt solved.\nNo gain" in done.stdout
    for place in ("1, short at program.py:5", "2, well at program.py:6", "4, minimize_ipopt at program.py:8"):
        assert re.search(f"Solve {place}: .*Iteration limit.* Saved as", done.stdout)
    assert ps.from_nl(tmp_path / "lost/2_well.nl").x0 == [3]
    saved = json.loads((tmp_path / "lost/1_short.json").read_text())
    solver = ps.nlpsol("again", "ipopt", ca.Function.load(str(tmp_path / "lost/1_short.casadi")), saved["options"])
    assert saved["inputs"]["x0"] == [3, 3] and solver(**saved["inputs"])["x"].elements() == pytest.approx([2, 2])


def solved(seconds, f=1.0, x=0.0):
    return Answer(seconds, True, "", f, np.array([x]))


def record_of(*pairs, **more):
    return Record([Entry("S", "a.py:1", 1200, 0, [2, 0.5], [Solve.of(*pair) for pair in pairs])], **more)


FAILED = Answer(0.001, False, "")


@pytest.mark.parametrize(("ours", "theirs", "text"), [
    (solved(0.5), solved(7), "and none lost or different.\nThe whole program is 3.00x faster"),
    (solved(2.5), solved(0.5), "is 1.14x slower: 4.00 s in place of 3.50 s. Of that, 1.00 s is spent outside"),
    (solved(1, f=5, x=1e-5), solved(1), "^Safe to switch: "), (solved(1, x=2), solved(1), "x differs where f agrees"),
    (solved(1, f=0, x=2), solved(1), "if any solution will do(?s:.*)which is better"),
    (solved(1, f=2, x=2), solved(1), "^Not safe to switch: of 1 solve, psqp_fast found a worse minimum in 1"),
    (solved(1), FAILED, "^Safe(?s:.*)Only psqp_fast succeeded"), (FAILED, FAILED, "^Not known to be safe"),
    (solved(1), None, "^Not known to be safe: Ipopt could not be run for 1 of 1 solve, as it is missing")])
def test_the_answer_comes_first(ours, theirs, text):
    assert re.search(text, report(record_of((ours, theirs), seconds=4, obstacle="it is missing")))


def test_a_lost_solve_or_a_crash_is_no_gain():
    text = report(record_of((FAILED, solved(1))))
    assert text.startswith("Not safe") and re.findall(r"[\d.]+x", text) == ["4.00x"]  # that of the set-up
    assert "ended with KeyError" in report(record_of((solved(1), solved(9)), error="KeyError")).splitlines()[0]
    assert report(Record()).startswith("Nothing to compare")


def test_the_table_has_the_right_figures_and_merges_many_objects():
    entries = record_of((solved(0.1, 0.5, 2), solved(0.5)), (FAILED, solved(9)), (solved(0.001), solved(0.01)),
                        (solved(0.001), solved(0.03))).entries
    rows = [line.split() for line in table(entries).splitlines()[3:6]]
    assert " ".join(rows[0]) == "Ipopt 2.00 s 500 ms 20.0 ms 30.0 ms 2.54 s 0 in f 5.0e-01"
    assert " ".join(rows[1][-4:] + rows[2]) == "1 in x 2.0e+00 ratio 4.00x 5.00x 20.0x 30.0x 4.22x"
    assert table(entries * 20).count("Ipopt") == 1


@pytest.mark.parametrize(("arguments", "text"), [
    (["run"], "name a script"), (["run", "missing.py"], "no file 'missing.py'"),
    (["compare", "--max-solves", "0", __file__], "at least 1"), (["compare", "--plot", "a.txt", __file__], ".png"),
    (["compare", "--save", __file__, __file__], "needs a folder")])
def test_bad_arguments(arguments, text, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert text in capsys.readouterr().err
