"""The classes as JAX's pytrees, whether JAX is imported before them or after, and never by them."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _AfterImport:
    """A finder that finds nothing itself, but has `action` called once a module has run."""

    def __init__(self, name: str, action: Callable[[ModuleType], None]) -> None:
        self._name, self._action, self._searching = name, action, False

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != self._name or self._searching:
            return None
        self._searching = True  # Python holds its import lock around a finder.
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader, self._loaded)  # type: ignore[assignment]
        return spec

    def _loaded(self, module: ModuleType) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)
            self._action(module)


class _Loader:
    def __init__(self, loader: Any, then: Callable[[ModuleType], None]) -> None:
        self._loader, self._then = loader, then

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._then(module)


def _add(tree_util: ModuleType, kind: type, fields: Sequence[str]) -> None:
    def rebuild(_: None, children: Sequence[Any]) -> object:
        # JAX also rebuilds with stand-ins that are no arrays, so nothing may be checked.
        made: object = object.__new__(kind)
        vars(made).update(zip(fields, children))
        return made

    tree_util.register_pytree_node(kind, lambda x: ([getattr(x, f) for f in fields], None), rebuild)


def register(children: Mapping[type, Sequence[str]]) -> None:
    """Make the named attributes each class's children, now or when JAX is imported."""

    def add_all(tree_util: ModuleType) -> None:
        for kind, fields in children.items():
            _add(tree_util, kind, fields)

    if sys.modules.get("jax.tree_util") is not None:
        add_all(importlib.import_module("jax.tree_util"))  # It waits for another thread's import.
    else:
        sys.meta_path.insert(0, _AfterImport("jax.tree_util", add_all))
