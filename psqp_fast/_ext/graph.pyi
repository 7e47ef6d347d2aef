from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

Op = IntEnum(
    "Op",
    "ADD SUB MUL DIV NEG INV SQRT POW HYPOT LOG LOG1P EXPM1 ASIN ACOS ATAN ATAN2 SINH COSH TANH ASINH ACOSH ATANH ERF "
    "ERFINV FLOOR CEIL FMOD REMAINDER FABS SIGN COPYSIGN FMIN FMAX LT LE EQ NE NOT AND OR IF_ELSE_ZERO EXP SIN COS "
    "TAN MUL_ADD MUL_SUB SUB_MUL MUL_MUL MUL_ADD_MUL MUL_SUB_MUL SINCOS LOAD_SAME LOAD_RANGE LOAD_MAPPED ADD_TO_SAME "
    "ADD_TO_RANGE ADD_TO_MAPPED ADD_DOT COMBINE TERM STOP LOCATE LOOK_UP CONSTANT VARIABLE DATUM MULTIPLIER",
    start=0,
)

class Code(IntEnum):
    COPY = -1
    CALL = -2
    OUTPUT = -3
    UNKNOWN = -4

class TooLarge(Exception): ...

class Graph:
    def __len__(self) -> int: ...
    def copy(self) -> Graph: ...
    def size_of(self, outputs: ArrayLike) -> int: ...
    def describe(self, nodes: ArrayLike) -> tuple[NDArray[np.intc], NDArray[np.intc], NDArray[np.float64]]: ...
    def constant(self, value: float) -> int: ...
    def node(self, op: int, a: int, b: int) -> int: ...

def decode(
    graph: Graph, code: ArrayLike, translation: ArrayLike, input_starts: ArrayLike, output_starts: ArrayLike,
    call: Callable[[int], tuple[Sequence[int], Sequence[int], Callable[[list[int]], Iterable[int]]]],
) -> NDArray[np.intc] | None: ...
