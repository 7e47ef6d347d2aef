"""Each example runs with no arguments, in an empty folder."""

import subprocess
import sys
from pathlib import Path

import pytest
from frameworks import skip_unless_installed

EXAMPLES = sorted(Path(__file__).parents[2].glob("examples/*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example_runs_and_shows_something(script, tmp_path):
    skip_unless_installed(script.read_text(encoding="utf-8"))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout or any(tmp_path.iterdir())
