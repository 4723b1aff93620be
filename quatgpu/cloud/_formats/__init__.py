"""The formats, by name and by extension. Each is imported when it is first used."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple

from quatgpu_kernels.ir.graph import FLOAT64

from ..._io.atomic import replacing
from ..._io.notices import warn
from ..._io.region import Region
from ..._typing import Precision
from .._fields import position_names
from .._stream import Origin, Stream

_EXTENSIONS = {
    "ply": (".ply",),
    "pcd": (".pcd",),
    "las": (".las",),
    "laz": (".laz",),
    "nuscenes": (".pcd.bin",),
    "kitti": (".bin",),
    "npy": (".npy",),
    "xyz": (".xyz", ".txt", ".asc", ".xyzn", ".xyzrgb"),
    "csv": (".csv", ".tsv"),
    "pts": (".pts",),
}


class _Format(NamedTuple):
    read: Callable[[Region], Stream]
    write: Callable[[Stream, BinaryIO], None]
    origin: type[Origin] | None
    #: Its coordinates have no fixed type, so nothing is gained by rounding them to float32 first.
    any_precision: bool = False


def _load(name: str) -> _Format:
    if name == "ply":
        from . import ply, ply_writer

        return _Format(ply.read, ply_writer.write, ply.PlyOrigin)
    if name == "pcd":
        from . import pcd, pcd_writer

        return _Format(pcd.read, pcd_writer.write, pcd.PcdOrigin)
    if name in ("las", "laz"):
        from . import las, las_writer

        write = partial(las_writer.write, compressed=name == "laz")
        return _Format(las.read, write, las.LasOrigin, any_precision=True)
    if name in ("kitti", "nuscenes"):
        from . import scans

        names = scans.KITTI if name == "kitti" else scans.NUSCENES
        return _Format(partial(scans.read, names=names), partial(scans.write, names=names), None)
    if name == "npy":
        from . import npy

        return _Format(npy.read, npy.write, npy.NpyOrigin)
    from . import text, text_writer

    read, write = partial(text.read, kind=name), partial(text_writer.write, kind=name)
    return _Format(read, write, text.TextOrigin, any_precision=True)


def format_of(path: str | os.PathLike[str], format: str | None = None) -> str:
    """The format's name. `format` may be that or an extension."""
    if format is not None and format in _EXTENSIONS:
        return format
    ending = os.fspath(path).lower() if format is None else f".{str(format).lower().lstrip('.')}"
    for name, extensions in _EXTENSIONS.items():
        if ending.endswith(extensions):
            return name
    if format is not None:
        raise ValueError(f"format must be one of {', '.join(_EXTENSIONS)}; got {format!r}")
    known = ", ".join(extensions[0] for extensions in _EXTENSIONS.values())
    suffix = os.path.splitext(path)[1] or "a name with no extension"
    raise ValueError(f"{os.fspath(path)}: {suffix} is not a cloud format that is handled ({known})")


def position_type(target: str | os.PathLike[str], dtype: Precision) -> Precision:
    return FLOAT64 if dtype is None and _load(format_of(target)).any_precision else dtype


def open_stream(path: str | os.PathLike[str], format: str | None = None) -> Stream:
    """Check that the file holds what its header promises. No point is kept in memory."""
    chosen, file = format_of(path, format), Region.of(path)
    if format is None and chosen == "kitti":
        from .scans import refuse_nuscenes

        refuse_nuscenes(file)
    stream = _load(chosen).read(file)
    positions = position_names(stream.names)
    if not positions or any(stream.dtype[name].kind not in "fiu" for name in positions):
        packed = " (compressed splats are not handled)" * ("packed_position" in stream.names)
        fields = ", ".join(stream.names)[:200]
        raise file.error(f"its points have no numbers named x, y and z, only {fields}{packed}")
    return stream


def write(stream: Stream, path: str | os.PathLike[str], format: str | None = None) -> None:
    chosen = _load(format_of(path, format))
    stream = replace(stream, name=os.fspath(path))
    with replacing(path) as file:
        if type(stream.origin) is not chosen.origin and (lost := stream.origin.contents()):
            warn(f"{stream.name}: its format cannot hold, and so leaves out: {', '.join(lost)}")
        chosen.write(stream, file)
