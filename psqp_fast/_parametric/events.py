"""What happens to the active set along a path."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._core.sides import EQUAL, INACTIVE, LOWER
from .nodes import Node


@dataclass(frozen=True)
class Event:
    """At `t`, the `bound` of entry `index` of x or g enters or leaves the active set, or the multipliers jump."""

    t: float
    kind: str  # "enters", "leaves" or "jump"
    of: str | None = None  # "x" or "g"; this and the next two are None for a jump
    index: int | None = None
    bound: str | None = None  # "lower" or "upper"

    def __str__(self) -> str:
        if self.kind == "jump":
            return f"t = {self.t:.8f}: the multipliers jump"
        return f"t = {self.t:.8f}: the {self.bound} bound of {self.of}[{self.index}] {self.kind}"


def find_events(nodes: list[Node], jumps: list[float], n: int) -> list[Event]:
    """The events in order. An entry is active where it rests on its bound, in the working set or not.

    So a row that is stated twice gives two events, and a swap between the two gives none.
    """
    spans = [(left.t, left.resting * (left.resting == right.resting)) for left, right in pairwise(nodes)
             if right.t > left.t]
    events = [Event(t, "jump") for t in jumps]
    for (_, before), (t, after) in pairwise([(0.0, nodes[0].touching), *spans, (nodes[-1].t, nodes[-1].touching)]):
        for i in np.flatnonzero(before != after).tolist():
            of, index = ("x", i) if i < n else ("g", i - n)
            events += [Event(t, kind, of, index, "lower" if side == LOWER else "upper")
                       for kind, side in (("leaves", before[i]), ("enters", after[i])) if side not in (INACTIVE, EQUAL)]
    return sorted(events, key=lambda event: (event.t, event.kind))
