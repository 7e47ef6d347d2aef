"""The command line and the environment of an AMPL solver."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

USAGE = """usage: psqp [flags] stub [-AMPL] [name=value ...]

Solves stub.nl. With -AMPL or -s, it writes the answer to stub.sol.
The options are Ipopt's, and those of psqp_fast's Solver as psqp.NAME. They may also
stand in the environment variables ipopt_options and psqp_options, and in ipopt.opt.

flags:
  -s       write the .sol file
  -o FILE  write it to FILE (also -of)
  -e       do not echo the options
  -=       list the options that bear on the answer
  -v       show the version
  -?       show this text"""
VARIABLES = ("ipopt_options", "psqp_options")  # the later one wins, and the command line wins over both
QUERIES = {"-v": "version", "--version": "version", "-?": "usage", "-h": "usage", "--help": "usage", "-=": "options"}
ASSIGNMENT = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s"'=]\S*))""")


class Wanted(IntFlag):
    """The option wantsol, for a call without -AMPL."""

    FILE = 1
    VALUES = 2
    DUALS = 4
    NO_MESSAGE = 8


@dataclass
class Request:
    query: str = ""  # something to print, in place of a solve
    stub: str = ""
    solution_file: str = ""
    wanted: int = 0
    echo: bool = True
    options: dict[str, str] = field(default_factory=dict)


def parse(arguments: Sequence[str], environment: Mapping[str, str]) -> Request:
    """Raises ValueError."""
    request = Request()
    words = iter(arguments)
    for word in words:
        if word in QUERIES:
            return Request(QUERIES[word])
        if word in ("-s", "-AMPL"):
            request.wanted = Wanted.FILE
        elif word in ("-o", "-of"):
            request.wanted = Wanted.FILE
            request.solution_file = next(words, "")
        elif word == "-e":
            request.echo = False
        elif word.startswith("-") and word != "--":
            raise ValueError(f"there is no flag {word}\n{USAGE}")
        else:
            request.stub = next(words, "") if word == "--" else word
            break
    if not request.stub:
        raise ValueError(f"name a .nl file\n{USAGE}")
    request.stub = request.stub.removesuffix(".nl")
    request.solution_file = request.solution_file or f"{request.stub}.sol"
    for variable in VARIABLES:
        request.options.update(_assignments(environment.get(variable, ""), f"the variable {variable}"))
    rest = [_quoted(word) for word in words if word != "-AMPL"]
    request.options.update(_assignments(" ".join(rest), "the command line"))
    wanted = request.options.pop("wantsol", "0")
    if not (wanted.isascii() and wanted.isdecimal()):
        raise ValueError(f"the option wantsol must be a whole number, not {wanted!r}")
    request.wanted |= Wanted.FILE if "-AMPL" in arguments else int(wanted)
    return request


def literal(text: str) -> Any:
    """The value of one of our own options: a number, True, False or None if it reads as one, and else the text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _quoted(word: str) -> str:
    """In one argument, a value may hold spaces without quotes, as in Pyomo's output_file=my log.txt."""
    name, equals, value = word.partition("=")
    return f'{name}="{value}"' if equals and " " in value and not re.search(r"""["'=]""", value) else word


def _assignments(text: str, origin: str) -> Iterator[tuple[str, str]]:
    """Each is NAME=VALUE or NAME VALUE."""
    text = text.rstrip()
    place = 0
    while place < len(text):
        found = ASSIGNMENT.match(text, place)
        if found is None:
            raise ValueError(f"{origin} has {text[place:].strip()!r:.60}, which is not of the form name=value")
        yield found[1].lower(), found[found.lastindex or 0]
        place = found.end()
