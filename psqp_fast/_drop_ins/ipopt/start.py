"""The one rule for where a drop-in's solve starts. docs/from-ipopt.md states it for users."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.dm_storage import traits
from ..port import Port, Start

CHOICES = ("auto", "stated", "held")


class StartRule:
    """A start that the program states is the start. The held x stands in where it states none.

    With the choice "stated" the held x never does. With "held" it also does for a start that equals the last one.
    """

    def __init__(self, choice: str) -> None:
        self.choice = choice
        self._last: Vector | None = None  # the x that was stated last, under "held"

    def choose(self, port: Port, x: Vector, stated: bool, lam_x: Vector | None = None,
               lam_g: Vector | None = None) -> Start:
        """`x` is where Ipopt would start, and `stated` says whether the program has named it for this solve."""
        if not ((lam_g is not None and traits(lam_g)[0]) or (lam_x is not None and traits(lam_x)[0])):
            lam_x = lam_g = None  # zeros are the usual way to give none
        held = port.held_x()
        if self.choice == "held":
            stated = stated and not (self._last is not None and np.array_equal(x, self._last))
            self._last = x.copy()
        if held is None:
            return Start(x, lam_x, lam_g, cold=True)
        if not stated and self.choice != "stated":
            return Start(guess=x)
        if lam_x is not None or lam_g is not None or self.choice == "held":
            return Start(x, lam_x, lam_g)
        if x.tobytes() == held.tobytes():  # then there is a path to follow
            return Start(guess=x)
        return Start(x, cold=not port.is_near_held(x))
