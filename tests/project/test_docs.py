"""The manual's code runs, and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from frameworks import skip_unless_installed

import psqp_fast as ps

ROOT = Path(__file__).parents[2]
PAGES = {str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
         for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```(?:\n\n```output\n(.*?)^```)?", re.M | re.S)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
CODE = re.compile(r"```.*?```|`[^`\n]*`", re.S)
LOCAL_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if PYTHON_BLOCK.search(text)])
def test_blocks_run_in_order(name, tmp_path, monkeypatch, capsys):
    """An `output` block shows what the block before it prints."""
    skip_unless_installed(PAGES[name])
    monkeypatch.chdir(tmp_path)
    text, namespace = PAGES[name], {"__name__": "__main__"}
    try:
        for block in PYTHON_BLOCK.finditer(text):
            lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback shows the page's own line
            exec(compile(lines_above + block[1], ROOT / name, "exec"), namespace)
            printed = capsys.readouterr().out
            assert block[2] is None or doctest.OutputChecker().check_output(block[2], printed, LOOSELY), printed
    finally:
        plt.close("all")


def located(path):
    """The tests may run without the package's sources beside them. Its files are then the installed ones."""
    path, sources = path.resolve(), ROOT.resolve() / "psqp_fast"
    return Path(ps.__file__).parent / path.relative_to(sources) if path.is_relative_to(sources) else path


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = LOCAL_LINK.findall(CODE.sub("", PAGES[name]))
    assert [target for target in targets if not located((ROOT / name).parent / target).exists()] == []
