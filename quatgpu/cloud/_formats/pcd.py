"""PCL's PCD: ascii, binary and binary_compressed."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from quatgpu_kernels.graph import DType

from ..._files.cells import take_lines
from ..._files.region import Region, TextStyle, quoted
from .._fields import is_padding, unique
from .._stream import Chunk, Column, Origin, Stream, chunk_rows
from . import fitting, records

_KEYS = (
    "VERSION",
    "FIELDS",
    "SIZE",
    "TYPE",
    "COUNT",
    "WIDTH",
    "HEIGHT",
    "VIEWPOINT",
    "POINTS",
    "DATA",
)
_NEW_HEADER = [
    "# .PCD v0.7 - Point Cloud Data file format",
    *("VERSION 0.7", "FIELDS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT"),
    *("VIEWPOINT 0 0 0 1 0 0 0", "POINTS", "DATA binary"),
]
_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
# LZF's best case is 264 bytes from 3.
_MOST_EXPANSION = 88


def _key(line: str) -> str:
    word = (line.split() or ["#"])[0].upper()
    return "#" if word.startswith("#") else "FIELDS" if word == "COLUMNS" else word


def _entries(header: Sequence[str]) -> dict[str, list[str]]:
    return {_key(line): line.split()[1:] for line in header}


@dataclass(frozen=True)
class PcdOrigin(Origin):
    header: list[str]
    style: TextStyle
    count: int
    #: The fields as the header declares them, and as they were read.
    declared: DType
    dtype: DType

    def contents(self) -> list[str]:
        entries = _entries(self.header)
        viewpoint = [word.rstrip("0").rstrip(".") for word in entries.get("VIEWPOINT", [])]
        lost = {
            "comments": any(line.startswith("#") and ".PCD" not in line for line in self.header),
            "VIEWPOINT": viewpoint not in ([], ["", "", "", "1", "", "", ""]),
            "its grid of WIDTH by HEIGHT": ["1"]
            not in (entries.get("WIDTH"), entries.get("HEIGHT", ["1"])),
        }
        return [name for name, present in lost.items() if present]


def _parse_header(file: Region, header: list[str]) -> tuple[DType, int]:
    places = {_key(line): i + 1 for i, line in enumerate(header)}
    for key in places.keys() - {"#", *_KEYS}:
        raise file.error(
            f"{quoted(header[places[key] - 1])} is no line of a PCD header", places[key]
        )
    entries = _entries(header)
    names = entries.get("FIELDS", [])

    def values(key: str, count: int, default: str, whole: bool = True) -> list[str]:
        words = entries.get(key, [default] * count)
        if len(words) != count or (whole and not all(w.isdecimal() and len(w) < 19 for w in words)):
            raise file.error(
                f"{key} must have {count} {'whole numbers' if whole else 'letters'}",
                places.get(key),
            )
        return words

    sizes, counts = (
        values("SIZE", len(names), "4"),
        list(map(int, values("COUNT", len(names), "1"))),
    )
    codes = [
        kind.lower() + size for kind, size in zip(values("TYPE", len(names), "F", False), sizes)
    ]
    if unknown := set(codes) - _TYPES:
        raise file.error(
            f"TYPE and SIZE {quoted(min(unknown))} are not handled", places.get("TYPE")
        )
    if not names or min(counts) < 1 or sum(counts) > records.MOST_NUMBERS:
        raise file.error(
            f"a point must have 1 to {records.MOST_NUMBERS:,} numbers, and no field none",
            places.get("FIELDS"),
        )
    if len({name for name in names if name != "_"}) + names.count("_") < len(names):
        raise file.error("a field's name comes twice", places["FIELDS"])
    fields = [(n, f"<{code}", (k,) * (k > 1)) for n, code, k in zip(unique(names), codes, counts)]

    width, height = int(values("WIDTH", 1, "0")[0]), int(values("HEIGHT", 1, "1")[0])
    count = int(values("POINTS", 1, str(width * height) if "WIDTH" in entries else "")[0])
    if "WIDTH" in entries and count != width * height:
        raise file.error(
            f"POINTS is {count}, but WIDTH times HEIGHT is {width * height}", places["POINTS"]
        )
    return np.dtype(fields), count


def _decompressed(rest: Region, dtype: DType, count: int) -> tuple[DType, dict[str, np.ndarray]]:
    """Each field's whole column. This format is one block, so it cannot stream."""
    import lzf

    sizes, rest = rest.take(8 * bool(count or len(rest)), "the sizes of the compressed data")
    packed_size, size = struct.unpack("<II", sizes.read() or bytes(8))
    packed, rest = rest.take(packed_size, "the compressed data")
    if size != count * dtype.itemsize:  # PCL leaves padding out of this form.
        dtype = np.dtype([(n, dtype[n]) for n in dtype.names or () if not is_padding(n)])
    if size != count * dtype.itemsize or size > _MOST_EXPANSION * packed_size:
        raise rest.error(
            f"damaged: {packed_size:,} compressed bytes at byte {packed.start:,} claim to hold "
            f"{size:,}, and its header needs {count * dtype.itemsize:,}"
        )
    try:
        raw = lzf.decompress(packed.read(), size) if size else b""
    except ValueError:
        raw = None
    if raw is None or len(raw) != size:
        raise rest.error(f"damaged: the data at byte {packed.start:,} does not decompress")
    records.report_trailing(rest)
    fields: Any = dtype.fields
    return dtype, {n: np.frombuffer(raw, t, count, count * at) for n, (t, at, *_) in fields.items()}


def read(file: Region) -> Stream:
    file, style = file.as_text()
    header, rest = records.split_header(file, rb"DATA[ \t]+\S+", "DATA")
    declared, count = _parse_header(file, header)
    dtype, encoding = declared, _entries(header)["DATA"][0].lower()
    if encoding != "ascii":
        records.refuse_recoded(file, style)
    if encoding == "ascii":
        body, rest = take_lines(rest, count, "points")
        records.refuse_trailing_lines(rest)
        dtype = records.with_room_for_digits(body, declared)
        chunks = records.ascii_chunks(body, dtype)
    elif encoding == "binary":
        body, rest = rest.take(count * dtype.itemsize, f"{count:,} points")
        records.report_trailing(rest)
        chunks = records.binary_chunks(body, dtype)
    elif encoding == "binary_compressed":
        dtype, columns = _decompressed(rest, declared, count)

        def chunks() -> Iterator[Chunk]:
            for start in range(0, count, step := chunk_rows(dtype)):
                rows = np.empty(min(step, count - start), dtype)
                for name, column in columns.items():
                    rows[name] = column[start : start + step]
                yield Chunk(rows)
    else:
        raise file.error(f"DATA {quoted(encoding)} is not handled", len(header))
    origin = PcdOrigin(header, style.portable(), count, declared, dtype)
    return Stream(file.name, dtype, count, chunks, origin)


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
    entries = _entries(old) | new
    comments = [line for line in old if _key(line) == "#"]
    return comments + [" ".join([key, *entries[key]]) for key in _KEYS if key in entries]


def _write_compressed(stream: Stream, file: BinaryIO) -> None:
    import lzf

    size = stream.count * stream.dtype.itemsize
    if size >= 2**31:
        raise ValueError(
            f"{stream.name}: compressed PCD holds under 2 GB, and this is {size:,} bytes"
        )
    columns: dict[str, list[bytes]] = {name: [] for name in stream.names}
    for rows, _ in stream.chunks():
        for name, parts in columns.items():
            parts.append(rows[name].tobytes())
    raw = b"".join(part for name in stream.names for part in columns.pop(name))
    packed = lzf.compress(raw, size + size // 16 + 64) if size else b""
    file.writelines([struct.pack("<II", len(packed), size), packed])


def write(stream: Stream, file: BinaryIO) -> None:
    origin = stream.origin if isinstance(stream.origin, PcdOrigin) else None
    normals = ("normal_x", "normal_y", "normal_z")
    columns = stream.columns() if origin else fitting.usual_names(stream, normals)
    columns = fitting.one_word_names(stream, fitting.numeric(stream, columns))
    header, style = _header(origin, stream.count, columns), origin.style if origin else TextStyle()
    file.write(style.encode("\n".join(header) + "\n"))
    match _entries(header)["DATA"][0].lower():
        case "ascii":
            records.write_ascii(stream.select(columns), file, style)
        case "binary":
            records.write_binary(stream.select(columns), file)
        case _:
            _write_compressed(stream.select(columns), file)
