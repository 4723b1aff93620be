"""The formats, by name and by extension. Each is imported when it is first used."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import BinaryIO, NamedTuple, TypeAlias

from quatgpu_kernels.ir.graph import FLOAT64

from ..._io.atomic import replacing
from ..._io.notices import warn
from ..._io.progress import with_progress
from ..._io.region import Region
from ..._typing import Precision
from .._fields import position_names
from .._guessing import checked_columns
from .._stream import Stream
from . import fitting, native
from .options import Reading, Writing

PathLike: TypeAlias = str | os.PathLike[str]


class _Format(NamedTuple):
    extensions: tuple[str, ...]
    #: The modules that have its `read` and its `write`.
    reader: str
    writer: str | None
    #: Its coordinates have no fixed type, so nothing is gained by rounding them to float32 first.
    any_precision: bool = False


# A longer extension comes before the one that it ends in.
_FORMATS = {
    "compressed.ply": _Format((".compressed.ply",), "ply", "compressed_ply"),
    "ply": _Format((".ply",), "ply", "ply_writer"),
    "pcd": _Format((".pcd",), "pcd", "pcd_writer"),
    "las": _Format((".las",), "las", "las_writer", any_precision=True),
    "laz": _Format((".laz",), "las", "las_writer", any_precision=True),
    "e57": _Format((".e57",), "e57", None),
    "nuscenes": _Format((".pcd.bin",), "scans", "scans"),
    "kitti": _Format((".bin",), "scans", "scans"),
    "npy": _Format((".npy",), "npy", "npy"),
    "xyz": _Format((".xyz", ".txt", ".asc", ".xyzn", ".xyzrgb"), "text", "text_writer", True),
    "csv": _Format((".csv", ".tsv"), "text", "text_writer", any_precision=True),
    "pts": _Format((".pts",), "text", "text_writer", any_precision=True),
    "spz": _Format((".spz",), "spz", "spz"),
    "splat": _Format((".splat",), "splat", "splat"),
}


def _by_ending(ending: str) -> str | None:
    found = (name for name, each in _FORMATS.items() if ending.lower().endswith(each.extensions))
    return next(found, None)


def is_cloud_name(path: PathLike) -> bool:
    return _by_ending(os.fspath(path)) is not None


def format_of(path: PathLike, format: str | None = None) -> str:
    """The format's name. `format` may be that or an extension."""
    if format is not None and format in _FORMATS:
        return format
    if name := _by_ending(os.fspath(path) if format is None else f".{str(format).lstrip('.')}"):
        return name
    if format is not None:
        raise ValueError(f"format must be one of {', '.join(_FORMATS)}; got {format!r}")
    known = ", ".join(each.extensions[0] for each in _FORMATS.values())
    suffix = os.path.splitext(path)[1] or "a name with no extension"
    raise ValueError(f"{os.fspath(path)}: {suffix} is not a cloud format that is handled ({known})")


def target_format(path: PathLike, format: str | None = None) -> str:
    if _FORMATS[name := format_of(path, format)].writer is None:
        raise ValueError(f"{os.fspath(path)}: {name.upper()} is read, but not written")
    return name


def position_type(target: PathLike, dtype: Precision) -> Precision:
    return FLOAT64 if dtype is None and _FORMATS[format_of(target)].any_precision else dtype


def needs_step(target: PathLike) -> bool:
    return _FORMATS[format_of(target)].reader == "las"


def can_carry(source: PathLike, target: PathLike) -> bool:
    """Whether the target's writer can take what the source's reader leaves undecoded."""
    return format_of(source) == format_of(target) or (needs_step(source) and needs_step(target))


def open_stream(
    path: PathLike,
    format: str | None = None,
    columns: Sequence[str] | None = None,
    carry: bool = False,
) -> Stream:
    """Check that the file holds what its header promises. No point is kept in memory."""
    chosen, file = format_of(path, format), Region.of(path)
    reader = _FORMATS[chosen].reader
    if columns is not None and reader not in ("text", "npy", "scans"):
        raise file.error("it names its own fields. --columns (columns=) is for text, .npy and .bin")
    names = None if columns is None else checked_columns(columns)
    read: Callable[[Region, Reading], Stream] = import_module(f".{reader}", __name__).read
    stream = read(file, Reading(chosen, format is not None, names, carry))
    positions = position_names(stream.names)
    if not positions or any(stream.dtype[name].kind not in "fiu" for name in positions):
        fields = ", ".join(stream.names)[:200]
        raise file.error(f"its points have no numbers named x, y and z, only {fields}")
    label = os.path.basename(stream.name)
    return replace(
        stream,
        chunks=lambda: with_progress(
            stream.chunks(), lambda c: len(c.records), stream.count, label
        ),
    )


def write(
    stream: Stream,
    path: PathLike,
    format: str | None = None,
    fields: str = "keep",
    decimals: int | None = None,
    step: float | None = None,
) -> None:
    if fields not in ("keep", "native"):
        raise ValueError(f"fields must be 'keep' or 'native', got {fields!r}")
    chosen, stream = target_format(path, format), replace(stream, name=os.fspath(path))
    module = import_module(f".{_FORMATS[chosen].writer}", __name__)
    write_format: Callable[[Stream, BinaryIO, Writing], None] = module.write
    is_foreign = type(stream.origin) is not module.ORIGIN
    if step is not None and _FORMATS[chosen].reader != "las":
        warn(f"{stream.name}: --step is for LAS and LAZ, and has no effect here")
    is_text = _FORMATS[chosen].reader == "text" or (stream.origin.is_ascii() and not is_foreign)
    if decimals is not None and not is_text:
        warn(f"{stream.name}: --decimals is for text, and has no effect here")
    with replacing(path) as file:
        if is_foreign and (lost := stream.origin.contents()):
            warn(f"{stream.name}: its format cannot hold, and so leaves out: {', '.join(lost)}")
        if is_foreign and (own := [n for n in stream.names if n in stream.origin.own_fields()]):
            fitting.report_dropped(stream, own, "its format holds no lists")
            stream = stream.select([c for c in stream.columns() if c.name not in own])
        if fields == "native":
            stream = native.converted(stream, chosen)
        elif is_foreign:
            stream = native.warn_if_misread(stream, chosen)
        write_format(stream, file, Writing(chosen, decimals, step))
