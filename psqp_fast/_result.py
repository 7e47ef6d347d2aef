"""What a solve returns: what it found, and why it stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Status(StrEnum):
    """Why a solve stopped. Each member equals its name in lower case.

    Attributes
    ----------
    SOLVED
        A local minimum. No other status is a success.
    INFEASIBLE
        No nearby point violates the constraints less.
    UNBOUNDED
        f falls without end.
    EVALUATION_ERROR
        The model is NaN or infinite where no shorter step avoids it.
    NOT_A_MINIMUM
        A saddle or a maximum that the solver could not leave.
    ITERATION_LIMIT
        `max_iter` was reached.
    TIME_LIMIT
        `time_limit` was reached.
    STOPPED
        The callback returned a true value.
    STALLED
        No step makes progress.
    ONE_STEP
        `Solver.feedback` took its step.

    Examples
    --------
    >>> ps.Status.INFEASIBLE == "infeasible"
    True
    """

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
    """Why a solve ended, as data: the type of `Result.cause`.

    Attributes
    ----------
    rows, variables : tuple of int
        The indices in g and x that the message names.
    function : str or None
        "objective", "gradient", "constraints", "jacobian" or "hessian", if one of them is to blame.
    text : str
        The message's template. ``{g[k]}`` stands for the name of ``rows[k]`` and ``{i[k]}`` for its number;
        ``{x[k]}`` and ``{j[k]}`` do so for ``variables[k]``.

    Examples
    --------
    >>> problem = ps.from_numpy(lambda x, p: x @ x, lambda x, p: x, n=2, ubx=1, lbg=[0, 3])
    >>> ps.Solver(problem).solve().cause.rows
    (1,)
    """

    text: str = ""
    rows: tuple[int, ...] = ()
    variables: tuple[int, ...] = ()
    function: str | None = None

    def describe(self, variable: Callable[[int], str] = "x[{}]".format,
                 row: Callable[[int], str] = "g[{}]".format) -> str:
        """Gives the message with your names.

        Parameters
        ----------
        variable, row : callable, optional
            Each takes an index, and returns the name of that variable or row.

        Returns
        -------
        str

        Examples
        --------
        >>> problem = ps.from_numpy(lambda x, p: x @ x, lambda x, p: x, n=2, ubx=1, lbg=[0, 3])
        >>> ps.Solver(problem).solve().cause.describe(row=lambda i: ["supply", "demand"][i])
        'Locally infeasible: ... demand = 1 is outside [3, inf] by 2. ...'
        """
        return self.text.format(x=list(map(variable, self.variables)), g=list(map(row, self.rows)), j=self.variables,
                                i=self.rows)

    @staticmethod
    def quoted(text: str) -> str:
        """Any text, fit to stand in that of a cause."""
        return text.replace("{", "{{").replace("}", "}}")


@dataclass(slots=True, eq=False, repr=False)
class Result:
    """What a solve found, and why it stopped. It owns its arrays.

    Attributes
    ----------
    x : ndarray
        A local minimum if `success`. Otherwise the best point seen, or the one that shows the failure.
    f : float
        The objective at x.
    g : ndarray
        The rows at x.
    lam_x, lam_g : ndarray
        The multipliers of L = f + lam_g·g + lam_x·x. They are positive at an upper bound, as in CasADi.
    eta : float
        The KKT error.
    success : bool
        Whether the status is `solved`.
    status : Status
        Why the solve stopped.
    message : str
        The same in words, with what to try.
    cause : Cause
        The rows and variables that the message names.
    stats : dict
        The work of this solve:

        - `iterations`: Newton steps, over all stages
        - `stages`: the stages that ran, in order
        - `stage`: the kind of the last iterations: the method, "interior", "restoration", "polish" or "feedback"
        - `accepted`, `rejected`: steps of the homotopy
        - `evaluations`: of f and g, with or without first derivatives
        - `hessians`, `factorizations`: their numbers
        - `active_set_changes`: rows and bounds that the QPs took in or out
        - `curvature_check`: how a saddle was ruled out
        - `acceptable`: only in the drop-ins, where a minimum meets just Ipopt's acceptable level

    Examples
    --------
    >>> solver = ps.Solver(ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1))
    >>> result = solver.solve(3)
    >>> print(result.success, result.x, result.f, result.lam_x)
    True [1.] 4.0 [4.]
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
