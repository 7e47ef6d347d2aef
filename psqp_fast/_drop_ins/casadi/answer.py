"""The dict that a call returns. Few programs read lam_p, and it can cost as much as a warm solve, so it waits."""

from collections.abc import Callable
from typing import Any


class Answer(dict[str, Any]):
    """Gets "lam_p" from `pending` as soon as anything but the look-up of another key happens to it."""

    __slots__ = ("alphabetical", "pending")
    alphabetical: bool  # as CasADi orders the keys
    pending: Callable[[], Any] | None

    def __missing__(self, key: str) -> Any:
        if key != "lam_p" or self.pending is None:
            raise KeyError(key)
        self._complete()
        return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def _complete(self) -> None:
        if (pending := self.pending) is not None:
            dict.setdefault(self, "lam_p", pending())
            self.pending = None
            for key in sorted(dict.keys(self)) if self.alphabetical else ():
                dict.__setitem__(self, key, dict.pop(self, key))


def _completing(method: Callable[..., Any]) -> Callable[..., Any]:
    def completing(*arguments: Any, **more: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, Answer):
                argument._complete()
        return method(*arguments, **more)

    return completing


for _name in ("__contains__", "__delitem__", "__eq__", "__ior__", "__iter__", "__len__", "__ne__", "__or__", "__repr__",
              "__reversed__", "__ror__", "__setitem__", "clear", "copy", "get", "items", "keys", "pop", "popitem",
              "setdefault", "update", "values"):
    setattr(Answer, _name, _completing(getattr(dict, _name)))
