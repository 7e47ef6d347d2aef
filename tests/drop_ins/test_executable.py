"""The executable `psqp`, against closed forms, Pyomo's readers, and Ipopt's own where that is on the PATH."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from nl_files import DISC, as_binary

from psqp_fast._drop_ins.ampl.command import main

ROOT3 = 3**0.5


@pytest.fixture
def psqp(tmp_path, monkeypatch, capsys):
    """Calls it in a folder with disc.nl, and returns the exit code and the output."""
    monkeypatch.chdir(tmp_path)
    Path("disc.nl").write_text(DISC)

    def psqp(*arguments):
        monkeypatch.setattr(sys, "argv", ["psqp", *arguments])
        return main(), "".join(capsys.readouterr())
    return psqp


def solution(file="disc.sol"):
    """The message, and all the words after it, with numbers as such."""
    message, _, rest = Path(file).read_text().partition("\n\n")
    return message, [word if word[0].isalpha() else float(word) for word in rest.split()]


def code():
    words = solution()[1]
    return words[words.index("objno") + 2]


def test_the_sol_file_has_values_duals_and_suffixes(psqp):
    assert psqp("disc", "-AMPL")[0] == 0
    message, words = solution()
    assert "Optimal Solution Found" in message.splitlines()[1]
    assert words == pytest.approx([
        "Options", 3, 1, 1, 0, 2, 2, 2, 2, 0.5 / ROOT3, 0, 1, ROOT3, "objno", 0, 0,
        "suffix", 4, 2, 13, 0, 0, "ipopt_zU_out", 0, 1 - 1 / ROOT3, 1, 0,
        "suffix", 4, 1, 13, 0, 0, "ipopt_zL_out", 0, 0])


@pytest.mark.skipif(shutil.which("ipopt") is None, reason="needs Ipopt's executable")
@pytest.mark.parametrize("content", [DISC, DISC.replace("O0 1", "O0 0"), DISC.replace("g3 1 1 0", "g3 1 3 0 1e-5"),
                                     DISC.replace("g3 1 1 0", "g")])
def test_the_sol_file_is_ipopts(content, psqp):
    Path("disc.nl").write_text(content)
    subprocess.run(["ipopt", "disc", "-AMPL"], check=True, capture_output=True)
    expected = solution()[1]
    Path("disc.nl").write_bytes(as_binary(content))
    assert "Optimal Solution Found" in subprocess.run(["ipopt", "disc"], capture_output=True, text=True).stdout
    psqp("disc.nl", "-AMPL")
    assert solution()[1] == pytest.approx(expected, abs=1e-6)


def test_options_come_from_the_environment_then_the_command_line_then_the_file(psqp, monkeypatch):
    monkeypatch.setenv("ipopt_options", "maxit 0 linear_solver = 'ma 27'")
    assert "maxit=0\nlinear_solver=ma 27\n" in psqp("disc", "-AMPL")[1] and code() == 400
    monkeypatch.setenv("psqp_options", "max_iter=50")
    assert psqp("disc", "-AMPL") and code() == 0
    assert psqp("disc", "-AMPL", "max_iter=1") and code() == 400
    Path("ipopt.opt").write_text("max_iter 50 # enough\n")
    assert psqp("disc", "-AMPL", "max_iter=1") and code() == 0
    assert psqp("disc", "-AMPL", "psqp.max_iter=1") and code() == 400


def test_the_suffixes_give_a_warm_start_and_a_negative_scaling_factor_reverses_the_sense(psqp):
    start = f"S4 1 ipopt_zU_in\n0 {1 - 1 / ROOT3}\nd1\n0 {0.5 / ROOT3}\nx2\n0 1\n1 {ROOT3}\n"
    Path("disc.nl").write_text(DISC + start)
    assert psqp("disc", "-AMPL", "warm_start_init_point=yes", "max_iter=0") and code() == 0
    psqp("disc", "-AMPL", "obj_scaling_factor=-1")
    assert solution()[1][9:13] == pytest.approx([-0.25, 0, 0, -2])


def test_without_ampl_it_prints_and_writes_only_what_is_asked_for(psqp):
    _, text = psqp("-e", "disc", "print_level=0", "wantsol=10", "toll=1")
    assert text.startswith("\nvariable  value\n_svar[1]  1.0\n_svar[2]  1.73205") and "did you mean 'tol'" in text
    assert not Path("disc.sol").exists()
    assert psqp("-o", "answer.sol", "disc") and solution("answer.sol")[1][11] == 1
    assert psqp("-v")[1].startswith("Ipopt 3.14.19 interface of psqp_fast") and "max_iter" in psqp("-=")[1]


@pytest.mark.parametrize(("old", "new", "expected"), [("1 4\n", "1 -1\n", 200), ("0 0 1\n1 3", "0 2 1\n1 3", 200),
                                                      ("C1\nn0", "C1\no43\no16\nv0", 550)])
def test_a_failure_is_an_answer(old, new, expected, psqp):
    Path("disc.nl").write_text(DISC.replace(old, new))
    assert psqp("disc", "-AMPL")[0] == 0 and code() == expected


@pytest.mark.parametrize(("arguments", "text"), [
    ([], "name a .nl file"), (["-x", "disc"], "no flag -x"), (["missing"], "missing.nl"),
    (["disc", "tol"], "name=value"), (["disc", "tol=fine"], "tol must be a number"),
    (["disc", "psqp.metod=auto"], "did you mean 'method'")])
def test_bad_calls_are_refused(arguments, text, psqp):
    status, printed = psqp(*arguments)
    assert status == 1 and text in printed


def test_a_damaged_file_leaves_no_old_answer(psqp):
    psqp("disc", "-AMPL")
    Path("disc.nl").write_text(DISC[:-8])
    assert psqp("disc", "-AMPL") == (1, "psqp: disc.nl, line 48: the file does not hold 2 more entries\n")
    assert not Path("disc.sol").exists()


def test_the_script_imports_no_modelling_library(tmp_path):
    (tmp_path / "disc.nl").write_text(DISC)
    scripts = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["scripts"]
    module, _, function = scripts["psqp"].partition(":")
    program = f"import sys, {module} as m; m.{function}(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program, "disc", "-AMPL"], cwd=tmp_path, capture_output=True,
                          text=True)
    assert (tmp_path / "disc.sol").exists() and not {"casadi", "pyomo", "numba"} & set(done.stdout.split())
