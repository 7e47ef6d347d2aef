"""What a solve returns: what it found, and why it stopped."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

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


@dataclass(slots=True, eq=False, repr=False)
class Result:
    """A local minimum if `success`, else the last iterate. It owns its arrays.

    The multipliers are those of L = f + lam_g·g + lam_x·x, positive at an upper bound. `eta` is the KKT error.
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

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        return f"Result({self.status}, f={self.f:.9g}, eta={self.eta:.1e}, x={self.x})"
