"""Fields as each format's own tools expect them, and a warning where they are not so."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import DType

from ..._io.notices import warn
from .._fields import COLOURS, NORMALS, XYZ, bare, normal_names, positions_of, unique
from .._moving import warn_if_coarse
from .._stream import Chunk, Column, Records, Span, Stream, spans
from .._vectors import Role, find_vectors
from . import fitting
from .colours import Colours, find_colours

_BYTE, _SHORT, _FLOAT, _DOUBLE = map(np.dtype, ("u1", "u2", "f4", "f8"))
_TEXT, _LAS = ("xyz", "csv", "pts"), ("las", "laz")
_INTENSITY = ("intensity", "reflectance", "reflectivity", "i")
#: The intensities that a format's tools expect.
_INTENSITY_RANGES = {
    "las": (0, 65535), "laz": (0, 65535), "pts": (-2048, 2047),
    "kitti": (0, 1), "nuscenes": (0, 255),
}  # fmt: skip
#: LAS's standard fields, and the other names that tools give them.
_LAS_NAMES = {
    "classification": ("class",),
    "gps_time": ("time",),
    "return_number": ("returnnum", "returnindex"),
    "number_of_returns": ("numreturns", "returncount"),
    "scan_direction_flag": ("scandirection",),
    "edge_of_flight_line": ("flightlineedge",),
    "user_data": (),
    "point_source_id": ("ptsrcid",),
    "scanner_channel": ("scanchannel",),
    "nir": ("nearinfrared", "infrared"),
    **{flag: (f"{bare(flag)}flag",) for flag in ("synthetic", "key_point", "withheld", "overlap")},
}
_DEGREES_IN_A_SCAN_ANGLE = 0.006
#: The other fields of PCL's point types. It reads a field of any other type as zeros.
_PCL_TYPES = {
    **dict.fromkeys(("curvature", "range", "strength", "radius", "confidence"), _FLOAT),
    **{f"{stem}_{axis}": _FLOAT for stem in ("vp", "principal_curvature") for axis in XYZ},
    "label": np.dtype("u4"),
}


def _field(stream: Stream, *choices: str) -> str | None:
    """The first field of plain numbers that has one of these names."""
    own = {bare(n): n for n in reversed(stream.names) if stream.dtype[n].kind in "biuf"}
    return next((own[bare(choice)] for choice in choices if bare(choice) in own), None)


def _replaced(stream: Stream, old: Sequence[str], new: Sequence[Column]) -> Stream:
    """The new fields stand where the first of the old did."""
    columns = stream.columns()
    place = min(stream.names.index(name) for name in old)
    kept = [column for column in columns if column.name not in old]
    names = unique(column.name for column in (*new, *kept))[len(new) :]
    kept = [column._replace(name=name) for column, name in zip(kept, names)]
    return stream.select([*kept[:place], *new, *kept[place:]])


def _with_colours(stream: Stream, colours: Colours, format: str) -> Stream:
    white = colours.full_scale(stream)
    old = [white, white, white, colours.alpha_scale(stream, white)]
    if format == "pcd":
        if (
            colours.is_packed
            and stream.dtype[colours.names[0]] == (_FLOAT, "u4")[colours.channels - 3]
        ):
            return stream
        channels = [colours.rescaled(i, old[i], 255) for i in range(colours.channels)]

        def packed(records: Records) -> NDArray[Any]:
            parts = (c(records).astype(np.uint32) << at for c, at in zip(channels, (16, 8, 0, 24)))
            bits: NDArray[Any] = np.bitwise_or.reduce(list(parts))
            return bits.view(_FLOAT) if colours.channels == 3 else bits

        name, dtype = ("rgb", _FLOAT) if colours.channels == 3 else ("rgba", np.dtype("u4"))
        return _replaced(stream, colours.names, [Column(name, dtype, None, (), packed)])
    new, dtype = (65535, _SHORT) if format in _LAS else (255, _BYTE)
    if stream.name.lower().endswith(".xyzrgb"):
        new, dtype = 1, _DOUBLE
    columns = [
        Column(name, dtype, None, (), colours.rescaled(i, old[i], new))
        for i, name in enumerate((*COLOURS, "alpha")[: colours.channels])
    ]
    return _replaced(stream, colours.names, columns)


def _intensity_scale(span: Span, low: int, high: int) -> tuple[float, float] | None:
    """The range that these intensities seem to be on. None if they can stay as they are."""
    if span.low > span.high:
        return None
    if not span.all_whole and span.low >= 0 and span.high <= 1:
        return None if high == 1 else (0, 1)
    if low <= span.low and span.high <= high and (low == 0 or span.low < 0):
        return None
    usual = [(0, 255), (0, 65535), *[(-2048, 2047)] * span.all_whole]
    return next((r for r in usual if r[0] <= span.low and span.high <= r[1]), span[:2])


def _with_intensity(stream: Stream, name: str, format: str) -> Stream:
    if format not in _INTENSITY_RANGES:
        dtype = _FLOAT if format == "pcd" else stream.dtype[name]
        return _replaced(stream, [name], [Column("intensity", dtype, name)])
    (low, high), span = _INTENSITY_RANGES[format], spans(stream, [name])[name]
    start, end = _intensity_scale(span, low, high) or (low, high)
    if (start, end) == span[:2] and (start, end) not in ((low, high), (0, 1), (0, 255)):
        warn(f"{stream.name}: {name} is stretched from {start:g} to {end:g}, onto {low} to {high}")

    def values(records: Records) -> NDArray[Any]:
        scaled = low + (records[name] - np.float64(start)) * ((high - low) / (end - start or 1))
        return np.asarray(scaled if high <= 255 else np.rint(np.nan_to_num(scaled).clip(low, high)))

    dtype = _SHORT if format in _LAS else np.dtype("i2") if format == "pts" else _FLOAT
    return _replaced(stream, [name], [Column("intensity", dtype, None, (), values)])


def _las_renames(stream: Stream) -> dict[str, str]:
    found = {_field(stream, name, *others): name for name, others in _LAS_NAMES.items()}
    return {old: new for old, new in found.items() if old and old.lower() != new}


def _with_las_fields(stream: Stream) -> Stream:
    for old, new in _las_renames(stream).items():
        stream = _replaced(stream, [old], [Column(new, stream.dtype[old], old)])
    degrees = _field(stream, "scan_angle_rank")
    if degrees and not stream.origin.has_own(degrees) and not _field(stream, "scan_angle"):

        def steps(records: Records) -> NDArray[Any]:
            return np.asarray(np.rint(records[degrees] / _DEGREES_IN_A_SCAN_ANGLE))

        stream = _replaced(stream, [degrees], [Column("scan_angle", _DOUBLE, None, (), steps)])
    return stream


def _with_usual_normals(stream: Stream, format: str) -> Stream:
    found = next((v.names for v in find_vectors(stream.dtype) if v.role is Role.NORMAL), None)
    if found is None or (format in _LAS and stream.origin.has_own(found[0])):
        return stream
    names = ("normal_x", "normal_y", "normal_z") if format == "pcd" else NORMALS
    parts = [(found[0], (i,)) for i in range(3)] if len(found) == 1 else [(n, ()) for n in found]
    columns = [
        Column(new, _FLOAT if format == "pcd" else stream.dtype[old].base, old, index)
        for new, (old, index) in zip(names, parts)
    ]
    return _replaced(stream, found, columns)


def _pcl_retypes(stream: Stream) -> dict[str, DType]:
    """The fields that PCL knows under another type, but for labels that would not survive."""
    wanted = _PCL_TYPES | dict.fromkeys(positions_of(stream.names), _FLOAT)
    types = {
        name: wanted[name]
        for name in stream.names
        if name in wanted
        and stream.dtype[name].kind in "fiu"
        and stream.dtype[name].newbyteorder("=") != wanted[name]
    }
    if "label" in types and not spans(stream, ["label"])["label"].fits(0, 2**32 - 1):
        del types["label"]
    return types


def _only(stream: Stream, others: Sequence[str], what: str) -> Stream:
    """Open3D reads exactly six columns, and knows no comment lines."""
    if not set(others) <= set(stream.names):
        raise ValueError(f"{stream.name}: its format needs {what}, and the cloud has none")
    kept = (*positions_of(stream.names), *others)
    fitting.report_dropped(
        stream, [n for n in stream.names if n not in kept], f"it holds only {what}"
    )
    return stream.select([Column(name, stream.dtype[name], name) for name in kept])


def converted(stream: Stream, format: str) -> Stream:
    if format not in ("ply", "pcd", *_TEXT, *_INTENSITY_RANGES):
        return stream
    if (colours := find_colours(stream)) and format not in ("kitti", "nuscenes"):
        stream = _with_colours(stream, colours, format)
    # CloudCompare reads a PLY's other fields under any name, and prefers its own.
    if format not in ("ply", "xyz", "csv") and (intensity := _field(stream, *_INTENSITY)):
        stream = _with_intensity(stream, intensity, format)
    stream = _with_usual_normals(stream, format)
    if format in _LAS:
        return _with_las_fields(stream)
    if format == "pcd":
        stream = stream.retyped(types := _pcl_retypes(stream))
        remedy = "Move the cloud nearer to the origin, or use LAS"
        return warn_if_coarse(stream, remedy) if positions_of(stream.names)[0] in types else stream
    if stream.name.lower().endswith(".xyzn"):
        return _only(stream, NORMALS, "normals")
    return _only(stream, COLOURS, "colours") if stream.name.lower().endswith(".xyzrgb") else stream


def _misread(stream: Stream, format: str) -> list[str]:
    """The fields that the format's tools would not understand, going by these points."""
    found: list[str] = []
    if (colours := find_colours(stream)) and format in ("ply", "pcd", *_TEXT, *_LAS):
        try:
            scale = colours.full_scale(stream)
        except ValueError:
            scale = 0
        are_named = [name.lower() for name in colours.names[:3]] == list(COLOURS)
        are_integers = stream.dtype[colours.names[0]].kind in "iu"
        is_usual = {
            "pcd": colours.is_packed and stream.dtype[colours.names[0]].itemsize == 4,
            "ply": are_named and scale == 255 and stream.dtype[colours.names[0]].char in "Blq",
            "pts": are_named and scale == 255,
            **dict.fromkeys(_LAS, are_named and scale == 65535 and are_integers),
        }.get(format, not colours.is_packed)
        is_black = not any(colours.channel(r, i).any() for r in stream.records() for i in range(3))
        found += [] if is_usual or is_black or not scale else colours.names
    intensity = _field(stream, *_INTENSITY[:2])
    if format == "pcd":
        found += list(_pcl_retypes(stream))
        floats = (*(normal_names(stream.names) or ()), intensity)
        found += [name for name in floats if name and stream.dtype[name].char != "f"]
    if format in _LAS:
        found += list(_las_renames(stream))
        if intensity and (
            intensity.lower() != "intensity"
            or not spans(stream, [intensity])[intensity].fits(0, 65535)
        ):
            found.append(intensity)
    return found


def warn_if_misread(stream: Stream, format: str) -> Stream:
    """Once, from the first points that go past."""
    has_looked = False

    def look(chunk: Chunk) -> Chunk:
        nonlocal has_looked
        if not has_looked and len(chunk.records):
            has_looked = True
            sample = Chunk(chunk.records[:: 1 + len(chunk.records) // 10_000])
            if names := _misread(replace(stream, chunks=lambda: iter([sample])), format):
                warn(
                    f"{stream.name}: {format.upper()}'s own tools may misread or ignore "
                    f"{', '.join(names)}. --fields native (fields='native') writes what they expect"
                )
        return chunk

    return stream.mapped(look)
