"""The one cache of compiled kernels, bounded in memory and on disk.

An entry on disk is a checksum and the compiler's output. It is written under another name and then
renamed, so readers never see half of one. Any trouble with the disk only costs a compilation.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

try:
    from _blake2 import blake2b  # hashlib's own, without the wait for OpenSSL to load.
except ImportError:
    from hashlib import blake2b

MOST_IN_MEMORY = 512
MOST_BYTES = 256 << 20
# Measuring the folder takes longer than a compilation, so only one write in so many does it.
_WRITES_BETWEEN_TRIMS = 32
_ABANDONED_AFTER_SECONDS = 3600
_DIGEST_BYTES = 20
_WHOLE, _PARTIAL = ".kernel", ".partial"

Item = TypeVar("Item")
Kernel_co = TypeVar("Kernel_co", covariant=True)


class Bounded(OrderedDict[Hashable, Item], Generic[Item]):
    """A dictionary that forgets its oldest items. Reading it costs no more than a plain one."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self.most = most

    def keep(self, key: Hashable, item: Item) -> Item:
        self[key] = item
        if len(self) > self.most:
            with suppress(KeyError):  # Another thread has emptied it.
                self.popitem(last=False)
        return item


class Compiler(Protocol[Kernel_co]):
    def identity(self) -> str:
        """All but the source that decides the output: the target, the options and the version."""

    def compile(self, source: str, name: str) -> bytes: ...

    def load(self, image: bytes, name: str) -> Kernel_co: ...


loaded: Bounded[object] = Bounded(MOST_IN_MEMORY)


def kernel(compiler: Compiler[Item], key: Hashable, source: Callable[[], str], name: str) -> Item:
    """The kernel for `key`, which must also tell compilers and devices apart."""
    found: Item | None = loaded.get(key)  # type: ignore[assignment]
    if found is None:
        text = source()
        entry = _digest(f"{compiler.identity()}\0{name}\0{text}".encode()).hex()
        if (image := _read(entry)) is None:
            _write(entry, image := compiler.compile(text, name))
        loaded.keep(key, found := compiler.load(image, name))
    return found


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=_DIGEST_BYTES).digest()


def folder() -> str | None:
    """Where kernels are kept, unless that is turned off. It may not exist yet."""
    chosen = os.environ.get("QUATGPU_CACHE_DIR")
    if chosen is not None:
        return os.path.join(os.path.expanduser(chosen), "kernels") if chosen.strip() else None
    if sys.platform == "win32":
        root = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    elif sys.platform == "darwin":
        root = os.path.expanduser("~/Library/Caches")
    else:
        root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "quatgpu", "kernels") if os.path.isabs(root) else None


def is_private(path: str) -> bool:
    """Kernels are code, so they are never taken from where another user can write."""
    status = os.stat(path)
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _read(entry: str) -> bytes | None:
    with suppress(OSError):
        if (root := folder()) and is_private(root):
            with open(path := os.path.join(root, entry + _WHOLE), "rb") as file:
                checksum, image = file.read(_DIGEST_BYTES), file.read()
            if checksum == _digest(entry.encode() + image):
                with suppress(OSError):
                    os.utime(path)  # The least recently used go first.
                return image
    return None


def _write(entry: str, image: bytes) -> None:
    if not (root := folder()):
        return
    partial = os.path.join(root, f"{entry}.{os.getpid()}.{threading.get_ident()}{_PARTIAL}")
    try:
        os.makedirs(root, 0o700, exist_ok=True)
        if is_private(root):
            with open(
                partial, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)
            ) as file:
                file.write(_digest(entry.encode() + image) + image)
            os.replace(partial, os.path.join(root, entry + _WHOLE))
            if int(entry, 16) % _WRITES_BETWEEN_TRIMS == 0:
                trim()
    except OSError:
        with suppress(OSError):
            os.unlink(partial)


def _files(suffix: str) -> list[tuple[float, int, str]]:
    """When each was last used, its size and its path, newest first."""
    found = []
    if root := folder():
        with suppress(OSError), os.scandir(root) as items:
            for item in items:
                with suppress(OSError):  # Another process has removed it.
                    if item.name.endswith(suffix):
                        found.append((item.stat().st_mtime, item.stat().st_size, item.path))
    return sorted(found, reverse=True)


def usage() -> tuple[int, int]:
    """The number of kernels on disk, and their bytes."""
    sizes = [size for _, size, _ in _files(_WHOLE)]
    return len(sizes), sum(sizes)


def trim() -> None:
    """Remove what killed writers have left, and the kernels that exceed the bound."""
    long_ago = time.time() - _ABANDONED_AFTER_SECONDS
    unwanted, total = [path for used, _, path in _files(_PARTIAL) if used < long_ago], 0
    for _, size, path in _files(_WHOLE):
        total += size
        if total > MOST_BYTES:
            unwanted.append(path)
    for path in unwanted:
        with suppress(OSError):
            os.unlink(path)
