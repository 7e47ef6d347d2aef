"""Loads AMPL's libraries of imported functions, and calls them. The structures are those of AMPL's funcadd.h."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Iterable
from ctypes import CFUNCTYPE, PYFUNCTYPE, c_char_p, c_double, c_int, c_long, c_size_t, c_ulong, c_void_p
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..compiler.formula import Mask, Poll
from .calls import Outputs, Texts

ASL_DATE = 20160307  # tells a library that all the fields of `Exports` are there
TAKES_TEXT = 1  # the bit of a function's type that allows string arguments
NOT_A_REAL_FUNCTION = 2 | 4 | 16 | 32  # the bits for a string or random result, output arguments, and tuples
CALLS_PER_POLL = 256
LOCK = threading.RLock()  # the libraries are written for one thread

# The fields of `Exports` after the date. One in lower case is the C library's function of that name.
EXPORTED = """
    fprintf printf sprintf vfprintf vsprintf strtod Crypto Asl AtExit AtReset Tempmem AddTableHandler Private Qsortv
    StdIn StdOut clearerr fclose fdopen feof ferror fflush fgetc fgets fileno fopen fputc fputs fread freopen fscanf
    fseek ftell fwrite pclose perror popen puts rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc AuxInfo
    getenv Breakfunc Breakarg snprintf vsnprintf Addrand Addrandinit
"""
STREAMS = {"StdIn": "stdin", "StdOut": "stdout", "StdErr": "stderr"}


class Exports(ctypes.Structure):
    """AmplExports: what a library may call."""

    _fields_ = (("StdErr", c_void_p), ("Addfunc", c_void_p), ("ASLdate", c_long),
                *((name, c_void_p) for name in EXPORTED.split()))


class Arguments(ctypes.Structure):
    """arglist: the arguments of one call, and the places for its derivatives and its error."""

    _fields_ = (("n", c_int), ("nr", c_int),
                *((name, c_void_p) for name in ("at", "ra", "sa", "derivs", "hes", "dig", "funcinfo", "AE", "f", "tva",
                                                "Errmsg", "TMI", "Private")),
                *((name, c_int) for name in ("nin", "nout", "nsin", "nsout")))


@dataclass(frozen=True, eq=False)
class Imported:
    """One function of a library. Implements `Function`."""

    name: str
    library: "Library"
    call: Any
    kind: int
    count: int  # of its arguments; a negative one asks for at least -(count + 1)
    info: int | None
    order = 2

    def __reduce__(self) -> tuple[Any, ...]:
        return find, (self.name, [self.library.path])

    def check(self, texts: Texts) -> None:
        """Raises ValueError for a call that the function does not take. It would read beyond its arguments."""
        least = self.count if self.count >= 0 else -(self.count + 1)
        if len(texts) < least or len(texts) > self.count >= 0:
            raise ValueError(f"the external function '{self.name}' takes {'at least ' * (self.count < 0)}{least} "
                             f"argument{'s' * (least != 1)}, but is given {len(texts)}")
        if not self.kind & TAKES_TEXT and any(text is not None for text in texts):
            raise ValueError(f"the external function '{self.name}' takes only numbers, but is given a string")
        if self.kind & NOT_A_REAL_FUNCTION:
            raise ValueError(f"the external function '{self.name}' is random, or does not return a number")

    def evaluate(self, texts: Texts, numbers: Vector, moving: Mask, order: int, outputs: Outputs, poll: Poll) -> None:
        is_text = np.array([text is not None for text in texts], bool)
        places = np.where(is_text, -np.cumsum(is_text), np.cumsum(~is_text) - 1).astype(np.intc)
        encoded = [text.encode(errors="surrogateescape") for text in texts if text is not None]
        strings = (c_char_p * len(encoded))(*encoded)
        unused = ~moving
        arguments = Arguments(n=len(texts), nr=numbers.shape[1], at=places.ctypes.data, sa=ctypes.addressof(strings),
                              dig=unused.ctypes.data if unused.any() else None, funcinfo=self.info,
                              AE=ctypes.addressof(self.library.exports), nin=len(texts), nsin=int(is_text.sum()))
        address = ctypes.addressof(arguments)
        rows = zip(*map(_row_addresses, (numbers, outputs.gradients, outputs.hessians)), strict=True)
        with LOCK:
            for lane, (reals, gradient, hessian) in enumerate(rows):
                arguments.ra = reals
                arguments.derivs = gradient if order > 0 else None
                arguments.hes = hessian if order > 1 else None
                outputs.values[lane] = self.call(address)
                if arguments.Errmsg:
                    _mark_undefined(outputs, lane, ctypes.string_at(arguments.Errmsg))
                    arguments.Errmsg = None
                self.library.scratch.clear()
                if not lane % CALLS_PER_POLL:
                    poll()


class Library:
    """A loaded library. It stays loaded, and its handlers for the end run when Python ends."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.functions: dict[str, Imported] = {}
        self.scratch: list[Any] = []  # memory that the running call has asked for
        self._services: list[Any] = []  # kept alive for the library to call
        try:
            self._code = ctypes.PyDLL(path)
            register = self._code.funcadd_ASL
        except (OSError, AttributeError) as error:
            raise ValueError(f"{path} cannot be loaded as a library of AMPL functions: {error}") from None
        self.exports = self._exports()
        register.restype = None
        register(ctypes.byref(self.exports))

    def _exports(self) -> Exports:
        exports = Exports(ASLdate=ASL_DATE)
        c_library = ctypes.CDLL(None)
        for name in filter(str.islower, EXPORTED.split()):
            setattr(exports, name, ctypes.cast(getattr(c_library, name), c_void_p))
        for field, name in STREAMS.items():
            setattr(exports, field, c_void_p.in_dll(c_library, f"__{name}p" if sys.platform == "darwin" else name))
        services = {
            "Addfunc": CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._add),
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._allocate),
            "Qsortv": CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, c_void_p, c_void_p)(_sort),
            "Addrandinit": CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)(_seed),
            **dict.fromkeys(("AtExit", "AtReset"), CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)(_at_end)),
            # A solver has no use for tables and random functions.
            **dict.fromkeys(("AddTableHandler", "Addrand"), CFUNCTYPE(None)(lambda: None))}
        for field, service in services.items():
            self._services.append(service)
            setattr(exports, field, ctypes.cast(service, c_void_p))
        return exports

    def _add(self, name: bytes, address: int, kind: int, count: int, info: int | None, exports: int) -> None:
        text = name.decode(errors="surrogateescape")
        call = PYFUNCTYPE(c_double, c_void_p)(address)
        self.functions.setdefault(text, Imported(text, self, call, kind, count, info))

    def _allocate(self, owner: int | None, size: int) -> int:
        self.scratch.append(block := (ctypes.c_longdouble * (size // ctypes.sizeof(ctypes.c_longdouble) + 1))())
        return ctypes.addressof(block)


def find(name: str, paths: Iterable[str]) -> Imported:
    """The function from the first of these libraries that has it. Raises ValueError."""
    paths = list(paths)
    for path in paths:
        with LOCK:
            functions = _load(os.path.abspath(path) if os.path.exists(path) else path).functions
        if name in functions:
            return functions[name]
    searched = f"is not in {', '.join(paths)}" if paths else "needs its library's path in the variable AMPLFUNC"
    raise ValueError(f"the external function '{name}' {searched}")


def libraries_in(variable: str) -> list[str]:
    """The paths in a value of AMPLFUNC: one on each line, with or without quotes."""
    return [path for line in variable.splitlines() if (path := line.strip().strip("\"'"))]


@cache
def _load(path: str) -> Library:
    return Library(path)


def _row_addresses(table: Vector) -> list[int]:
    return [table.ctypes.data] * len(table) if not table.size else list(
        range(table.ctypes.data, table.ctypes.data + table.nbytes, table[0].nbytes))


def _mark_undefined(outputs: Outputs, lane: int, message: bytes) -> None:
    """A message that starts with ' concerns only the derivatives, and one with " only the second ones."""
    first = {b"'": 1, b'"': 2}.get(message[:1], 0)
    for part in outputs[first:]:
        part[lane] = np.nan


def _at_end(exports: int, handler: int, argument: int | None) -> None:
    atexit.register(PYFUNCTYPE(None, c_void_p)(handler), argument)


def _seed(exports: int, setter: int, argument: int | None) -> None:
    PYFUNCTYPE(None, c_void_p, c_ulong)(setter)(argument, 1)


def _sort(base: int, count: int, size: int, compare: int, context: int | None) -> None:
    """qsort with a context, which C libraries order differently in their own qsort_r."""
    with_context = PYFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)(compare)
    plain = CFUNCTYPE(c_int, c_void_p, c_void_p)(lambda a, b: with_context(a, b, context))
    ctypes.CDLL(None).qsort(c_void_p(base), c_size_t(count), c_size_t(size), plain)
