"""One row for each operation and option, gathered from `cases/`. Every test of them reads it."""

from __future__ import annotations

import importlib
import pkgutil

from . import cases
from .case import Case
from .cases.core import CORE

__all__ = ["CASES", "CORE"]

_TOPICS = sorted(
    (module.name for module in pkgutil.iter_modules(cases.__path__)),
    key=lambda name: name != "core",
)
CASES: list[Case] = [
    case for name in _TOPICS for case in importlib.import_module(f"{cases.__name__}.{name}").CASES
]
