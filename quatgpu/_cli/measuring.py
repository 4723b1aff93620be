"""What `demo` and `selftest` share: a size option and a stopwatch."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

from .._functions.transfer import to_host


def add_rows_option(parser: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        number = float(text)
        if not (number >= 1 and number.is_integer()):
            raise ValueError(text)
        return int(number)

    parser.add_argument("--rows", type=count, default=4_000_000, help="rows to time (default 4e6)")


def seconds(call: Callable[[], Any], repeats: int = 5) -> float:
    """The mean time of a call that has run before. Fetching a row waits for a GPU."""
    to_host(call()[:1])
    start = time.perf_counter()
    for _ in range(repeats):
        result = call()
    to_host(result[:1])
    return (time.perf_counter() - start) / repeats
