"""Reads from a serialized function what CasADi's Python interface does not tell.

The format is no promise of CasADi's. A field that is not found as expected raises LookupError, and the function is
then left to CasADi.
"""

import re
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .buffers import unless_interrupted

TYPES = {b"J": np.int64, b"d": np.float64, b"b": np.uint8}


def serialized(function: ca.Function, *, labelled: bool = False) -> bytes:
    try:
        text = function.serialize({"debug": labelled})
    except RuntimeError as error:  # it calls something that cannot be serialized
        raise LookupError from unless_interrupted(error)
    halves = np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("a"))  # two letters a byte
    return (halves[::2] | (halves[1::2] << 4)).tobytes()


def word(text: str) -> bytes:
    return np.int32(len(text.encode())).tobytes() + text.encode()


class Fields:
    """A function's own fields come after those of the functions in it, so the last of each name counts."""

    def __init__(self, function: ca.Function) -> None:
        self._data = serialized(function, labelled=True)

    def __contains__(self, label: str) -> bool:
        return word(label) in self._data

    def vector(self, label: str, *, first: bool = False) -> NDArray[Any]:
        at = self._after(label, first)
        if self._data[at:at + 1] != b"V":
            raise LookupError(label)
        return self._numbers(at + 10, self._numbers(at + 1, 1)[0])

    def number(self, label: str) -> float:
        return self._numbers(self._after(label), 1)[0].item()

    def integer(self, label: str) -> int:
        return int(self.number(label))

    def _after(self, label: str, first: bool = False) -> int:
        at = (self._data.find if first else self._data.rfind)(word(label))
        if at < 0:
            raise LookupError(label)
        return at + len(word(label))

    def _numbers(self, at: int, count: int) -> NDArray[Any]:
        """Each has a letter for its type before it."""
        if not count:
            return np.zeros(0)
        layout = np.dtype([("letter", np.uint8), ("value", TYPES[self._data[at:at + 1]])])
        return np.frombuffer(self._data, layout, count, at)["value"].copy()


def has_foreign_code(function: ca.Function) -> bool:
    """Unlike `find_functions`, this sees into every solver and integrator."""
    try:
        data = serialized(function)
    except LookupError:
        return True
    return any(word(kind) in data for kind in ("CallbackInternal", "External", "FmuFunction", "JitFunction"))


def has_own_derivatives(function: ca.Function) -> bool:
    """Whether the user has said what its derivatives are, other than by is_diff_in and is_diff_out.

    A custom_jacobian waits in the function's cache. Unlike what CasADi has put there itself, it is serialized too.
    """
    if function.name() == "FS" and all(function.is_diff_in()):  # by stop_diff, of the second order
        return True
    pattern = re.compile(rf"(jac|fwd\d+|adj\d+)_{re.escape(function.name())}(?=:|$)")
    names = [found[0] for key in function.cache() if (found := pattern.match(key))]
    if not names:
        return False
    try:
        data = serialized(function)
    except LookupError:
        return True
    return any(word(name) in data for name in names)
