"""A progress bar, which only the command line turns on."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_shown = ContextVar("quatgpu_progress", default=False)


@contextmanager
def progress_shown(shown: bool = True) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def with_progress(
    items: Iterable[Item], size: Callable[[Item], int], total: int, label: str
) -> Iterator[Item]:
    """The same items, and on a terminal a bar that shows how far they have got."""
    if not (_shown.get() and sys.stderr.isatty()):
        yield from items
        return
    done, drawn, left = 0, -math.inf, iter(items)
    try:
        while True:
            with progress_shown(False):  # The work within an item gets no bar of its own.
                taken = [item for _, item in zip(range(1), left)]
            if not taken:
                return
            if time.monotonic() - drawn > 0.1:
                drawn, part = time.monotonic(), min(1, done / max(total, 1))
                line = f"{ascii(label)[1:-1][-36:]} [{'#' * round(30 * part):<30}] {part:4.0%}"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            done += size(taken[0])
            yield taken.pop()
    finally:
        print("\r\033[K", end="", file=sys.stderr, flush=True)
