"""The failures that cyipopt reports by a status, and not by an exception."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..._models.callbacks.block import Block, Callback
from ..._models.callbacks.entries import Entries
from ..._models.callbacks.pattern import Pattern

INVALID_PROBLEM, INVALID_OPTION, INVALID_NUMBER, UNRECOVERABLE = -11, -12, -13, -100  # Ipopt's return codes
STATUS_MESSAGES = {  # cyipopt's, to the letter: libraries look them up
    0: b"Algorithm terminated successfully at a locally optimal point, satisfying the convergence tolerances (can be "
       b"specified by options).",
    1: b'Algorithm stopped at a point that was converged, not to "desired" tolerances, but to "acceptable" tolerances '
       b"(see the acceptable-... options).",
    2: b"Algorithm converged to a point of local infeasibility. Problem may be infeasible.",
    3: b"Algorithm proceeds with very little progress.",
    4: b"It seems that the iterates diverge.",
    5: b"The user call-back function intermediate_callback (see Section 3.3.4 in the documentation) returned false, "
       b"i.e., the user code requested a premature termination of the optimization.",
    6: b"Feasible point for square problem found.",
    -1: b"Maximum number of iterations exceeded (can be specified by an option).",
    -2: b"Restoration phase failed, algorithm doesn't know how to proceed.",
    -3: b"An unrecoverable error occurred while Ipopt tried to compute the search direction.",
    -4: b"Maximum CPU time exceeded.",
    -10: b"Problem has too few degrees of freedom.",
    -11: b"Invalid problem definition.",
    -12: b"Invalid option encountered.",
    -13: b"Algorithm received an invalid number (such as NaN or Inf) from the NLP; see also option "
         b"check_derivatives_for_naninf.",
    -100: b"Some uncaught Ipopt exception encountered.",
    -101: b"Unknown Exception caught in Ipopt.",
    -102: b"Not enough memory.",
    -199: b"An unknown internal error occurred. Please contact the Ipopt authors through the mailing list."}
WALL_TIME_MESSAGE = b"Maximum wallclock time exceeded."  # for the one code that cyipopt has no text for
LOGGER = logging.getLogger("cyipopt")


def set_logging_level(level: int | None = None) -> None:
    """Of the logger "cyipopt", which names the cause of each such failure as an error."""
    LOGGER.setLevel(level or logging.NOTSET)


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback that cannot be evaluated at x. If it is f or g, the solver tries a shorter step."""


class Abort(Exception):
    """Ends a solve with one of Ipopt's return codes."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


def _is_evaluation_error(error: ArithmeticError) -> bool:
    """By name, since a library that is built on cyipopt raises cyipopt's own class."""
    return any(kind.__name__ == CyIpoptEvaluationError.__name__ for kind in type(error).__mro__)


class Guard:
    """Turns `CyIpoptEvaluationError` into NaN, and asks for no derivative where f or g has raised it.

    As in Ipopt, a derivative that raises it where f and g have values ends the solve.
    """

    def __init__(self, n: int) -> None:
        self._n = n
        self.forget()

    def forget(self) -> None:
        self._tried, self._failed = b"", False  # the last x at which values were asked for
        self._differentiated = b""  # the x of a derivative that was asked for since then

    def was_last_at(self, x: Vector) -> bool:
        """Whether the callbacks have seen no other point since their values at x."""
        return self._tried == x.tobytes() and self._differentiated in (b"", self._tried)

    def block(self, block: Block) -> Block:
        undefined = np.full(self._n, np.nan) if block.size == 1 else _one_nan(block.sparsity)
        return dataclasses.replace(block, function=self._values(block.function, block.size),
                                   derivative=self._derivative(block.derivative, undefined),
                                   hessian=self.hessian(block.hessian, None))

    def hessian(self, callback: Callback | None, sparsity: Pattern | None) -> Callback | None:
        return self._derivative(callback, _one_nan(sparsity).mirrored())

    def _values(self, callback: Callback, size: int) -> Callback:
        def call(x: Vector, p: Vector) -> Any:
            if (at := x.tobytes()) != self._tried:
                self._tried, self._failed = at, False
            self._differentiated = b""
            try:
                return np.full(size, np.nan) if self._failed else callback.function(x, p)
            except ArithmeticError as error:
                if not _is_evaluation_error(error):
                    raise
                self._failed = True
                return np.full(size, np.nan)

        return Callback(callback.name, call)

    def _derivative(self, callback: Callback | None, undefined: Any) -> Callback | None:
        if callback is None:
            return None
        function: Callable[..., Any] = callback.function

        def call(x: Vector, *others: Vector) -> Any:
            self._differentiated = x.tobytes()
            has_been_tried = self._differentiated == self._tried
            try:
                return undefined if has_been_tried and self._failed else function(x, *others)
            except ArithmeticError as error:
                if not _is_evaluation_error(error):
                    raise
                if has_been_tried:
                    raise Abort(INVALID_NUMBER, f"Evaluation error: {callback.name} is not defined at a point where "
                                f"f and g are. {error}".rstrip()) from None
                return undefined  # at a point of a finite difference

        return Callback(callback.name, call)


def _one_nan(sparsity: Pattern | None) -> Entries:
    """A matrix that is not finite, and does not widen the pattern."""
    if sparsity is None or not sparsity.nnz:
        return Entries(np.zeros(1, np.intp), np.zeros(1, np.intp), np.full(1, np.nan))
    return Entries(sparsity.rows[:1], sparsity.columns[:1], np.full(1, np.nan))
