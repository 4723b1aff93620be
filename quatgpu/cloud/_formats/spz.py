"""Niantic's SPZ. gsply packs and unpacks the numbers, and is given one checked chunk at a time.

It takes only whole files, inflates them without bound, and clips what does not fit in silence.
"""

from __future__ import annotations

import gzip
import math
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._io.notices import optional_module, warn
from ..._io.region import BLOCK_BYTES, Region
from .._fields import positions_of
from .._stream import Chunk, Origin, Stream, chunk_rows, spans
from . import gaussians
from .options import Reading, Writing

_HEADER = struct.Struct("<4sIIBBBB")
_ANTIALIASED, _EXTENDED = 1, 2
# Real scenes shrink to about a third. Only a file of one splat over and over comes near this.
_MOST_EXPANSION, _ALWAYS_ALLOWED = 100, 16 << 20
_USUAL_BITS = 12


class _Header(NamedTuple):
    magic: bytes
    version: int
    splats: int
    degree: int
    fractional_bits: int
    flags: int
    #: From version 4 on.
    streams: int = 0

    @property
    def harmonics(self) -> int:
        return self.degree * (self.degree + 2)

    @property
    def widths(self) -> list[int]:
        """The bytes of a position, opacity, colour, size, rotation and harmonics."""
        return [9, 1, 3, 3, 3 + (self.version > 2), *[3 * self.harmonics] * bool(self.degree)]


@dataclass(frozen=True)
class SpzOrigin(Origin):
    header: _Header

    def contents(self) -> list[str]:
        return ["its mark that it was trained with antialiasing"] * (
            self.header.flags & _ANTIALIASED
        )


ORIGIN = SpzOrigin


def _checked_header(file: Region, raw: bytes) -> _Header:
    if len(raw) < _HEADER.size or raw[:4] != b"NGSP":
        raise file.error("truncated, or not an SPZ file, whose data starts with 'NGSP'")
    header = _Header(*_HEADER.unpack_from(raw))
    if not 2 <= header.version <= 4 or header.degree > 3 or not 1 <= header.fractional_bits <= 24:
        raise file.error(
            f"it has version {header.version}, degree {header.degree} and {header.fractional_bits} "
            "fractional bits. Versions 2 to 4 are handled, up to degree 3, with 1 to 24 bits"
        )
    if header.splats * sum(header.widths) > max(_ALWAYS_ALLOWED, _MOST_EXPANSION * len(file)):
        raise file.error(f"damaged: {len(file):,} bytes cannot hold {header.splats:,} splats")
    if header.flags & _EXTENDED:
        warn(f"{file.name}: its extensions are left out")
    return header


def _inflated(file: Region, source: Any, size: int) -> Iterator[bytes]:
    """Exactly so many bytes, whatever the data would give."""
    while size:
        if not (block := source.read(min(size, BLOCK_BYTES))):
            raise file.error(f"truncated: {size:,} bytes of the splats that it counts are missing")
        size -= len(block)
        yield block


def _from_gzip(file: Region) -> tuple[_Header, Region]:
    with file.reopen() as opened, gzip.GzipFile(fileobj=opened) as source:
        try:
            header = _checked_header(file, source.read(_HEADER.size))
            blocks = _inflated(file, source, header.splats * sum(header.widths))
            payload = Region.spooled(file.name, blocks)
            # Reading to the end also tests the checksum.
            extra = len(source.read(BLOCK_BYTES))
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise file.error(f"truncated or damaged: {error}") from error
    if extra and not header.flags & _EXTENDED:
        raise file.error(f"damaged: more data follows the {header.splats:,} splats that it counts")
    return header, payload


def _from_zstd(file: Region) -> tuple[_Header, Region]:
    header = _checked_header(file, file.head(_HEADER.size))
    if header.version < 4:
        raise file.error(f"damaged: version {header.version} must be compressed with gzip")
    zstandard = optional_module("zstandard", "SPZ version 4", "splats")
    (start,) = struct.unpack_from("<I", file.take(32, "the header")[0].read(), 16)
    table, rest = file.take(start, "the header")[1].take(
        16 * header.streams, "the table of streams"
    )
    sizes = list(struct.iter_unpack("<QQ", table.read()))
    if [size for _, size in sizes] != [header.splats * w for w in header.widths if header.splats]:
        raise file.error(
            f"damaged: its streams do not hold the {header.splats:,} splats that it counts"
        )

    def blocks(rest: Region) -> Iterator[bytes]:
        for packed_size, size in sizes:
            packed, rest = rest.take(packed_size, "a compressed stream")
            with packed.reopen() as opened:
                opened.seek(packed.start)
                yield from _inflated(file, zstandard.ZstdDecompressor().stream_reader(opened), size)

    try:
        return header, Region.spooled(file.name, blocks(rest))
    except zstandard.ZstdError as error:
        raise file.error(f"truncated or damaged: {error}") from error


def _sections(payload: Region, count: int, widths: Sequence[int], rows: range) -> list[bytes]:
    """Each field's bytes for some of the splats."""
    starts = accumulate((count * width for width in widths), initial=0)
    return [
        payload.part(at + rows.start * w, len(rows) * w).read() for at, w in zip(starts, widths)
    ]


def read(file: Region, _: Reading) -> Stream:
    gsply = gaussians.gsply_module("SPZ")
    header, payload = _from_gzip(file) if file.head(2) == b"\x1f\x8b" else _from_zstd(file)
    dtype, count = gaussians.splat_type(header.harmonics), header.splats

    def chunks() -> Iterator[Chunk]:
        with tempfile.TemporaryDirectory(prefix="quatgpu-") as folder:
            for start in range(0, count, step := chunk_rows(dtype)):
                rows = range(start, min(count, start + step))
                own = header._replace(version=min(header.version, 3), splats=len(rows), streams=0)
                raw = b"".join(
                    [_HEADER.pack(*own), *_sections(payload, count, header.widths, rows)]
                )
                (part := Path(folder, "part.spz")).write_bytes(gzip.compress(raw, 0))
                yield gaussians.as_chunk(gsply.read_spz(part), dtype)

    return Stream(
        file.name, dtype, count, chunks, SpzOrigin(header), lambda: 2.0**-header.fractional_bits
    )


def _fractional_bits(stream: Stream, wanted: int) -> int:
    """As many as leave room in 24 bits for the farthest splat."""
    extents = spans(stream, positions_of(stream.names)).values()
    reach = max(1e-9, *(max(-span.low, span.high) for span in extents))
    if (bits := min(wanted, math.floor(math.log2((2**23 - 1) / reach)))) < 1:
        raise ValueError(f"{stream.name}: SPZ cannot hold coordinates as large as {reach:,.0f}")
    if bits < wanted:
        warn(
            f"{stream.name}: its coordinates reach {reach:,.0f}, "
            f"so SPZ loses precision: steps of {2.0**-bits:.2g}"
        )
    return bits


def write(stream: Stream, file: BinaryIO, _: Writing) -> None:
    gsply = gaussians.gsply_module("SPZ")
    harmonics, blocks = gaussians.to_pack(stream, 15, "SPZ")
    old = stream.origin.header if isinstance(stream.origin, SpzOrigin) else None
    bits = _fractional_bits(stream, max(_USUAL_BITS, old.fractional_bits if old else 0))
    flags = old.flags & _ANTIALIASED if old else 0
    header = _Header(b"NGSP", 3, 0, math.isqrt(harmonics + 1) - 1, bits, flags)
    too_large = too_bright = np.intp(0)
    with (
        gaussians.spools(len(header.widths)) as fields,
        tempfile.TemporaryDirectory(prefix="quatgpu-") as folder,
    ):
        for splats in blocks:
            count = len(splats.means)
            too_large += np.count_nonzero(splats.scales > 6)
            too_bright += np.count_nonzero(abs(splats.shN) > 1.01) + np.count_nonzero(
                abs(splats.sh0) > 3.35
            )
            data = gsply.GSData.from_arrays(*splats, format="ply")
            gsply.write_spz(part := Path(folder, "part.spz"), data, version=3, fractional_bits=bits)
            payload = Region.holding(
                stream.name, gzip.decompress(part.read_bytes())[_HEADER.size :]
            )
            for field, section in zip(
                fields, _sections(payload, count, header.widths, range(count))
            ):
                field.write(section)
            header = header._replace(splats=header.splats + count)
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
            packed.write(_HEADER.pack(*header))
            for field in fields:
                field.seek(0)
                shutil.copyfileobj(field, packed)
    gaussians.report_clipped(
        stream, [("sizes", too_large), ("colour coefficients", too_bright)], "SPZ"
    )
