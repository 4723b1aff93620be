"""PlayCanvas's compressed splat PLY. gsply packs and unpacks it, a checked run at a time.

Every 256 splats share bounds, within which their numbers are stored in 8 to 11 bits.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._io.region import Region
from .._stream import Chunk, Origin, Stream, chunk_rows
from . import gaussians
from .gaussians import Gaussians
from .options import Writing
from .ply_elements import Element

_WHAT = "Compressed splat PLY"
_GROUP = 256
#: The splats that are sorted by place at one time.
BATCH = 512 * _GROUP
_BOUNDS = [
    f"{end}_{axis}"
    for axes in ("xyz", ("scale_x", "scale_y", "scale_z"), "rgb")
    for end in ("min", "max")
    for axis in axes
]
_PACKED = [f"packed_{name}" for name in ("position", "rotation", "scale", "color")]


@dataclass(frozen=True)
class CompressedOrigin(Origin):
    """Its splats are grouped by place already."""


ORIGIN = CompressedOrigin


def _layout(count: int, coefficients: int) -> dict[str, tuple[int, str, list[str]]]:
    """Each element's count, type and properties."""
    elements = {
        "chunk": (-(-count // _GROUP), "float", _BOUNDS),
        "vertex": (count, "uint", _PACKED),
    }
    rest = [f"f_rest_{i}" for i in range(coefficients)]
    return elements | ({"sh": (count, "uchar", rest)} if rest else {})


def _header(count: int, coefficients: int) -> bytes:
    lines = ["ply", "format binary_little_endian 1.0"]
    for element, (size, kind, names) in _layout(count, coefficients).items():
        lines += [f"element {element} {size}", *(f"property {kind} {name}" for name in names)]
    return "\n".join([*lines, "end_header\n"]).encode()


def read(file: Region, encoding: str, elements: list[Element]) -> Stream:
    own = {element.name.lower(): element for element in elements}
    count, coefficients = own["vertex"].count, len(own["sh"].properties) if "sh" in own else 0
    if encoding != "binary_little_endian" or coefficients not in (0, 9, 24, 45):
        raise file.error("compressed splats must be little-endian, with harmonics up to degree 3")
    for name, (size, kind, names) in _layout(count, coefficients).items():
        found = (
            [(p.name, p.dtype.str, p.counter) for p in own[name].properties] if name in own else []
        )
        wanted = [
            (each, {"float": "<f4", "uint": "<u4", "uchar": "|u1"}[kind], None) for each in names
        ]
        # Early files have no bounds for their colours.
        if (
            found not in (wanted, wanted[:12] if name == "chunk" else wanted)
            or own[name].count != size
        ):
            raise file.error(
                f"damaged: {count:,} compressed splats need {size:,} {name} elements, "
                f"with {kind} {names[0]} to {names[-1]}"
            )
    gsply, dtype = gaussians.gsply_module(_WHAT), gaussians.splat_type(coefficients // 3)

    def rows(name: str, start: int, size: int) -> bytes:
        width = len(own[name].body) // own[name].count
        return own[name].body.part(start * width, size * width).read()

    def chunks() -> Iterator[Chunk]:
        for start in range(0, count, step := _GROUP * -(-chunk_rows(dtype) // _GROUP)):
            size = min(step, count - start)
            groups = -(-size // _GROUP)
            bounds = np.tile(np.array([0] * 15 + [1] * 3, "<f4"), (groups, 1))
            stored = np.frombuffer(rows("chunk", start // _GROUP, groups), "<f4").reshape(
                groups, -1
            )
            bounds[:, : stored.shape[1]] = stored
            parts = [_header(size, coefficients), bounds.tobytes(), rows("vertex", start, size)]
            parts += [rows("sh", start, size)] if coefficients else []
            with np.errstate(all="ignore"):
                splats = gsply.decompress_from_bytes(b"".join(parts))
            yield gaussians.as_chunk(splats, dtype)

    return Stream(file.name, dtype, count, chunks, CompressedOrigin())


def _by_place(means: NDArray[Any], order: NDArray[np.intp]) -> NDArray[np.intp]:
    """An order in which each group lies close together, which is what gives it its precision."""
    if len(order) <= _GROUP:
        return order
    points, half = means[order], _GROUP * (-(-len(order) // _GROUP) // 2)
    with np.errstate(over="ignore"):
        order = order[np.argpartition(points[:, np.ptp(points, axis=0).argmax()], half)]
    return np.concatenate([_by_place(means, order[:half]), _by_place(means, order[half:])])


def _batches(blocks: Iterator[Gaussians]) -> Iterator[Gaussians]:
    """Only the last may end within a group."""
    held: list[Gaussians] = []
    for splats in blocks:
        held.append(splats)
        if (count := sum(len(each.means) for each in held)) >= BATCH:
            arrays, end = list(map(np.concatenate, zip(*held))), count - count % _GROUP
            held = [Gaussians(*(array[end:].copy() for array in arrays))]
            yield Gaussians(*(array[:end] for array in arrays))
            del arrays
    if any(len(each.means) for each in held):
        yield Gaussians(*map(np.concatenate, zip(*held)))


def write(stream: Stream, file: BinaryIO, _: Writing) -> None:
    gsply = gaussians.gsply_module(_WHAT)
    harmonics, blocks = gaussians.to_pack(stream, 15, "compressed PLY")
    count, too_bright = 0, np.intp(0)
    with gaussians.spools(3) as elements:
        for batch in _batches(blocks):
            order = np.arange(len(batch.means))
            if not isinstance(stream.origin, CompressedOrigin):
                order = _by_place(batch.means, order)
            for start in range(0, len(order), 64 * _GROUP):
                splats = Gaussians(*(array[order[start : start + 64 * _GROUP]] for array in batch))
                too_bright += np.count_nonzero(abs(splats.shN) > 4.02)
                with np.errstate(all="ignore"):
                    arrays = gsply.compress_to_arrays(
                        *splats[:5], splats.shN if harmonics else None
                    )
                for element, array in zip(elements, arrays[1:]):
                    element.write(b"" if array is None else array.tobytes())
            count += len(order)
            del batch
        file.write(_header(count, 3 * harmonics))
        for element in elements:
            element.seek(0)
            shutil.copyfileobj(element, file)
    gaussians.report_clipped(stream, [("colour coefficients", too_bright)], "compressed PLY")
