"""Writing LAS and LAZ: a grid that fits, a place for every field, and the old records."""

from __future__ import annotations

import copy
import struct
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from ..._io.forks import threads_survive
from ..._io.notices import optional_module, warn
from .._fields import COLOURS, NORMALS, XYZ, finite_points
from .._resolution import COARSEST_STEP
from .._stream import Chunk, Column, Span, Stream, spans
from .._vectors import WAVEFORM
from . import fitting
from .las import EXTRA_BYTES, LASZIP, WAVEFORMS, LasOrigin, Record, dimensions, laspy_module
from .options import Writing

ORIGIN = LasOrigin
_INT32_REACH = 2**31 - 2
_FINEST_STEP = 1e-9


class _OffTheGrid(Exception):
    """A point lies too far from the offsets that were tried."""


def _grid(stream: Stream, extents: Sequence[Span], step: float | None) -> tuple[Any, Any]:
    """Scales and offsets under which every point is three int32. The old ones, if they do."""
    low, high = np.nan_to_num([span[:2] for span in extents], posinf=0, neginf=0).T

    def fit(scales: Any, offsets: Any) -> Any:
        return np.maximum(abs(low - offsets), abs(high - offsets)) <= _INT32_REACH * abs(scales)

    origin = stream.origin if isinstance(stream.origin, LasOrigin) else None
    if origin and not step:
        wanted = np.array(origin.scales)
    else:
        wanted = np.full(
            3, step or np.clip(stream.step() if stream.step else 0, _FINEST_STEP, COARSEST_STEP)
        )
    scales, middle = wanted, low / 2 + high / 2
    while True:
        round_number = 10.0 ** np.floor(np.log10(abs(scales) * 1e6))
        with np.errstate(over="ignore"):
            offsets = np.round(middle / round_number) * round_number
        if origin:
            offsets = np.where(fit(scales, origin.header.offsets), origin.header.offsets, offsets)
        if fit(scales, offsets).all():
            break
        scales = np.where(fit(scales, offsets), scales, scales * 10)
    if step and (scales > step).any():
        raise ValueError(
            f"{stream.name}: the points spread too far for --step {step:g}. "
            f"LAS needs {scales.max():.2g}"
        )
    if (scales > (abs(wanted) if origin else np.maximum(wanted, 1.001e-3))).any():
        warn(
            f"{stream.name}: the points spread so far that LAS loses precision: "
            f"steps of {scales.max():.2g}"
        )
    return scales if origin else np.array([float(f"{x:.12g}") for x in scales]), offsets


def _new_header(columns: Sequence[Column]) -> Any:
    names = {column.name.lower() for column in columns}
    colours, waves = names >= set(COLOURS), names >= set(WAVEFORM)
    number = 9 + colours if waves else 8 if colours and "nir" in names else 6 + colours
    header = laspy_module().LasHeader(version="1.4", point_format=number)
    header.generating_software, header.global_encoding.wkt = "quatgpu", True
    return header


def _holds(dimension: Any, column: Column, span: Span | None) -> bool:
    if dimension.num_elements != int(np.prod(column.dtype.shape)):
        return False
    if dimension.is_scaled or (
        dimension.dtype is not None and np.can_cast(column.dtype.base, dimension.dtype.base)
    ):
        return True
    if dimension.dtype is not None and dimension.dtype.base.kind == "f":
        return column.name in WAVEFORM
    return span is not None and span.fits(dimension.min, dimension.max)


def _place_fields(stream: Stream, header: Any, found: dict[str, Span]) -> dict[str, str]:
    """Each field's dimension. One that fits none becomes extra bytes."""
    own, places, new = dimensions(header.point_format), dict[str, str](), list[Any]()
    for column in fitting.numeric(stream, stream.columns()):
        name = column.name
        dimension = own.get(name) or (name.lower() not in stream.names and own.get(name.lower()))
        if name in XYZ:
            continue
        if (
            dimension
            and dimension.name not in places.values()
            and _holds(dimension, column, found.get(name))
        ):
            places[name] = dimension.name
            continue
        taken = {*header.point_format.dtype().names, *own, *(each.name for each in new)}
        label = (
            (f"original_{name}" if name in taken else name).encode()[:31].decode(errors="ignore")
        )
        if label in taken:
            fitting.report_dropped(stream, [name], "LAS needs names that differ within 31 bytes")
            continue
        if label != name:
            warn(
                f"{stream.name}: {name} does not fit LAS as it is, "
                f"and is kept as extra bytes {label}"
            )
        places[name] = label
        new.append(laspy_module().ExtraBytesParams(label, column.dtype))
    if new:
        header.add_extra_dims(new)
    return places


def _restore(file: BinaryIO, origin: LasOrigin, records: Sequence[Record], count: int) -> None:
    """Put back the bytes that laspy writes in its own way, and append the extended records."""
    extended = [record for record in origin.extended if not record.is_index]
    patches = {4: origin.raw_header[4:94]}
    patches[len(origin.raw_header)] = b"".join(record.whole.read() for record in records)
    if count == origin.header.point_count:
        patches[107] = origin.raw_header[107:111]  # The count for readers before LAS 1.4.
        if origin.header.version.minor >= 4:
            patches[111] = origin.raw_header[111:131]
    end = file.seek(0, 2)
    if extended and origin.header.version.minor >= 4:
        patches[235] = struct.pack("<QI", end, len(extended))
    for record in extended:
        if record[:2] == WAVEFORMS:
            patches[227] = struct.pack("<Q", file.tell())
        record.whole.copy_to(file)
    for place, content in patches.items():
        file.seek(place)
        file.write(content)


def _first_point(chunks: Iterable[Chunk]) -> list[Span]:
    for records, _, _ in chunks:
        for first in records[np.flatnonzero(finite_points(records))[:1]]:
            return [Span(float(first[axis]), float(first[axis]), False) for axis in XYZ]
    return [Span(0, 0, False)] * 3


def _own_header(stream: Stream, origin: LasOrigin, header: Any) -> list[Record]:
    """Give the header the old file's records, which are returned."""
    laspy = laspy_module()
    if any(record.is_index for record in origin.records + origin.extended):
        warn(f"{stream.name}: the spatial index (COPC or LAX) no longer applies, and is left out")
    has_grown = header.point_format.size > origin.header.point_format.size
    described = header.vlrs.get("ExtraBytesVlr") if has_grown else []
    replaced = (LASZIP, EXTRA_BYTES) if described else (LASZIP,)
    records = [r for r in origin.records if not r.is_index and r[:2] not in replaced]
    header.vlrs[:] = [laspy.VLR("", 0, "", r.whole.read()[54:]) for r in records] + described
    header.system_identifier = header.generating_software = ""
    if header.version.minor == 0:
        header.version = laspy.header.Version(1, 1)
    return records


def write(stream: Stream, file: BinaryIO, writing: Writing) -> None:
    laspy, is_compressed = laspy_module(), writing.format == "laz"
    if is_compressed:
        optional_module("lazrs", "LAZ", "las")
    origin = stream.origin if isinstance(stream.origin, LasOrigin) else None
    columns = stream.columns() if origin else fitting.usual_names(stream, NORMALS)
    known = dimensions(origin.header.point_format) if origin else {}
    long = [c for c in columns if c.dtype.shape not in ((), (2,), (3,)) and c.name not in known]
    stream = stream.select([c for c in columns if c not in long] + fitting.flattened(long))
    # Fields that came from this header fit it, so the points need not be looked at first.
    is_as_read = origin is not None and stream.dtype == origin.dtype
    numeric = [name for name in stream.names if stream.dtype[name].base.kind in "iuf"]
    found = spans(stream, [] if is_as_read else numeric)

    header = copy.deepcopy(origin.header) if origin else _new_header(stream.columns())
    places = {name: known[name].name for name in stream.names if name in known}
    places = places if is_as_read else _place_fields(stream, header, found)
    records = _own_header(stream, origin, header) if origin else []
    backend = laspy.LazBackend.LazrsParallel if threads_survive("lazrs") else laspy.LazBackend.Lazrs

    def attempt(chunks: Iterable[Chunk], extents: Sequence[Span]) -> int:
        header.scales, header.offsets = _grid(stream, extents, writing.step)
        file.seek(0), file.truncate()
        try:
            writer = laspy.LasWriter(file, header, is_compressed, backend, closefd=False)
            return _write_points(chunks, writer, places, is_new=origin is None)
        except (laspy.LaspyException, RuntimeError, OverflowError) as error:
            raise ValueError(f"{stream.name}: it cannot be written: {error}") from error

    try:
        chunks = stream.chunks()
        if is_as_read:  # A grid that suits the first point nearly always suits them all.
            first = list(islice(chunks, 1))
            written = attempt(chain(first, chunks), _first_point(first))
        else:
            written = attempt(chunks, [found[axis] for axis in XYZ])
    except _OffTheGrid:
        written = attempt(stream.chunks(), list(spans(stream, XYZ).values()))
    if written < stream.count:
        warn(f"{stream.name}: LAS holds no NaN, so {stream.count - written:,} points are left out")
    if origin:
        _restore(file, origin, records, written)


def _write_points(
    chunks: Iterable[Chunk], writer: Any, places: dict[str, str], is_new: bool
) -> int:
    header, new_record = writer.header, laspy_module().ScaleAwarePointRecord
    for records, _, carried in chunks:
        raw = (
            carried
            if isinstance(carried, np.ndarray)
            else np.zeros(len(records), header.point_format.dtype())
        )
        if not (finite := finite_points(records)).all():
            records, raw = records[finite], raw[finite]
        if not len(records):
            continue
        points = new_record(raw, header.point_format, header.scales, header.offsets)
        for axis, offset, scale in zip(XYZ, header.offsets, header.scales):
            steps = np.rint((records[axis] - offset) / scale)
            if max(-steps.min(), steps.max()) > _INT32_REACH + 1:
                raise _OffTheGrid
            raw[axis.upper()] = steps
        if is_new:  # The standard counts returns from 1.
            points["return_number"] = points["number_of_returns"] = np.ones(len(records), np.uint8)
        for name, dimension in places.items():
            is_bits = dimension not in raw.dtype.names
            points[dimension] = records[name].astype(np.uint8) if is_bits else records[name]
        writer.write_points(points)
    writer.close()
    return int(header.point_count)
