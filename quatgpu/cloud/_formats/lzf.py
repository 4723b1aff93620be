"""LZF, the compression of PCD. The `lzf` module does it if it is installed, but lacks wheels.

A control byte below 32 starts that many literal bytes and one more. Any other starts a copy of
earlier output: three bits of its length (7: add the next byte), and thirteen of its distance.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

#: Python's own types when a loop is interpreted, and arrays when it is compiled.
_Buffer: TypeAlias = Any

#: The best case is 264 bytes from 3.
MOST_EXPANSION = 88
_LONGEST_LITERAL, _LONGEST_COPY, _FARTHEST = 32, 264, 8192
_HASH_SIZE = 1 << 16
# Below this many bytes, Python has finished before Numba has compiled.
_WORTH_COMPILING = 2 << 20


def _expand(packed: _Buffer, out: _Buffer) -> int:
    """The number of bytes written, or -1 if the data is damaged."""
    read = written = 0
    while read < len(packed):
        control = int(packed[read])
        read += 1
        if control < _LONGEST_LITERAL:
            size = control + 1
            if read + size > len(packed) or written + size > len(out):
                return -1
            for i in range(size):
                out[written + i] = packed[read + i]
            read += size
        else:
            size, is_long = (control >> 5) + 2, control >> 5 == 7
            if read + is_long >= len(packed):
                return -1
            if is_long:
                size += int(packed[read])
                read += 1
            start = written - ((control & 31) << 8) - int(packed[read]) - 1
            read += 1
            if start < 0 or written + size > len(out):
                return -1
            for i in range(size):  # Byte by byte, since a copy may overlap itself.
                out[written + i] = out[start + i]
        written += size
    return written


def _shrink(raw: _Buffer, out: _Buffer, last_seen: _Buffer) -> int:
    """The number of bytes written. `last_seen` maps a hash of three bytes to their place."""
    read = written = literals = 0
    while read < len(raw):
        size = start = 0
        if read + 2 < len(raw):
            three = int(raw[read]) << 16 | int(raw[read + 1]) << 8 | int(raw[read + 2])
            slot = (three * 2654435761 >> 16) % _HASH_SIZE
            start = last_seen[slot]
            last_seen[slot] = read
            most = min(_LONGEST_COPY, len(raw) - read) if 0 < read - start <= _FARTHEST else 0
            while size < most and raw[start + size] == raw[read + size]:
                size += 1
        if size < 3:
            written += literals == 0  # Room for the control byte.
            out[written] = raw[read]
            out[written - literals - 1] = literals
            read, written, literals = read + 1, written + 1, (literals + 1) % _LONGEST_LITERAL
            continue
        back = read - start - 1
        out[written] = min(size - 2, 7) << 5 | back >> 8
        if size >= 9:
            written += 1
            out[written] = size - 9
        out[written + 1] = back & 255
        read, written, literals = read + size, written + 2, 0
    return written


@cache
def _compiled(loop: Callable[..., int]) -> Callable[..., int]:
    compiled: Callable[..., int] = import_module("numba").njit(loop, nogil=True)
    return compiled


def _run(loop: Callable[..., int], size: int, *buffers: _Buffer) -> int:
    if size < _WORTH_COMPILING:
        return loop(*buffers)
    return _compiled(loop)(*(np.asarray(memoryview(buffer)) for buffer in buffers))


def _library() -> Any:
    try:
        return import_module("lzf")
    except ImportError:
        return None


def decompress(packed: bytes, size: int) -> bytes | bytearray | None:
    """None unless the data holds exactly `size` bytes."""
    if size and (library := _library()):
        try:
            raw: bytes | None = library.decompress(packed, size)
        except ValueError:
            return None
        return raw if raw is not None and len(raw) == size else None
    out = bytearray(size)
    return out if not size or _run(_expand, size, packed, out) == size else None


def compress(raw: bytes) -> bytes:
    room = len(raw) + len(raw) // 16 + 64
    if raw and (library := _library()):
        return bytes(library.compress(raw, room))
    out = bytearray(room)
    size = _run(_shrink, len(raw), raw, out, np.zeros(_HASH_SIZE, np.int64).data)
    return bytes(memoryview(out)[:size])
