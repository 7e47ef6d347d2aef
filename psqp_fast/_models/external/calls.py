"""Gathers a model's calls of external functions, and hands them to the compiler."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.inputs import Vector
from ..compiler.formula import Call, Mask, Poll

Texts = tuple[str | None, ...]  # for each argument of a call its text, or None if it is a number


class Outputs(NamedTuple):
    """Tables with a row for each call. Entry (i, j) of a Hessian, with i <= j, is at i + j(j + 1)/2."""

    values: Vector
    gradients: Vector
    hessians: Vector


class Function(Protocol):
    """Hashable, and equal only to the same function."""

    @property
    def name(self) -> str: ...

    @property
    def order(self) -> int:
        """Of the highest derivatives that it has."""

    def evaluate(self, texts: Texts, numbers: Vector, moving: Mask, order: int, outputs: Outputs, poll: Poll) -> None:
        """Fills `outputs` up to `order`, for each row of `numbers`. Where it is undefined, it writes NaN.

        Only derivatives by the `moving` numbers are used.
        """


class Calls:
    """`new_variable()` gives the index of a further variable of the graph, which stands for a call's result."""

    def __init__(self, new_variable: Callable[[], int]) -> None:
        self._new_variable = new_variable
        self._results: dict[tuple[Function, Texts], dict[tuple[int, ...], int]] = {}

    def result(self, function: Function, arguments: Sequence[int | str]) -> int:
        """The index of the variable for this call. Each argument is a node or a text. Equal calls share one."""
        texts = tuple(each if isinstance(each, str) else None for each in arguments)
        nodes = tuple(each for each in arguments if not isinstance(each, str))
        known = self._results.setdefault((function, texts), {})
        if nodes not in known:
            known[nodes] = self._new_variable()
        return known[nodes]

    def all(self) -> tuple[Call, ...]:
        return tuple(Call(Node(function, texts), np.array(list(known), np.intc),
                          np.array(list(known.values()), np.intc)[:, None])
                     for (function, texts), known in self._results.items())


class Node(NamedTuple):
    function: Function
    texts: Texts

    def differentiate(self, moving: Mask, used: Mask) -> "Derivatives":
        return Derivatives(self, moving & used.any())


class Derivatives:
    """Dense in the moving arguments. It keeps no state, so it is its own evaluator."""

    def __init__(self, node: Node, moving: Mask) -> None:
        self._function, self._texts = node
        self._moving = moving
        self._columns = columns = np.flatnonzero(moving).astype(np.intc)
        if len(columns) and not self._function.order:
            raise ValueError(f"the external function '{self._function.name}' is called with variables, so it needs a "
                             "gradient")
        first, second = (columns[side] for side in np.triu_indices(len(columns)))
        self.jacobian_entries = np.zeros_like(columns), columns
        self.hessian_entries = first, second
        self.has_hessian = self._function.order == 2 or not len(columns)
        self._in_triangle = first + second * (second + 1) // 2

    def evaluator(self, lanes: int) -> "Derivatives":
        return self

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        return self._evaluate(arguments, 0, poll).values[:, None]

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        outputs = self._evaluate(arguments, 1 if len(self._columns) else 0, poll)
        return outputs.values[:, None], outputs.gradients[:, self._columns]

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        entries = np.zeros((len(arguments), len(self._in_triangle)))
        needed = multipliers[:, 0] != 0
        hessians = self._evaluate(arguments[needed], 2, poll).hessians
        with np.errstate(all="ignore"):
            entries[needed] = multipliers[needed] * hessians[:, self._in_triangle]
        return entries

    def _evaluate(self, arguments: Vector, order: int, poll: Poll) -> Outputs:
        """Foreign code is never given a number that is not finite: it might not return."""
        finite = np.isfinite(arguments).all(axis=1)
        numbers = np.ascontiguousarray(arguments[finite])
        lanes, size = numbers.shape
        triangle = size * (size + 1) // 2 if order == 2 else 0
        found = Outputs(np.zeros(lanes), np.zeros((lanes, size)), np.zeros((lanes, triangle)))
        self._function.evaluate(self._texts, numbers, self._moving, order, found, poll)
        if finite.all():
            return found
        padded = Outputs(*(np.full((len(arguments), *part.shape[1:]), np.nan) for part in found))
        for whole, part in zip(padded, found, strict=True):
            whole[finite] = part
        return padded
