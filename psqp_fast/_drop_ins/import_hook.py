"""Runs a function on a module as soon as the program has imported it, and never imports it sooner."""

import importlib.util
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], None]


class AfterImport:
    """A finder for `sys.meta_path`. `actions` are by the module's name."""

    def __init__(self, actions: Mapping[str, Action]) -> None:
        self._actions = actions
        self._searching: set[str] = set()

    def install(self) -> None:
        sys.meta_path.insert(0, self)
        for name, action in self._actions.items():
            if sys.modules.get(name) is not None:
                action(sys.modules[name])

    def remove(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._actions or name in self._searching:
            return None
        self._searching.add(name)
        try:
            spec: Any = importlib.util.find_spec(name)  # by the other finders
        finally:
            self._searching.discard(name)
        if spec is not None and spec.loader is not None:
            spec.loader = Loader(spec.loader, self._act)
        return spec

    def _act(self, module: ModuleType) -> None:
        if self in sys.meta_path:
            self._actions[module.__name__](module)


class Loader:
    """The module's own loader, and then the action."""

    def __init__(self, loader: Any, action: Action) -> None:
        self._loader = loader
        self._action = action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
