"""What happens to the active set along a path."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._core.sides import EQUAL, INACTIVE, LOWER
from .nodes import Node


@dataclass(frozen=True)
class Event:
    """A change of the active set along a `Path`, or a jump of its multipliers.

    Attributes
    ----------
    t : float
        Where it happens. It is located to 1e-8, unless the slack or multiplier reaches zero with next to no slope.
    kind : str
        "enters" or "leaves" the active set, or "jump".
    of : str or None
        "x" or "g". This and the next two are None for a jump.
    index : int or None
        The entry of x or g.
    bound : str or None
        "lower" or "upper".

    Examples
    --------
    >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
    >>> _ = solver.solve(0)
    >>> event = solver.trace(2).events[0]
    >>> event.kind, event.of, event.index, event.bound
    ('enters', 'x', 0, 'upper')
    """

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
