"""Staying out of the way of a CUDA graph that someone else is capturing."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_RELAXED = 2  # CU_STREAM_CAPTURE_MODE_RELAXED


@cache
def _exchange_mode() -> Any:
    """Straight from the driver, since CuPy does not offer it."""
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        return library.cuThreadExchangeStreamCaptureMode
    except (OSError, AttributeError):
        return lambda _mode: 1


@contextmanager
def despite_capture() -> Iterator[None]:
    """For calls that no graph depends on. They would otherwise spoil any thread's capture."""
    exchange, mode = _exchange_mode(), ctypes.pointer(ctypes.c_int(_RELAXED))
    has_failed = exchange(mode)
    try:
        yield
    finally:
        if not has_failed:
            exchange(mode)
