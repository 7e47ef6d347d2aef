"""The ten lines of text that open a .nl file, and count what it holds."""

import re
import sys
from dataclasses import dataclass

from .sources import BinarySource, Source, TextSource

LEAST_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on the lines after the first; newer writers add more
MOST_FIELDS = 9
BINARY_HEADER = re.compile(rb"b(?:[^\n]*\n){10}")
BYTE_ORDERS = {0: "<" if sys.byteorder == "little" else ">", 1: "<", 2: ">"}
WITH_TOLERANCE = 3  # as the second of AMPL's options, it announces a tolerance after them


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # AMPL wants them back in the .sol file, and
    tolerance: float | None  # this too
    variables: int
    constraints: int
    objectives: int
    nonlinear_constraints: int
    functions: int
    integers: int
    jacobian_entries: int
    gradient_entries: int
    defined_variables: int


def open_file(file: str, content: bytes) -> tuple[Header, Source]:
    """The header, and the source of what follows it. Nothing is allocated for what the header claims."""
    binary = BINARY_HEADER.match(content)
    text = TextSource(file, binary[0] if binary else content)
    if text.key() != ("b" if binary else "g"):
        text.fail("this is not the start of a .nl file, whose ten lines of header begin with 'g' or 'b'")
    options, tolerance = _options(text)
    lines = []
    for number, least in enumerate(LEAST_FIELDS):
        lines.append(counts := _counts(text, least))
        if number == 0 and counts[5]:
            text.fail("the model has logical constraints, which psqp_fast does not solve")
        if number == 1 and counts[2]:
            text.fail("the model has complementarity constraints, which psqp_fast does not solve")
        if number == 4 and binary and counts[2] not in BYTE_ORDERS:
            text.fail(f"the numbers are in the format {counts[2]}, which is not IEEE's")
    sizes, nonlinear, _, _, imports, discrete, entries, _, defined = lines
    header = Header(options, tolerance, variables=sizes[0], constraints=sizes[1], objectives=sizes[2],
                    nonlinear_constraints=nonlinear[0], functions=imports[1], integers=sum(discrete),
                    jacobian_entries=entries[0], gradient_entries=entries[1], defined_variables=sum(defined))
    body: Source = BinarySource(file, content, binary.end(), BYTE_ORDERS[imports[2]]) if binary else text
    claims = {"variables": header.variables, "constraints": header.constraints, "objectives": header.objectives,
              "functions": header.functions, "defined variables": header.defined_variables,
              "entries of the Jacobian": header.jacobian_entries, "entries of gradients": header.gradient_entries}
    for what, count in claims.items():
        if count > body.remaining():  # each takes a record of its own
            text.fail(f"the header claims {count} {what}, which is more than the file holds")
    return header, body


def _options(text: TextSource) -> tuple[tuple[int, ...], float | None]:
    count = text.integer() if text.has_field() else 0
    if not 0 <= count <= MOST_FIELDS:
        text.fail(f"a header has at most {MOST_FIELDS} options, not {count}")
    options = tuple(text.integer() for _ in range(count))
    tolerance = text.real() if options[1:2] == (WITH_TOLERANCE,) else None
    while text.has_field():
        text.name()
    return options, tolerance


def _counts(text: TextSource, least: int) -> list[int]:
    """The numbers on the next line, with zeros for those that its writer did not know."""
    text.record()
    counts = [text.integer() for _ in range(least)]
    while text.has_field():
        counts.append(text.integer())
    if min(counts) < 0:
        text.fail("a count is negative")
    return counts + [0] * (MOST_FIELDS - len(counts))
