"""The text of a comparison: the answer first, then the solves that were lost, then the table."""

import math
from itertools import chain

import numpy as np

from .record import Entry, Record, Verdict, counted

SOLVERS = ("Ipopt", "psqp_fast")
HEADER = ("", "set-up", "first", "median", "slowest", "total", "failed", "largest difference")
LEGEND = ("Times leave out the solves that only one solver finished. The total includes set-up.\n"
          "Median and slowest are of the solves after the first. A ratio above 1 is a gain.\n"
          "Differences are absolute, where both solvers succeeded. The program went on with psqp_fast's answers.")
NO_SOLVES = "Nothing to compare: the program made no solve with Ipopt through CasADi, Pyomo or cyipopt in this process."
MOST_ENTRIES = 12  # beyond this, the solver objects that were called from one line share a block
REMARKS = {
    Verdict.WON: "Only psqp_fast succeeded in {}.",
    Verdict.BOTH_FAILED: "Both solvers failed in {}.",
    Verdict.BETTER: "psqp_fast found another minimum, which is better, in {}.",
    Verdict.OTHER_X: "x differs where f agrees in {}: the solution is not unique, or f is flat."}


def report(record: Record) -> str:
    if not record.entries:
        return NO_SOLVES + f" It ended with {record.error}." * bool(record.error)
    lines = [_answer(record), _gain(record)]
    lines += [text.format(counted(count, "solve"))
              for verdict, text in REMARKS.items() if (count := record.count(verdict))]
    if record.losses:
        lines += ["", *record.losses]
    return "\n".join([*lines, "", table(record.entries)])


def _answer(record: Record) -> str:
    solves = counted(record.count(), "solve")
    lost, worse = record.count(Verdict.LOST), record.count(Verdict.WORSE)
    ending = f" The program ended with {record.error}." * bool(record.error)
    if lost or worse:
        faults = [f"failed {lost:,} that Ipopt solved"] * bool(lost)
        faults += [f"found a worse minimum in {worse:,}"] * bool(worse)
        return f"Not safe to switch: of {solves}, psqp_fast {' and '.join(faults)}.{ending}"
    if missed := record.count(Verdict.NOT_COMPARED):
        return f"Not known to be safe: Ipopt could not be run for {missed:,} of {solves}, as {record.obstacle}.{ending}"
    if record.error:
        return f"Not known to be safe: {solves} and none lost, but the program ended with {record.error}."
    if record.count(Verdict.BOTH_FAILED) == record.count():
        return "Not known to be safe: neither solver succeeded in any solve."
    if other := record.count(Verdict.BETTER, Verdict.OTHER_X):
        return f"Safe to switch if any solution will do: {solves} and none lost or worse, but {other:,} differed."
    return f"Safe to switch{', as far as the program ran' * record.cut_short}: {solves}, and none lost or different."


def _gain(record: Record) -> str:
    """The program's time on Ipopt is its time on psqp_fast, with Ipopt's times in the place of ours."""
    if record.count(Verdict.LOST, Verdict.NOT_COMPARED):
        return "No gain is given for the whole program, since the solvers did not do the same work."
    theirs = sum(entry.setup[0] + sum(solve.ipopt_seconds for solve in entry.solves) for entry in record.entries)
    ours = sum(entry.setup[1] + sum(solve.our_seconds for solve in entry.solves) for entry in record.entries)
    rest = max(record.seconds - ours, 0.0)
    ratio = (rest + theirs) / (rest + ours)
    change = f"{_ratio(ratio)} faster" if ratio >= 1 else f"{_ratio(1 / ratio)} slower"
    return (f"{'What ran of the' if record.cut_short else 'The whole'} program is {change}: {duration(rest + ours)} in "
            f"place of {duration(rest + theirs)}. Of that, {duration(rest)} is spent outside the solvers.")


def table(entries: list[Entry]) -> str:
    entries = merged(entries)
    blocks = [_rows(entry) for entry in entries]
    widths = [max(map(len, column)) for column in zip(HEADER, *chain(*blocks), strict=True)]

    def line(row: tuple[str, ...]) -> str:
        return "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip()

    rule = "-" * len(line(HEADER))
    lines = [line(HEADER), rule]
    for entry, block in zip(entries, blocks, strict=True):
        lines += [entry.title, *map(line, block), *[f"  {entry.note}"] * bool(entry.note), rule]
    return "\n".join([*lines, LEGEND])


def merged(entries: list[Entry]) -> list[Entry]:
    if len(entries) <= MOST_ENTRIES:
        return entries
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.line, []).append(entry)
    return [Entry(group[0].name + " and others" * any(entry.name != group[0].name for entry in group), line,
                  max(entry.n for entry in group), max(entry.m for entry in group),
                  np.sum([entry.setup for entry in group], axis=0).tolist(),
                  [solve for entry in group for solve in entry.solves], len(group), max(entry.note for entry in group))
            for line, group in groups.items()]


def _rows(entry: Entry) -> list[tuple[str, ...]]:
    unknown = np.full((1, 2), np.nan)
    seconds = np.array([solve[1:3] if solve.is_like_for_like else unknown[0] for solve in entry.solves])
    known = ~np.isnan(seconds[:, 0])
    later = seconds[1:][known[1:]] if known[1:].any() else unknown
    total = seconds[known].sum(axis=0) + entry.setup if known.any() else unknown[0]
    setup = entry.setup if any(entry.setup) else unknown[0]
    times = np.column_stack([setup, seconds[0], np.median(later, axis=0), later.max(axis=0), total])
    failed = np.sum([solve.failures for solve in entry.solves], axis=0)
    differences = [solve[3:] for solve in entry.solves if not math.isnan(solve.x_difference)]
    in_f, in_x = (f"{value:.1e}" for value in np.max(differences, axis=0)) if differences else "--"
    return [(SOLVERS[0], *map(duration, times[0]), str(failed[0]), f"in f  {in_f}"),
            (SOLVERS[1], *map(duration, times[1]), str(failed[1]), f"in x  {in_x}"),
            ("ratio", *map(_ratio, times[0] / times[1]), "", "")]


def _digits(value: float) -> str:
    return f"{value:.2f}" if value < 9.995 else f"{value:.1f}" if value < 99.95 else f"{value:,.0f}"


def duration(seconds: float) -> str:
    return "-" if math.isnan(seconds) else f"{_digits(1e3 * seconds)} ms" if seconds < 1 else f"{_digits(seconds)} s"


def _ratio(ratio: float) -> str:
    return "-" if math.isnan(ratio) else f"{_digits(ratio)}x"
