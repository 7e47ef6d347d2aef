"""The exception by which a limit ends a solve, wherever it is."""

from .._result import Cause, Status


class Halt(Exception):
    """The iterations or the time are used up, or a callback asks to stop. Users get a Result, and never see it."""

    def __init__(self, status: Status, text: str) -> None:
        super().__init__(text)
        self.status = status
        self.cause = Cause(text)
