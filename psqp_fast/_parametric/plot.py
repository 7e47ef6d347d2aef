"""Draws a path."""

import itertools
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.extras import require
from .._core.inputs import Vector
from .events import Event

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CURVES = 8  # in a panel by default: more cannot be told apart
SAMPLES = 400
LABELLED = 12  # events; beyond that their labels would overlap, and their lines hide the curves
TICK = 0.06  # the height of their marks then, as a share of the panel
BULK, OUTGROWN = 0.98, 10  # curves that grow this many times beyond this share of a failed path are cut off
MARKS: dict[str, dict[str, Any]] = {"enters": {"color": "tab:green", "linestyle": "--"},
                                    "leaves": {"color": "tab:orange", "linestyle": ":"},
                                    "jump": {"color": "tab:purple", "linestyle": "-."}}


class Curves(Protocol):
    """A `Path`, as far as it is drawn."""

    t: Vector
    events: list[Event]
    status: str

    @property
    def success(self) -> bool: ...

    def __call__(self, t: Any, of: str = "x") -> Any: ...


def draw(path: Curves, x: Any, lam_x: Any, lam_g: Any) -> "Figure":
    pyplot = require("matplotlib.pyplot")
    variables = _choose(path, {"x": x})
    multipliers = _choose(path, {"lam_x": lam_x, "lam_g": lam_g})
    panels = [("variables", variables)] + [("multipliers", multipliers)] * bool(multipliers)
    figure, grid = pyplot.subplots(len(panels), sharex=True, squeeze=False, figsize=(8, 1 + 2.6 * len(panels)),
                                   layout="constrained")
    corners = np.array([event.t for event in path.events])
    t = np.unique(np.concatenate([np.linspace(0, path.t[-1], SAMPLES), path.t, np.nextafter(corners, 0)]))
    colours = {i: f"C{k}" for k, (_, i) in enumerate(variables)}
    spare = (f"C{k}" for k in itertools.count(len(colours)))
    for axes, (title, curves) in zip(grid[:, 0], panels, strict=True):
        values = {of: path(t, of) for of in {of for of, _ in curves}}
        for of, i in curves:
            colour = colours.get(i) if of != "lam_g" else None  # a bound's multiplier looks like its variable
            axes.plot(t, values[of][:, i], "-" if colour else "--", label=f"{of}[{i}]", color=colour or next(spare))
        if curves and not path.success:
            _cut_off_pole(axes, np.array([values[of][:, i] for of, i in curves]), t <= BULK * t[-1])
        _mark_events(axes, path, legend=title == "variables")
        axes.set(ylabel=title, xlim=(0, 1))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    grid[-1, 0].set_xlabel("t")
    _label_events(grid[0, 0], path)
    return figure


def _choose(path: Curves, given: dict[str, Any]) -> list[tuple[str, int]]:
    """The curves asked for, or else those with events and then those that move most."""
    if any(indices is not None for indices in given.values()):
        return [(of, i) for of, indices in given.items() if indices is not None
                for i in _indices(of, indices, getattr(path, of).shape[1])]
    eventful = {(event.of, event.index) for event in path.events}
    ranks = {}
    for of in given:
        values: Vector = getattr(path, of)
        for i, spread in enumerate(np.ptp(values, axis=0)):
            if of == "x" or values[:, i].any():
                ranks[of, i] = (of[-1], i) in eventful, spread
    return sorted(sorted(ranks, key=ranks.__getitem__, reverse=True)[:CURVES])


def _indices(name: str, given: Any, size: int) -> list[int]:
    try:
        return np.ravel(np.arange(size)[given]).tolist()
    except IndexError as error:
        raise ValueError(f"{name} must hold indices of its {size} entries: {error}") from None


def _cut_off_pole(axes: "Axes", values: Vector, bulk: NDArray[np.bool_]) -> None:
    low, spread = values[:, bulk].min(), np.ptp(values[:, bulk])
    if np.ptp(values) > OUTGROWN * spread > 0:
        axes.set_ylim(low - spread / 4, low + 1.25 * spread)


def _mark_events(axes: "Axes", path: Curves, legend: bool) -> None:
    height = 1 if len(path.events) <= LABELLED else TICK
    for kind, style in MARKS.items():
        if times := sorted({event.t for event in path.events if event.kind == kind}):
            axes.vlines(times, 0, height, transform=axes.get_xaxis_transform(), linewidth=1, alpha=0.7, zorder=1,
                        label=kind if legend else "", **style)
    if not path.success:
        axes.axvspan(path.t[-1], 1, color="tab:red", alpha=0.1, label=str(path.status) if legend else "")


def _label_events(axes: "Axes", path: Curves) -> None:
    names: dict[float, list[str]] = {}
    for event in path.events:
        name = "jump" if event.kind == "jump" else f"{'+' if event.kind == 'enters' else '−'}{event.of}[{event.index}]"
        names.setdefault(round(event.t, 2), []).append(name)
    if 0 < len(path.events) <= LABELLED:
        ticks = [next(event.t for event in path.events if round(event.t, 2) == t) for t in names]
        axes.secondary_xaxis("top").set_xticks(ticks, ["\n".join(group) for group in names.values()], fontsize="small")
