"""Tells the user's code from that of the libraries, and where in it a trace stands."""

import dis
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

ROUTED = {"numpy", "scipy", "math", "cmath", "random", "_random"}  # their functions have rules, or are refused
# Their code and their objects are used as they are.
UNTOUCHED = (set(sys.stdlib_module_names) - ROUTED) | {
    "psqp_fast", "casadi", "jax", "jaxlib", "matplotlib", "numba", "pandas", "polars", "pyomo", "sympy", "tensorflow",
    "torch", "tqdm", "xarray", "pytest", "_pytest"}


def module_of(value: Any) -> str:
    """The name of the module that defines a function or a class, or else the value's class."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    module = getattr(value, "__module__", None) if callable(value) else None
    return module if isinstance(module, str) else str(type(value).__module__)


def package_of(value: Any) -> str:
    return module_of(value).partition(".")[0]


def package_running(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def is_users(package: str) -> bool:
    return package not in ROUTED and package not in UNTOUCHED


def library_function(error: BaseException) -> str:
    """The function of a library that the user's code was calling when the error came, if it was."""
    name = ""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = package_running(frame)
        if is_users(package):
            name = ""
        elif package in ROUTED and not name:
            name = f"{package}'s {frame.f_code.co_qualname}"
    return name


def users_line(error: BaseException | None = None) -> str:
    """The innermost file and line of the user's code, in the traceback of the error or else on the stack."""
    frames: Iterable[tuple[FrameType, int]] = traceback.walk_stack(sys._getframe())
    if error is not None:
        frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    for frame, line in frames:
        if is_users(package_running(frame)):
            return f"{frame.f_code.co_filename}, line {line}"
    return ""


def is_formatting(frame: FrameType) -> bool:
    """Whether the frame is at an operator %. Only a string's asks its operand for a float."""
    return any(instruction.offset == frame.f_lasti and instruction.argrepr == "%"
               for instruction in dis.get_instructions(frame.f_code))


def is_in_try() -> bool:
    """Whether the traced code is ready to catch an error."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__") != f"{__package__}.paths":
        if is_users(package_running(frame)) and any(frame.f_lasti in span for span in _try_blocks(frame.f_code)):
            return True
        frame = frame.f_back
    return False


@cache
def _try_blocks(code: CodeType) -> list[range]:
    """The offsets of the instructions whose errors go to an `except`."""
    bytecode: Any = dis.Bytecode(code)
    names = {instruction.offset: instruction.opname for instruction in bytecode}
    return [range(entry.start, entry.end) for entry in bytecode.exception_entries
            if names.get(entry.target) == "PUSH_EXC_INFO" and names.get(entry.target + 2) != "WITH_EXCEPT_START"]
