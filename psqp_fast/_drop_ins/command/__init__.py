"""The command line: runs a program that calls Ipopt on psqp_fast, or on both solvers."""

import argparse
import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path

from ..._core.extras import require
from .running import replace_everywhere

COMMANDS = {"run": "Run a program with psqp_fast wherever it asks CasADi, Pyomo, cyipopt or the PATH for Ipopt.",
            "compare": "Make each solve of a program on both solvers, and say whether it is safe to switch."}
OWN_OPTIONS = {"run": {"--rescue"}, "compare": {"--plot", "--max-solves", "--save"}}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    program = args.program[1:] if args.program[:1] == ["--"] else args.program
    if not program:
        parser.error("name a script, or a module after -m")
    if not args.module and not os.path.exists(program[0]):
        parser.error(f"there is no file {program[0]!r}")
    if late := OWN_OPTIONS[args.command].intersection(program):
        print(f"psqp_fast: {min(late)} comes after {program[0]}, and so goes to the program.", file=sys.stderr)
    if args.command == "run":
        replace_everywhere(args.rescue)
        return _execute(program, args.module)
    from .comparison import Comparison

    try:
        _check_outputs(args.plot, args.save)
    except (ImportError, ValueError, OSError) as error:
        parser.error(str(error))
    with Comparison(args.max_solves, args.plot, args.save):
        _execute(program, args.module)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m psqp_fast", description="Try psqp_fast on an unchanged program.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == "run":
            command.add_argument("--rescue", action="store_true", help="give each solve that fails to the real Ipopt")
        else:
            command.add_argument("--plot", metavar="FILE", type=_absolute,
                                 help="draw the time of each solve, as .png, .svg or .pdf")
            command.add_argument("--max-solves", metavar="N", type=_count, help="end the program after N solves")
            command.add_argument("--save", metavar="DIR", type=_absolute,
                                 help="write each problem on which psqp_fast does worse, with its start")
        command.add_argument("-m", dest="module", action="store_true", help="the program is a module")
        command.add_argument("program", nargs=argparse.REMAINDER, help="a script or module, and its arguments")
    return parser


def _absolute(text: str) -> Path:
    """The program may change the folder."""
    return Path(text).resolve()


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 1, not {text!r}")
    return int(text)


def _check_outputs(plot: Path | None, folder: Path | None) -> None:
    """Before the program runs, which may take long."""
    if plot is not None:
        formats = require("matplotlib.backend_bases").FigureCanvasBase.get_supported_filetypes()
        if plot.suffix[1:].lower() not in formats:
            raise ValueError(f"--plot needs a file name that ends in .png, .svg or .pdf, not {plot.name!r}")
        if not plot.parent.is_dir():
            raise ValueError(f"--plot: there is no folder {str(plot.parent)!r}")
    if folder is not None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"--save needs a folder, but {str(folder)!r} is a file")
        folder.mkdir(parents=True, exist_ok=True)


def _execute(program: list[str], module: bool) -> None:
    """As `python script.py` or `python -m module` would."""
    sys.argv[:] = program
    if module:
        runpy.run_module(program[0], run_name="__main__", alter_sys=True)
        return
    if not sys.flags.safe_path:
        sys.path[0] = str(Path(program[0]).resolve().parent)
    runpy.run_path(os.path.abspath(program[0]), run_name="__main__")
