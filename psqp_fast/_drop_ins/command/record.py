"""What a comparison keeps of each solve."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..ipopt.switch import Answer

TELLING = 1e-3  # a difference in f or in x, relative above 1, that the solvers' tolerances do not explain


class Verdict(Enum):
    SAME = auto()
    OTHER_X = auto()  # with the same f
    BETTER = auto()  # another minimum
    WORSE = auto()
    WON = auto()  # only we solved it
    LOST = auto()
    BOTH_FAILED = auto()
    NOT_COMPARED = auto()  # Ipopt could not be run


class Solve(NamedTuple):
    verdict: Verdict
    ipopt_seconds: float
    our_seconds: float
    f_difference: float = math.nan  # both are absolute, and known only if both solvers succeeded
    x_difference: float = math.nan

    @classmethod
    def of(cls, ours: Answer, theirs: Answer | None) -> "Solve":
        if theirs is None:
            return cls(Verdict.NOT_COMPARED, math.nan, ours.seconds)
        if not (ours.solved and theirs.solved):
            verdict = Verdict.WON if ours.solved else Verdict.LOST if theirs.solved else Verdict.BOTH_FAILED
            return cls(verdict, theirs.seconds, ours.seconds)
        excess = ours.f - theirs.f
        apart = np.abs(ours.x - theirs.x)
        if not np.any(apart > TELLING * np.maximum(1, np.abs(theirs.x))):  # a steep f may differ even so
            verdict = Verdict.SAME
        elif abs(excess) > TELLING * max(1, abs(theirs.f)):
            verdict = Verdict.WORSE if excess > 0 else Verdict.BETTER
        else:
            verdict = Verdict.OTHER_X
        return cls(verdict, theirs.seconds, ours.seconds, abs(excess), apart.max(initial=0))

    @property
    def is_like_for_like(self) -> bool:
        """Whether the two times were spent on the same job. Failing is faster than solving."""
        return self.verdict not in (Verdict.WON, Verdict.LOST, Verdict.NOT_COMPARED)

    @property
    def failures(self) -> tuple[bool, bool]:
        """Ipopt's and ours."""
        neither = self.verdict is Verdict.BOTH_FAILED
        return neither or self.verdict is Verdict.WON, neither or self.verdict is Verdict.LOST


@dataclass
class Entry:
    """One solver object or model, or several of one line, whose set-up times are then summed."""

    name: str
    line: str
    n: int
    m: int
    setup: list[float] = field(default_factory=lambda: [0.0, 0.0])  # Ipopt's and ours
    solves: list[Solve] = field(default_factory=list)
    objects: int = 1
    note: str = ""

    @property
    def place(self) -> str:
        return self.name + f" at {self.line}" * bool(self.line)

    @property
    def title(self) -> str:
        counts = {"variable": self.n, "constraint": self.m, "solve": len(self.solves)}
        return (f"{self.objects} x " * (self.objects > 1) + f"{self.place}: "
                + ", ".join(counted(count, word) for word, count in counts.items()))


@dataclass
class Record:
    """Of a whole program."""

    entries: list[Entry] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)  # a line on each solve that was lost or is worse
    seconds: float = 0.0  # that the program took on psqp_fast
    obstacle: str = ""  # why Ipopt could not be run
    cut_short: bool = False
    error: str = ""  # that ended the program

    def count(self, *verdicts: Verdict) -> int:
        """Of the solves with these verdicts, or of all."""
        return sum(not verdicts or solve.verdict in verdicts for entry in self.entries for solve in entry.solves)


def counted(count: int, word: str) -> str:
    return f"{count:,} {word}{'s' * (count != 1)}"
