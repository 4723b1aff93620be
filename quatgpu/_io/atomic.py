"""Files that appear whole or not at all."""

from __future__ import annotations

import ctypes
import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_KEEP_SIZE = 1


def reserve(file: BinaryIO, size: int) -> None:
    """Tell Linux that so many more bytes will follow, which makes writing them a third faster.

    It is only a hint. `os.posix_fallocate` would write the file twice where it is not taken.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            span = map(ctypes.c_int64, (file.tell(), size))
            ctypes.CDLL(None).fallocate64(file.fileno(), _KEEP_SIZE, *span)


def _open_unnamed(folder: Path) -> int | None:
    """On Linux, a file that has no name yet, so that even a killed process leaves nothing."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # Not every file system can.
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _give_name(file: BinaryIO, name: Path) -> None:
    folder = os.open(name.parent, os.O_RDONLY)
    try:
        os.link(f"/proc/self/fd/{file.fileno()}", name.name, dst_dir_fd=folder)
    except OSError:  # Some sandboxes allow the file but not the link.
        file.seek(0)
        with open(name, "xb") as named:
            shutil.copyfileobj(file, named)
    finally:
        os.close(folder)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EEXIST, "exists, and is not a regular file", os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "is read-only", os.fspath(path))
    draft = target.with_name(f".quatgpu-{os.urandom(8).hex()}.part")
    try:
        unnamed = _open_unnamed(target.parent)
        with open(draft, "x+b") if unnamed is None else open(unnamed, "r+b") as file:
            yield file
            file.flush()
            if target.exists():
                os.fsync(file.fileno())  # A power cut must not cost both versions.
            if unnamed is not None:
                _give_name(file, draft)
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, draft, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
