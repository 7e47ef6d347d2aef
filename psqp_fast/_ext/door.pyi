from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")

class Door:
    def __init__(self, refusal: str) -> None: ...
    def enter(self, function: Callable[..., _T], *arguments: Any) -> _T: ...
