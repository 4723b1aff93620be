"""GLB: a glTF file's JSON and its first buffer, in one file."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import BinaryIO

from ..._io.region import Region


def split(file: Region) -> tuple[Region, Region | None]:
    head, _ = file.take(12, "the GLB header")
    _, version, size = struct.unpack("<4sII", head.read())
    if version != 2:
        raise file.error(f"it is GLB version {version}, and only 2 is handled")
    rest = file.take(size, "the GLB")[0].take(12, "the GLB header")[1]
    chunks: dict[bytes, Region] = {}
    while len(rest) >= 8 and len(chunks) < 2:
        head, rest = rest.take(8, "")
        size, kind = struct.unpack("<I4s", head.read())
        chunk, rest = rest.take(size, "a GLB chunk")
        if chunks.setdefault(kind, chunk) is not chunk:
            break
    if b"JSON" not in chunks:
        raise file.error("damaged: the GLB chunk at byte 12 is not JSON")
    return chunks[b"JSON"], chunks.get(b"BIN\0")


def write(name: str, text: bytes, parts: Sequence[bytes], file: BinaryIO) -> None:
    """The buffer's parts must each be a multiple of four bytes long."""
    text, binary = text + b" " * (-len(text) % 4), sum(map(len, parts))
    if (size := 12 + 8 + len(text) + 8 + binary) >= 2**32:
        raise ValueError(f"{name}: it would take {size:,} bytes, and a GLB holds at most 4 GB")
    file.write(struct.pack("<4sIII4s", b"glTF", 2, size, len(text), b"JSON") + text)
    file.write(struct.pack("<I4s", binary, b"BIN\0"))
    file.writelines(parts)
