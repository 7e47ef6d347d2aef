"""Notices when something that a traced function has read is changed."""

import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..._ext.confirmation import has_bytes

GONE = object()


class Watch:
    """`read()` gives the value: a global, a closure's variable, an attribute, or an array or a container itself."""

    def __init__(self, read: Callable[[], Any]) -> None:
        self._read = read
        self.renew()

    def renew(self) -> None:
        self.value = self._current()
        self._content = _content_of(self.value)

    def has_changed(self) -> bool:
        value = self._current()
        if value is not self.value and not (type(value) is type(self.value) is float and value == self.value):
            return True
        if self._content is None:
            return False
        if isinstance(self._content, bytes):
            return not has_bytes(value, self._content)
        content = _content_of(value)
        return len(content) != len(self._content) or not all(map(operator.is_, content, self._content))

    def _current(self) -> Any:
        try:
            return self._read()
        except (AttributeError, LookupError, ValueError):
            return GONE


def _content_of(value: Any) -> Any:
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value.tobytes()
    if isinstance(value, dict):
        return list(value.values())
    return list(value) if isinstance(value, list) else None


class Watches:
    def __init__(self) -> None:
        self._watches: dict[Hashable, Watch] = {}
        self._covered: set[int] = set()  # the ids of the values that are watched

    def add(self, key: Hashable, read: Callable[[], Any]) -> None:
        """A watch on a name covers its value's content too, so that needs none under the value's own id."""
        if key not in self._watches and key not in self._covered:
            self._watches[key] = watch = Watch(read)
            self._covered.add(id(watch.value))

    def drop_changed(self) -> None:
        """What changes with each call of the function is its own log or counter."""
        self._watches = {key: watch for key, watch in self._watches.items() if not watch.has_changed()}

    def any_changed(self) -> bool:
        return any(map(Watch.has_changed, self._watches.values()))

    def renew(self) -> None:
        for watch in self._watches.values():
            watch.renew()
