"""Writing PCD. One that was read keeps its header and its encoding."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from quatgpu_kernels.ir.graph import DType

from ..._io.region import TextStyle
from .._fields import is_padding
from .._stream import Column, Stream
from . import fitting, lzf, records
from .options import Writing
from .pcd import KEYS, PcdOrigin, entries_of, key_of

ORIGIN = PcdOrigin
_NEW_HEADER = [
    "# .PCD v0.7 - Point Cloud Data file format",
    *("VERSION 0.7", "FIELDS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT"),
    *("VIEWPOINT 0 0 0 1 0 0 0", "POINTS", "DATA binary"),
]


def _header(origin: PcdOrigin | None, count: int, columns: Sequence[Column]) -> list[str]:
    def declared(column: Column) -> DType:
        unchanged = (
            origin
            and column.name in (origin.dtype.names or ())
            and origin.dtype[column.name] == column.dtype
        )
        return origin.declared[column.name] if origin and unchanged else column.dtype

    types = list(map(declared, columns))
    new = {
        "FIELDS": ["_" if is_padding(column.name) else column.name for column in columns],
        "SIZE": [str(dtype.base.itemsize) for dtype in types],
        "TYPE": [dtype.base.kind.upper() for dtype in types],
        "COUNT": [str(int(np.prod(dtype.shape))) for dtype in types],
    }
    if (
        origin
        and count == origin.count
        and origin.declared == np.dtype([(c.name, t) for c, t in zip(columns, types)])
    ):
        return origin.header
    if not origin or count != origin.count:
        new |= {"WIDTH": [str(count)], "HEIGHT": ["1"], "POINTS": [str(count)]}
    old = origin.header if origin else _NEW_HEADER
    entries = entries_of(old) | new
    comments = [line for line in old if key_of(line) == "#"]
    return comments + [" ".join([key, *entries[key]]) for key in KEYS if key in entries]


def _write_compressed(stream: Stream, file: BinaryIO) -> None:
    size = stream.count * stream.dtype.itemsize
    if size >= 2**31:
        raise ValueError(
            f"{stream.name}: compressed PCD holds under 2 GB, and this is {size:,} bytes"
        )
    columns: dict[str, list[bytes]] = {name: [] for name in stream.names}
    for rows in stream.records():
        for name, parts in columns.items():
            parts.append(rows[name].tobytes())
    raw = b"".join(part for name in stream.names for part in columns.pop(name))
    packed = lzf.compress(raw)
    file.writelines([struct.pack("<II", len(packed), size), packed])


def write(stream: Stream, file: BinaryIO, writing: Writing) -> None:
    origin = stream.origin if isinstance(stream.origin, PcdOrigin) else None
    normals = ("normal_x", "normal_y", "normal_z")
    columns = stream.columns() if origin else fitting.usual_names(stream, normals)
    columns = fitting.one_word_names(stream, fitting.numeric(stream, columns))
    header, style = _header(origin, stream.count, columns), origin.style if origin else TextStyle()
    file.write(style.encode("\n".join(header) + "\n"))
    match entries_of(header)["DATA"][0].lower():
        case "ascii":
            records.write_ascii(stream.select(columns), file, style, writing.decimals)
        case "binary":
            records.write_binary(stream.select(columns), file)
        case _:
            _write_compressed(stream.select(columns), file)
