"""Makes `import cyipopt` give our modules, whether or not cyipopt is installed."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ..ipopt.patches import Patches
from ..ipopt.switch import NoIpopt
from ..ipopt.warning import warn

PUBLIC = "psqp_fast.cyipopt"
SOURCES = {"cyipopt": PUBLIC, "ipopt_wrapper": f"{PUBLIC}.ipopt_wrapper",
           **{f"cyipopt.{name}": f"{PUBLIC}.{name}"
              for name in ("exceptions", "ipopt_wrapper", "scipy_interface", "version")}}
SOLVING = ("Problem", "minimize_ipopt")  # the names that differ from those of our own modules

REAL: dict[str, Any] = {}  # cyipopt's own objects of those names, once they are known


class Finder:
    """A finder for `sys.meta_path`, and the loader of what it finds."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, origin=SOURCES[name], is_package=name == "cyipopt") if name in SOURCES else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes it."""

    def exec_module(self, module: ModuleType) -> None:
        source = importlib.import_module(SOURCES[module.__name__])
        vars(module).update(__doc__=source.__doc__, __file__=source.__file__, __all__=source.__all__)
        for name in source.__all__:
            if f"{module.__name__}.{name}" in SOURCES:
                importlib.import_module(f"{module.__name__}.{name}")
            else:
                setattr(module, name, _stand_in(name) if name in SOLVING else getattr(source, name))


FINDER = Finder()


def provide(patches: Patches) -> None:
    if sys.modules.get("cyipopt") is None:
        sys.meta_path.insert(0, FINDER)
    else:
        _patch_real(patches)


def withdraw() -> None:
    if FINDER in sys.meta_path:
        sys.meta_path.remove(FINDER)
        _take_out_ours()


def real(name: str) -> Any:
    """One of `SOLVING` from the real cyipopt, which the program does not get to see. Raises NoIpopt."""
    if not REAL:
        with _hidden():
            try:
                module = importlib.import_module("cyipopt")
            except ImportError as error:
                raise NoIpopt(f"cyipopt cannot be imported: {error}") from None
            REAL.update({each: getattr(module, each) for each in SOLVING})
    return REAL[name]


def _stand_in(name: str) -> Any:
    return getattr(importlib.import_module(".stand_ins", __package__), name)


def _patch_real(patches: Patches) -> None:
    """The program has imported cyipopt already. Its class is compiled, so only its name can be given to ours."""
    REAL.update({name: getattr(sys.modules["cyipopt"], name) for name in SOLVING})
    if subclasses := REAL["Problem"].__subclasses__():
        warn(f"{subclasses[0].__name__} is a subclass of the real cyipopt.Problem, and stays on Ipopt. Call "
             "replace_ipopt before cyipopt is imported.")
    for name in SOLVING:
        for module in list(sys.modules.values()):  # also those that have imported the name
            if isinstance(module, ModuleType) and object.__getattribute__(module, "__dict__").get(name) is REAL[name]:
                patches.set(module, name, _stand_in(name))


def _take_out_ours() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in SOURCES
            if getattr(sys.modules.get(name), "__loader__", None) is FINDER}


@contextlib.contextmanager
def _hidden() -> Iterator[None]:
    """Inside, cyipopt is the real one. It gets our exceptions, since those are what the program's callbacks raise."""
    if FINDER not in sys.meta_path:
        yield
        return
    importlib.import_module("cyipopt.exceptions")
    ours = _take_out_ours()
    sys.modules["cyipopt.exceptions"] = ours["cyipopt.exceptions"]
    sys.meta_path.remove(FINDER)
    try:
        yield
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] in SOURCES]:
            del sys.modules[name]
        sys.modules.update(ours)
        sys.meta_path.insert(0, FINDER)
