"""The table and the plot of a comparison."""

import math
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._core.extras import require
from ...._core.inputs import Vector

SOLVERS = ("Ipopt", "psqp_fast")
HEADER = ("", "set-up", "first", "median", "slowest", "total", "failed", "largest difference")
LEGEND = ("Median and slowest are of the solves after the first. The total includes set-up.\n"
          "A ratio above 1 is a gain. Differences are absolute, where both solvers succeeded.\n"
          "The program went on with psqp_fast's answers.")
NO_SOLVES = 'Nothing to compare: the program made no solve with "ipopt" through casadi.nlpsol or Opti.'
MOST_ENTRIES = 12  # beyond this, the solver objects that were called from one line share a row
MOST_PANELS = 6
TELLING = 1e-3  # a difference in f, relative above 1, or in x, that the solvers' tolerances do not explain


class Solve(NamedTuple):
    ipopt_seconds: float
    our_seconds: float
    ipopt_solved: bool
    we_solved: bool
    f: float = math.nan  # Ipopt's; these three are known only if both have solved
    f_excess: float = math.nan  # by how much ours is worse
    x_difference: float = math.nan


@dataclass
class Entry:
    """One solver object, or several of one line, whose set-up times are then summed."""

    name: str
    line: str
    n: int
    m: int
    setup: list[float] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    objects: int = 1
    note: str = ""

    @property
    def title(self) -> str:
        counts = {"variable": self.n, "constraint": self.m, "solve": len(self.solves)}
        return (f"{self.objects} x " * (self.objects > 1) + self.name + f" at {self.line}" * bool(self.line) + ": "
                + ", ".join(f"{count:,} {word}{'s' * (count != 1)}" for word, count in counts.items()))

    @property
    def seconds(self) -> Vector:
        """A row for each solve, and a column for each of `SOLVERS`."""
        return np.array([solve[:2] for solve in self.solves])


def table(entries: list[Entry]) -> str:
    if not entries:
        return NO_SOLVES
    entries = _merged(entries)
    blocks = [_rows(entry) for entry in entries]
    widths = [max(map(len, column)) for column in zip(HEADER, *chain(*blocks), strict=True)]

    def line(row: tuple[str, ...]) -> str:
        return "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip()

    rule = "-" * len(line(HEADER))
    lines = [line(HEADER), rule]
    for entry, block in zip(entries, blocks, strict=True):
        lines += [entry.title, *map(line, block), *(f"  {note}" for note in _notes(entry)), rule]
    return "\n".join([*lines, LEGEND])


def draw(entries: list[Entry], file: Path) -> None:
    """A panel for each of the solvers that took Ipopt longest."""
    entries = _merged(entries)
    shown = sorted(entries, key=lambda entry: -np.nansum(entry.seconds[:, 0]))[:MOST_PANELS]
    figure = require("matplotlib.figure").Figure(figsize=(8, 0.6 + 2.8 * len(shown)), layout="constrained")
    ticker = require("matplotlib.ticker")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for axes, entry in zip(panels, (entry for entry in entries if any(entry is each for each in shown)), strict=True):
        ms, number = 1e3 * entry.seconds, np.arange(1, len(entry.solves) + 1)
        failed = ~np.array([solve[2:4] for solve in entry.solves])
        for k, (name, color) in enumerate(zip(SOLVERS, ("0.45", "tab:blue"), strict=True)):
            typical = np.median(ms[min(1, len(ms) - 1):, k])
            axes.plot(number, ms[:, k], ".-", color=color, linewidth=1, label=f"{name}, median {_time(typical / 1e3)}")
        if failed.any():
            axes.plot(np.column_stack([number, number])[failed], ms[failed], "x", color="tab:red", label="failed")
        axes.set(yscale="log", xlabel="solve", ylabel="milliseconds", xlim=(0.5, len(ms) + 0.5))
        axes.set_title(entry.title, loc="left", size=10)
        low, high = axes.get_ylim()
        axes.set_ylim(low / 1.3, high * 1.3)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(axis="y", color="0.9")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    figure.savefig(file, dpi=130)


def _merged(entries: list[Entry]) -> list[Entry]:
    if len(entries) <= MOST_ENTRIES:
        return entries
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.name, entry.line), []).append(entry)
    return [Entry(*key, max(entry.n for entry in group), max(entry.m for entry in group),
                  np.sum([entry.setup for entry in group], axis=0).tolist(),
                  [solve for entry in group for solve in entry.solves], len(group), max(entry.note for entry in group))
            for key, group in groups.items()]


def _rows(entry: Entry) -> list[tuple[str, ...]]:
    seconds, solves = entry.seconds, np.array(entry.solves)
    later = seconds[1:] if len(seconds) > 1 else np.full((1, 2), np.nan)
    times = np.column_stack([entry.setup, seconds[0], np.median(later, axis=0), later.max(axis=0),
                             seconds.sum(axis=0) + entry.setup])
    failed, both = (solves[:, 2:4] == 0).sum(axis=0), solves[solves[:, 2:4].all(axis=1)]
    in_f, in_x = (f"{value:.1e}" for value in np.abs(both[:, 5:]).max(axis=0)) if len(both) else "--"
    return [(SOLVERS[0], *map(_time, times[0]), str(failed[0]), f"in f  {in_f}"),
            (SOLVERS[1], *map(_time, times[1]), str(failed[1]), f"in x  {in_x}"),
            ("ratio", *map(_ratio, times[0] / times[1]), "", "")]


def _notes(entry: Entry) -> list[str]:
    gaps = np.array([solve.f_excess / max(1, abs(solve.f)) for solve in entry.solves])
    better, worse = (gaps < -TELLING).sum(), (gaps > TELLING).sum()
    notes = [entry.note] if entry.note else []
    if better or worse:
        notes.append(f"Different minima: psqp_fast's f is better in {better} and worse in {worse} of the solves.")
    elif any(solve.x_difference > TELLING for solve in entry.solves):
        notes.append("x differs where f agrees: some variables have little or no effect on f.")
    return notes


def _digits(value: float) -> str:
    return f"{value:.2f}" if value < 9.995 else f"{value:.1f}" if value < 99.95 else f"{value:,.0f}"


def _time(seconds: float) -> str:
    return "-" if math.isnan(seconds) else f"{_digits(1e3 * seconds)} ms" if seconds < 1 else f"{_digits(seconds)} s"


def _ratio(ratio: float) -> str:
    return "-" if math.isnan(ratio) else f"{_digits(ratio)}x"
