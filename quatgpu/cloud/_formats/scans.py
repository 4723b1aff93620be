"""KITTI's .bin and nuScenes' .pcd.bin: float32 records with no header."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from ..._io.notices import warn
from ..._io.region import Region
from .._fields import NORMALS, XYZ, plain
from .._motion import warn_if_coarse
from .._stream import Column, Stream, spans
from . import fitting, records

KITTI = (*XYZ, "intensity")
NUSCENES = (*KITTI, "ring")
_OTHER_NAMES = {
    "intensity": ("reflectance", "reflectivity", "scalarintensity"),
    "ring": ("ringindex",),
}
_FLOAT = np.dtype("<f4")


def refuse_nuscenes(file: Region) -> None:
    """Size cannot tell the two apart, but a fifth column of ring numbers can."""
    if len(file) % 20 == 0 and len(file) >= 400:
        rings = np.frombuffer(file.head(20_000), _FLOAT)[4::5]
        if np.isin(rings, range(128)).all() and len(np.unique(rings)) > 7:
            sample = np.frombuffer(file.head(20_000), _FLOAT)[::5]
            if not np.isin(sample, range(-128, 128)).all():
                raise file.error("it has five numbers a point, as nuScenes does. Name it .pcd.bin")


def read(file: Region, names: tuple[str, ...]) -> Stream:
    dtype = np.dtype([(name, _FLOAT) for name in names])
    count, left = divmod(len(file), dtype.itemsize)
    if left:
        raise file.error(
            f"truncated, or of another layout: {left} bytes are left at byte {len(file) - left:,}, "
            f"after {count:,} points of float32 {', '.join(names)}"
        )
    return Stream(file.name, dtype, count, records.binary_chunks(file, dtype))


def write(stream: Stream, file: BinaryIO, names: tuple[str, ...]) -> None:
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
    records.write_binary(warn_if_coarse(fitted) if narrows else fitted, file)
