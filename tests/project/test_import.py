"""Importing is cheap, and optional packages are optional."""

import subprocess
import sys

import pytest

from psqp_fast._core.extras import require

HEAVY = {"casadi", "llvmlite", "matplotlib", "numba", "numpy.random", "tqdm", "scipy.linalg", "scipy.optimize",
         "scipy.sparse"}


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


def test_missing_matplotlib_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        require("matplotlib.pyplot")
