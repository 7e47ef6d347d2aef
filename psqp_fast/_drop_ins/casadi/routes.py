"""Where CasADi reaches for Ipopt: the compiled functions that its Python functions look up at each call.

Swapping those also reaches a library that has bound `nlpsol` to a name of its own, or has a subclass of Opti. They are
no promise of CasADi's, so they are looked for first. The stand-ins are imported at the first call.
"""

import functools
import importlib
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ..ipopt.patches import Patches
from ..ipopt.switch import Switch

SOLVERS = ("nlpsol", "has_nlpsol", "load_nlpsol")
OPTI = ("Opti_solve", "Opti_solve_limited", "Opti_to_function")
SHELLS = ("qpsol", "conic", "rootfinder")
LOADERS = ("Function_load", "Function_deserialize",
           *(f"DeserializerBase_{how}unpack_function{more}" for how in ("", "blind_") for more in ("", "_vector")))

ORIGINALS: dict[str, Callable[..., Any]] = {}
KEPT: dict[Switch, Any] = {}  # what the stand-ins keep for as long as a replacement lasts


def compiled_module(casadi: Any) -> Any:
    return getattr(getattr(casadi, "casadi", None), "_casadi", None)


def untested(casadi: Any, cause: str) -> str:
    return f"psqp_fast's self-test fails on CasADi {getattr(casadi, '__version__', 'of unknown version')}: {cause}"


def forget(switch: Switch) -> None:
    KEPT.pop(switch, None)


def _patch(patches: Patches, casadi: ModuleType) -> None:
    compiled = compiled_module(casadi)
    names = (*SOLVERS, *OPTI, *SHELLS, *LOADERS, "integrator")
    missing = [name for name in names if not hasattr(compiled, name)]
    if missing:
        warnings.warn(untested(casadi, f"it has no {', '.join(missing)}. Calls that went that way are left to CasADi, "
                               "and so to the real Ipopt."), RuntimeWarning, stacklevel=2)
    for name in names:
        if name not in missing:
            ORIGINALS[name] = getattr(compiled, name)
            patches.set(compiled, name, functools.partial(_call, name, ORIGINALS[name]))


def _call(name: str, original: Callable[..., Any], *arguments: Any) -> Any:
    return _stand_ins()[name](original, *arguments)


@functools.cache
def _stand_ins() -> dict[str, Callable[..., Any]]:
    return dict(importlib.import_module(".replacement", __package__).STAND_INS)


ROUTES = {"casadi": _patch}
