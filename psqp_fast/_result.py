"""What a solve returns: what it found, and why it stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Status(StrEnum):
    """Why a solve stopped. Each compares equal to its name in lower case."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    EVALUATION_ERROR = "evaluation_error"
    NOT_A_MINIMUM = "not_a_minimum"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    ONE_STEP = "one_step"  # of Solver.feedback, which does not test for convergence


class Cause(NamedTuple):
    """Why a solve ended, as data: the rows, variables and function concerned.

    `function` is "objective", "gradient", "constraints", "jacobian", "hessian" or None. In `text`, {g[k]} stands for
    the name of `rows[k]` and {i[k]} for its number; {x[k]} and {j[k]} do so for `variables[k]`.
    """

    text: str = ""
    rows: tuple[int, ...] = ()
    variables: tuple[int, ...] = ()
    function: str | None = None

    def describe(self, variable: Callable[[int], str] = "x[{}]".format,
                 row: Callable[[int], str] = "g[{}]".format) -> str:
        """The message, with the names that the two functions give to a variable's and a row's index."""
        return self.text.format(x=list(map(variable, self.variables)), g=list(map(row, self.rows)), j=self.variables,
                                i=self.rows)

    @staticmethod
    def quoted(text: str) -> str:
        """Any text, fit to stand in that of a cause."""
        return text.replace("{", "{{").replace("}", "}}")


@dataclass(slots=True, eq=False, repr=False)
class Result:
    """A local minimum if `success`, else the best point seen. It owns its arrays.

    The multipliers are those of L = f + lam_g·g + lam_x·x, positive at an upper bound. `eta` is the KKT error.
    `cause` has the rows and variables that `message` names.
    """

    x: NDArray[np.float64]
    f: float
    g: NDArray[np.float64]
    lam_x: NDArray[np.float64]
    lam_g: NDArray[np.float64]
    eta: float
    status: Status
    message: str
    stats: dict[str, Any]
    cause: Cause = Cause()  # noqa: RUF009

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        return f"Result({self.status}, f={self.f:.9g}, eta={self.eta:.1e}, x={self.x})"
