"""Where Pyomo reaches for Ipopt: the methods of its three classes for it.

Changing the classes themselves also reaches their subclasses, the wrappers round them, and objects that exist already.
Pyomo is still being imported when that happens, so the stand-ins are imported at the first call.
"""

import functools
import importlib
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ..ipopt.patches import Patches

APPSI_UPDATES = ("set_instance", "add_variables", "add_params", "add_constraints", "add_block", "remove_variables",
                 "remove_params", "remove_constraints", "remove_block", "set_objective", "update_variables",
                 "update_params")


class Bypass(threading.local):
    """While it is on, this thread gets the real Ipopt."""

    on = False


BYPASS = Bypass()


def _patch(interface: str, kind: str, methods: tuple[str, ...], patches: Patches, module: ModuleType) -> None:
    owner = getattr(module, kind)
    for name in methods:
        patches.set(owner, name, _method(interface, name, getattr(owner, name)))


def _method(interface: str, name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def method(solver: Any, *arguments: Any, **keywords: Any) -> Any:
        face = getattr(_stand_ins(), interface)(solver)
        if BYPASS.on or face.runs_another_program():
            return original(solver, *arguments, **keywords)
        return getattr(face, "update" if name in APPSI_UPDATES else name.lstrip("_"))(original, *arguments, **keywords)

    return method


@functools.cache
def _stand_ins() -> ModuleType:
    return importlib.import_module(".stand_ins", __package__)


ROUTES = {
    "pyomo.solvers.plugins.solvers.IPOPT": functools.partial(
        _patch, "First", "IPOPT", ("solve", "available", "executable", "set_executable", "_get_version",
                                   "_execute_command")),
    "pyomo.contrib.solver.solvers.ipopt": functools.partial(
        _patch, "Second", "Ipopt", ("solve", "available", "version")),
    "pyomo.contrib.appsi.solvers.ipopt": functools.partial(
        _patch, "Appsi", "Ipopt", ("solve", "available", "version", *APPSI_UPDATES))}
