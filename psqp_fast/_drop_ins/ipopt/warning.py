"""Warnings that point at the program's own line."""

import sys
import warnings

PASSED_OVER = ("psqp_fast", "casadi", "pyomo")


def warn(text: str) -> None:
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in PASSED_OVER:
        level += 1
        frame = frame.f_back
    warnings.warn(text, stacklevel=level)
