"""What the commands that write files share: their outputs and their numbers."""

from __future__ import annotations

import argparse
import errno
import math
import os
from collections.abc import Sequence
from pathlib import Path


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


def names_a_folder(output: str) -> bool:
    return os.path.isdir(output) or output.endswith(("/", os.sep))


def targets(args: argparse.Namespace, suffix: str | None = None) -> tuple[list[Path], Path | None]:
    """The output for each input, and the folder that they go to, if they do."""
    out = Path(args.output)
    if len(args.inputs) == 1 and not names_a_folder(args.output):
        return [out], None
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out}: with several inputs, OUT must be a folder")
    names = [Path(name).stem + suffix if suffix else Path(name).name for name in args.inputs]
    return [out / name for name in names], out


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
