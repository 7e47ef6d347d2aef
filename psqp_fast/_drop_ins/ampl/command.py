"""One call of the executable, which may also be made inside a process."""

import os
import platform
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import TextIO

from ..ipopt.executable import RESCUE, note_reached
from ..ipopt.switch import Switch
from ..ipopt.texts import IPOPT_VERSION, TEXTS, dotted, own_version
from ..ipopt.values import DEFAULTS
from . import sol
from .arguments import USAGE, Request, Wanted, parse
from .attempt import Attempt
from .rival import compare, rescue


def main() -> int:
    """The exit code is 0 whenever the solve has an outcome, as AMPL expects."""
    switch = Switch(rescue=bool(os.environ.get(RESCUE)), on_first_solve=note_reached)
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = lambda message, *where, **more: print(f"psqp: {message}", file=sys.stderr)
        try:
            execute(sys.argv[1:], os.environ, sys.stdout, switch)
        except (OSError, ValueError, TypeError, MemoryError) as error:
            print(f"psqp: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def execute(arguments: Sequence[str], environment: Mapping[str, str], out: TextIO, switch: Switch) -> None:
    request = parse(arguments, environment)
    if request.query:
        print(_answer(request.query), file=out)
        return
    switch.note_solve()
    if request.wanted & Wanted.FILE:
        Path(request.solution_file).unlink(missing_ok=True)  # or a failure would leave an old answer to be read
    if request.echo:
        out.writelines(f"{name}={value}\n" for name, value in request.options.items())
    began = perf_counter()
    try:
        attempt = Attempt(request, environment, switch.options, out)
    except (ValueError, MemoryError) as error:
        if switch.rescue and rescue(switch, request, environment, out, f"Refused: {error}."):
            return
        raise
    if switch.witness is not None:
        compare(switch.witness, request, environment, attempt, perf_counter() - began)
    if attempt.success or not (switch.rescue and rescue(switch, request, environment, out, attempt.cause)):
        _report(request, attempt, out)


def _answer(query: str) -> str:
    if query == "version":  # programs look for Ipopt's name and version at the start
        return (f"Ipopt {dotted(IPOPT_VERSION)} interface of psqp_fast {dotted(own_version())} "
                f"({platform.system()} {platform.machine()})")
    return USAGE if query == "usage" else "\n".join(f"{name:40}{DEFAULTS[name]}" for name in sorted(DEFAULTS))


def _report(request: Request, attempt: Attempt, out: TextIO) -> None:
    result = attempt.result
    if request.wanted & Wanted.FILE:
        sol.write(request.solution_file, attempt.contents, result, attempt.sense, attempt.message,
                  TEXTS[attempt.code].ampl_code)
    if not request.wanted & Wanted.NO_MESSAGE:
        print(attempt.message, file=out)
    if result is None:
        return
    for flag, title, name, values in ((Wanted.VALUES, "variable  value", "_svar", result.x),
                                      (Wanted.DUALS, "constraint  dual value", "_scon", 0.0 - result.lam_g)):
        if request.wanted & flag:
            rows = (f"{name}[{i}]  {value!r}" for i, value in enumerate(values.tolist(), 1))
            print("", title, *rows, sep="\n", file=out)
