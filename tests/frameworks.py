"""PyTorch and JAX are large, so the tests run without them too."""

import re
from importlib.util import find_spec

import pytest


def skip_unless_installed(code):
    for name in re.findall(r"^import (torch|jax)\b", code, re.M):
        if find_spec(name) is None:
            pytest.skip(f"needs {name}")
