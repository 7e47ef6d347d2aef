"""The compiled kernels. Their sources are in `_ext/` at the root of the repository."""

import importlib.util

if importlib.util.find_spec(f"{__name__}.model") is None:
    raise ImportError("this is psqp_fast's source folder, and its kernels are not built. Start Python outside the "
                      "clone to use the installed package, or run `pip install -e .` in it")
