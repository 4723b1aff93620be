"""Telling whether a LAS or LAZ file holds the points that its header counts."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from ..._io.notices import optional_module, warn
from ..._io.region import Region

# The parallel decompressor allocates a whole chunk of points, whatever size the file claims.
_LARGEST_CHUNK = 32 << 20
# Sound compressed data has so many zeros in a row only where the points are all alike.
_RUN_OF_ZEROS = bytes(256)


def counted(header: Any, points: Region) -> int:
    """Of uncompressed points. A writer that was stopped leaves a count of none."""
    count, size = int(header.point_count), header.point_format.size
    rest = points.take(count * size, f"{count:,} points")[1]
    if (held := len(points) // size) > count and rest.head(1 << 20).strip(b"\0"):
        outcome = "The others are left out" if count else "They are all read"
        warn(f"{points.name}: its header counts {count:,} points, but it has {held:,}. {outcome}")
        count = count or held
    ends_in_zeros = count > 2 and not any(points.part((count - 2) * size, 2 * size).read())
    zero = np.zeros(1, [(axis, "i4") for axis in "XYZ"])
    # Outside the bounds, such points are refused as they are read.
    if ends_in_zeros and any(points.head(size)) and not _are_outside(header, zero):
        warn(f"{points.name}: its last points are all zeros, so it may be truncated")
    return count


def chunk_points(header: Any, points: Region, description: bytes) -> int | None:
    """Check a LAZ file's table of chunks, which is at its end and so goes when the file is cut.

    The result is the number of points in each chunk, if they can be decompressed in parallel.
    """
    lazrs, count = optional_module("lazrs", "LAZ", "las"), header.point_count
    if not count:
        if len(points) > 16 + header.point_format.size:
            raise points.error(
                f"damaged: its header counts no points, but {len(points):,} bytes follow"
            )
        return None
    if description[:2] == b"\1\0":  # The first LASzip wrote no chunks.
        return None
    (start,) = struct.unpack("<q", points.take(8, "the compressed points")[0].read())
    if start == -1:  # It was written to a pipe, and the place is given at the end.
        (start,) = struct.unpack("<q", points.take(len(points) - 8, "")[1].read())
    packed, table = points.take(start - points.start, f"{count:,} compressed points")
    _, chunks = struct.unpack("<II", table.take(8, "the table of chunks")[0].read())
    if not chunks:
        raise points.error(f"truncated or damaged: the table of chunks at byte {start:,} is zeros")
    if chunks > len(packed) or count > 1000 * len(packed):
        raise points.error(
            f"damaged: {len(packed):,} bytes cannot hold {count:,} points in {chunks:,} chunks"
        )
    with points.reopen() as file:
        file.seek(points.start)
        try:
            layout = lazrs.LazVlr(description)
            sizes, lengths = zip(*lazrs.read_chunk_table(file, layout))
        except lazrs.LazrsError as error:
            raise points.error(f"truncated or damaged in its table of chunks: {error}") from error
    if sum(sizes) < count or sum(lengths) > len(packed):
        raise points.error(f"truncated or damaged: its chunks do not hold {count:,} points")
    if sum(sizes[:-1]) >= count and min(lengths) > header.point_format.size:
        warn(f"{points.name}: it has more points than its header counts, and they are left out")
    is_regular = sum(lengths) == len(packed) - 8 and not layout.uses_variable_size_chunks()
    return sizes[0] if is_regular and sizes[0] * layout.item_size() <= _LARGEST_CHUNK else None


def _are_outside(header: Any, raw: Any) -> bool:
    for axis, scale, offset, low, high in zip(
        "XYZ", header.scales, header.offsets, header.mins, header.maxs
    ):
        ends = np.array([raw[axis].min(), raw[axis].max()]) * scale + offset
        if ends.min() < low - abs(scale) or ends.max() > high + abs(scale):
            return True
    return False


def refuse_invented(header: Any, points: Region, raw: Any, start: int) -> bool:
    """Zeros where data was lost decode as points. Whether later points need this check too.

    Many sound files have wrong bounds, and some have runs of zeros, so it takes both to refuse.
    """
    if not _are_outside(header, raw):
        return True
    if header.are_points_compressed:
        has_zeros = any(_RUN_OF_ZEROS in block for block in points.blocks())
    else:
        is_zero = ~raw.view(np.uint8).reshape(len(raw), -1).any(axis=1)
        has_zeros = is_zero.any() and any(header.mins) and _are_outside(header, raw[is_zero])
    if has_zeros:
        raise points.error(
            f"truncated or damaged after point {start:,}: zeros stand in place of its data, and "
            "give points outside its header's bounds"
        )
    return not header.are_points_compressed
