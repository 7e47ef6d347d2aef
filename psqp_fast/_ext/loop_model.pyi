from enum import IntEnum

from .._models.compiler.program import Program
from .model import Model

class Array(IntEnum):
    X = 0
    POOL = 1
    WEIGHT = 2
    LAM = 3
    F = 4
    G = 5
    GRAD = 6
    JAC = 7
    HESS = 8

def instruction_sets() -> list[int]: ...
def block_width(lanes: int) -> int: ...

class LoopModel(Model):
    def __init__(self, program: Program, level: int | None = None) -> None: ...
