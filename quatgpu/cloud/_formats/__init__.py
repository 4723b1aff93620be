"""The formats, by name and by extension. Each module has `read(file)` and `write(stream, file)`."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple

from quatgpu_kernels.graph import FLOAT64

from ..._files.atomic import replacing
from ..._files.notices import warn
from ..._files.region import Region
from ..._types import Precision
from .._fields import position_names
from .._stream import Origin, Stream
from . import las, las_writer, npy, pcd, ply, ply_writer, scans, text, text_writer


class Format(NamedTuple):
    extensions: tuple[str, ...]
    read: Callable[[Region], Stream]
    write: Callable[[Stream, BinaryIO], None]
    origin: type[Origin] | None
    #: Its coordinates have no fixed type, so nothing is gained by rounding them to float32 first.
    any_precision: bool = False


def _las(name: str) -> Format:
    write = partial(las_writer.write, compressed=name == "laz")
    return Format((f".{name}",), las.read, write, las.LasOrigin, True)


def _text(name: str, *others: str) -> Format:
    read, write = partial(text.read, kind=name), partial(text_writer.write, kind=name)
    return Format((f".{name}", *others), read, write, text.TextOrigin, True)


def _scan(extension: str, names: tuple[str, ...]) -> Format:
    return Format(
        (extension,), partial(scans.read, names=names), partial(scans.write, names=names), None
    )


_FORMATS = {
    "ply": Format((".ply",), ply.read, ply_writer.write, ply.PlyOrigin),
    "pcd": Format((".pcd",), pcd.read, pcd.write, pcd.PcdOrigin),
    "las": _las("las"),
    "laz": _las("laz"),
    "nuscenes": _scan(".pcd.bin", scans.NUSCENES),
    "kitti": _scan(".bin", scans.KITTI),
    "npy": Format((".npy",), npy.read, npy.write, npy.NpyOrigin),
    "xyz": _text("xyz", ".txt", ".asc", ".xyzn", ".xyzrgb"),
    "csv": _text("csv", ".tsv"),
    "pts": _text("pts"),
}


def format_of(path: str | os.PathLike[str], format: str | None = None) -> Format:
    if format is not None and format in _FORMATS:
        return _FORMATS[format]
    name = os.fspath(path).lower() if format is None else f".{str(format).lower().lstrip('.')}"
    for each in _FORMATS.values():
        if name.endswith(each.extensions):
            return each
    if format is not None:
        raise ValueError(f"format must be one of {', '.join(_FORMATS)}; got {format!r}")
    known = ", ".join(each.extensions[0] for each in _FORMATS.values())
    suffix = os.path.splitext(path)[1] or "a name with no extension"
    raise ValueError(f"{os.fspath(path)}: {suffix} is not a cloud format that is handled ({known})")


def position_type(target: str | os.PathLike[str], dtype: Precision) -> Precision:
    return FLOAT64 if dtype is None and format_of(target).any_precision else dtype


def open_stream(path: str | os.PathLike[str], format: str | None = None) -> Stream:
    """Check that the file holds what its header promises. No point is kept in memory."""
    chosen, file = format_of(path, format), Region.of(path)
    if format is None and chosen is _FORMATS["kitti"]:
        scans.refuse_nuscenes(file)
    stream = chosen.read(file)
    positions = position_names(stream.names)
    if not positions or any(stream.dtype[name].kind not in "fiu" for name in positions):
        packed = " (compressed splats are not handled)" * ("packed_position" in stream.names)
        fields = ", ".join(stream.names)[:200]
        raise file.error(f"its points have no numbers named x, y and z, only {fields}{packed}")
    return stream


def write(stream: Stream, path: str | os.PathLike[str], format: str | None = None) -> None:
    chosen = format_of(path, format)
    stream = replace(stream, name=os.fspath(path))
    with replacing(path) as file:
        if type(stream.origin) is not chosen.origin and (lost := stream.origin.contents()):
            warn(f"{stream.name}: its format cannot hold, and so leaves out: {', '.join(lost)}")
        chosen.write(stream, file)
