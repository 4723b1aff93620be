"""One row for each operation and option. Every test of them reads it.

A public function needs a row in `cases/` only for its options, or for inputs of its own.
"""

from __future__ import annotations

import importlib
import inspect
import pkgutil
from collections.abc import Iterator

import quatgpu as qg

from . import cases, samples
from .case import Case
from .cases.core import CORE

__all__ = ["CASES", "CORE"]

_USUAL_INPUTS = {
    "q": samples.rotations,
    "t": samples.fractions,
    **dict.fromkeys(("v", "points"), samples.points),
    **dict.fromkeys(("axis", "normal"), samples.directions),
}


def _written() -> Iterator[Case]:
    topics = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    for topic in sorted(topics, key=lambda name: name != "core"):
        yield from importlib.import_module(f"{cases.__name__}.{topic}").CASES


def _usual(written: list[Case]) -> Iterator[Case]:
    """A row for each public function that has none, if its arguments have the usual names."""
    covered = {case.function for case in written}
    for function in (getattr(qg, name) for name in dir(qg) if not name.startswith("_")):
        if inspect.isfunction(function) and function not in covered:
            parameters = inspect.signature(function).parameters.values()
            names = [p.name for p in parameters if p.default is p.empty]
            if names and set(names) <= set(_USUAL_INPUTS):
                yield Case(function, {name: _USUAL_INPUTS[name] for name in names})


CASES = list(_written())
CASES += list(_usual(CASES))
