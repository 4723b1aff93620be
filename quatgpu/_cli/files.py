"""What the commands that write files share: their outputs, their numbers and a progress bar."""

from __future__ import annotations

import argparse
import errno
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def is_number(text: str) -> bool:
    try:
        number(text)
    except ValueError:
        return False
    return True


def positive_number(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError(text)
    return value


def add_output(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help=help)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def check_outputs(args: argparse.Namespace, *paths: str | Path | None) -> None:
    """Before any work: each can be written, and none is written twice."""
    seen = set()
    for path in map(Path, filter(None, paths)):
        if os.path.realpath(path) in seen:
            raise ValueError(f"{path}: two outputs would have this name")
        seen.add(os.path.realpath(path))
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "is a folder, but must be a file", str(path))
        if os.path.lexists(path) and not args.overwrite:
            raise FileExistsError(errno.EEXIST, "exists. Pass --overwrite to replace it", str(path))


def check_suffix(option: str, path: str | None, *suffixes: str) -> None:
    if path is not None and not path.lower().endswith(suffixes):
        raise ValueError(f"{option} must end in {' or '.join(suffixes)}, got {path}")


def take_back_inputs(words: list[str], count: int, inputs: list[str]) -> Sequence[str]:
    """An option with any number of values swallows the inputs that follow it."""
    inputs += words[count:]
    return words[:count]


def with_progress(
    items: Iterable[Item], size: Callable[[Item], int], total: int, label: str
) -> Iterator[Item]:
    """The same items, and on a terminal a bar that shows how far they have got."""
    done, shown = 0, -math.inf
    try:
        for item in items:
            if sys.stderr.isatty() and time.monotonic() - shown > 0.1:
                shown, part = time.monotonic(), done / max(total, 1)
                line = f"{ascii(label)[1:-1][-36:]} [{'#' * round(30 * part):<30}] {part:4.0%}"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            done += size(item)
            yield item
    finally:
        if sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr, flush=True)
