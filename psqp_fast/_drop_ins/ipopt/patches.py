"""Changes to another library's attributes, which can be undone."""

from typing import Any

INHERITED = object()


class Patches:
    def __init__(self) -> None:
        self._before: list[tuple[Any, str, Any]] = []

    def set(self, owner: Any, name: str, value: Any) -> None:
        self._before.append((owner, name, vars(owner).get(name, INHERITED)))
        setattr(owner, name, value)

    def undo(self) -> None:
        while self._before:
            owner, name, value = self._before.pop()
            if value is INHERITED:
                delattr(owner, name)
            else:
                setattr(owner, name, value)
