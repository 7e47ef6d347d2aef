"""The stand-ins for CasADi's functions that lead to Ipopt. Each takes the original, and then its arguments."""

import contextlib
import functools
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca

from ..ipopt.switch import ACTIVE, Switch
from . import nested, opti_choices, opti_hooks, routes
from .nested import PLUGIN, Unreachable
from .numeric import Manner
from .opti import Follower, SetUp
from .opti_choices import options_of, plugin_of
from .rival import Supervisor
from .solver import new_solver

FOLLOWER = "_psqp_fast_follower"  # the attribute in which an Opti keeps its set-up
REFUSALS = (RuntimeError, MemoryError)  # of a problem that we cannot set up

SET_UPS: "weakref.WeakValueDictionary[Any, SetUp]" = weakref.WeakValueDictionary()


class Kept:
    """For one replacement."""

    def __init__(self, switch: Switch) -> None:
        supervisor = Supervisor(switch)
        self.manner = Manner(like_casadi=True, options=switch.options, watch=supervisor.watch,
                             rescue=supervisor.rescue if switch.rescue else None)
        self.latest: Follower | None = None  # keeps a set-up for programs that solve one passing copy after another

    def follower(self, opti: ca.Opti) -> Follower:
        follower = vars(opti).get(FOLLOWER) or Follower(opti, self.manner, SET_UPS)
        follower.manner = self.manner
        vars(opti)[FOLLOWER] = follower
        return follower


def _kept() -> Kept:
    switch = ACTIVE[-1]
    if switch not in routes.KEPT:
        routes.KEPT[switch] = Kept(switch)
    return routes.KEPT[switch]


def _refuse(check: Callable[..., None], *arguments: Any) -> None:
    """Raises for an Ipopt that cannot be replaced, unless the real one is to run."""
    try:
        check(*arguments)
    except Unreachable as error:
        if not ACTIVE[-1].rescue:
            raise
        ACTIVE[-1].report_rescue(error.place, "It is made where replace_ipopt cannot reach.")


def _nlpsol(original: Callable[..., Any], *arguments: Any) -> Any:
    if not (len(arguments) in (3, 4) and isinstance(arguments[1], str) and arguments[1] == PLUGIN):
        return _other(original, *arguments)
    name, _, nlp, *options = arguments
    try:
        return new_solver(name, nlp, options[0] if options else {}, _kept().manner)
    except REFUSALS as error:
        if not ACTIVE[-1].rescue:
            raise
        ACTIVE[-1].report_rescue(f"the solver {name!r}", str(error))
    return original(*arguments)


def _other(original: Callable[..., Any], *arguments: Any) -> Any:
    """Makes a solver that is not Ipopt, but whose options may ask for it."""
    if len(arguments) > 3:
        _refuse(nested.refuse_in_options, arguments[1], arguments[-1])
    return original(*arguments)


def _shell(rebuild: Callable[..., Any], original: Callable[..., Any], *arguments: Any) -> Any:
    if len(arguments) == 4 and nested.is_shell(arguments[1], arguments[3]):
        return rebuild(original, arguments[0], *arguments[2:], _kept().manner)
    return _other(original, *arguments)


def _load(original: Callable[..., Any], *arguments: Any) -> Any:
    loaded = original(*arguments)
    for function in loaded if isinstance(loaded, list | tuple) else [loaded]:
        if not function.is_null():
            _refuse(nested.refuse_in_function, function)
    return loaded


def _opti_fault() -> str:
    """Why an Opti cannot be followed in this CasADi, or ""."""
    return opti_choices.UNREADABLE if opti_choices.LAYOUT is None else opti_hooks.fault()


def _warn_of_ipopt_in(function: ca.Function) -> None:
    if nested.ipopt_in(function) is not None:
        warnings.warn(f"{_opti_fault()}. So this Opti runs on the real Ipopt.", RuntimeWarning, stacklevel=5)


def _solve(original: Callable[..., Any], opti: ca.Opti, limited: bool = False) -> Any:
    if _opti_fault():  # only the solver that CasADi has made can then tell which one was asked for
        try:
            return original(opti)
        finally:
            with contextlib.suppress(RuntimeError, AttributeError):
                _warn_of_ipopt_in(opti.debug.casadi_solver)
    known = vars(opti).get(FOLLOWER)
    if (known.plugin if known is not None and known.is_current() else plugin_of(opti)) != PLUGIN:
        _refuse(nested.refuse_in_options, plugin_of(opti), options_of(opti))
        return original(opti)
    kept = _kept()
    follower = kept.follower(opti)
    if ACTIVE[-1].rescue:
        try:
            follower.prepare()
        except REFUSALS as error:
            ACTIVE[-1].report_rescue("an Opti", str(error))
            return original(opti)
    try:
        return follower.solve(opti, limited)
    finally:
        kept.latest = follower


def _to_function(original: Callable[..., Any], opti: ca.Opti, *arguments: Any) -> Any:
    if _opti_fault():
        function = original(opti, *arguments)
        _warn_of_ipopt_in(function)
        return function
    if plugin_of(opti) != PLUGIN or len(arguments) < 3:
        _refuse(nested.refuse_in_options, plugin_of(opti), options_of(opti))
        return original(opti, *arguments)
    return _kept().follower(opti).to_function(*arguments)


STAND_INS: dict[str, Callable[..., Any]] = {
    "nlpsol": _nlpsol, "Opti_solve": _solve, "Opti_solve_limited": functools.partial(_solve, limited=True),
    "Opti_to_function": _to_function, "integrator": _other, **dict.fromkeys(routes.LOADERS, _load),
    **{name: functools.partial(_shell, getattr(nested, name)) for name in routes.SHELLS},
    "has_nlpsol": lambda original, name: name == PLUGIN or original(name),  # CasADi's own two would load Ipopt
    "load_nlpsol": lambda original, name: None if name == PLUGIN else original(name)}
