"""Telling the user what a file loses, and what an extra would make possible."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_collector: ContextVar[list[str] | None] = ContextVar("quatgpu_notices", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list, to be shown elsewhere."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """A warning that points at the caller's own line, however deep it arises."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("quatgpu"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def optional_module(name: str, purpose: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {name}. Install quatgpu's extra {extra!r}") from error
