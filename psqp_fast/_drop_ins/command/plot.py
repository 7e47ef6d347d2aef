"""The plot of a comparison."""

from pathlib import Path

import numpy as np

from ..._core.extras import require
from ..._core.inputs import Vector
from .record import Entry
from .report import SOLVERS, duration, merged

MOST_PANELS = 6


def draw(entries: list[Entry], file: Path) -> None:
    """A panel for each of the solvers that took Ipopt longest."""
    entries = merged(entries)
    shown = sorted(entries, key=lambda entry: -np.nansum(_seconds(entry)[:, 0]))[:MOST_PANELS]
    figure = require("matplotlib.figure").Figure(figsize=(8, 0.6 + 2.8 * len(shown)), layout="constrained")
    ticker = require("matplotlib.ticker")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for axes, entry in zip(panels, (entry for entry in entries if any(entry is each for each in shown)), strict=True):
        ms = 1e3 * _seconds(entry)
        number = np.arange(1, len(ms) + 1)
        failed = np.array([solve.failures for solve in entry.solves])
        for k, (name, color) in enumerate(zip(SOLVERS, ("0.45", "tab:blue"), strict=True)):
            typical = np.median(ms[min(1, len(ms) - 1):, k]) / 1e3
            axes.plot(number, ms[:, k], ".-", color=color, linewidth=1, label=f"{name}, median {duration(typical)}")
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


def _seconds(entry: Entry) -> Vector:
    """A row for each solve, and a column for each of `SOLVERS`."""
    return np.array([(solve.ipopt_seconds, solve.our_seconds) for solve in entry.solves])
