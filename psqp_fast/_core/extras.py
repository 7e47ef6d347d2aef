"""Imports optional packages on first use."""

import importlib
from types import ModuleType

EXTRA_OF = {"casadi": "casadi", "jax": "jax", "matplotlib": "plot", "pyomo": "pyomo", "torch": "torch"}


def require(module: str) -> ModuleType:
    """The module, or an ImportError that gives the install line."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(f"this needs {package}: run `pip install {package}`, "
                          f'or `pip install ".[{EXTRA_OF[package]}]"` in a clone of psqp_fast') from error
