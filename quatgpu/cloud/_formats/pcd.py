"""Reading PCL's PCD: ascii, binary and binary_compressed."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quatgpu_kernels.ir.graph import DType

from ..._io.cells import take_lines
from ..._io.region import Region, TextStyle, quoted
from .._fields import is_padding, unique
from .._stream import Chunk, Origin, Stream, chunk_rows
from . import lzf, records
from .options import Reading

KEYS = (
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
_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}


def key_of(line: str) -> str:
    word = (line.split() or ["#"])[0].upper()
    return "#" if word.startswith("#") else "FIELDS" if word == "COLUMNS" else word


def entries_of(header: Sequence[str]) -> dict[str, list[str]]:
    return {key_of(line): line.split()[1:] for line in header}


@dataclass(frozen=True)
class PcdOrigin(Origin):
    header: list[str]
    style: TextStyle
    count: int
    #: The fields as the header declares them, and as they were read.
    declared: DType
    dtype: DType

    def is_ascii(self) -> bool:
        return entries_of(self.header)["DATA"][0].lower() == "ascii"

    def _has_viewpoint(self) -> bool:
        """The identity is what every writer puts where it knows none."""
        try:
            viewpoint = list(map(float, entries_of(self.header).get("VIEWPOINT", [])))
        except ValueError:
            return True
        return viewpoint not in ([], [0, 0, 0, 1, 0, 0, 0])

    def left_behind(self, mirrors: bool) -> list[str]:
        remark = "its VIEWPOINT is not moved, since PCL's viewer draws the points through it"
        return [remark] * self._has_viewpoint()

    def contents(self) -> list[str]:
        entries = entries_of(self.header)
        lost = {
            "comments": any(line.startswith("#") and ".PCD" not in line for line in self.header),
            "VIEWPOINT": self._has_viewpoint(),
            "its grid of WIDTH by HEIGHT": ["1"]
            not in (entries.get("WIDTH"), entries.get("HEIGHT", ["1"])),
        }
        return [name for name, present in lost.items() if present]


def _parse_header(file: Region, header: list[str]) -> tuple[DType, int]:
    places = {key_of(line): i + 1 for i, line in enumerate(header)}
    for key in places.keys() - {"#", *KEYS}:
        raise file.error(
            f"{quoted(header[places[key] - 1])} is no line of a PCD header", places[key]
        )
    entries = entries_of(header)
    names = entries.get("FIELDS", [])

    def values(key: str, count: int, default: str, whole: bool = True) -> list[str]:
        words = entries.get(key, [default] * count)
        if len(words) != count or (whole and not all(w.isdecimal() and len(w) < 19 for w in words)):
            raise file.error(
                f"{key} must have {count} {'whole numbers' if whole else 'letters'}",
                places.get(key),
            )
        return words

    sizes = values("SIZE", len(names), "4")
    counts = list(map(int, values("COUNT", len(names), "1")))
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
    sizes, rest = rest.take(8 * bool(count or len(rest)), "the sizes of the compressed data")
    packed_size, size = struct.unpack("<II", sizes.read() or bytes(8))
    packed, rest = rest.take(packed_size, "the compressed data")
    if size != count * dtype.itemsize:  # PCL leaves padding out of this form.
        dtype = np.dtype([(n, dtype[n]) for n in dtype.names or () if not is_padding(n)])
    if size != count * dtype.itemsize or size > lzf.MOST_EXPANSION * packed_size:
        raise rest.error(
            f"damaged: {packed_size:,} compressed bytes at byte {packed.start:,} claim to hold "
            f"{size:,}, and its header needs {count * dtype.itemsize:,}"
        )
    if (raw := lzf.decompress(packed.read(), size)) is None:
        raise rest.error(f"damaged: the data at byte {packed.start:,} does not decompress")
    records.report_trailing(rest)
    fields: Any = dtype.fields
    return dtype, {n: np.frombuffer(raw, t, count, count * at) for n, (t, at, *_) in fields.items()}


def read(file: Region, _: Reading) -> Stream:
    file, style = records.as_text(file, rb"DATA[ \t]+binary")
    header, rest = records.split_header(file, rb"DATA[ \t]+\S+", "DATA")
    declared, count = _parse_header(file, header)
    dtype, encoding = declared, entries_of(header)["DATA"][0].lower()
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
