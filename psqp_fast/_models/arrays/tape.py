"""What a trace has recorded so far. Each thread has its own."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

from ..._core.inputs import Vector
from ..._ext.boxes import Boxes
from ..._ext.graph import Op
from ..compiler.formula import Call, Node
from ..compiler.tables import Tables
from .origins import users_line

MAX_PATHS = 256  # through the `if` statements of one function; each takes one run of it
WAY_OUT = "Wrap that part in psqp_fast.opaque, which calls it with plain numbers."

CURRENT: ContextVar["Tape"] = ContextVar("tape")


class Untraceable(TypeError):
    """A function cannot be turned into a formula."""


class Refusal(BaseException):
    """Ends a trace. It is no Exception, so that the traced code does not catch it."""


class DomainError(ValueError):
    """What `math` raises where NumPy gives NaN."""


class NoFactor(DomainError, np.linalg.LinAlgError):
    pass


class NeedsSharing(BaseException):
    """The trace must start again, giving equal operations the same node."""


class Tape:
    call: Callable[..., Any]  # (function, *arguments, **options) runs a library's function on traced arguments
    original: Callable[[Any], Any]  # gives the user's own object for the copy that traced code sees

    def __init__(self, x: Vector, p: Vector, share: bool) -> None:
        self.example = x, p  # a point where values can be had if a shape depends on them
        self.boxes = Boxes()
        self.boxes.share = share
        self.x = self.boxes.leaves(Op.VARIABLE, 0, len(x))
        self.p = self.boxes.leaves(Op.DATUM, 0, len(p))
        self.n_variables = len(x)
        self.tables = Tables()
        self.calls: list[Call] = []
        self.failures: list[tuple[int, str]] = []  # the node that says when the function raises, and what
        self.random_draw = ""  # where the code first asked for random numbers
        self.stop: BaseException | None = None  # kept, since a bare `except` could swallow it
        self.paths = 1
        self._known: dict[Hashable, Any] = {}
        self.begin_path([])

    def begin_path(self, choices: list[bool]) -> None:
        """The first branches go as in `choices`, and all further ones take the way of True."""
        self.choices = choices
        self.conditions: list[float] = []
        self.on_path = 1.0  # whether x and p lead along the path so far
        self._decided: dict[int, bool] = {}

    def decide(self, condition: float) -> bool:
        self.need_sharing()
        node = self.boxes.node(condition)
        if node not in self._decided:
            if len(self.conditions) == len(self.choices):
                self.choices.append(True)
                self.paths += 1
            if self.paths > MAX_PATHS:
                refuse(f"its branches and loops on values give more than {MAX_PATHS} paths, where np.where gives one")
            choice = self.choices[len(self.conditions)]
            self.conditions.append(condition)
            self._decided[node] = choice
            holds = condition if choice else self.boxes.one(Op.NOT, condition, condition)
            self.on_path = self.boxes.one(Op.AND, self.on_path, holds)
        return self._decided[node]

    def need_sharing(self) -> None:
        """Sharing is off until it is needed, since it joins stages that could run side by side."""
        if not self.boxes.share:
            self.stop = self.stop or NeedsSharing()
            raise self.stop

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def table(self, numbers: Vector) -> float:
        """Where these numbers start among the model's tables."""
        numbers = np.array(numbers, float).ravel()
        return float(self.once(numbers.tobytes(), lambda: self.tables.add(numbers)))

    def results_of(self, node: Node, arguments: Vector, count: int) -> Vector:
        """`count` boxes for each row of arguments."""
        nodes = self.boxes.nodes(arguments.ravel()).reshape(arguments.shape)

        def record() -> Vector:
            first = self.n_variables
            self.n_variables += len(nodes) * count
            self.calls.append(Call(node, nodes, np.arange(first, self.n_variables, dtype=np.intc).reshape(-1, count)))
            return self.boxes.leaves(Op.VARIABLE, first, len(nodes) * count).reshape(-1, count)

        return np.array(self.once((id(node), nodes.tobytes()), record))


def current() -> Tape:
    try:
        return CURRENT.get()
    except LookupError:
        raise Untraceable("a traced value was used after its trace, or on another thread") from None


def refuse(reason: str) -> NoReturn:
    tape = current()
    tape.stop = tape.stop or Refusal(users_line(), reason)
    raise tape.stop
