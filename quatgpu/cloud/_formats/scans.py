"""KITTI's .bin and nuScenes' .pcd.bin: float32 records with no header."""

from __future__ import annotations

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..._io.notices import warn
from ..._io.region import Region
from .._fields import NORMALS, XYZ, plain
from .._guessing import NAME_THEM
from .._moving import warn_if_coarse
from .._stream import Column, Origin, Stream, spans
from . import fitting, records
from .options import Reading, Writing

_LAYOUTS = {"kitti": (*XYZ, "intensity"), "nuscenes": (*XYZ, "intensity", "ring")}
_OTHER_NAMES = {
    "intensity": ("reflectance", "reflectivity", "scalarintensity"),
    "ring": ("ringindex",),
}
_FLOAT = np.dtype("<f4")


@dataclass(frozen=True)
class ScanOrigin(Origin):
    format: str
    #: If the user named them.
    columns: tuple[str, ...] | None


ORIGIN = ScanOrigin


def _refuse_nuscenes(file: Region) -> None:
    """Size cannot tell the two apart, but a fifth column of ring numbers can."""
    if len(file) % 20 == 0 and len(file) >= 400:
        rings = np.frombuffer(file.head(20_000), _FLOAT)[4::5]
        if np.isin(rings, range(128)).all() and len(np.unique(rings)) > 7:
            sample = np.frombuffer(file.head(20_000), _FLOAT)[::5]
            if not np.isin(sample, range(-128, 128)).all():
                raise file.error("it has five numbers a point, as nuScenes does. Name it .pcd.bin")


def read(file: Region, reading: Reading) -> Stream:
    if reading.format == "kitti" and not reading.is_named and not reading.columns:
        _refuse_nuscenes(file)
    origin = ScanOrigin(reading.format, tuple(reading.columns) if reading.columns else None)
    names = origin.columns or _LAYOUTS[reading.format]
    dtype = np.dtype([(name, _FLOAT) for name in names])
    count, left = divmod(len(file), dtype.itemsize)
    if left:
        raise file.error(
            f"truncated, or of another layout: {left} bytes are left at byte {len(file) - left:,}, "
            f"after {count:,} points of float32 {', '.join(names)}"
            + ("" if reading.columns else f". {NAME_THEM}")
        )
    return Stream(file.name, dtype, count, records.binary_chunks(file, dtype), origin)


def write(stream: Stream, file: BinaryIO, writing: Writing) -> None:
    if stream.origin == ScanOrigin(writing.format, stream.names):
        return records.write_binary(stream.retyped(dict.fromkeys(stream.names, _FLOAT)), file)
    names = _LAYOUTS[writing.format]
    given = fitting.usual_names(stream, NORMALS)
    usable = {plain(c.name): c.source for c in reversed(given) if c.dtype.kind in "biuf"}
    usable |= {c.name: c.source for c in given if c.name in XYZ}
    sources = [
        next((usable[n] for n in (name, *_OTHER_NAMES.get(name, ())) if n in usable), None)
        for name in names
    ]
    dropped = [column.name for column in given if column.source not in sources]
    fitting.report_dropped(stream, dropped, f"its format holds only {', '.join(names)}")
    wide = [s for s in sources[3:] if s and not np.can_cast(stream.dtype[s], _FLOAT)]
    if rounded := [
        name for name, span in spans(stream, wide).items() if not span.fits(-(2**24), 2**24)
    ]:
        warn(f"{stream.name}: its format rounds {', '.join(rounded)} to float32")
    fitted = stream.select([Column(name, _FLOAT, source) for name, source in zip(names, sources)])
    narrows = not np.can_cast(stream.dtype[sources[0] or ""], _FLOAT)
    return records.write_binary(warn_if_coarse(fitted) if narrows else fitted, file)
