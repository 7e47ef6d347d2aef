"""`python -m psqp_fast run` and `compare`."""

import re
import subprocess
import sys

import pytest

from psqp_fast._drop_ins.casadi.command import main
from psqp_fast._drop_ins.casadi.command.report import Entry, Solve, table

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


def command(folder, program, *arguments):
    (folder / "library.py").write_text(LIBRARY)
    (folder / "program.py").write_text(f"import os, signal, sys\nfrom library import *\n{program}")
    return subprocess.run([sys.executable, "-m", "psqp_fast", *arguments], cwd=folder, capture_output=True, text=True,
                          timeout=120)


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
    assert done.stdout == "True\n", done.stderr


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
    rows = [re.split(r"\s\s+", line.strip()) for line in done.stdout.splitlines() if " ms " in line]
    assert "disc at program.py:4: 2 variables, 1 constraint, 4 solves" in done.stdout
    assert "solver at program.py:9: 1 variable, 0 constraints, 3 solves" in done.stdout
    assert [row[-3] for row in rows] == ["1", "1", "0", "0"] and max(float(row[-1]) for row in rows) < 1e-5
    assert "psqp_fast, median" in (tmp_path / "times.svg").read_text()


def test_compare_reports_on_ctrl_c(tmp_path):
    done = command(tmp_path, "solver(p=1)\nsignal.raise_signal(signal.SIGINT)\nprint('survived')",
                   "compare", "program.py")
    assert done.returncode == 130 and "disc at program.py:3" in done.stdout and "survived" not in done.stdout


def test_the_table_has_the_right_figures_and_merges_many_objects():
    solves = [Solve(0.5, 0.1, True, True, 1, -0.5, 2), Solve(0.01, 0.001, True, False),
              Solve(0.03, 0.001, True, True, 1, 0, 0)]
    text = table([Entry("S", "a.py:1", 1200, 0, [2, 0.5], solves)])
    rows = [line.split() for line in text.splitlines()[3:6]]
    assert " ".join(rows[0]) == "Ipopt 2.00 s 500 ms 20.0 ms 30.0 ms 2.54 s 0 in f 5.0e-01"
    assert " ".join(rows[1][-4:] + rows[2]) == "1 in x 2.0e+00 ratio 4.00x 5.00x 20.0x 30.0x 4.22x"
    assert "better in 1 and worse in 0" in text
    assert table([Entry("S", "a.py:1", 1, 0, [1, 1], solves[:1])] * 20).count("Ipopt") == 1
    assert table([]).startswith("Nothing to compare")


@pytest.mark.parametrize(("arguments", "text"), [
    (["run"], "name a script"), (["run", "missing.py"], "no file 'missing.py'"),
    (["compare", "--max-solves", "0", __file__], "at least 1"), (["compare", "--plot", "a.txt", __file__], ".png")])
def test_bad_arguments(arguments, text, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert text in capsys.readouterr().err
