"""Runs a function on traced values, once for each path through its branches, and joins the results."""

import dis
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..._ext.graph import TooLarge
from .library import Library
from .origins import library_function, package_running, users_line
from .rules.basic import choose
from .shadows import Shadows
from .tape import CURRENT, WAY_OUT, DomainError, NeedsSharing, Refusal, Tape, Untraceable, refuse
from .trace import Trace
from .traced import COMPLEX, Traced, lift
from .watches import Watches

Function = Callable[[Any, Any], Any]
TOO_LARGE = ("the model is too large to compile: it has over 67 million operations, or derivatives that take too many. "
             "Give what a long chain of operations computes, such as a simulated state, variables and rows of its own")


def record(functions: dict[str, Function], x: Vector, p: Vector, watches: Watches) -> tuple[Trace, str]:
    """The trace of all the functions' results, and where they draw random numbers, if they do.

    The functions are keyed by their names in messages. The first must give one number. Raises Untraceable.
    """
    try:
        try:
            return _record(functions, Tape(x, p, share=False), watches)
        except NeedsSharing:
            return _record(functions, Tape(x, p, share=True), watches)
    except TooLarge:
        raise MemoryError(TOO_LARGE) from None


def _record(functions: dict[str, Function], tape: Tape, watches: Watches) -> tuple[Trace, str]:
    token = CURRENT.set(tape)
    try:
        with np.errstate(all="ignore"):
            results = [Paths(name, function, tape, watches).joined() for name, function in functions.items()]
    finally:
        CURRENT.reset(token)
    if results[0].size != 1:
        raise ValueError(f"{next(iter(functions))} must return one number, but returns {results[0].size}")
    return Trace.of(tape, np.concatenate(results)), tape.random_draw


class Paths:
    def __init__(self, name: str, function: Function, tape: Tape, watches: Watches) -> None:
        self._name = name
        self._function = function
        self._tape = tape
        self._watches = watches
        self._error: Exception | None = None  # of the last path that ended in one

    def joined(self) -> Vector:
        """The flat result. It is NaN where the function raises."""
        self._tape.paths = 1
        try:
            result = self._from([])
        except Refusal as refusal:
            raise self._untraceable(*refusal.args) from None
        except (MemoryError, TooLarge):
            raise
        except Exception as error:
            raise self._because_of(error) from error
        if result is not None:
            return result
        if self._error is None:
            raise TypeError(f"{self._name} must return numbers, but returns None")
        raise self._because_of(self._error) from self._error

    def _because_of(self, error: Exception) -> Untraceable:
        reason = _text_of(error)
        if name := library_function(error):
            reason = f"{name} needs plain numbers ({reason})"
        return self._untraceable(users_line(error), reason)

    def _untraceable(self, line: str, reason: str) -> Untraceable:
        return Untraceable(f"cannot trace {self._name}{f' at {line}' if line else ''}: {reason}. {WAY_OUT}")

    def _from(self, choices: Sequence[bool]) -> Vector | None:
        """The result over all the paths that begin with these choices, or None if none of them has one."""
        tape = self._tape
        tape.begin_path(list(choices))
        result = self._run()
        conditions = tape.conditions
        taken = tape.choices
        for depth in reversed(range(len(choices), len(conditions))):
            other = self._from([*taken[:depth], False])
            if result is None and other is None:
                continue
            if result is not None and other is not None and result.size != other.size:
                refuse(f"it returns {result.size} values on one path and {other.size} on another")
            result = choose(conditions[depth], *(np.nan if side is None else side for side in (result, other)))
        return result

    def _run(self) -> Vector | None:
        tape = self._tape
        shadows = Shadows(self._watches)
        tape.call = Library(shadows.function).call
        tape.original = shadows.original
        try:
            result = shadows(self._function)(Traced(tape.x.copy()), Traced(tape.p.copy()))
            boxed = None if result is None else _flat(result)
        except Exception as error:
            if tape.stop is None and not _is_the_functions_own(error):
                raise
            self._error = error
            tape.failures.append((tape.boxes.node(tape.on_path), f"{_text_of(error)} ({users_line(error)})"))
            boxed = None
        if tape.stop is not None:
            raise tape.stop
        return boxed


def _flat(result: Any) -> Vector:
    """A list may mix numbers and arrays."""
    if isinstance(result, list | tuple):
        return np.concatenate([np.zeros(0), *map(_flat, result)])
    if lift(result).dtype is COMPLEX:
        refuse("its result is complex")
    return np.array(lift(result).boxed).ravel()


def _is_the_functions_own(error: Exception) -> bool:
    """Whether the function would raise it on this path with plain numbers too."""
    if isinstance(error, DomainError | UnboundLocalError | ZeroDivisionError):
        return True
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    if last is None or package_running(last.tb_frame) == "psqp_fast":
        return False
    return last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]


def _text_of(error: Exception) -> str:
    return traceback.format_exception_only(error)[-1].strip().rstrip(".")
