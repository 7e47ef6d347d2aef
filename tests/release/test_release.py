"""Programs written for a release keep working. Its files here are records: they are never edited."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from surface import surface

HERE, ROOT = Path(__file__).parent, Path(__file__).parents[2]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RELEASES = [path.name.removesuffix("-surface.json") for path in sorted(HERE.glob("*-surface.json"))]
# Each different program, with the name that it had last.
PROGRAMS = {code: (release, name) for release in RELEASES
            for name, code in tomllib.loads((HERE / f"{release}-programs.toml").read_text(encoding="utf-8")).items()}


def serves(new, old):
    """Whether `new` is the value `old`, or a signature that takes every call of `old` in the same sense."""
    if not isinstance(old, list):
        return old is None or new == old
    if new is None:
        return False
    by_place = [each for each in old if each[1] in POSITIONAL]
    added = [each for each in new if each not in old]
    return (new[:len(by_place)] == by_place and all(each in new for each in old)
            and all(default is not None or kind.startswith("VAR_") for _, kind, default in added))


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_surface_is_all_there(release):
    now, released = surface(), json.loads((HERE / f"{release}-surface.json").read_text(encoding="utf-8"))
    assert [(part, name) for part, entries in released.items() for name, old in entries.items()
            if name not in now[part] or not serves(now[part][name], old)] == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(("new", "allowed"), [
    ([A, B], True), ([A, B, ["c", "KEYWORD_ONLY", "0"]], True), ([A, B, ["c", "KEYWORD_ONLY", None]], False),
    ([A], False), ([B, A], False), ([A, ["c", A[1], "0"], B], False), ([A, ["b", A[1], "2"]], False), (None, False)])
def test_only_additions_pass(new, allowed):
    assert serves(new, [A, B]) == allowed


# An example that has not changed is run with the others.
@pytest.mark.parametrize("code", [pytest.param(code, id=f"{release} {name}")
                                  for code, (release, name) in PROGRAMS.items()
                                  if not (ROOT / name).exists() or (ROOT / name).read_text(encoding="utf-8") != code])
def test_a_released_program_runs_unchanged(code, tmp_path):
    (tmp_path / "program.py").write_text(code, encoding="utf-8")
    done = subprocess.run([sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
