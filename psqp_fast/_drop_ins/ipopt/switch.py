"""What `replace_ipopt` and the commands ask of each drop-in that stands in for Ipopt."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._core.inputs import Vector


class NoIpopt(RuntimeError):
    """The real Ipopt cannot be run. The message says why."""


class Answer(NamedTuple):
    """How one solver did on one problem."""

    seconds: float
    solved: bool
    status: str  # for people to read
    f: float = np.nan  # with the sign by which lower is better
    x: Vector = np.zeros(0)
    setup_seconds: float = 0.0  # spent before this solve, where an interface has a set-up of its own
    note: str = ""


class Trial(NamedTuple):
    """One solve of a program, on both solvers."""

    owner: object  # the solver or the model; its solves are reported together
    name: str
    n: int
    m: int
    ours: Answer
    theirs: Answer | None  # None if Ipopt could not be run
    save: Callable[[Path], str]  # writes the problem and its start to files with this stem, and says what it wrote


class Witness(Protocol):
    def aside(self, repeat: Callable[[], Answer]) -> Answer | None:
        """Runs Ipopt while the program's clock stands still. `repeat` may raise NoIpopt."""

    def record(self, trial: Trial) -> None:
        """May end the program."""


@dataclass(eq=False)
class Switch:
    options: Mapping[str, Any] = field(default_factory=dict)  # of `Solver`; they win over the program's
    rescue: bool = False
    witness: Witness | None = None
    on_first_solve: Callable[[], None] | None = None
    rescues: int = 0

    def note_solve(self) -> None:
        if self.on_first_solve is not None:
            call, self.on_first_solve = self.on_first_solve, None
            call()

    def report_rescue(self, what: str, cause: str) -> None:
        """Printed, since many programs silence all warnings."""
        self.rescues += 1
        print(f"psqp_fast: rescue: {what} goes to Ipopt. {cause}", file=sys.stderr, flush=True)

    def report_no_rescue(self, what: str, error: NoIpopt) -> None:
        print(f"psqp_fast: no rescue for {what}: {error}", file=sys.stderr, flush=True)


ACTIVE: list[Switch] = []  # the last one counts
