"""Each name on the API page has a full docstring, whose examples run. The page leaves no name out."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from frameworks import skip_unless_installed

import psqp_fast as ps

API = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
NAMES = re.findall(r"^::: (\S+)", API, re.M)
LAYER = re.compile(r"psqp_fast\.(torch|jax)\.")


def named(name):
    if layer := LAYER.match(name):
        skip_unless_installed(f"import {layer[1]}")
    return pkgutil.resolve_name(name)


def described(function):
    """The names that start a line of the section Parameters."""
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|\Z)", inspect.getdoc(function), re.M | re.S)
    heads = re.findall(r"^\S[^:\n]*", section[1] if section else "", re.M)
    return set(re.findall(r"\w+", " ".join(heads)))


def test_the_page_has_every_public_name():
    public = {f"psqp_fast.{name}" for name, value in vars(ps).items() if callable(value) and not name.startswith("_")}
    assert public - set(NAMES) == set()


@pytest.mark.parametrize("name", NAMES)
def test_all_parameters_are_described(name):
    public = named(name)
    if "\nAttributes\n" in inspect.getdoc(public) and not described(public):  # only the solver makes these
        assert inspect.isclass(public)
    else:
        assert described(public) == set(inspect.signature(public).parameters)


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    public = named(name)
    assert ">>>" in public.__doc__
    skip_unless_installed(inspect.getdoc(public).replace(">>> ", ""))
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    with np.printoptions(precision=6, suppress=True):
        for example in doctest.DocTestFinder().find(public, globs={"np": np, "ps": ps}):
            runner.run(example)
    plt.close("all")
    assert runner.tries and not runner.failures
