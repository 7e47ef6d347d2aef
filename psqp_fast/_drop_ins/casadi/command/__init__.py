"""The command line: runs a CasADi program on psqp_fast, or on both solvers."""

import argparse
import multiprocessing.spawn
import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...._core.extras import require
from .. import replace_ipopt

COMMANDS = {"run": "Run a CasADi program with psqp_fast wherever it asks for Ipopt.",
            "compare": "Make each solve of a CasADi program on both solvers; print a table at the end or on Ctrl-C."}
OWN_OPTIONS = {"--plot", "--max-solves"}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    program = args.program[1:] if args.program[:1] == ["--"] else args.program
    if not program:
        parser.error("name a script, or a module after -m")
    if not args.module and not os.path.exists(program[0]):
        parser.error(f"there is no file {program[0]!r}")
    plot = Path(args.plot).resolve() if getattr(args, "plot", None) else None  # the program may change the folder
    try:
        require("casadi")
        if plot is not None:
            _check_plot(plot)
    except (ImportError, ValueError) as error:
        parser.error(str(error))
    if args.command == "run":
        replace_ipopt()
        _replace_in_new_processes()
        return _execute(program, args.module)
    from .comparison import Comparison

    if late := OWN_OPTIONS.intersection(program):
        print(f"psqp_fast: {min(late)} comes after {program[0]}, and so goes to the program.", file=sys.stderr)
    with Comparison(args.max_solves, plot):
        _execute(program, args.module)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m psqp_fast", description="Try psqp_fast on an unchanged program.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == "compare":
            command.add_argument("--plot", metavar="FILE", help="draw the time of each solve, as .png, .svg or .pdf")
            command.add_argument("--max-solves", metavar="N", type=_count, help="end the program after N solves")
        command.add_argument("-m", dest="module", action="store_true", help="the program is a module")
        command.add_argument("program", nargs=argparse.REMAINDER, help="a script or module, and its arguments")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 1, not {text!r}")
    return int(text)


def _check_plot(file: Path) -> None:
    """Before the program runs, which may take long."""
    formats = require("matplotlib.backend_bases").FigureCanvasBase.get_supported_filetypes()
    if file.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot needs a file name that ends in .png, .svg or .pdf, not {file.name!r}")
    if not file.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {str(file.parent)!r}")


def _execute(program: list[str], module: bool) -> None:
    """As `python script.py` or `python -m module` would."""
    sys.argv[:] = program
    if module:
        runpy.run_module(program[0], run_name="__main__", alter_sys=True)
        return
    if not sys.flags.safe_path:
        sys.path[0] = str(Path(program[0]).resolve().parent)
    runpy.run_path(os.path.abspath(program[0]), run_name="__main__")


class _Replaces:
    """Replaces Ipopt in the process that unpickles it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return replace_ipopt, ()


def _replace_in_new_processes() -> None:
    """A forked worker inherits the replacement. One that multiprocessing starts afresh gets it with its first data."""
    original = multiprocessing.spawn.get_preparation_data
    multiprocessing.spawn.get_preparation_data = lambda name: original(name) | {"psqp_fast": _Replaces()}
