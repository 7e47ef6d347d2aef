"""Reads back what `opti.solver` and `opti.callback` were given, for which CasADi has no getters.

They lie in the C++ object behind the Opti. Where is no promise of CasADi's, so it is found out at import, by watching
which words change in a trial Opti, and tested. The string and the dict are then read by CasADi's own getters for the
fields of a `MetaVar` that have these types, aimed at their addresses.
"""

import ctypes
import gc
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

from ..._ext.dm_storage import word
from .dm import WORD

LONGEST = 512  # words; an Opti has about 150, and a search stops at what it looks for
ENTRIES = 37  # in the trial dicts: a dict ends with its size, and no other word holds this one


class Layout(NamedTuple):
    """Offsets from an Opti's address: to its callback, and to where a MetaVar would have to start."""

    callback: int
    name: int
    options: int


class Lens:
    """A MetaVar that can be pointed anywhere."""

    def __init__(self) -> None:
        self._view, self._lock = ca.MetaVar(), threading.Lock()
        this = vars(self._view)["this"]  # SWIG's object, whose first field is the pointer
        self._home, self._pointer = int(this), ctypes.c_size_t.from_address(id(this) + object.__basicsize__)
        if self._pointer.value != self._home:
            raise LookupError

    def read(self, address: int, field: str) -> Any:
        with self._lock:
            try:
                self._pointer.value = address
                return getattr(self._view, field)
            finally:
                self._pointer.value = self._home


def _node(opti: Any) -> int:
    """The address of what all views of an Opti share."""
    return word(int(opti.this))


def _find(address: int, start: int, matches: Callable[[int], bool]) -> int:
    for offset in range(start, LONGEST * WORD, WORD):
        if matches(address + offset):
            return offset
    raise LookupError


def _find_layout(lens: Lens) -> Layout:
    opti, entries = ca.Opti(), {f"entry{i}": i for i in range(ENTRIES)}
    listener: Any = type("Listener", (ca.OptiCallback,), {})()
    opti.callback_class(listener)
    opti.solver("a", entries)
    node = _node(opti)
    callback = _find(node, 0, lambda at: word(at) == int(listener.this))
    size = _find(node, callback, lambda at: word(at) == ENTRIES)
    before = {at: word(at) for at in range(node + callback, node + size, WORD)}
    opti.solver(long_name := "a name too long to be stored in place", entries)
    name = _find(node, callback, lambda at: word(at) != before[at])

    variable = opti._variable()  # type: ignore[attr-defined]
    opti.update_user_dict(variable, entries)
    meta: Any = opti.advanced.get_meta(variable)
    layout = Layout(callback, name - 2 * ctypes.sizeof(ctypes.c_longlong),  # `attribute` follows `start` and `stop`
                    size - _find(int(meta.this), 0, lambda at: word(at) == ENTRIES))
    if (lens.read(node + layout.name, "attribute"), lens.read(node + layout.options, "extra")) != (long_name, entries):
        raise LookupError
    return layout


try:
    LENS = Lens()
    LAYOUT: Layout | None = _find_layout(LENS)
except (LookupError, AttributeError, TypeError, RuntimeError):
    LAYOUT = None
UNREADABLE = f"psqp_fast cannot read what opti.solver and opti.callback were given in CasADi {ca.CasadiMeta.version()}"


def plugin_of(opti: ca.Opti) -> str:
    """The name given to `opti.solver`, or ""."""
    if LAYOUT is None:
        raise RuntimeError(UNREADABLE)
    return str(LENS.read(_node(opti) + LAYOUT.name, "attribute"))


def options_of(opti: ca.Opti) -> dict[str, Any]:
    """Both dicts given to `opti.solver`, as the options of `casadi.nlpsol`."""
    return {} if LAYOUT is None else LENS.read(_node(opti) + LAYOUT.options, "extra")


def callback_of(opti: ca.Opti) -> ca.OptiCallback | None:
    address = 0 if LAYOUT is None else word(_node(opti) + LAYOUT.callback)
    if not address:
        return None

    def is_it(thing: Any) -> bool:
        return issubclass(type(thing), ca.OptiCallback) and int(vars(thing).get("this", 0)) == address

    usual = getattr(opti, "_cb", None)  # where `opti.callback` keeps it; `callback_class` leaves that to the user
    return usual if is_it(usual) else next(filter(is_it, gc.get_objects()), None)


def live_view(opti: ca.Opti) -> ca.OptiAdvanced:
    """The Opti itself, where `opti.advanced` is a copy. Making a view drops the callback, so that is put back."""
    if isinstance(opti, ca.OptiAdvanced):
        return opti
    listener, view = callback_of(opti), ca.OptiAdvanced(opti)
    if listener is not None:
        opti.callback_class(listener)
    return view
