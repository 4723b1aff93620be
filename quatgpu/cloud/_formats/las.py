"""Reading LAS and LAZ, through laspy. Its records are kept as bytes, so that none is altered."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from quatgpu_kernels.ir.graph import DType

from ..._io.forks import threads_survive
from ..._io.notices import optional_module
from ..._io.region import Region
from .._fields import XYZ, unique
from .._moving import moving_fields
from .._stream import Chunk, Origin, Records, Stream, chunk_rows
from . import las_damage
from .options import Reading

LASZIP, EXTRA_BYTES, WAVEFORMS = ("laszip encoded", 22204), ("LASF_Spec", 4), ("LASF_Spec", 65535)


class Record(NamedTuple):
    """A variable-length record, or an extended one."""

    user: str
    number: int
    #: With its own header.
    whole: Region

    @property
    def is_index(self) -> bool:
        return self.user == "copc" or self[:2] == ("LAStools", 30)


@dataclass(frozen=True)
class LasOrigin(Origin):
    name: str
    #: As laspy read it, and as it stands in the file.
    header: Any
    raw_header: bytes
    records: list[Record]
    extended: list[Record]
    #: The grid's step on each axis.
    scales: tuple[float, ...]
    #: The fields as they were read. With `carry`, each chunk has the whole records beside them.
    dtype: DType | None = None

    def has_own(self, field: str) -> bool:
        return field in dimensions(self.header.point_format)

    def contents(self) -> list[str]:
        kept = [r for r in self.records + self.extended if r[:2] not in (LASZIP, EXTRA_BYTES)]
        names = {"LASF_Projection": "the coordinate system"}
        return sorted({names.get(record.user, f"{record.user!r} records") for record in kept})

    def in_memory(self) -> Self:
        records, extended = (
            [record._replace(whole=record.whole.in_memory()) for record in group]
            for group in (self.records, self.extended)
        )
        return replace(self, records=records, extended=extended)

    def left_behind(self, mirrors: bool) -> list[str]:
        has_crs = any(record.user == "LASF_Projection" for record in self.records + self.extended)
        stem = os.path.splitext(self.name)[0]
        has_index = any(os.path.exists(stem + end) for end in (".lax", ".LAX"))
        return [
            *["its coordinate system (CRS) is kept, but no longer applies"] * has_crs,
            *["its .lax index does not apply to the moved points"] * has_index,
        ]

    def moved(self, turn: Callable[[Records], Records], finer: float) -> Self:
        # Any axis may now lie along the finest one, and a cloud that shrinks needs a finer grid.
        return replace(self, scales=(min(map(abs, self.scales)) * finer,) * 3)


def laspy_module() -> Any:
    return optional_module("laspy", "LAS and LAZ", "las")


@contextmanager
def _explained(file: Region, place: str) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in lazrs is no Exception.
        raise file.error(
            f"truncated or damaged {place}: {type(error).__name__}: {error}"
        ) from error


def _records(rest: Region, count: int, extended: bool) -> list[Record]:
    layout, found = struct.Struct("<2x16sHQ32x" if extended else "<2x16sHH32x"), []
    rest.take(count * layout.size, f"{count:,} variable-length records")
    for _ in range(count):
        user, number, size = layout.unpack(rest.take(layout.size, "a record's header")[0].read())
        whole, rest = rest.take(layout.size + size, f"variable-length record {number}")
        found.append(Record(user.split(b"\0")[0].decode("latin-1"), number, whole))
    return found


def _open(file: Region) -> tuple[LasOrigin, Region]:
    """What it holds beside its points, and where those lie."""
    if file.head(4) != b"LASF":
        raise file.error("it is not a LAS or LAZ file, which starts with 'LASF'")
    size, points_start, count = struct.unpack_from(
        "<HII", file.take(227, "the header")[0].read(), 94
    )
    raw, rest = file.take(points_start, "the header and its records")[0].take(size, "the header")
    records = _records(rest, count, extended=False)
    laspy = laspy_module()
    with file.reopen() as opened, _explained(file, "in its header"):
        header = laspy.LasHeader.read_from(opened)
    if not (np.isfinite([*header.scales, *header.offsets]).all() and header.scales.all()):
        raise file.error(
            f"damaged: its scales are {header.scales} and its offsets {header.offsets}"
        )

    start, count = header.start_of_first_evlr, header.number_of_evlrs
    if not count and header.global_encoding.waveform_data_packets_internal:
        start = header.start_of_waveform_data_packet_record
        count = int(start > 0)
    extended = _records(file.take(start, "the points")[1], count, extended=True) if count else []
    points = file.take(points_start, "")[1]
    points = points.take(start - points_start, "the points")[0] if count else points
    origin = LasOrigin(file.name, header, raw.read(), records, extended, tuple(header.scales))
    return origin, points


def dimensions(point_format: Any) -> dict[str, Any]:
    """The dimensions other than the position, by the names of their fields."""
    others = list(point_format.dimensions)[3:]
    return dict(zip(unique([*XYZ, *(d.name for d in others)])[3:], others))


def read(file: Region, reading: Reading) -> Stream:
    (origin, data), laspy = _open(file), laspy_module()
    header, fields = origin.header, dimensions(origin.header.point_format)
    if header.are_points_compressed:
        described = [record.whole.read()[54:] for record in origin.records if record[:2] == LASZIP]
        count, in_chunk = (
            header.point_count,
            las_damage.chunk_points(header, data, b"".join(described[:1])),
        )
    else:
        count, in_chunk = las_damage.counted(header, data), None
    with _explained(file, "in its description of a point"):
        blank = laspy.ScaleAwarePointRecord.zeros(1, header=header)
        samples = {name: np.asarray(blank[each.name]) for name, each in fields.items()}
    types = [(name, sample.dtype, sample.shape[1:]) for name, sample in samples.items()]
    dtype = np.dtype([*((axis, np.float64, ()) for axis in XYZ), *types])
    step = chunk_rows(dtype)
    if in_chunk:  # Whole chunks, so that each core has one to decompress.
        step = in_chunk * max(2, round(step / in_chunk / 2) * 2, min(os.cpu_count() or 1, 8))
    if reading.carry:
        dtype = np.dtype([(name, dtype[name]) for name in moving_fields(dtype)])

    def chunks() -> Iterator[Chunk]:
        backend = (
            laspy.LazBackend.LazrsParallel
            if in_chunk and threads_survive("lazrs")
            else laspy.LazBackend.Lazrs
        )
        is_suspect = bool(header.point_count)
        with file.reopen() as opened:
            with _explained(file, "at its first point"):
                reader = laspy.LasReader(opened, read_evlrs=False, laz_backend=backend)
                reader.header.point_count = count
            for start in range(0, count, step):
                records = np.empty(min(step, count - start), dtype)
                with _explained(file, f"after point {start:,} of {count:,}"):
                    points = reader.read_points(len(records))
                    for name in dtype.names or ():
                        records[name] = points[fields[name].name if name in fields else name]
                is_suspect = is_suspect and las_damage.refuse_invented(
                    header, data, points.array, start
                )
                yield Chunk(records, carried=points.array if reading.carry else None)

    finest = float(abs(header.scales).min())
    return Stream(file.name, dtype, count, chunks, replace(origin, dtype=dtype), lambda: finest)
