"""Puts psqp_fast in the place of Ipopt, for all of CasADi.

It swaps the compiled functions that CasADi's Python functions look up at each call. So it also reaches a library that
has bound `nlpsol` to a name of its own, or has a subclass of Opti.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca

from . import nested, opti_hooks
from .nested import PLUGIN
from .numeric import Manner
from .opti import Follower, SetUp
from .opti_choices import options_of, plugin_of
from .opti_hooks import COMPILED
from .solver import new_solver

FOLLOWER = "_psqp_fast_follower"  # the attribute in which an Opti keeps its set-up

ACTIVE: list["Replacement"] = []  # the last one counts
SET_UPS: "weakref.WeakValueDictionary[Any, SetUp]" = weakref.WeakValueDictionary()


class Replacement:
    """In effect from its making until the end of a `with` block on it."""

    def __init__(self, manner: Manner) -> None:
        opti_hooks.install()
        self._manner = manner
        self._latest: Follower | None = None  # keeps a set-up for programs that solve one passing copy after another
        if not ACTIVE:
            for name, stand_in in STAND_INS.items():
                setattr(COMPILED, name, functools.partial(stand_in, ORIGINALS[name]))
        ACTIVE.append(self)

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *exception: object) -> None:
        if self in ACTIVE:
            ACTIVE.remove(self)
            self._latest = None
            if not ACTIVE:
                for name, original in ORIGINALS.items():
                    setattr(COMPILED, name, original)

    def _follower(self, opti: ca.Opti) -> Follower:
        follower = vars(opti).get(FOLLOWER) or Follower(opti, self._manner, SET_UPS)
        follower.manner = self._manner
        vars(opti)[FOLLOWER] = follower
        return follower


def _nlpsol(original: Callable[..., Any], *arguments: Any) -> Any:
    if not (len(arguments) in (3, 4) and isinstance(arguments[1], str) and arguments[1] == PLUGIN):
        return _other(original, *arguments)
    name, _, nlp, *options = arguments
    return new_solver(name, nlp, options[0] if options else {}, ACTIVE[-1]._manner)


def _other(original: Callable[..., Any], *arguments: Any) -> Any:
    """Makes a solver that is not Ipopt, but whose options may ask for it."""
    if len(arguments) > 3:
        nested.refuse_in_options(arguments[1], arguments[-1])
    return original(*arguments)


def _shell(rebuild: Callable[..., Any], original: Callable[..., Any], *arguments: Any) -> Any:
    if len(arguments) == 4 and nested.is_shell(arguments[1], arguments[3]):
        return rebuild(original, arguments[0], *arguments[2:], ACTIVE[-1]._manner)
    return _other(original, *arguments)


def _load(original: Callable[..., Any], *arguments: Any) -> Any:
    loaded = original(*arguments)
    for function in loaded if isinstance(loaded, list | tuple) else [loaded]:
        if not function.is_null():
            nested.refuse_in_function(function)
    return loaded


def _solve(original: Callable[..., Any], opti: ca.Opti, limited: bool = False) -> Any:
    known = vars(opti).get(FOLLOWER)
    if (known.plugin if known is not None and known.is_current() else plugin_of(opti)) != PLUGIN:
        nested.refuse_in_options(plugin_of(opti), options_of(opti))
        return original(opti)
    replacement = ACTIVE[-1]
    follower = replacement._follower(opti)
    try:
        return follower.solve(opti, limited)
    finally:
        replacement._latest = follower


def _to_function(original: Callable[..., Any], opti: ca.Opti, *arguments: Any) -> Any:
    if plugin_of(opti) != PLUGIN or len(arguments) < 3:
        nested.refuse_in_options(plugin_of(opti), options_of(opti))
        return original(opti, *arguments)
    return ACTIVE[-1]._follower(opti).to_function(*arguments)


STAND_INS: dict[str, Callable[..., Any]] = {
    "nlpsol": _nlpsol, "Opti_solve": _solve, "Opti_solve_limited": functools.partial(_solve, limited=True),
    "Opti_to_function": _to_function, "integrator": _other, "Function_load": _load, "Function_deserialize": _load,
    **{f"DeserializerBase_{how}unpack_function{more}": _load for how in ("", "blind_") for more in ("", "_vector")},
    **{shell.__name__: functools.partial(_shell, shell) for shell in (nested.qpsol, nested.conic, nested.rootfinder)},
    "has_nlpsol": lambda original, name: name == PLUGIN or original(name),  # CasADi's own two would load Ipopt
    "load_nlpsol": lambda original, name: None if name == PLUGIN else original(name)}
ORIGINALS = {name: getattr(COMPILED, name) for name in STAND_INS}
