"""Importing is cheap, and optional packages are optional."""

import subprocess
import sys

import pytest

from psqp_fast._core.extras import require

HEAVY = {"casadi", "cyipopt", "jax", "llvmlite", "matplotlib", "numba", "numpy.random", "pyomo", "tqdm", "scipy.linalg",
         "scipy.optimize", "scipy.sparse", "torch"}


def run(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=120)


def test_import_loads_no_heavy_module(tmp_path):
    code = "import sys, numpy; known = set(sys.modules); import psqp_fast; print(*set(sys.modules) - known)"
    loaded = set(run(code, tmp_path).stdout.split())
    assert "psqp_fast" in loaded
    assert not HEAVY & loaded


def test_from_casadi_without_casadi_gives_the_install_line(tmp_path):
    done = run("import sys; sys.modules['casadi'] = None; import psqp_fast; psqp_fast.from_casadi({})", tmp_path)
    assert 'pip install ".[casadi]"' in done.stderr.splitlines()[-1]


def test_pyomo_front_end_without_pyomo_gives_the_install_line(tmp_path):
    done = run("import sys; sys.modules['pyomo'] = None; import psqp_fast.pyomo", tmp_path)
    assert 'pip install ".[pyomo]"' in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_a_layer_without_its_framework_gives_the_install_line(name, tmp_path):
    done = run(f"import sys; sys.modules['{name}'] = None; import psqp_fast.{name}", tmp_path)
    assert f'pip install ".[{name}]"' in done.stderr.splitlines()[-1]


def test_pyomo_front_end_needs_no_casadi(tmp_path):
    code = """import sys; sys.modules['casadi'] = None; import psqp_fast.pyomo, pyomo.environ as pyo
m = pyo.ConcreteModel(); m.x = pyo.Var(); m.f = pyo.Objective(expr=pyo.exp(m.x) - 2 * m.x)
pyo.SolverFactory('psqp').solve(m); print(f'{m.x.value:.5f}')"""
    assert run(code, tmp_path).stdout == "0.69315\n"


def test_cyipopt_front_end_loads_no_other_solver(tmp_path):
    loaded = set(run("import sys, psqp_fast.cyipopt; print(*sys.modules)", tmp_path).stdout.split())
    assert "psqp_fast.cyipopt" in loaded and not {"casadi", "cyipopt", "numba", "pyomo"} & loaded


def test_missing_matplotlib_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        require("matplotlib.pyplot")
